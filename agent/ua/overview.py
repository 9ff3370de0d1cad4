"""What a running daemon shows, kept up to date from its events and a few reads."""

import asyncio
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

from asyncua import ua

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
)
_SHOWN = {
    "System": ("Connected", "Heartbeat", "ActiveCount", "BlindCount"),
    "Machines": ("Mode", "S", "AgentCount", "Explanation"),
    "Regulators": ("Deviation", "Drift", "BaselineProgress", "Explanation"),
}
_PATIENCE = 30.0


class ListedAlarm(NamedTuple):
    name: str
    state: str
    severity: int
    message: str
    since: datetime
    judged: bool
    advice: str = ""


Readings = dict[str, tuple[Any, bool]]
"""Each variable's value, and whether it is Good."""


@dataclass
class Overview:
    alarms: dict[str, ListedAlarm] = field(default_factory=dict)
    system: Readings = field(default_factory=dict)
    machines: dict[str, Readings] = field(default_factory=dict)
    regulators: dict[str, Readings] = field(default_factory=dict)


class Follower:
    def __init__(self, remote: Remote) -> None:
        self.overview = Overview()
        self._remote = remote
        self._client = remote.connection.client.uaclient
        self._refreshed = asyncio.Event()
        self._ended = False

    async def start(self) -> None:
        self.overview.machines = {name: {} for name in await self._remote.children("Machines")}
        self.overview.regulators = {name: {} for name in await self._remote.children("Regulators")}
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
        owners = [("System", "System", view.system)]
        owners += (("Machines", f"Machines.{name}", readings) for name, readings in view.machines.items())
        owners += (("Regulators", f"Regulators.{name}", readings) for name, readings in view.regulators.items())
        found = iter(
            await self._remote.read_many([f"{path}.{name}" for kind, path, _ in owners for name in _SHOWN[kind]])
        )
        for kind, _, readings in owners:
            readings.update((name, next(found)) for name in _SHOWN[kind])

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
                kind, retain, name, state, severity, message, since, quality, advice = (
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
                        name, state, severity, message.Text, since, quality.is_good(), advice or ""
                    )
                else:
                    self.overview.alarms.pop(name, None)
