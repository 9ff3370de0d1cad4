"""Everything that leaves the detectors and the engine."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from typing import NamedTuple

Details = Mapping[str, object]
Scalar = bool | int | float | str | datetime


@dataclass(frozen=True, slots=True)
class Finding:
    """A detector's word that an alarm's condition holds, or no longer does."""

    time: float
    alarm: str
    present: bool
    message: str
    details: Details = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Notice:
    """Something for the journal that is no alarm, such as the end of learning."""

    time: float
    source: str
    message: str
    user: str = ""


@dataclass(frozen=True, slots=True)
class Suppression:
    """One cause for suppressing an alarm by design has begun or ended."""

    time: float
    alarm: str
    cause: str
    applies: bool


class Life(StrEnum):
    """An alarm's state."""

    NORMAL = "normal"
    UNACKED = "unacknowledged"
    ACKED = "acknowledged"
    RETURNED = "returned unacknowledged"
    LATCHED_UNACKED = "latched unacknowledged"
    LATCHED_ACKED = "latched acknowledged"
    SHELVED = "shelved"
    SUPPRESSED = "suppressed by design"
    OUT_OF_SERVICE = "out of service"

    @property
    def active(self) -> bool:
        return self in _ACTIVE

    @property
    def acked(self) -> bool:
        return self not in (Life.UNACKED, Life.RETURNED, Life.LATCHED_UNACKED)


_ACTIVE = frozenset((Life.UNACKED, Life.ACKED, Life.LATCHED_UNACKED, Life.LATCHED_ACKED))


class Transition(StrEnum):
    RAISED = "raised"
    UPDATED = "updated"
    CLEARED = "cleared"
    LATCHED = "latched"
    ACKNOWLEDGED = "acknowledged"
    SHELVED = "shelved"
    UNSHELVED = "unshelved"
    SUPPRESSED = "suppressed"
    UNSUPPRESSED = "unsuppressed"
    OUT_OF_SERVICE = "out of service"
    IN_SERVICE = "in service"


@dataclass(frozen=True, slots=True)
class AlarmEvent:
    time: float
    alarm: str
    state: Transition
    message: str
    severity: int
    details: Details
    before: Life
    after: Life
    cause: str
    user: str = ""


Report = Finding | Notice | Suppression
Event = AlarmEvent | Notice


class AlarmSpec(NamedTuple):
    name: str
    severity: int
    """1 to 1000, as in OPC UA."""
    description: str
    advice: str = ""
    """What to do about it."""


class OutputSpec(NamedTuple):
    name: str
    kind: type[Scalar]
    description: str


class Output(NamedTuple):
    """A published value. None has a Bad status; one that is not `current` has an Uncertain one."""

    value: Scalar | None
    current: bool = True
