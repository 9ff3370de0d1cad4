"""Everything that leaves the detectors and the engine."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

Details = Mapping[str, object]
Scalar = bool | int | float | str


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


class Transition(StrEnum):
    RAISED = "raised"
    UPDATED = "updated"
    CLEARED = "cleared"
    ACKNOWLEDGED = "acknowledged"


@dataclass(frozen=True, slots=True)
class AlarmEvent:
    time: float
    alarm: str
    state: Transition
    message: str
    severity: int
    details: Details = field(default_factory=dict)


Report = Finding | Notice
Event = AlarmEvent | Notice


class AlarmSpec(NamedTuple):
    name: str
    severity: int
    """1 to 1000, as in OPC UA."""
    description: str


class OutputSpec(NamedTuple):
    name: str
    kind: type[Scalar]
    description: str


class Output(NamedTuple):
    """A published value. None has a Bad status; one that is not `current` has an Uncertain one."""

    value: Scalar | None
    current: bool = True
