"""Judges a regulator's steady records: against its cells, its curve, its past and its twin."""

import math
from statistics import fmean

import numpy as np

from agent.core.reports import Details, Finding, Notice, Report
from agent.workpoint import growth, messages, suspects
from agent.workpoint.cells import CellMap
from agent.workpoint.characteristic import Expectation
from agent.workpoint.deviation import Departure, DeviationWatch, StemWatch
from agent.workpoint.drift import Block, DriftHistory
from agent.workpoint.events import with_event
from agent.workpoint.memory import RegulatorMemory
from agent.workpoint.ranges import configured_ranges, within
from agent.workpoint.reach import Reach, Span
from agent.workpoint.record import DENSE_SECONDS, Reason, Record, alike_periods, percent_off
from agent.workpoint.reference import Reference, difference_between
from agent.workpoint.screening import IDLE_SHARE
from agent.workpoint.settings import RegulatorSettings
from agent.workpoint.stillness import StillnessWatch
from agent.workpoint.strokes import StrokeWatch

_EVENT_SIGMAS = 4.0
_FEWEST_SHARED_PROBES = 8
_DENSE_CONFIRMATIONS = 3
_MARGIN_SIGMAS = 2.5
_MISS_MEMORY = 5
_EXTENSION_DOUBT = 1.0
"""Percent. An extension rests on few records, and keeps an xT that was fitted elsewhere."""
_GROSS, _GROSS_RECORDS, _SHARE_OF_STEADY = 12.0, 15, 0.1
_GLANCE = 4
"""Until one is grossly off, only every so many unsteady records are looked at."""
_SPAN_DOUBT = 0.4
"""Percent by which the ends of a span may themselves be off."""
_DOUBT_BLOCKS, _DOUBT_RECORDS = 3, 20
_TINY = 1e-30


