"""Monitored items. Every queue is bounded, and a client is told when one has overflowed."""

import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from asyncua import ua
from asyncua.ua.uaprotocol_auto import DataChangeFilter  # the decoder makes this, not its subclass in `ua`

from agent.security.users import User
from agent.ua.addressing import node_id
from agent.ua.server.attributes import Attributes, Sample, sample_of
from agent.ua.server.base_events import server_event
from agent.ua.server.event_filter import EventFilter
from agent.ua.server.model import Event, ObjectNode
from agent.ua.server.space import Space
from agent.ua.server.standard import StandardNodes
from agent.ua.wire import OVERFLOW, Codes, Ids, refusal

LONGEST_DATA_QUEUE = 100
_UNSTATED_DATA_QUEUE = 16
"""Long enough for an alarm that comes and goes between two publishes."""
_SPARE_EVENTS, _LONGEST_EVENT_QUEUE = 1000, 10_000
_FATAL = (Codes.BadNodeIdUnknown, Codes.BadAttributeIdInvalid, Codes.BadIndexRangeInvalid)
_Mode = ua.MonitoringMode


class Sources(NamedTuple):
    space: Space
    standard: StandardNodes
    attributes: Attributes


class Owner(Protocol):
    queued: int

    @property
    def crowded(self) -> bool:
        """Its client is not reading, and items keep only their newest value."""

    def wake(self, item: "Item") -> None: ...


class Item:
    __slots__ = ("handle", "mode", "owner", "queue", "sampling", "size", "stop")

    def __init__(self, owner: Owner) -> None:
        self.owner = owner
        self.mode = _Mode.Disabled
        self.queue: list[Any] | deque[Any] = []
        self.handle, self.size, self.sampling = 0, 1, 0.0
        self.stop: Callable[[], None] = lambda: None

    def configure(self, wanted: ua.MonitoringParameters, stamps: ua.TimestampsToReturn) -> None:
        """Changes nothing if it refuses."""
        raise NotImplementedError

    def move_to(self, sources: Sources) -> None:
        """Follow the same node id in a new address space."""
        raise NotImplementedError

    def take(self) -> ua.MonitoredItemNotification | ua.EventFieldList:
        raise NotImplementedError

    def set_mode(self, mode: ua.MonitoringMode) -> None:
        self.mode = mode
        if mode is _Mode.Disabled:
            self.owner.queued -= len(self.queue)
            self.queue.clear()
        elif self.queue:
            self.owner.wake(self)


class DataItem(Item):
    __slots__ = (
        "_deadband",
        "_due",
        "_keep_old",
        "_last",
        "_node",
        "_read",
        "_space",
        "_stamps",
        "_target",
        "_trigger",
        "_user",
        "polled",
    )

    def __init__(self, owner: Owner, target: ua.ReadValueId, user: User, sources: Sources) -> None:
        super().__init__(owner)
        if (code := sources.attributes.read(target, user).status) in _FATAL:
            raise refusal(code)
        self._target, self._user = target, user
        self._last: Sample | None = None
        self._due = 0.0
        self._bind(sources)

    def move_to(self, sources: Sources) -> None:
        self.stop()
        self.stop = lambda: None
        self._bind(sources)
        self.start()
        self.look()

    def _bind(self, sources: Sources) -> None:
        target, user = self._target, self._user
        self._space, self._node = sources.space, sources.space.node_of(target.NodeId)
        node, member = self._node, self._node and self._node.member
        is_value = target.AttributeId == ua.AttributeIds.Value
        self.polled = target.NodeId.NamespaceIndex == 0 and is_value
        self._read: Callable[[], Sample]
        if node and member and is_value and not target.IndexRange:
            self._read = lambda: sample_of(node, member)
        else:
            self._read = lambda: sources.attributes.read(target, user)

    def configure(self, wanted: ua.MonitoringParameters, stamps: ua.TimestampsToReturn) -> None:
        given = wanted.Filter
        if not isinstance(given, DataChangeFilter):
            if given is not None and not (isinstance(given, ua.ExtensionObject) and given.TypeId.is_null()):
                raise refusal(Codes.BadMonitoredItemFilterUnsupported)
            given = ua.DataChangeFilter(ua.DataChangeTrigger.StatusValue)
        if given.DeadbandType not in (ua.DeadbandType.None_, ua.DeadbandType.Absolute) or not given.DeadbandValue >= 0:
            raise refusal(Codes.BadDeadbandFilterInvalid)
        self._trigger, self._deadband = given.Trigger, given.DeadbandValue if given.DeadbandType else 0.0
        self.handle, self._stamps, self._keep_old = wanted.ClientHandle, stamps, not wanted.DiscardOldest
        self.size = min(wanted.QueueSize or _UNSTATED_DATA_QUEUE, LONGEST_DATA_QUEUE)
        self.sampling = wanted.SamplingInterval if 0 < wanted.SamplingInterval < math.inf else 0.0

    def start(self) -> None:
        if self._node is not None:
            self.stop = self._space.watch(self._node.thing, self.look)

    def set_mode(self, mode: ua.MonitoringMode) -> None:
        was_disabled = self.mode is _Mode.Disabled
        super().set_mode(mode)
        if was_disabled:
            self.restate()

    def restate(self) -> None:
        self._last = None
        self.look()

    def look(self) -> None:
        if self.mode is _Mode.Disabled:
            return
        sample = self._read()
        if self._differs(sample) or (self._node is not None and self._space.pulsed == self._node):
            self._last = sample
            self._enqueue(sample)

    def take(self) -> ua.MonitoredItemNotification:
        return ua.MonitoredItemNotification(self.handle, self.queue.pop(0).data_value(self._stamps))  # type: ignore[call-arg]

    def _differs(self, new: Sample) -> bool:
        """From the last one that was queued, so that a deadband hides no slow ramp."""
        old = self._last
        if old is None or old.status != new.status:
            return True
        if self._trigger == ua.DataChangeTrigger.Status:
            return False
        before, now = (each.variant.Value if each.variant else None for each in (old, new))
        if self._deadband and isinstance(before, int | float) and isinstance(now, int | float):
            return abs(now - before) > self._deadband
        return bool(before != now) or (
            self._trigger == ua.DataChangeTrigger.StatusValueTimestamp and old.time != new.time
        )

    def _enqueue(self, sample: Sample) -> None:
        queue, now = self.queue, time.monotonic()
        # Only measurements are thinned to the sampling interval. Every change of a state counts.
        thinned = now < self._due and sample.variant is not None and isinstance(sample.variant.Value, float)
        if queue and (self.size == 1 or (thinned and queue[-1].status == sample.status)):
            queue[-1] = sample
        elif len(queue) < (1 if self.owner.crowded else self.size):
            self._due = now + self.sampling / 1000
            queue.append(sample)
            self.owner.queued += 1
        else:
            del queue[-1 if self._keep_old else 0]
            queue.append(sample)
            at = -1 if self._keep_old else 0
            queue[at] = queue[at]._replace(status=queue[at].status | OVERFLOW)
        self.owner.wake(self)


