"""Decides when a group that went wrong is back in its cycle."""

import math

from agent.mas.agents import Anomaly

_CLEAN_CHANGES = 3


class Recovery:
    def __init__(self) -> None:
        self.disturbed = False
        self.recurring = False
        """The same fault came back within a cycle or so: stay disturbed through a whole one, rather than chatter."""
        self._clean = 0
        self._needed: float = _CLEAN_CHANGES
        self._recent: set[object] = set()

    def disturb(self, anomaly: Anomaly, cycle_length: float) -> None:
        cause = (anomaly.symptom, anomaly.current)
        if self._clean > 1.5 * cycle_length or len(self._recent) > 1000:
            self._recent.clear()
        if not self.disturbed:
            self.recurring = cause in self._recent
        self._recent.add(cause)
        self._needed = _CLEAN_CHANGES + (math.ceil(cycle_length) if self.recurring else 0)
        self.disturbed, self._clean = True, 0

    def count_clean_change(self) -> None:
        self._clean += 1
        if self._clean >= self._needed:
            self.disturbed = False
