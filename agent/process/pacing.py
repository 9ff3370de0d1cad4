"""Holds the present value of each tag of a process, and says when the next record is due."""

import math

import numpy as np

from agent.core.batch import Floats, Indices
from agent.core.stream import SamplingPace
from agent.process.settings import ProcessSettings
from agent.process.shift import within

_LIVE_PERIOD = 1.0
_LARGEST_VALUE = 1e30


class Pacer:
    """Turns samples into records: live at a steady pace, and from a file at the times of its rows."""

    def __init__(self, settings: ProcessSettings) -> None:
        self.pace = SamplingPace()
        self.last_record: float | None = None
        self.gap_reason: str | None = "no data yet"
        self._names = settings.learned_tags
        self._mode_test = settings.mode_test
        self._mode_slots = [settings.tags.index(tag) for tag in settings.mode_tags]
        self._held = np.full(len(settings.tags), np.nan)
        self._missing: list[str] | None = None

    @property
    def source_period(self) -> float:
        """The shortest period at which this source can give records."""
        return max(self.pace.resolution, self.pace.row_step if self.pace.rows_are_records else _LIVE_PERIOD)

    @property
    def automatic(self) -> bool | None:
        """None while that cannot be known."""
        if self._mode_test is None:
            return True
        result = self._mode_test.evaluate(self._held[self._mode_slots].tolist())
        return None if math.isnan(result) else bool(result)

    @property
    def values(self) -> Floats:
        """Of the signals, as a record of their own."""
        return within(self._held[: len(self._names)], _LARGEST_VALUE)

    @property
    def missing(self) -> list[str]:
        """The signals that have no usable value."""
        if self._missing is None:
            slots = np.isnan(self._held[: len(self._names)]).nonzero()[0].tolist()
            self._missing = [self._names[slot] for slot in slots]
        return self._missing

    def hold(self, slots: Indices, values: Floats) -> None:
        """The last value of each tag counts."""
        self._held[slots] = values
        self._missing = None

    def forget(self, reason: str) -> None:
        self.gap_reason = reason
        self._held.fill(np.nan)
        self._missing = self.last_record = None

    def due_by_the_clock(self, period: float) -> float:
        """When a record is taken even if no sample comes."""
        if self.pace.rows_are_records or self.last_record is None:
            return math.inf
        return self.last_record + period

    def due(self, period: float, times: Floats, done: int) -> float:
        """The time of the next record, given that of each sample. `done` of the samples are held already."""
        if self.last_record is None:
            return float(times[done])
        if not self.pace.rows_are_records:
            return self.last_record + period
        earliest = self.last_record + period - 0.4 * min(self.pace.resolution, period)
        row = max(int(times.searchsorted(earliest)), done)
        return float(times[row]) if row < len(times) else math.inf