class EventItem(Item):
    __slots__ = ("_filter", "_lost", "_notifier", "_sources")

    def __init__(self, owner: Owner, target: ua.ReadValueId, sources: Sources) -> None:
        super().__init__(owner)
        self.queue = deque()
        self._sources = sources
        self._notifier = notifier_of(target.NodeId, sources)
        self._lost = False

    def configure(self, wanted: ua.MonitoringParameters, stamps: ua.TimestampsToReturn) -> None:
        self._filter = EventFilter(wanted.Filter, self._sources.standard)
        self.handle = wanted.ClientHandle
        # A refresh must fit, whatever the client has asked for.
        self.size = max(
            min(wanted.QueueSize, _LONGEST_EVENT_QUEUE), self._sources.space.condition_count + _SPARE_EVENTS
        )

    def start(self) -> None:
        self.stop = self._sources.space.listen(self._notifier, self._offer)

    def move_to(self, sources: Sources) -> None:
        self.stop()
        self.stop, self._sources = lambda: None, sources
        self.size = max(self.size, sources.space.condition_count + _SPARE_EVENTS)
        if self._notifier is None or (thing := sources.space.things.get(self._notifier.path)):
            self._notifier = self._notifier and thing
            self.start()
        self._enqueue(server_event(Ids.RefreshRequiredEventType, "The configuration has changed"))

    def refresh(self, start: Event, end: Event) -> None:
        """The two markers pass any where clause."""
        self._enqueue(start)
        for event in self._sources.space.retained():
            if self._notifier is None or self._notifier in event.notifiers:
                self._offer(event)
        self._enqueue(end)

    def take(self) -> ua.EventFieldList:
        assert isinstance(self.queue, deque)
        event = self.queue.popleft()
        if self._lost and not self.queue:
            self._lost = False
            self._enqueue(server_event(Ids.EventQueueOverflowEventType, "Events were lost"))
            self._enqueue(server_event(Ids.RefreshRequiredEventType, "Refresh the conditions"))
        return ua.EventFieldList(self.handle, self._filter.select(event))

    def _offer(self, event: Event) -> None:
        if self._filter.passes(event):
            self._enqueue(event)

    def _enqueue(self, event: Event) -> None:
        if self.mode is _Mode.Disabled:
            return
        self.queue.append(event)
        if len(self.queue) > self.size:
            del self.queue[0]
            self._lost = True
        else:
            self.owner.queued += 1
        self.owner.wake(self)


def notifier_of(target: ua.NodeId, sources: Sources) -> ObjectNode | None:
    """None is the Server object."""
    if target == node_id(Ids.Server, 0):
        return None
    node = sources.space.node_of(target)
    if node is None or node.suffix or not node.thing.notifies:
        raise refusal(Codes.BadNotReadable if node or target in sources.standard else Codes.BadNodeIdUnknown)
    return node.thing