class Assessor:
    """Holds one regulator's records against what it has learned, and reports the findings."""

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
        self._well_known_at = math.nan
        self._unsteady = self._gross = 0
        self._gross_since = math.nan
        self._cell_doubts = 0
        self._watch: DeviationWatch | None
        self.reach: Reach | None
        self.span: Span | None = None
        """Where the last record could have stood, if it was outside the baseline."""
        self._recent_values: suspects.RecentValues | None
        self._since_miss = _MISS_MEMORY
        self._departure_text: tuple[tuple[str, Details], Details] | None = None
        self.adopt(memory.reference)

    def adopt(self, reference: Reference | None) -> None:
        self.reference = reference
        self._ranges = {**(reference.ranges if reference else {}), **configured_ranges(self._settings)}
        self._watch = self.reach = self._recent_values = None
        self.strokes = StrokeWatch(self._state.lead, self._state.record_period)
        self._stillness = StillnessWatch(self._state.motion, self._state.record_period)
        if reference is not None:
            self.reach = Reach(reference)
            self._recent_values = suspects.RecentValues(reference.probes)
            bounds = (
                reference.noise_bounds if alike_periods(reference.record_period, self._state.record_period) else None
            )
            self._watch = DeviationWatch(bounds, self._limit, self._standing.departure)
        self._review_due = True

    @property
    def wear_limit(self) -> float:
        return math.hypot(self._least_wear_limit, self._state.drift_doubt)

    @property
    def _least_wear_limit(self) -> float:
        if self.reference is None:
            return self._limit
        return max(self._limit, 3 * self.reference.block_scatter, _MARGIN_SIGMAS * self.reference.margin)

    @property
    def _lasting_drift(self) -> float:
        return (self.drift.level or 0.0) if self.drift.lasting else 0.0

    def jumped(self, record: Record) -> list[str]:
        """The quantities that have left their recent healthy values, the furthest first."""
        return self._recent_values.jumped(record) if self._recent_values else []

    def is_off(self, record: Record) -> bool:
        """Whether a record that is not judged lies clearly off the curve, even with the drift."""
        if self.reach is None or self._watch is None:
            return False
        span = self.reach.span(record)
        position = self._nearest(growth.as_new(record, self._lasting_drift).position, span.likeliest)
        return abs(span.excess(position)) > self._watch.least_shown(span.noise)

    def take_unsteady(self, now: float, record: Record) -> None:
        """A large fault unsettles the loop. So a gross miss that lasts is judged without waiting for steady state."""
        reach, watch = self.reach, self._watch
        if reach is None or watch is None or self._state.record_period >= DENSE_SECONDS or record.flow < reach.trickle:
            return
        self._unsteady += 1
        if math.isnan(self._gross_since) and self._unsteady % _GLANCE:
            return
        span = reach.span(record)
        excess = span.excess(self._nearest(record.position, span.likeliest))
        if abs(excess) <= max(_GROSS, 1.5 * watch.least_shown(span.noise)):
            self._gross = max(self._gross - _GLANCE, 0)
            self._gross_since = self._gross_since if self._gross else math.nan
            return
        self._gross = min(self._gross + 1, 2 * _GROSS_RECORDS)
        if math.isnan(self._gross_since):
            self._gross_since = now
        if self._gross >= _GROSS_RECORDS and now - self._gross_since >= _SHARE_OF_STEADY * self._settings.steady:
            self._judge_roughly(now, record, span, excess, watch)

    def note_stop(self) -> None:
        """What the records showed while the line ran down must not add to what they show as it starts."""
        if self._watch is not None and self._watch.departure is None:
            self._watch.forget_recent()

    def follow_motion(self, now: float, elapsed: float, record: Record, command: float, regulating: bool) -> None:
        """Take any record, steady or not, whose position is above zero."""
        usual = self._state.usual
        position = min(max(record.position, _TINY), 1 / _TINY)
        drop = max(record.drop, IDLE_SHARE * usual.drop, _TINY)
        flow = max(record.flow, IDLE_SHARE * usual.flow, _TINY)
        self.strokes.take(elapsed, position, drop, flow, regulating)
        self._stillness.take(position, flow, command, regulating and not self.strokes.surging)
        self._review_stillness(now, record)

    def _review_stillness(self, now: float, record: Record) -> None:
        """A blocked stem leaves the four readings in agreement. It shows only in a valve that never rests."""
        standing, reach = self._standing, self.reach
        if reach is None or self._settings.method != "curve":
            return
        if standing.still_at is None:
            familiar = reach.least.position <= record.position <= reach.most.position
            if not self._stillness.stands_still(familiar):
                return
            standing.still_at = max(record.position, _TINY)
        elif self._stillness.has_left(standing.still_at):
            standing.still_at = None
        else:
            return
        self._announce_deviation(now, record)

    def forget_recent(self) -> None:
        if self._watch is not None:
            self._watch.forget_recent()
        self.strokes.forget()
        self._stillness.forget()

    def take(self, now: float, record: Record, twin: "Assessor | None") -> Reason | None:
        """Judge a record by both methods. The result is why the configured one could not."""
        by_cells = self._by_cells(now, record)
        by_curve = self._by_curve(now, record, twin)
        self._last_time = record.time
        self._gross = 0
        self._gross_since = math.nan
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
        if self._cell_doubts >= (_DENSE_CONFIRMATIONS if record.time - self._last_time < DENSE_SECONDS else 1):
            self._standing.cell_event, self._cell_doubts = not was, 0
            text = messages.deviation(record, reading.expected, reading.error, self.cells.watched)
            blamed = suspects.of_deviation(self._settings, self.cells.watched)
            self._find(now, "Deviation", None if was else text, "The valve is back at its work point", blamed)
        return None

    def _by_curve(self, now: float, record: Record, twin: "Assessor | None") -> Reason | None:
        reference, watch, reach = self.reference, self._watch, self.reach
        if reference is None or watch is None or reach is None:
            return Reason.LEARNING
        self.span = None
        expectation = reach.expect(record)
        remoteness = 0.0
        extended = False
        if not self._is_sure(expectation) or expectation.noise > reach.noisiest:
            # The baseline's own curve has the first word, so that no extension can hide what it would find.
            span = reach.span(record)
            excess = (
                span.excess(self._nearest(record.position, span.likeliest)) if record.flow >= reach.trickle else 0.0
            )
            misses = abs(excess) > watch.least_shown(span.noise)
            if not misses and not self._is_sure(expectation):
                expectation = reference.extension.expect(record) if reference.extension else expectation
                remoteness = reach.remoteness(record)
                extended = True
                self._grow(now, record, reference, expectation)
            if misses or not self._is_sure(expectation):
                self._judge_roughly(now, record, span, excess, watch)
                return Reason.OUTSIDE
        self._follow_drift(now, record, expectation, reference.block_seconds, remoteness, twin)
        if extended:
            expectation = expectation._replace(doubt=math.hypot(expectation.doubt, _EXTENSION_DOUBT))
        self._judge_closely(now, record, expectation, reference, watch)
        return None

    def _follow_drift(
        self,
        now: float,
        record: Record,
        expectation: Expectation,
        block_seconds: float,
        remoteness: float,
        twin: "Assessor | None",
    ) -> None:
        state = self._state
        expected, noise, doubt = expectation
        span = _DOUBT_BLOCKS * block_seconds
        well_known = doubt <= max(self._limit, noise) / 3 and not remoteness
        if well_known or math.isnan(self._well_known_at):
            self._well_known_at = record.time
        # A valve that has left for good is followed where it is, or the curve would grow around its wear.
        if well_known or abs(record.time - self._well_known_at) > span:
            weight = min(abs(record.time - self._last_time) / span, 1 / _DOUBT_RECORDS)
            state.drift_doubt += weight * ((0.0 if well_known else math.hypot(remoteness, doubt)) - state.drift_doubt)
            percent = percent_off(record.position, expected)
            block = Block(record.time, state.usage.running_hours, percent, self.cells.results.trend)
            self._review_due |= self.drift.take(block, block_seconds)
            state.open_block = self.drift.open_block
        if self._review_due:
            self._review_due = False
            self._review_wear(now, twin)
            self._review_twin(now, twin)

    def _nearest(self, position: float, expected: float) -> float:
        return self.strokes.nearest(position, expected, self.reach.slope if self.reach else 0.0)

    def _is_sure(self, expectation: Expectation) -> bool:
        return expectation.doubt <= max(self._limit, expectation.noise)

    def _grow(self, now: float, record: Record, reference: Reference, expectation: Expectation) -> None:
        standing, frontier = self._standing, self._state.frontier
        if standing.departure or standing.implausible or (standing.stuck_at, standing.still_at) != (None, None):
            frontier.clear()
            return
        as_new = growth.as_new(record, self._lasting_drift)
        if (
            self._is_sure(expectation)
            or self.strokes.under_way
            or not growth.continues(as_new, expectation, self._limit)
        ):
            return
        if (grown := growth.grown(reference, frontier, as_new)) is not None:
            self.reference = grown
            message = (
                f"the curve has grown to flow {record.flow:.6g}, inlet {record.inlet:.5g} and "
                f"outlet {record.outlet:.5g}, from records that continue it; "
                f"a drift counts as wear from {self.wear_limit:.1f}%"
            )
            self._reports.append(Notice(now, self.name, message))

    def _judge_roughly(self, now: float, record: Record, span: Span, excess: float, watch: DeviationWatch) -> None:
        """Only what lies beyond the span counts. A record within it says little, and is mostly left out."""
        self.span = span
        if self._settings.method != "curve":
            return
        self.expected = span.likeliest
        self.deviation = percent_off(record.position, span.likeliest)
        misses = abs(excess) > watch.least_shown(span.noise)
        self._since_miss = 0 if excess else self._since_miss + 1
        before = watch.departure
        if before is None:
            telling = self._since_miss < _MISS_MEMORY
        else:
            telling = misses or (not self.strokes.under_way and self._is_mended(record, span, before))
        worn = self._standing.wear is not None
        percent = self.deviation if misses else excess
        if telling and watch.take(percent, span.noise, _SPAN_DOUBT, self._lasting_drift, worn):
            if watch.departure is not None:
                watch.departure.outside |= before is None
            self._describe_departure(record, span.likeliest, watch)
            self._announce_deviation(now, record)

    @staticmethod
    def _is_mended(record: Record, span: Span, departure: Departure) -> bool:
        """The position must fit the span, and a valve that was still as far off could not stand there."""
        if abs(span.excess(record.position)) > span.noise:
            return False
        if departure.outside and abs(percent_off(record.position, span.likeliest)) < abs(departure.percent) / 2:
            return True
        return span.excess(growth.as_new(record, departure.percent).position) != 0

    def _judge_closely(
        self, now: float, record: Record, expectation: Expectation, reference: Reference, watch: DeviationWatch
    ) -> None:
        state = self._state
        expected, noise, doubt = expectation
        drift = self._lasting_drift
        unproven_drift = min(max(drift, -state.drift_doubt), state.drift_doubt)
        expected /= 1 - unproven_drift / 100
        self._since_miss += 1
        percent, sigma = percent_off(record.position, expected), math.hypot(noise, doubt)
        state.judged += 1
        if abs(percent) > max(self._limit, _EVENT_SIGMAS * sigma):
            state.events = with_event(state.events, record)
        elif watch.departure is None and self._recent_values is not None:
            self._recent_values.learn(record)

        if self._settings.method == "curve":
            self.expected, self.deviation = expected, percent
            nearest = self._nearest(record.position, expected)
            changed = False
            if nearest == record.position or watch.departure is None:  # a stroke must not end a deviation
                unproven = math.hypot(doubt * reference.distrust, reference.margin)
                worn = self._standing.wear is not None
                changed = watch.take(percent_off(nearest, expected), noise, unproven, drift - unproven_drift, worn)
            if watch.knows_noise or self._stem.stuck_at is not None:
                changed |= self._stem.take(record.position, percent, sigma)
            if changed:
                self._describe_departure(record, expected, watch)
                self._announce_deviation(now, record)

    def _describe_departure(self, record: Record, expected: float, watch: DeviationWatch) -> None:
        self._standing.departure = watch.departure
        self._standing.stuck_at = self._stem.stuck_at
        self._departure_text = None
        if watch.departure is not None:
            text = messages.deviation(record, expected, watch.departure.percent)
            blamed = suspects.of_quantities(self._settings, self.jumped(record))
            self._departure_text = (messages.extrapolated(text) if self.span else text, blamed)

    def _announce_deviation(self, now: float, record: Record) -> None:
        standing = self._standing
        text, blamed = None, suspects.naming(self._settings.position)
        if standing.stuck_at is not None:
            text = messages.stuck(record)
        elif standing.still_at is not None:
            text = messages.still(record)
        elif standing.departure is not None:
            if self._departure_text is None:
                return  # it stands from before a restart
            text, blamed = self._departure_text
        self._find(now, "Deviation", text, "The valve is back at its work point", blamed)

    def _review_wear(self, now: float, twin: "Assessor | None") -> None:
        level, limit, announced = self.drift.level, self.wear_limit, self._standing.wear
        if level is None or not self.drift.lasting:
            return
        if announced is not None and abs(level) < self._least_wear_limit / 2:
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
