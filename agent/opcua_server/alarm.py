"""An alarm as a Part 9 condition: what its life cycle means there."""

import hashlib
import secrets
from typing import NamedTuple

from agent.alarms.flood_book import FloodSummary
from agent.core.reports import AlarmSpec, AlarmState, Life
from agent.core.text import to_datetime
from agent.ua.server.model import Event, ObjectNode, Shape

_HIDDEN = (Life.SHELVED, Life.SUPPRESSED, Life.OUT_OF_SERVICE)
_RETAINED = frozenset(life for life in Life if life.active or not life.acked or life is Life.SHELVED)
STATE_PART = 12
"""The bytes of an EventId that name the state. The rest tell apart events about one state."""


def event_id(name: str, serial: int, time: float, variant: bytes = bytes(4)) -> bytes:
    """The same live, after a restart and in the history."""
    key = f"{name}\0{serial}\0{to_datetime(time).isoformat()}"
    return hashlib.blake2b(key.encode(), digest_size=STATE_PART).digest() + variant


class Condition(NamedTuple):
    """An alarm at one moment."""

    alarm: "Alarm"
    state: AlarmState
    text: str
    severity: int
    time: float
    sees: bool = True
    variant: bytes = bytes(4)
    summary: FloodSummary | None = None
    """For a line that shows a flood."""
    last_severity: int | None = None
    """The one before the present, if it has ever changed."""

    @property
    def event_id(self) -> bytes:
        return event_id(self.alarm.name, self.state.serial, self.state.announced or 0.0, self.variant)

    @property
    def source(self) -> ObjectNode | None:
        return self.alarm.source

    @property
    def source_name(self) -> str:
        return self.alarm.spec.source or (self.source or self.alarm).name

    @property
    def message(self) -> str:
        return self.text or self.alarm.description

    @property
    def advice(self) -> str:
        return self.summary.advice if self.summary else self.alarm.spec.advice

    @property
    def is_first_in_flood(self) -> bool:
        return self.state.flood is not None and self.state.flood.first == self.alarm.name

    @property
    def enabled(self) -> bool:
        return self.state.life is not Life.OUT_OF_SERVICE

    @property
    def active(self) -> bool:
        """Part 9 keeps this true under a shelf, and false under a latch."""
        return self.enabled and (self.state.present or self.state.life in (Life.UNACKED, Life.ACKED))

    @property
    def hidden(self) -> bool:
        return self.state.life in _HIDDEN

    @property
    def retained(self) -> bool:
        """A shelved alarm stays in a client's list, so that it can be unshelved. A suppressed one is of no interest."""
        return self.state.life in _RETAINED or not self.state.confirmed

    def event(self) -> Event:
        alarm = self.alarm
        notifiers = frozenset((*alarm.lineage(), *(alarm.source.lineage() if alarm.source else ())))
        return Event(alarm.shape, self, notifiers, alarm)


class Alarm(ObjectNode):
    __slots__ = ("now", "spec")

    def __init__(
        self, folder: ObjectNode, source: ObjectNode, spec: AlarmSpec, shape: Shape, state: AlarmState, time: float
    ) -> None:
        super().__init__(folder, spec.name, shape, spec.description)
        self.source, self.spec, self.time = source, spec, state.announced or time
        self.now = Condition(self, state, state.message, spec.severity, self.time)

    def view(self) -> Condition:
        return self.now

    def show(self, state: AlarmState, text: str, time: float) -> None:
        self.now, self.time = Condition(self, state, text, self.spec.severity, time, self.now.sees), time

    def amend(self, state: AlarmState, sees: bool, time: float) -> None:
        """For a change that is no step of the life cycle. An acknowledgement of the event before it still counts."""
        old = self.now
        variant = secrets.token_bytes(4) if old.retained else old.variant
        self.now = Condition(self, state, old.text, old.severity, time, sees, variant, old.summary, old.last_severity)
        self.time = time
