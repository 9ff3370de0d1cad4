"""The detector for a regulator, or for a pair of twins: it decides when a record is taken."""

import math
from collections.abc import Sequence

from agent.config.settings import Settings
from agent.core.batch import Batch
from agent.core.detector import Detector
from agent.core.reports import Report
from agent.core.stream import SamplingPace
from agent.signals.lag import LagFilter
from agent.workpoint.regulator import Regulator
from agent.workpoint.settings import RegulatorSettings

_RECORD_PERIOD = 1.0
_RECORDS_PER_BASELINE = 200
_QUIET_RECORDS = 25


class Station(Detector):
    def __init__(self, regulators: Sequence[Regulator]) -> None:
        self.assets = self._regulators = tuple(regulators)
        settings = [regulator.settings for regulator in regulators]
        self.tags = tuple(dict.fromkeys(tag for each in settings for tag in each.tags))
        lags = {tag: each.lag for each in settings for tag in each.measurements}
        self._lags = [lags.get(tag, 0.0) for tag in self.tags]
        self._period = min(_RECORD_PERIOD, *(each.baseline / _RECORDS_PER_BASELINE for each in settings))
        # Values that hold send nothing, yet timers must run out on them: a few records are taken in the silence.
        longest_timer = max(max(each.steady, each.tracking_delay if each.command else 0.0) for each in settings)
        self._quiet_period = max(self._period, longest_timer / _QUIET_RECORDS)
        self._quiet_span = longest_timer + _QUIET_RECORDS * self._quiet_period
        self._rows_are_records = False
        self._scan = 0.0
        """A server may stamp each tag of one scan by itself. A record waits for them all, or it would mix two scans."""
        self._scan_ends: float | None
        self._coming_period: float | None = self._period
        self._last_record: float | None
        self._forget_values()

    @property
    def deadline(self) -> float:
        if self._rows_are_records or self._last_record is None:
            return math.inf
        if self._scan_ends is not None:
            return self._scan_ends
        if self._last_sample > self._last_record:
            return max(self._last_record + self._period, self._last_sample)
        due = self._last_record + self._quiet_period
        return due if due <= self._last_sample + self._quiet_span else math.inf

    def feed(self, batch: Batch) -> list[Report]:
        self.has_only_noted = self._coming_period is None
        if self._coming_period is not None:  # only now is it known that this source has the station's tags
            for regulator in self._regulators:
                regulator.set_record_period(self._coming_period)
            self._coming_period = None
        reports: list[Report] = []
        for time, samples in batch.instants():
            while (deadline := self.deadline) < time:
                reports += self._record(deadline)
            for slot, value in samples:
                self._filters[slot].put(time, value)
            self._last_sample = time
            if self._last_record is None or time - self._last_record >= 0.75 * self._period:
                if self._last_record is None or self._rows_are_records:
                    reports += self._record(time)
                elif self._scan_ends is None:
                    self._scan_ends = time + self._scan
        return reports

    def advance(self, now: float) -> list[Report]:
        reports: list[Report] = []
        while (deadline := self.deadline) <= now:
            reports += self._record(deadline)
        return reports

    def gap(self, now: float, reason: str) -> None:
        self._forget_values()
        for regulator in self._regulators:
            regulator.gap(reason)

    def set_pace(self, pace: SamplingPace) -> None:
        self._rows_are_records = pace.rows_are_records
        self._scan = min(pace.skew / 2, self._period / 4)
        self._coming_period = max(pace.resolution if pace.rows_are_records else 0.0, self._period)

    def lesson(self, now: float, begins: bool) -> list[Report]:
        if not begins:
            for regulator in self._regulators:
                regulator.end_lesson(now)
        return self._take_reports()

    def _record(self, now: float) -> list[Report]:
        self.has_only_noted = False
        values = {tag: each.at(now) for tag, each in zip(self.tags, self._filters, strict=True)}
        elapsed = 0.0 if self._last_record is None else now - self._last_record
        self._last_record, self._scan_ends = now, None
        for regulator in self._regulators:
            regulator.look(now, elapsed, values)
        return self._take_reports()

    def _take_reports(self) -> list[Report]:
        return [report for regulator in self._regulators for report in regulator.take_reports()]

    def _forget_values(self) -> None:
        self._filters = [LagFilter(lag) for lag in self._lags]
        self._last_record = self._scan_ends = None
        self._last_sample = -math.inf


def build_stations(settings: Settings) -> list[Station]:
    regulators = {name: Regulator(name, settings) for name in settings.all_of(RegulatorSettings)}
    for regulator in regulators.values():
        if regulator.settings.twin is not None:
            regulator.twin = regulators[regulator.settings.twin]
            regulator.twin.twin = regulator
    stations = []
    while regulators:
        first = regulators.pop(next(iter(regulators)))
        stations.append(Station([first, regulators.pop(first.twin.name)] if first.twin else [first]))
    return stations
