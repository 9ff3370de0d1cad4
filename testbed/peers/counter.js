// node-opcua's own client, doing nothing with the changes but counting them.
const opcua = require("node-opcua");
const fs = require("fs");
const readline = require("readline");

const options = JSON.parse(process.argv[2]);
const say = (message) => console.log("@" + JSON.stringify(message));

async function main() {
  const clientCertificateManager = new opcua.OPCUACertificateManager({ rootFolder: options.folder });
  const client = opcua.OPCUAClient.create({ endpointMustExist: false, clientCertificateManager });
  await client.connect(options.url);
  const session = await client.createSession();
  const namespace = (await session.readNamespaceArray()).indexOf("urn:plc");
  const subscription = await session.createSubscription2({ requestedPublishingInterval: 100, publishingEnabled: true });
  const names = JSON.parse(fs.readFileSync(options.names));
  let changes = 0;
  for (let at = 0; at < names.length; at += 1000) {
    const items = names.slice(at, at + 1000).map((name) => ({ nodeId: `ns=${namespace};s=${name}`, attributeId: 13 }));
    const wanted = { samplingInterval: 100, queueSize: 100, discardOldest: true };
    (await subscription.monitorItems(items, wanted, opcua.TimestampsToReturn.Both)).on("changed", () => changes++);
  }
  say("ready");
  for await (const line of readline.createInterface({ input: process.stdin })) {
    if (JSON.parse(line)[0] === "close") await session.close(true);
    say(changes);
  }
  process.exit(0);
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
