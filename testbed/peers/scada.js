// A SCADA on node-opcua, driven as plc.js is.
const opcua = require("node-opcua");
const readline = require("readline");
const { promisify } = require("util");

const options = JSON.parse(process.argv[2]);
const say = (message) => console.log("@" + JSON.stringify(message));
const text = (field) => field?.value?.text ?? field?.value ?? null;

async function main() {
  const manager = new opcua.OPCUACertificateManager({
    rootFolder: `${options.folder}/pki`,
    automaticallyAcceptUnknownCertificate: true,
  });
  let client, identity, session, alarms;
  const alarm = (name) => alarms.alarms().find((each) => each.fields.conditionName.value === name);
  const described = (fields) => ({
    type: opcua.ObjectTypeIds[fields.eventType.value.value],
    name: text(fields.conditionName),
    source: text(fields.sourceName),
    message: text(fields.message),
    eventId: fields.eventId.value.toString("hex"),
    active: fields.activeState?.id.value,
    acked: fields.ackedState?.id.value,
    confirmed: fields.confirmedState?.id.value,
    retain: text(fields.retain),
    comment: text(fields.comment),
    user: text(fields.clientUserId),
    shelving: text(fields.shelvingState?.currentState),
  });

  const commands = {
    async connect(policy, userName, password) {
      identity = { type: opcua.UserTokenType.UserName, userName, password };
      client = opcua.OPCUAClient.create({
        securityMode: opcua.MessageSecurityMode.SignAndEncrypt,
        securityPolicy: opcua.SecurityPolicy[policy],
        clientCertificateManager: manager,
        connectionStrategy: { maxRetry: 0 },
        defaultSecureTokenLifetime: 4000,
      });
      try {
        await client.connect(options.url);
        session = await client.createSession(identity);
      } catch (error) {
        await client.disconnect();
        return error.message;
      }
      alarms = await opcua.installAlarmMonitoring(session);
      return "connected";
    },
    alarms: () => alarms.alarms().map((each) => described(each.fields)),
    async refresh() {
      alarms._map.clear();
      return (await opcua.callConditionRefresh(session, session.$subscriptionForAlarmList.subscriptionId)).name;
    },
    acknowledge: async (name, comment) => (await alarm(name).acknowledge(session, comment)).name,
    confirm: async (name, comment) => (await alarm(name).confirm(session, comment)).name,
    async comment(name, comment) {
      return (await session.addCommentCondition(alarm(name).conditionId, alarm(name).eventId, comment)).name;
    },
    async shelving(name, method, ...numbers) {
      const find = async (start, path) =>
        (await session.translateBrowsePath(opcua.makeBrowsePath(start, path))).targets[0].targetId;
      const objectId = await find(alarm(name).conditionId, ".ShelvingState");
      const inputArguments = numbers.map((value) => ({ dataType: "Double", value }));
      return (await session.call({ objectId, methodId: await find(objectId, `.${method}`), inputArguments })).statusCode.name;
    },
    async history(pageSize) {
      const fields = await opcua.extractConditionFields(session, "AlarmConditionType");
      const historyReadDetails = new opcua.ReadEventDetails({
        startTime: new Date(Date.now() - 3600e3),
        endTime: new Date(Date.now() + 3600e3),
        numValuesPerNode: pageSize,
        filter: opcua.constructEventFilter(fields, opcua.ofType("AlarmConditionType")),
      });
      const events = [];
      let continuationPoint;
      do {
        const nodesToRead = [{ nodeId: "i=2253", continuationPoint }];
        const [result] = (await session.historyRead(new opcua.HistoryReadRequest({ historyReadDetails, nodesToRead }))).results;
        events.push(...result.historyData.events.map((each) => described(opcua.fieldsToJson(fields, each.eventFields))));
        continuationPoint = result.continuationPoint;
      } while (continuationPoint);
      return events;
    },
    // Monitors a node in one session, closes that, and takes the subscription over in another.
    async handOver(nodeId) {
      const first = await client.createSession(identity);
      const { subscriptionId } = await first.createSubscription({
        requestedPublishingInterval: 20,
        requestedLifetimeCount: 10000,
        publishingEnabled: true,
      });
      const item = { itemToMonitor: { nodeId, attributeId: 13 }, monitoringMode: 2, requestedParameters: { clientHandle: 7 } };
      await first.createMonitoredItems({ subscriptionId, itemsToCreate: [item] });
      const nextValue = async (from) => {
        const publish = promisify(from.publish.bind(from));
        for (;;) {
          const [change] = (await publish(new opcua.PublishRequest({}))).notificationMessage.notificationData;
          if (change) return change.monitoredItems[0].value.value.value;
        }
      };
      await nextValue(first);
      await first.close(false);

      const second = await client.createSession(identity);
      const wanted = { subscriptionIds: [subscriptionId], sendInitialValues: true };
      const [result] = (await second.transferSubscriptions(wanted)).results;
      const initial = await nextValue(second);
      const { clientHandles } = await second.getMonitoredItems(subscriptionId);
      const inputArguments = [{ dataType: "UInt32", value: subscriptionId }];
      await second.call({ objectId: "i=2253", methodId: opcua.resolveNodeId("Server_ResendData"), inputArguments });
      const resent = await nextValue(second);
      await second.close();
      return { available: [...result.availableSequenceNumbers], initial, handles: [...clientHandles], resent };
    },
    async importNodeset(file, id) {
      const space = opcua.AddressSpace.create();
      await opcua.generateAddressSpace(space, [opcua.nodesets.standard, file]);
      const node = space.findNode(`ns=1;s=${id}`);
      return [node.typeDefinitionObj.browseName.name, node.getComponents().map((each) => each.browseName.name)];
    },
  };

  say(null);
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const [name, ...given] = JSON.parse(line);
    say((await commands[name](...given)) ?? null);
  }
  process.exit(0);
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
