"""The variables of a Part 9 condition, which are also the fields of its events."""

import time
from collections.abc import Callable, Sequence

from asyncua import ua

from agent.alarms.book import LONGEST_SHELVE
from agent.core.reports import AlarmKind, Life
from agent.core.text import to_datetime
from agent.opcua_server.alarm import Condition
from agent.ua.addressing import node_id
from agent.ua.server.base_events import base_members
from agent.ua.server.model import Member, Node, Reading, Shape, standard_property, variable
from agent.ua.wire import Codes, Ids, status

_Read = Callable[[Condition], object]
_TYPES = {
    AlarmKind.LEVEL: Ids.ExclusiveLevelAlarmType,
    AlarmKind.DEVIATION: Ids.ExclusiveDeviationAlarmType,
    AlarmKind.RATE: Ids.ExclusiveRateOfChangeAlarmType,
    AlarmKind.DISCREPANCY: Ids.DiscrepancyAlarmType,
    AlarmKind.OFF_NORMAL: Ids.OffNormalAlarmType,
    AlarmKind.MAINTENANCE: Ids.OffNormalAlarmType,
    AlarmKind.SYSTEM: Ids.SystemOffNormalAlarmType,
}
_CLASSES = {AlarmKind.MAINTENANCE: "Maintenance", AlarmKind.SYSTEM: "System"}
_UNCERTAIN = Codes.UncertainLastUsableValue

_PLAIN = (
    variable(
        "Active",
        Ids.Boolean,
        lambda now: Reading(now.state.life.active, Codes.Good if now.sees else _UNCERTAIN),
        "The alarm is shown: not shelved, suppressed or out of service. Uncertain while it cannot be judged",
    ),
    variable(
        "Acked",
        Ids.Boolean,
        lambda now: now.state.life.acked,
        "False from when the alarm is raised until it is acknowledged",
    ),
    variable("Message", Ids.String, lambda now: now.text, "What was found, or why the alarm cleared"),
    variable("Severity", Ids.UInt16, lambda now: now.severity, "From 1 to 1000"),
    variable("State", Ids.String, lambda now: now.state.life.value, "Its state in the life cycle of ISA-18.2"),
    variable("Advice", Ids.String, lambda now: now.advice, "What to do"),
    variable("InFlood", Ids.Boolean, lambda now: now.state.flood is not None, "A flood's line stands for this alarm"),
    variable("Flood", Ids.String, lambda now: now.state.flood.line if now.state.flood else "", "The name of that line"),
)


def _two_state(name: str, read: _Read, true: str, false: str, *more: Member) -> Member:
    members = [standard_property("Id", Ids.Boolean, read), *more]
    return variable(
        name,
        Ids.LocalizedText,
        lambda now: true if read(now) else false,
        standard=True,
        type_definition=Ids.TwoStateVariableType,
        members=members,
    )


def _stamped(name: str, data_type: int, read: _Read) -> Member:
    stamp = standard_property("SourceTimestamp", Ids.UtcTime, lambda now: to_datetime(now.time))
    return variable(name, data_type, read, standard=True, type_definition=Ids.ConditionVariableType, members=[stamp])


def _state_machine(name: str, kind: str, read: Callable[[Condition], str | None], *more: Member) -> Member:
    def state_id(now: Condition) -> ua.NodeId | None:
        return node_id(getattr(Ids, f"{kind}_{state}"), 0) if (state := read(now)) else None

    members = [standard_property("Id", Ids.NodeId, state_id)]
    current = variable(
        "CurrentState",
        Ids.LocalizedText,
        read,
        standard=True,
        type_definition=Ids.FiniteStateVariableType,
        members=members,
    )
    return Member(
        name, ua.NodeClass.Object, standard=True, type_definition=getattr(Ids, kind), members=[current, *more]
    )


def _shelving(now: Condition) -> str:
    return (
        "Unshelved"
        if now.state.life is not Life.SHELVED
        else "OneShotShelved"
        if now.state.one_shot
        else "TimedShelved"
    )


def _unshelve_ms(now: Condition) -> float:
    """An event tells what was left at its time; the node counts down."""
    then = max(time.time(), now.time) if now is now.alarm.now else now.time
    return 1000 * max((now.state.shelved_until or then) - then, 0.0)


