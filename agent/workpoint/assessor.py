"""Judges a regulator's steady records: against its cells, its curve, its past and its twin."""

import math
from statistics import fmean

import numpy as np

from agent.core.reports import Details, Finding, Report
from agent.workpoint import messages, suspects
from agent.workpoint.cells import CellMap
from agent.workpoint.deviation import DeviationWatch, StemWatch
from agent.workpoint.drift import Block, DriftHistory
from agent.workpoint.events import with_event
from agent.workpoint.memory import RegulatorMemory
from agent.workpoint.ranges import configured_ranges, within
from agent.workpoint.record import Reason, Record, alike_periods, percent_off
from agent.workpoint.reference import Reference, difference_between
from agent.workpoint.settings import RegulatorSettings

_EVENT_SIGMAS = 4.0
_FEWEST_SHARED_PROBES = 8
_DENSE_SECONDS = 60.0
_DENSE_CONFIRMATIONS = 3


class Assessor:
    def __init__(self, name: str, settings: RegulatorSettings, memory: RegulatorMemory, reports: list[Report]) -> None:
        self.name = name
        self.cells = CellMap(settings, dict(memory.cells), memory.state.cell_results)
        self.drift = DriftHistory(dict(memory.blocks), memory.state.open_block)
        self.expected: float | None = None
        self.deviation: float | None = None
        self.cell_error: float | None = None
        self.twin_difference: float | None = None
        self.cell_twin_difference: float | None = None
        self._settings = settings
        self._state = memory.state
        self._standing = memory.state.standing
        self._reports = reports
        self._limit = settings.limit or 1.0
        self._stem = StemWatch(self._limit, self._standing.stuck_at)
        self._last_time = self._compared_at = -math.inf
        self._cell_doubts = 0
        self._watch: DeviationWatch | None
        self.adopt(memory.reference)

    def adopt(self, reference: Reference | None) -> None:
        self.reference = reference
        self._ranges = {**(reference.ranges if reference else {}), **configured_ranges(self._settings)}
        self._watch = None
        if reference is not None:
            bounds = (
                reference.noise_bounds if alike_periods(reference.record_period, self._state.record_period) else None
            )
            self._watch = DeviationWatch(bounds, self._limit, self._standing.departure)
        self._review_due = True

    @property
    def wear_limit(self) -> float:
        return max(self._limit, 3 * self.reference.block_scatter if self.reference else 0.0)

    def forget_recent(self) -> None:
        if self._watch is not None:
            self._watch.forget_recent()

    def take(self, now: float, record: Record, twin: "Assessor | None") -> Reason | None:
        """Judge a record by both methods. The result is why the configured one could not."""
        by_cells = self._by_cells(now, record)
        by_curve = self._by_curve(now, record, twin)
        self._last_time = record.time
        if twin is not None and abs(now - self._compared_at) >= 3600:
            self._compared_at = now
            differences = self.cells.differences_from(twin.cells)
            self.cell_twin_difference = fmean(differences) if differences else None
        return by_cells if self._settings.method == "cells" else by_curve

    def _by_cells(self, now: float, record: Record) -> Reason | None:
        if not within(record, self._ranges):
            return Reason.OUTSIDE
        reading = self.cells.take(record, in_baseline=self.reference is None)
        self.cell_error = reading and reading.error
        if reading is None:
            return Reason.NEW_CELL
        if self._settings.method != "cells":
            return None
        self.deviation = reading.error
        self.expected = reading.expected if self.cells.watched == "position" else None
        was = self._standing.cell_event
        contrary = abs(reading.error) < self.cells.limit / 2 if was else reading.is_event
        self._cell_doubts = self._cell_doubts + 1 if contrary else 0
        if self._cell_doubts >= (_DENSE_CONFIRMATIONS if record.time - self._last_time < _DENSE_SECONDS else 1):
            self._standing.cell_event, self._cell_doubts = not was, 0
            text = messages.deviation(record, reading.expected, reading.error, self.cells.watched)
            blamed = suspects.of_deviation(self._settings, self.cells.watched)
            self._find(now, "Deviation", None if was else text, "The valve is back at its work point", blamed)
        return None

    def _by_curve(self, now: float, record: Record, twin: "Assessor | None") -> Reason | None:
        reference, watch, state = self.reference, self._watch, self._state
        if reference is None or watch is None:
            return Reason.LEARNING
        expected, noise, doubt = reference.curve.expect(record)
        if not doubt <= max(self._limit, noise):
            return Reason.OUTSIDE
        percent, sigma = percent_off(record.position, expected), math.hypot(noise, doubt)
        state.judged += 1
        if abs(percent) > max(self._limit, _EVENT_SIGMAS * sigma):
            state.events = with_event(state.events, record)

        if doubt <= max(self._limit, noise) / 3:
            block = Block(record.time, state.usage.running_hours, percent, self.cells.results.trend)
            self._review_due |= self.drift.take(block, reference.block_seconds)
            state.open_block = self.drift.open_block
        if self._review_due:
            self._review_due = False
            self._review_wear(now, twin)
            self._review_twin(now, twin)

        if self._settings.method == "curve":
            self.expected, self.deviation = expected, percent
            drift = (self.drift.level or 0.0) if self.drift.lasting else 0.0
            changed = watch.take(percent, noise, doubt, drift, worn=self._standing.wear is not None)
            if watch.knows_noise or self._stem.stuck_at is not None:
                changed |= self._stem.take(record.position, percent, sigma)
            if changed:
                self._announce_deviation(now, record, expected, watch)
        return None

    def _announce_deviation(self, now: float, record: Record, expected: float, watch: DeviationWatch) -> None:
        self._standing.departure, self._standing.stuck_at = watch.departure, self._stem.stuck_at
        text, blamed = None, suspects.of_deviation(self._settings)
        if self._stem.stuck_at is not None:
            text, blamed = messages.stuck(record), suspects.naming(self._settings.position)
        elif watch.departure is not None:
            text = messages.deviation(record, expected, watch.departure.percent)
        self._find(now, "Deviation", text, "The valve is back at its work point", blamed)

    def _review_wear(self, now: float, twin: "Assessor | None") -> None:
        level, limit, announced = self.drift.level, self.wear_limit, self._standing.wear
        if level is None or not self.drift.lasting:
            return
        if announced is not None and abs(level) < limit / 2:
            self._standing.wear = None
            self._find(now, "Wear", None, "The drift is back within half its limit", suspects.naming())
        elif abs(level) > abs(announced or 0.0) + limit:
            self._standing.wear = level
            alike = twin if twin is not None and 0.5 < (twin.drift.level or 0.0) / level < 2 else None
            text = messages.wear(self.drift, level, limit, alike.name if alike else None)
            self._find(now, "Wear", text, "", suspects.of_wear(self._settings, alike._settings if alike else None))

    def _review_twin(self, now: float, twin: "Assessor | None") -> None:
        self.twin_difference = None
        if twin is None or twin.reference is None or self.reference is None:
            return
        differences = difference_between(self.reference, twin.reference, self._settings.twin_limit / 4)
        if len(differences) < _FEWEST_SHARED_PROBES:
            return
        # Each valve's drift is its own curve's error, whenever it last ran.
        own, other = (1 - (each.drift.level or 0.0) / 100 if each.drift.lasting else 1.0 for each in (self, twin))
        differences = (100 + differences) * other / own - 100
        size = float(np.median(np.abs(differences)))
        self.twin_difference = math.copysign(size, float(np.median(differences)))
        limit = self._settings.twin_limit * (0.6 if self._standing.twin_mismatch else 1.0)
        if self._settings.twin is not None and (size > limit) != self._standing.twin_mismatch:
            self._standing.twin_mismatch = size > limit
            text = messages.twin_mismatch(self.twin_difference, twin.name) if size > limit else None
            blamed = suspects.naming(self._settings.position, twin._settings.position)
            self._find(now, "TwinMismatch", text, f"The position agrees with {twin.name}'s again", blamed)

    def _find(self, now: float, alarm: str, text: tuple[str, Details] | None, all_clear: str, blamed: Details) -> None:
        message, details = (text[0], {**text[1], **blamed}) if text else (all_clear, suspects.naming())
        percent = details.get("percent")
        side = ("High" if percent > 0 else "Low") if isinstance(percent, float) else ""
        self._reports.append(Finding(now, f"{self.name}.{alarm}", text is not None, message, details, side))
