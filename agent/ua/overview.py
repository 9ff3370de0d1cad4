"""What a running daemon shows, kept up to date from its events and a few reads."""

import asyncio
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from asyncua import ua

from agent.kinds import all_kinds
from agent.kinds.kind import AnyKind, Readings
from agent.ua.addressing import node_id
from agent.ua.connection import LinkError, guarded
from agent.ua.remote import Remote
from agent.ua.wire import Ids

_FIELDS = (
    "EventType",
    "Retain",
    "ConditionName",
    "State",
    "Severity",
    "Message",
    "ActiveState/TransitionTime",
    "Quality",
    "Advice",
    "Flood",
)
_SYSTEM = ("Connected", "Heartbeat", "ActiveCount", "BlindCount")
_PATIENCE = 30.0


class ListedAlarm(NamedTuple):
    """An alarm that needs showing: it is active, or waits for an operator."""

    name: str
    state: str
    severity: int
    message: str
    since: datetime
    judged: bool
    advice: str = ""
    flood: str = ""
    """The name of the listed flood that it is in."""


@dataclass
class Overview:
    """The alarms and the readings of a daemon at one moment."""

    alarms: dict[str, ListedAlarm] = field(default_factory=dict)
    system: Readings = field(default_factory=dict)
    machines: dict[str, Readings] = field(default_factory=dict)
    regulators: dict[str, Readings] = field(default_factory=dict)

    def assets(self, kind: AnyKind) -> dict[str, Readings]:
        """Each kind's are in the attribute that is named as its table."""
        own: dict[str, Readings] = vars(self).setdefault(kind.table, {})
        return own


class Follower:
    """Keeps an overview of a running daemon up to date."""

    def __init__(self, remote: Remote) -> None:
        self.overview = Overview()
        self._remote = remote
        self._client = remote.connection.client.uaclient
        self._refreshed = asyncio.Event()
        self._ended = False

    async def start(self) -> None:
        for kind in all_kinds():
            self.overview.assets(kind).update((name, {}) for name in await self._remote.children(kind.family))
        base = node_id(Ids.BaseEventType, 0)
        paths = ([ua.QualifiedName(part) for part in name.split("/")] for name in _FIELDS)
        chosen = ua.EventFilter([ua.SimpleAttributeOperand(base, path, ua.AttributeIds.Value) for path in paths])
        target = ua.ReadValueId(node_id(Ids.Server, 0), ua.AttributeIds.EventNotifier)
        item = ua.MonitoredItemCreateRequest(
            target, ua.MonitoringMode.Reporting, ua.MonitoringParameters(1, Filter=chosen)
        )
        with guarded():
            wanted = ua.CreateSubscriptionParameters(100.0, 600, 10, PublishingEnabled=True)
            self._subscription = (await self._client.create_subscription(wanted, self._take)).SubscriptionId
            request = ua.CreateMonitoredItemsParameters(self._subscription, ItemsToCreate=[item])
            (await self._client.create_monitored_items(request))[0].StatusCode.check()

    async def update(self) -> None:
        if self._ended:
            raise LinkError("the daemon has ended the subscription")
        if not self._refreshed.is_set():
            await self._refresh()
        view = self.overview
        wanted = [(view.system, "System", output) for output in _SYSTEM]
        for kind in all_kinds():
            for name, readings in view.assets(kind).items():
                wanted += ((readings, f"{kind.family}.{name}", column.output) for column in kind.watch.columns)
        found = await self._remote.read_many([f"{owner}.{output}" for _, owner, output in wanted])
        for (readings, _, output), reading in zip(wanted, found, strict=True):
            readings[output] = reading

    async def _refresh(self) -> None:
        ids = (node_id(Ids.ConditionType, 0), node_id(Ids.ConditionType_ConditionRefresh, 0))
        with guarded():
            await self._client.call(
                [ua.CallMethodRequest(*ids, [ua.Variant(self._subscription, ua.VariantType.UInt32)])]
            )
            async with asyncio.timeout(_PATIENCE):
                await self._refreshed.wait()

    def _take(self, result: ua.PublishResult) -> None:
        for data in result.NotificationMessage.NotificationData:
            self._ended |= isinstance(data, ua.StatusChangeNotification)
            for event in data.Events if isinstance(data, ua.EventNotificationList) else ():
                kind, retain, name, state, severity, message, since, quality, advice, flood = (
                    each.Value for each in event.EventFields
                )
                if kind.Identifier == Ids.RefreshStartEventType:
                    self.overview.alarms.clear()
                elif kind.Identifier == Ids.RefreshEndEventType:
                    self._refreshed.set()
                elif kind.Identifier == Ids.RefreshRequiredEventType:
                    self._refreshed.clear()
                elif retain:
                    self.overview.alarms[name] = ListedAlarm(
                        name, state, severity, message.Text, since, quality.is_good(), advice or "", flood or ""
                    )
                else:
                    self.overview.alarms.pop(name, None)
