"""The daemon's server, engine and store on loopback, with the test in the PLC's place."""

import asyncio
import time
import tomllib
from contextlib import asynccontextmanager, closing

from asyncua import ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256

from agent.opcua_server.server import AlarmServer
from agent.security.identity import load_identity
from agent.security.keyring import Keyring
from agent.store.journal import Journal
from agent.store.store import Store
from agent.ua.server.host import Host
from agent.ua.server.standard import StandardNodes
from testbed.processes import add_users, eventually, free_url, observe
from testbed.rig import Rig

PLANT = """
machines.M.signals = ["a", "b"]
regulators.V = { position = "z", flow = "q", inlet = "p1", outlet = "p2", command = "u", limit = 2.0 }
tags.p = { unit = "bar", publish = true, description = "Outlet", limits = { ll = -9, hh = 90 } }
[alarms]
High = { tag = "p", high = 30, advice = "Vent" }
Band = { tag = "r", high = 5, low = -5, latch = true }
Apart = { tag = "r", reference = "s", high = 99 }
Fast = { tag = "s", rate = "10s", high = 99 }
Logic = { when = "s > 1", enable = "s < 5" }
"""


class Bench:
    def __init__(self, folder):
        self.folder = folder
        add_users(folder)
        self.keyring = Keyring(folder / "security")
        self.scada = load_identity(folder / "scada", "Scada")
        self.keyring.trust.add(self.scada.certificate)

    def __enter__(self):
        # Loading the standard nodes takes a second, and they never change.
        self._load, loaded = StandardNodes.load, {}

        async def load_once(uri, capabilities):
            key = repr(capabilities)
            loaded[key] = loaded.get(key) or await self._load(uri, capabilities)
            return loaded[key]

        StandardNodes.load = load_once
        return self

    def __exit__(self, *_):
        StandardNodes.load = self._load

    def reset(self):
        self.url = free_url()
        self.path = self.folder / f"{self.url[-5:]}.db"
        return self

    def run(self, scenario, plant=PLANT, **server):
        """`server` has keys of the [server] table."""
        document = {**tomllib.loads(plant), "server": {"url": self.url, "security": "none", **server}}
        self.rig = Rig({**document, "server": {k: v for k, v in document["server"].items() if v is not None}})

        async def served():
            with closing(Store(self.path)) as self.store, closing(Journal(self.path)) as journal:

                async def read_journal(query):
                    return journal.page(query)

                self.server = AlarmServer(self.rig.settings, self.rig.engine, self._execute, read_journal)
                self.set(p=0, r=0, s=0)
                self.host = Host(self.rig.settings.server, self.server.space, self.keyring)
                await self.host.start()
                sweeping = asyncio.create_task(self.host.run())
                try:
                    await scenario()
                finally:
                    sweeping.cancel()
                    await self.host.stop()

        asyncio.run(served())

    def set(self, **values):
        now = max(time.time(), self.rig.engine.now + 1e-3)
        known = {tag: value for tag, value in values.items() if tag in self.rig.engine.tags}
        self._emit(self.rig.feed([(now, known)], now))

    def life(self, alarm):
        return self.rig.engine.book.states[alarm].life

    def client(
        self,
        user=None,
        identity=None,
        policy=SecurityPolicyBasic256Sha256,
        mode=ua.MessageSecurityMode.SignAndEncrypt,
        **more,
    ):
        async def secure(client):
            await client.set_security(
                policy, identity.path, identity.path.with_name("key.pem"), None, self.keyring.identity.path, mode
            )

        return observe(self.url, user=user, prepare=identity and secure, **more)

    async def _execute(self, command):
        self._emit(self.rig.engine.apply(command))
        return "done"

    def _emit(self, events):
        self.store.save(self.rig.engine.snapshot(()), events)
        self.server.publish(events, self.rig.engine.take_changes())
        self.server.publish_health(True, 0)


FIELDS = (
    "EventType",
    "EventId",
    "ConditionName",
    "Message",
    "Retain",
    "Quality",
    "ActiveState/Id",
    "AckedState/Id",
    "LimitState/CurrentState",
)


def field(path):
    return ua.SimpleAttributeOperand(
        ua.NodeId(ua.ObjectIds.BaseEventType), [ua.QualifiedName(each) for each in path.split("/")], 13
    )


def event_filter(*where):
    elements = [ua.ContentFilterElement(ua.FilterOperator[name], list(operands)) for name, *operands in where]
    return ua.EventFilter([field(each) for each in FIELDS], ua.ContentFilter(elements))


def literal(value):
    return ua.LiteralOperand(ua.Variant(value))


def named(fields):
    values = [getattr(each.Value, "Text", each.Value) for each in fields]
    return dict(zip(FIELDS, [ua.ObjectIdNames[values[0].Identifier], *values[1:]], strict=True))


class Subscriber:
    """Keeps what arrives, by the item's handle."""

    def __init__(self, observer):
        self.session, self._observer, self.received = observer.client.uaclient, observer, {}

    async def monitor(self, path, given_filter=None, queue=0, attribute=ua.AttributeIds.Value):
        """Returns the result, with the list that its notifications go into."""
        handle = len(self.received) + 1
        self.received[handle] = []
        node = ua.NodeId(ua.ObjectIds.Server) if path is None else self._observer.node(path).nodeid
        attribute = ua.AttributeIds.EventNotifier if isinstance(given_filter, ua.EventFilter) else attribute
        wanted = ua.MonitoringParameters(handle, 0, given_filter, queue, True)
        item = ua.MonitoredItemCreateRequest(ua.ReadValueId(node, attribute), ua.MonitoringMode.Reporting, wanted)
        (result,) = await self.session.create_monitored_items(
            ua.CreateMonitoredItemsParameters(self.id, ItemsToCreate=[item])
        )
        return result, self.received[handle]

    async def events(self, path=None, *where):
        result, received = await self.monitor(path, event_filter(*where))
        result.StatusCode.check()
        self.last_item = result.MonitoredItemId
        return received

    async def settle(self):
        """Wait until all that is queued has arrived."""
        before = self.keep_alives
        await eventually(lambda: self.keep_alives > before + 1)

    keep_alives = 0

    def take(self, result):
        self.keep_alives += not result.NotificationMessage.NotificationData
        for data in result.NotificationMessage.NotificationData:
            for each in getattr(data, "MonitoredItems", ()):
                self.received[each.ClientHandle].append(each.Value)
            for each in getattr(data, "Events", ()):
                self.received[each.ClientHandle].append(named(each.EventFields))


@asynccontextmanager
async def subscribed(client):
    async with client as observer:
        subscriber = Subscriber(observer)
        wanted = ua.CreateSubscriptionParameters(10.0, 10_000, 1, PublishingEnabled=True)
        subscriber.id = (await subscriber.session.create_subscription(wanted, subscriber.take)).SubscriptionId
        yield observer, subscriber


async def call(observer, owner, method, *arguments):
    """A number is a standard node. Returns the status's name."""
    ids = [ua.NodeId(each) if isinstance(each, int) else observer.node(each).nodeid for each in (owner, method)]
    given = [each if isinstance(each, ua.Variant) else ua.Variant(each) for each in arguments]
    return (await observer.client.uaclient.call([ua.CallMethodRequest(*ids, given)]))[0].StatusCode.name
