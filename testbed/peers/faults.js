// What goes wrong with servers in the field, as commands for plc.js. It reaches into node-opcua, whose version is pinned.
const opcua = require("node-opcua");

function faults(server, options, variables, sessions) {
  const subscriptions = () => sessions().flatMap((session) => session.publishEngine.subscriptions);
  const items = () => subscriptions().flatMap((each) => Object.values(each.monitoredItems));
  const space = server.engine.addressSpace;
  const now = { level: options.level ?? 255, shift: options.shift || 0, queue: options.queue || 100, sampling: 0, publishing: 0, stamps: true, source: {}, drop: 0, forget: false, republished: 0 };
  const level = { get: () => new opcua.Variant({ dataType: "Byte", value: now.level }) };
  space.findNode("i=2267").bindVariable(level, true);
  space.findNode("i=2267").minimumSamplingInterval = 100;
  const moved = (time) => time && time.getFullYear() > 1601 && new Date(time.getTime() + now.shift);

  // `source.step` ms is how coarse source timestamps are, and "stuck" stops them. `source.tags` limits that to some.
  const began = Date.now();
  const sourceTime = (handle, time) => {
    const { step, tags } = now.source;
    const named = (item) => item.clientHandle === handle && tags.includes(item.itemToMonitor.nodeId.value);
    if (!step || !time || (tags && !items().some(named))) return time;
    return new Date(step === "stuck" ? began : Math.floor(time.getTime() / step) * step);
  };
  const withClock = (message) => {
    const copy = (data) => {
      if (!data.monitoredItems) return data;
      const monitoredItems = data.monitoredItems.map(({ clientHandle, value }) => {
        const [sourceTimestamp, serverTimestamp] = [sourceTime(clientHandle, value.sourceTimestamp), value.serverTimestamp].map((time) => (now.stamps && moved(time)) || null);
        return { clientHandle, value: { value: value.value, statusCode: value.statusCode, sourceTimestamp, serverTimestamp } };
      });
      return new opcua.DataChangeNotification({ monitoredItems });
    };
    const { sequenceNumber, publishTime, notificationData } = message;
    return new opcua.NotificationMessage({ sequenceNumber, publishTime: moved(publishTime) || null, notificationData: notificationData.map(copy) });
  };
  const fault = (serviceResult) => new opcua.ServiceFault({ responseHeader: { serviceResult } });
  server.on("newChannel", (channel) => {
    const send = channel.send_response.bind(channel);
    channel.send_response = (kind, response, message, ...rest) => {
      const { request } = message;
      if (response instanceof opcua.RepublishResponse) {
        now.republished++;
        if (now.forget) response = fault(opcua.StatusCodes.BadMessageNotAvailable);
      } else if (response instanceof opcua.PublishResponse && now.drop && response.notificationMessage.notificationData.length) {
        now.drop--;
        response = fault(opcua.StatusCodes.BadTimeout);
      }
      if (response.notificationMessage && (now.shift || !now.stamps || now.source.step)) response.notificationMessage = withClock(response.notificationMessage);
      if (now.shift) response.responseHeader.timestamp = moved(new Date());
      response.responseHeader.requestHandle = request.requestHeader.requestHandle;
      return send(kind, response, message, ...rest);
    };
  });
  const create = server._on_CreateMonitoredItemsRequest.bind(server);
  server._on_CreateMonitoredItemsRequest = (message, channel) => {
    const wanted = message.request.itemsToCreate.map((each) => each.itemToMonitor.nodeId.value);
    if (wanted.length > (options.unstatedPerCall || Infinity)) return channel.send_response("MSG", fault(opcua.StatusCodes.BadTooManyOperations), message);
    if (options.fussy && wanted.some((id) => typeof id === "string" && !variables.has(id))) {
      return channel.send_response("MSG", fault(opcua.StatusCodes.BadNodeIdUnknown), message);
    }
    for (const each of message.request.itemsToCreate) each.requestedParameters.queueSize = Math.min(each.requestedParameters.queueSize, now.queue);
    for (const { requestedParameters: asked } of message.request.itemsToCreate) asked.samplingInterval = Math.max(asked.samplingInterval, now.sampling);
    for (const each of options.onChange ? message.request.itemsToCreate : []) if (variables.has(each.itemToMonitor.nodeId.value)) each.requestedParameters.samplingInterval = 0;
    return create(message, channel);
  };
  const subscribe = server._on_CreateSubscriptionRequest.bind(server);
  server._on_CreateSubscriptionRequest = (message, channel) => {
    message.request.requestedPublishingInterval = Math.max(message.request.requestedPublishingInterval, now.publishing);
    return subscribe(message, channel);
  };

  return {
    fault: (changes) => void Object.assign(now, changes),
    perPublish: (count) => void (opcua.Subscription.maxNotificationPerPublishHighLimit = count),
    republished: () => now.republished,
    items: () => items().length,
    state: (name) => server.engine.setServerState(opcua.ServerState[name]),
    remove: (name) => {
      variables.get(name).node.namespace.deleteNode(variables.get(name).node);
      variables.delete(name);
    },
    // The subscription goes on with keep-alives, but samples nothing; or just these tags are forgotten.
    mute: (...names) => {
      const chosen = items().filter((item) => !names.length || names.includes(item.itemToMonitor.nodeId.value));
      chosen.forEach((item) => item.setMonitoringMode(opcua.MonitoringMode.Disabled));
    },
    // The session answers reads, but no publish request.
    freeze: () => subscriptions().forEach((each) => (each._stop_timer(), (each._tick = each.process_subscription = () => {}))),
    kill: () => sessions().forEach((session) => session.publishEngine.subscriptions.forEach((each) => session.deleteSubscription(each.id))),
    stall: (ms) => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms),
  };
}

module.exports = { faults };