def _limit_state(now: Condition) -> str | None:
    side = now.state.side
    return (
        next((name for name, _ in now.alarm.spec.limits if name.startswith(side)), side)
        if now.active and side
        else None
    )


def _output_of_source(*names: str) -> _Read:
    def read(now: Condition) -> ua.NodeId:
        source = now.source
        found = (Node(source, f".{name}") for name in names if source and f".{name}" in source.shape.by_suffix)
        return next((node.id for node in found), ua.NodeId())

    return read


def _limit(name: str, scale: float = 1.0) -> _Read:
    return lambda now: scale * dict(now.alarm.spec.limits)[name]


def _of_kind(kind: AlarmKind, limits: Sequence[str]) -> list[Member]:
    if kind is AlarmKind.DISCREPANCY:
        expected = standard_property("ExpectedTime", Ids.Duration, _limit("Seconds", 1000.0))
        return [standard_property("TargetValueNode", Ids.NodeId, _output_of_source()), expected]
    if kind not in (AlarmKind.LEVEL, AlarmKind.RATE, AlarmKind.DEVIATION):
        return [standard_property("NormalState", Ids.NodeId, _output_of_source())]
    members = [standard_property(f"{name}Limit", Ids.Double, _limit(name)) for name in limits]
    if kind is AlarmKind.DEVIATION:
        members.append(standard_property("SetpointNode", Ids.NodeId, _output_of_source("ExpectedPosition")))
    return [*members, _state_machine("LimitState", "ExclusiveLimitStateMachineType", _limit_state)]


def condition_shape(
    kind: AlarmKind, limits: Sequence[str], latches: bool, commands: Sequence[Member], shelving: Sequence[Member]
) -> Shape:
    class_name = f"{_CLASSES.get(kind, 'Process')}ConditionClassType"
    switched = standard_property("TransitionTime", Ids.UtcTime, lambda now: to_datetime(now.state.switched or now.time))
    left = standard_property("UnshelveTime", Ids.Duration, _unshelve_ms)
    members = [
        *_PLAIN,
        *commands,
        *base_members(_TYPES[kind]),
        standard_property("ConditionClassId", Ids.NodeId, lambda _: node_id(getattr(Ids, class_name), 0)),
        standard_property("ConditionClassName", Ids.LocalizedText, lambda _: class_name),
        standard_property("ConditionName", Ids.String, lambda now: now.alarm.name),
        standard_property("BranchId", Ids.NodeId, lambda _: ua.NodeId()),
        standard_property("Retain", Ids.Boolean, lambda now: now.retained),
        standard_property("ClientUserId", Ids.String, lambda now: now.state.user),
        standard_property("InputNode", Ids.NodeId, _output_of_source("Value", "Deviation", "S")),
        standard_property("SuppressedOrShelved", Ids.Boolean, lambda now: now.hidden),
        standard_property("MaxTimeShelved", Ids.Duration, lambda _: 1000 * LONGEST_SHELVE),
        variable("FirstInGroupFlag", Ids.Boolean, lambda now: now.is_first_in_flood, standard=True),
        _stamped("Quality", Ids.StatusCode, lambda now: status(Codes.Good if now.sees else _UNCERTAIN)),
        _stamped("LastSeverity", Ids.UInt16, lambda now: now.last_severity or now.severity),
        _stamped("Comment", Ids.LocalizedText, lambda now: now.state.comment),
        _two_state("EnabledState", lambda now: now.enabled, "Enabled", "Disabled"),
        _two_state("ActiveState", lambda now: now.active, "Active", "Inactive", switched),
        _two_state("AckedState", lambda now: now.state.life.acked, "Acknowledged", "Unacknowledged"),
        _two_state("ConfirmedState", lambda now: now.state.confirmed, "Confirmed", "Unconfirmed"),
        _two_state("SuppressedState", lambda now: now.state.life is Life.SUPPRESSED, "Suppressed", "Unsuppressed"),
        _two_state("OutOfServiceState", lambda now: not now.enabled, "Out of Service", "In Service"),
        *[_two_state("LatchedState", lambda now: now.state.life.active, "Latched", "Unlatched")] * latches,
        _state_machine("ShelvingState", "ShelvedStateMachineType", _shelving, left, *shelving),
        *_of_kind(kind, limits),
    ]
    return Shape(_TYPES[kind], members)
