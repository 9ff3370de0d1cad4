"""The daemon's server, engine and store on loopback, with the test in the PLC's place."""

import asyncio
import copy
import time
import tomllib
from contextlib import AsyncExitStack, asynccontextmanager, closing

from asyncua import ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256

from agent.opcua_server.server import AlarmServer
from agent.security.identity import load_identity
from agent.security.keyring import Keyring
from agent.store.journal import Journal
from agent.store.store import Store
from agent.ua.server.host import Host
from agent.ua.server.standard import StandardNodes
from testbed.processes import PATIENCE, add_users, eventually, free_url, observe
from testbed.rig import Rig
from tests.server.bare_client import BareClient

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
    """Holds what every test can share: the certificates, the users and the standard nodes."""

    def __init__(self, folder):
        self.folder = folder
        add_users(folder)
        self.keyring = Keyring(folder / "security")
        self.scada = load_identity(folder / "scada", "Scada")
        self.keyring.trust.add(self.scada.certificate)
        self._standard = asyncio.run(StandardNodes.load(self.keyring.identity.uri, {}))

    async def standard_nodes(self, _uri, capabilities):
        """In the place of `StandardNodes.load`, which takes a second."""
        nodes = copy.copy(self._standard)
        nodes._constants = nodes._constants | capabilities
        return nodes

    def reset(self):
        self.url = free_url()
        self.path = self.folder / f"{self.url[-5:]}.db"
        self.store = None
        self.commands = []
        """As they entered the engine."""
        self.store_free = asyncio.Event()
        """While it is clear, commands and history wait as they do for a locked store."""
        self.store_free.set()
        return self

    def run(self, scenario, plant=PLANT, *, stored=False, **server):
        """`server` has keys of the [server] table. Only a `stored` run has a journal."""
        document = {**tomllib.loads(plant), "server": {"url": self.url, "security": "none", **server}}
        self.rig = Rig({**document, "server": {k: v for k, v in document["server"].items() if v is not None}})

        async def served():
            async with AsyncExitStack() as self._stack:
                if stored:
                    self.store = self._stack.enter_context(closing(Store(self.path)))
                    self._journal = self._stack.enter_context(closing(Journal(self.path)))
                self._make_nodes()
                self.set(p=0, r=0, s=0)
                self.host = Host(self.rig.settings.server, self.server.space, self.keyring)
                await self.host.start()
                self._stack.push_async_callback(self.host.stop)
                self._stack.callback(self.store_free.set)  # so that a test that has failed ends
                self._stack.callback(asyncio.create_task(self.host.run()).cancel)
                async with asyncio.timeout(PATIENCE):
                    await scenario()

        asyncio.run(served())

    def reload(self):
        self._make_nodes()
        self.host.move_to(self.server.space)

    async def connect(self):
        """A bare client with an open channel, and no session yet."""
        client = await BareClient.connect(self.url)
        self._stack.callback(client.hang_up)
        return client

    async def log_in(self, user=None):
        client = await self.connect()
        await client.create_session()
        await client.activate(user)
        return client

    def session_of(self, client):
        """The server's side of it."""
        return next(each for each in self.host._sessions.with_ended() if each.token == client.token)

    async def cut_off(self, client):
        session = self.session_of(client)
        client.hang_up()
        await eventually(lambda: session.channel.closed)

    def age(self, client, seconds):
        """As if its last request had been so much earlier."""
        session = self.session_of(client)
        session.heard -= seconds
        session.last_request -= seconds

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

    def _make_nodes(self):
        self.server = AlarmServer(self.rig.settings, self.rig.engine, self._execute, self._read_journal)

    async def _execute(self, command):
        self.commands.append(command)
        self._emit(self.rig.engine.apply(command))
        await self.store_free.wait()
        return "done"

    async def _read_journal(self, query):
        await self.store_free.wait()
        return self._journal.page(query) if self.store else []

    def _emit(self, events):
        if self.store:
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
