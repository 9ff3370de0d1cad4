"""Everything that leaves the detectors and the engine."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from enum import Enum, StrEnum, auto
from typing import NamedTuple

from agent.core.text import iso_time

Details = Mapping[str, object]
Scalar = bool | int | float | str | datetime

TIMELINE = "timeline"
"""The key in an event's details for the signals around it."""
RESTATED = "restated"
"""The key in the details of an event that is no finding, and only rewords the standing alarm."""
RENAMED = "renamed"
"""The key in the details of an event that corrects the name of the fault that a cause is like."""


@dataclass(frozen=True, slots=True)
class Finding:
    """A detector's word that an alarm's condition holds, or no longer does."""

    time: float
    alarm: str
    present: bool
    message: str
    details: Details = field(default_factory=dict)
    side: str = ""
    """For an alarm with limits: High or Low."""
    anew: bool = False
    """The matter is a new one, so an acknowledgement of the standing alarm does not cover it."""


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
        return self not in _UNACKNOWLEDGED


_ACTIVE = frozenset((Life.UNACKED, Life.ACKED, Life.LATCHED_UNACKED, Life.LATCHED_ACKED))
_UNACKNOWLEDGED = frozenset((Life.UNACKED, Life.RETURNED, Life.LATCHED_UNACKED))


class Transition(StrEnum):
    """What has happened to an alarm."""

    RAISED = "raised"
    UPDATED = "updated"
    CLEARED = "cleared"
    LATCHED = "latched"
    ACKNOWLEDGED = "acknowledged"
    CONFIRMED = "confirmed"
    COMMENTED = "commented"
    SHELVED = "shelved"
    UNSHELVED = "unshelved"
    SUPPRESSED = "suppressed"
    UNSUPPRESSED = "unsuppressed"
    OUT_OF_SERVICE = "out of service"
    IN_SERVICE = "in service"


class Flood(NamedTuple):
    """The alarms of one upset, as each of them names it. It does not change while the flood grows."""

    line: str
    """The name under which it is shown and acknowledged. A later flood may have the same."""
    first: str
    """The alarm that came first."""
    began: float
    cause: str
    """The message with which that alarm was raised."""
    earlier: tuple[str, ...] = ()
    """The members that were raised before the flood was known, so that those events do not name it."""
    tied: int = 0
    """How many others came in the same instant as the first."""

    @property
    def id(self) -> str:
        return f"{self.first}@{iso_time(self.began)}"


class AlarmState(NamedTuple):
    life: Life = Life.NORMAL
    present: bool = False
    """The condition holds, whether or not the alarm shows it."""
    message: str = ""
    since: float | None = None
    """When `life` last changed."""
    shelved_until: float | None = None
    gates: tuple[str, ...] = ()
    """The enabling conditions and plant states that suppress it now."""
    side: str = ""
    switched: float | None = None
    """When `present` last changed."""
    confirmed: bool = True
    """False from the acknowledgement until someone confirms that the matter is dealt with."""
    one_shot: bool = False
    """The shelving ends when the condition next does."""
    comment: str = ""
    user: str = ""
    """Who last acted on this occurrence."""
    serial: int = 0
    """Counts its events."""
    announced: float | None = None
    """The time of its last event."""
    flood: Flood | None = None
    joined: float | None = None
    """When it joined that flood."""


@dataclass(frozen=True, slots=True)
class AlarmEvent:
    """One step in an alarm's life, such as being raised or acknowledged."""

    time: float
    alarm: str
    state: Transition
    message: str
    severity: int
    details: Details
    before: Life
    outcome: AlarmState
    cause: str
    user: str = ""
    comment: str = ""
    flood: Flood | None = None
    """The flood that the alarm is in, or that it leaves by going back to normal or being hidden."""

    @property
    def after(self) -> Life:
        return self.outcome.life


Report = Finding | Notice | Suppression
Event = AlarmEvent | Notice
JournalPage = list[tuple[int, Event]]
"""Entries with their numbers."""


class JournalQuery(NamedTuple):
    """Both ends of the time span count."""

    earliest: float | None = None
    latest: float | None = None
    backwards: bool = False
    after: tuple[float, int] | None = None
    """The time and number of the last entry of the page before."""
    sources: tuple[str, ...] | None = None
    size: int = 1000


class AlarmKind(Enum):
    """What an alarm watches, which decides its standard type in OPC UA."""

    LEVEL = auto()
    DEVIATION = auto()
    RATE = auto()
    DISCREPANCY = auto()
    OFF_NORMAL = auto()
    MAINTENANCE = auto()
    SYSTEM = auto()


class AlarmSpec(NamedTuple):
    name: str
    severity: int
    """1 to 1000, as in OPC UA."""
    description: str
    advice: str = ""
    """What to do about it."""
    kind: AlarmKind = AlarmKind.OFF_NORMAL
    source: str = ""
    """The asset or tag that it is about."""
    limits: tuple[tuple[str, float], ...] = ()
    """By the names High, HighHigh, Low, LowLow; for a discrepancy, the Seconds that it may last."""


class OutputSpec(NamedTuple):
    name: str
    kind: type[Scalar]
    description: str
    unit: str = ""


class Output(NamedTuple):
    """A published value. None has a Bad status; one that is not `current` has an Uncertain one."""

    value: Scalar | None
    current: bool = True
