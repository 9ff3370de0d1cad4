"""Decides when one cause is over, and whether a finding only repeats it."""

import math
from typing import NamedTuple

from agent.mas.agents import Anomaly

CLEAN_CHANGES = 3
LONG_REST = 60.0
"""Seconds. For a signal with no cycle, such as a door, this stands in for a cycle's length."""
SHORTEST_CYCLE = 2
_MOST_KINDS = 1000


class Sighting(NamedTuple):
    """The last finding of one kind."""

    changes: int
    time: float
    times_seen: int


class Recovery:
    """The clock of one cause, which runs on the changes that its group recognises."""

    def __init__(self) -> None:
        self.disturbed = False
        self.recurring = False
        """It came back within a cycle or so: it stands through a whole one, rather than chatter."""
        self.clean = 0
        self.changes = 0
        self._needed: float = CLEAN_CHANGES
        self._sightings: dict[object, Sighting] = {}

    def repeated(self, anomaly: Anomaly, cycle_length: float) -> Sighting | None:
        """The finding that this one repeats. One that is more than a cycle or so ago is another matter."""
        last = self._sightings.get(anomaly.kind)
        if last is None or self.changes - last.changes > 1.5 * cycle_length + CLEAN_CHANGES:
            return None
        return last if cycle_length >= SHORTEST_CYCLE or abs(anomaly.time - last.time) <= LONG_REST else None

    def disturb(self, anomaly: Anomaly, cycle_length: float, *, whole_cycle: bool = False) -> None:
        last = self.repeated(anomaly, cycle_length)
        if last is not None and (not self.disturbed or self.changes - last.changes >= min(cycle_length, CLEAN_CHANGES)):
            self.recurring = True
        if len(self._sightings) >= _MOST_KINDS:
            self._sightings.clear()
        self._sightings[anomaly.kind] = Sighting(self.changes, anomaly.time, last.times_seen + 1 if last else 1)
        self._needed = CLEAN_CHANGES + (math.ceil(cycle_length) if self.recurring or whole_cycle else 0)
        self.disturbed, self.clean = True, 0

    def count_clean_change(self) -> None:
        self.clean += 1
        self.changes += 1
        if self.clean >= self._needed:
            self.disturbed = False
