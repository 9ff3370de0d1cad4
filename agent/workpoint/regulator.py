"""One regulator: its baseline's life, its alarms, and what it publishes and keeps."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import replace

from agent.config.settings import Settings
from agent.core.detector import Asset
from agent.core.reports import AlarmKind, AlarmSpec, Details, Finding, Notice, Output, Report
from agent.core.stream import Action, Command
from agent.core.text import counted, duration_text
from agent.workpoint import messages, suspects
from agent.workpoint.assessor import Assessor
from agent.workpoint.baseline import FEWEST_RECORDS, BaselinePool
from agent.workpoint.cells import CellResults, layout_of
from agent.workpoint.contradictions import Contradiction, Line
from agent.workpoint.events import event_count, statistics_text
from agent.workpoint.intake import Intake
from agent.workpoint.memory import RegulatorMemory, RegulatorState, RetiredBaseline, Standing
from agent.workpoint.outputs import OUTPUT_SPECS
from agent.workpoint.plausibility import PlausibilityWatch, Sight, describe
from agent.workpoint.record import Reason, Record, alike_periods
from agent.workpoint.reference import make_reference
from agent.workpoint.refusal import refusal
from agent.workpoint.screening import CLOSED_SHARE, Usual
from agent.workpoint.settings import RegulatorSettings
from agent.workpoint.steady import Restlessness
from agent.workpoint.stillness import Motion
from agent.workpoint.strokes import Lead
from agent.workpoint.tracking import TrackingWatch
from agent.workpoint.unwatched import patience

_BLINDING = (Reason.NO_DATA, Reason.BAD_INPUT, Reason.FROZEN, Reason.LEARNING, Reason.SHORT_BASELINE, Reason.OUTSIDE)
_NEARLY_COMPLETE = 0.8


def _all_clear(now: float, alarm: str, message: str) -> Finding:
    return Finding(now, alarm, False, message, suspects.naming())


class Regulator(Asset):
    """A regulating valve, which learns its work points and is then held against them."""

    family = "Regulators"
    save_every = 30.0
    actions = (Action.NEW_BASELINE,)
    output_specs = OUTPUT_SPECS

    def __init__(self, name: str, settings: Settings) -> None:
        self.name = name
        self.settings = own = settings.all_of(RegulatorSettings)[name]
        self.twin: Regulator | None = None
        self.on_steady: Callable[[Record], None] = lambda _: None
        self.passed_over: Counter[Reason] = Counter()
        """Records that were not judged in this run, by reason."""
        self.alarms = [
            AlarmSpec(
                f"{name}.Deviation",
                600,
                "The valve is off its work point",
                "Check the valve, its actuator and the four transmitters",
                AlarmKind.DEVIATION,
                limits=(("High", own.limit), ("Low", -own.limit)) if own.limit else (),
            ),
            AlarmSpec(
                f"{name}.Wear",
                300,
                "The valve has drifted from its baseline, and stays there",
                "Check the transmitters and plan an overhaul; begin a new baseline after it",
                AlarmKind.MAINTENANCE,
            ),
            AlarmSpec(
                f"{name}.TwinMismatch",
                300,
                "The valve differs from its twin under the same conditions",
                "Check the calibration of both positions, then both valves",
                AlarmKind.MAINTENANCE,
            ),
            AlarmSpec(
                f"{name}.Tracking",
                700,
                "The position does not follow its command, or the actuator has a fault",
                "Check the actuator, its supply and the stem",
                AlarmKind.DISCREPANCY,
                limits=(("Seconds", own.tracking_delay),),
            ),
            AlarmSpec(
                f"{name}.Implausible",
                500,
                "The valve's readings cannot all be true",
                "Check the transmitter that the message names, then the valve's seat and its bypass",
            ),
            AlarmSpec(
                f"{name}.Unwatched",
                300,
                "The valve runs, but is seldom judged",
                "Remove the reason that the message gives, or begin a new baseline",
                AlarmKind.MAINTENANCE,
            ),
        ]
        self._all_settings = settings
        tags = (f"{tag} [{unit}]" if (unit := settings.tag(tag).unit) else tag for tag in own.measurements)
        self._inputs = f"{own.fluid}: {', '.join(tags)}"
        self._reports: list[Report] = []
        self._take_up(RegulatorMemory())

    @property
    def reason(self) -> Reason | None:
        return self._intake.reason or self._verdict

    @property
    def blind(self) -> str | None:
        unready = self._assessor.reference is None and self.settings.method == "curve"
        standing = self._state.standing
        troubled = standing.unwatched or standing.implausible is not None
        if unready or self.reason in _BLINDING or (troubled and self.reason is not None):
            return self._explanation()
        return None

    @property
    def wear_limit(self) -> float:
        return self._assessor.wear_limit

    @property
    def forecast_level(self) -> float | None:
        """The drift that the forecast is for."""
        forecast = self._assessor.drift.forecast(self.wear_limit)
        return forecast and forecast.level

    def take_reports(self) -> list[Report]:
        reports = self._reports.copy()
        self._reports.clear()
        return reports

    def look(self, now: float, elapsed: float, values: Mapping[str, float]) -> None:
        """Take one record. `elapsed` is the time with data since the one before."""
        own, twin, state = self.settings, self.twin, self._state
        usual = max(state.usual.position, twin._state.usual.position if twin else 0.0)
        position = values[own.position]
        if math.isfinite(position):
            state.usage.move(position, usual)
            state.usage.running_hours += elapsed / 3600 * self._intake.is_open(position, usual)
        self._track(now, values, usual)

        shares_flow = twin is not None and twin.settings.flow == own.flow
        twin_position = values[twin.settings.position] if twin and shares_flow else 0.0
        twin_open = math.isnan(twin_position) or self._intake.is_open(twin_position, max(usual, position))
        before = self._intake.reason
        open_position = max(usual, twin_position if twin_open else 0.0)
        self._review_arrears(now, elapsed)
        self._intake.learns_usual = state.standing.departure is None and state.standing.implausible is None
        steady = self._intake.take(now, values, open_position, twin_open)
        self._inspect(now, elapsed, values, CLOSED_SHARE * open_position, twin_open)
        for record in steady:
            self._judge(now, record)
        if self._intake.reason is Reason.FROZEN and before is not Reason.FROZEN:
            self._reports.append(Notice(now, self.name, self._explanation()))
        if self._assessor.reference is None and self._pool.offered:
            self._pool.seconds += elapsed
            if self._pool.seconds + elapsed >= own.baseline:
                self._close_baseline(now)

    def set_record_period(self, seconds: float) -> None:
        """What is usual from one hour to the next says nothing of one second to the next."""
        state = self._state
        if not alike_periods(seconds, state.record_period):
            state.record_period, state.restlessness, state.liveliness = seconds, Restlessness(), {}
            state.motion = Motion()
            state.lead = Lead()
            state.rests = {}
            self._assessor.adopt(self._assessor.reference)
            self._make_screens()

    def gap(self, reason: str) -> None:
        self._intake.interrupt(Reason.NO_DATA, reason)
        self._tracking.interrupt()
        self._plausibility.interrupt()
        self._runs = False
        self._assessor.forget_recent()
        self._state.usage.anchor = None

    def end_lesson(self, now: float) -> None:
        """History ends the baseline, unless the user has asked for a clearly longer one."""
        asked = "baseline" in self.settings.model_fields_set
        if self._assessor.reference is None and (not asked or self._progress() >= _NEARLY_COMPLETE):
            self._tried_at = 0
            self._close_baseline(now)

    def command(self, now: float, command: Command) -> list[Report]:
        self._start_afresh(now, self.snapshot(now), command.argument.strip()[:200] or "asked for by the user")
        return self.take_reports()

    def outputs(self, now: float) -> Mapping[str, Output]:
        assessor, state, cells = self._assessor, self._state, self._state.cell_results
        judging, has_data = self.reason is None, self.reason not in (Reason.NO_DATA, Reason.BAD_INPUT, Reason.FROZEN)
        rate, forecast = assessor.drift.rate, assessor.drift.forecast(assessor.wear_limit)
        return {
            "ExpectedPosition": Output(assessor.expected, judging),
            "Deviation": Output(assessor.deviation, judging),
            "Drift": Output(assessor.drift.level, has_data),
            "DriftRate": Output(rate and rate.per_day * messages.MONTH_DAYS, has_data),
            "ForecastDays": Output(forecast and forecast.days, has_data),
            "ForecastEarliest": Output(forecast and forecast.earliest, has_data),
            "ForecastLatest": Output(forecast and forecast.latest, has_data),
            "TwinDifference": Output(assessor.twin_difference, has_data),
            "Steady": Output(self._intake.reason is None, has_data),
            "Explanation": Output(self._explanation()),
            "BaselineProgress": Output(self._progress()),
            "Scatter": Output(assessor.reference.scatter if assessor.reference else None),
            "Judged": Output(state.judged),
            "Events": Output(event_count(state.events)),
            "EventStatistics": Output(statistics_text(state.events)),
            "WorkPointCount": Output(len(assessor.cells.cells)),
            "CellError": Output(assessor.cell_error, self._intake.reason is None),
            "CellTrend": Output(cells.trend, has_data),
            "CellsJudged": Output(cells.judged),
            "CellEvents": Output(event_count(cells.events)),
            "CellEventStatistics": Output(statistics_text(cells.events)),
            "CellTwinDifference": Output(assessor.cell_twin_difference, has_data),
            "Travel": Output(state.usage.travel),
            "Reversals": Output(state.usage.reversals),
            "RunningHours": Output(state.usage.running_hours),
        }

    def snapshot(self, now: float) -> RegulatorMemory:
        pool, assessor = self._pool, self._assessor
        state = deepcopy(self._state)
        state.baseline_seconds, state.baseline_offered, state.baseline_stride = pool.seconds, pool.offered, pool.stride
        cells, blocks = dict(assessor.cells.cells), dict(assessor.drift.blocks)
        return RegulatorMemory(state, assessor.reference, dict(pool.records), cells, blocks, self._retired)

    def restore(self, snapshot: RegulatorMemory, now: float, *, standing: bool) -> list[Report]:
        if snapshot.state.inputs != self._inputs:
            self._start_afresh(now, snapshot, f"the inputs have changed from ({snapshot.state.inputs})")
            return self.take_reports()
        state = deepcopy(snapshot.state)
        memory = replace(snapshot, state=state)
        if state.cell_results.layout != layout_of(self.settings):
            message = f"the cells are cut differently now, so {counted(len(memory.cells), 'cell')} must be relearned"
            self._reports.append(Notice(now, self.name, message))
            state.cell_results, memory = CellResults(), replace(memory, cells={})
        if not standing:
            state.standing, state.tracking.failing = Standing(), False
        self._take_up(memory)
        self._clear_orphans(now)
        return self.take_reports()

    def _take_up(self, memory: RegulatorMemory) -> None:
        own = self.settings
        self._state = state = memory.state
        state.inputs, state.cell_results.layout, state.usage.anchor = self._inputs, layout_of(own), None
        self._retired = memory.retired
        self._pool = BaselinePool(
            state.baseline_seconds, state.baseline_offered, state.baseline_stride, dict(memory.baseline_records)
        )
        self._tracking = TrackingWatch(state.tracking, own.tracking_limit, own.tracking_delay)
        self._assessor = Assessor(self.name, own, memory, self._reports)
        self._verdict: Reason | None = Reason.UNSTEADY
        self._tried_at = 0
        self._runs = False
        self._make_screens()

    def _make_screens(self) -> None:
        state = self._state
        self._intake = Intake(self.name, self._all_settings, state, self.passed_over)
        self._plausibility = PlausibilityWatch(
            self.settings, state.record_period, state.rests, state.idling, state.standing.implausible
        )
        self._share_reference()

    def _share_reference(self) -> None:
        reference = self._assessor.reference
        self._plausibility.adopt(self._assessor.reach)
        self._patience = patience(self.settings, reference, self._state.record_period)
        if reference is not None:
            self._intake.end_learning()

    def _start_afresh(self, now: float, old: RegulatorMemory, why: str) -> None:
        retired = old.retired
        if old.reference is not None:
            retired += (RetiredBaseline(now, why, old.reference, old.state.usage, tuple(old.blocks.values())),)
        self._take_up(RegulatorMemory(RegulatorState(record_period=old.state.record_period), retired=retired))
        kept = "; the old one is kept" if old.reference else ""
        self._reports.append(Notice(now, self.name, f"learning a new baseline: {why}{kept}"))
        self._reports += (_all_clear(now, alarm.name, "A new baseline has begun") for alarm in self.alarms)

    def _clear_orphans(self, now: float) -> None:
        """An alarm whose check is no longer configured could never clear by itself."""
        own, standing, tracking = self.settings, self._state.standing, self._state.tracking
        standing.twin_mismatch &= own.twin is not None
        standing.actuator_fault &= own.actuator_fault is not None
        tracking.failing &= own.command is not None
        standing.cell_event &= own.method == "cells"
        if own.method == "cells":
            standing.departure = standing.stuck_at = standing.still_at = None
        stuck = standing.stuck_at is not None or standing.still_at is not None
        holding = {
            "Deviation": standing.cell_event or standing.departure or stuck,
            "TwinMismatch": standing.twin_mismatch,
            "Tracking": standing.actuator_fault or tracking.failing,
        }
        for alarm in (name for name, holds in holding.items() if not holds):
            self._reports.append(_all_clear(now, f"{self.name}.{alarm}", "Its check is no longer configured"))

    def _inspect(self, now: float, elapsed: float, values: Mapping[str, float], shut: float, twin_open: bool) -> None:
        """The checks that need no steady record. `shut` is the position up to which the valve is closed."""
        own, intake, watch = self.settings, self._intake, self._plausibility
        record = intake.latest
        stopped = any(abs(values[tag]) > 0 for tag in own.stop)
        closed = intake.reason is Reason.CLOSED
        if record is None:
            watch.interrupt()
            self._runs = not (closed or stopped or values[own.flow] <= 0)
            return
        frozen = intake.frozen
        misleading = frozen if frozen and self._assessor.is_off(record) else []
        self._check_plausibility(now, Sight(record, closed, twin_open, stopped, intake.impossible, misleading))
        self._runs = watch.line is Line.RUNNING or (not closed and isinstance(watch.line, Contradiction))

        regulating = watch.line is Line.RUNNING and watch.standing is None and not twin_open
        regulating = regulating and not (own.manual and values[own.manual])
        if closed:
            record = record._replace(position=shut)
        if record.position > 0:
            command = values[own.command] if own.command else math.nan
            self._assessor.follow_motion(now, elapsed, record, command, regulating and watch.transmitters.is_alive)
        if intake.reason is Reason.UNSTEADY:
            self._assessor.take_unsteady(now, record)
        elif watch.line is Line.STOPPED:
            self._assessor.note_stop()

    def _check_plausibility(self, now: float, sight: Sight) -> None:
        watch, standing = self._plausibility, self._state.standing
        kind = watch.take(sight, self._state.usual)
        if kind is not None:
            found = watch.accuse(kind, sight, self._assessor.jumped(sight.record))
            message, details = describe(found, sight.record, self.settings, watch.transmitters)
            blamed = suspects.of_quantities(self.settings, found.suspects)
            details = {**details, **messages.conditions(sight.record), **blamed}
            self._reports.append(Finding(now, f"{self.name}.Implausible", True, message, details))
        elif watch.standing is None and standing.implausible is not None:
            self._reports.append(_all_clear(now, f"{self.name}.Implausible", "The readings agree again"))
        standing.implausible = watch.standing

    def _review_arrears(self, now: float, elapsed: float) -> None:
        """The time since the last record goes by what became of that record."""
        state, standing, reason = self._state, self._state.standing, self.reason
        arrears = standing.arrears
        learning = self._assessor.reference is None and self._intake.reason is None
        found_off = reason is Reason.OUTSIDE and standing.departure is not None and standing.departure.outside
        if reason is None or learning:
            arrears.make_up(elapsed)
        elif self._runs and standing.implausible is None and not found_off:
            detail = self._intake.detail
            arrears.add(elapsed, f"{reason}: {detail}" if detail else reason.value, self._patience)
        overdue = arrears.seconds > 0 if standing.unwatched else arrears.seconds >= self._patience
        if standing.unwatched != (overdue or bool(state.refusal)):
            self._announce_unwatched(now, not standing.unwatched)

    def _announce_unwatched(self, now: float, present: bool) -> None:
        state, alarm = self._state, f"{self.name}.Unwatched"
        state.standing.unwatched = present
        if not present:
            self._reports.append(_all_clear(now, alarm, "The valve is watched again"))
            return
        if state.refusal:
            message = f"The valve is not watched: {state.refusal}"
            details: Details = {"reason": "the baseline is refused"}
        else:
            message, details = messages.unwatched(state.standing.arrears.reasons)
        words = f" {str(details['reason']).partition(': ')[2].replace(',', ' ')} "
        named = [tag for tag in self.settings.tags if f" {tag} " in words]
        blamed = suspects.naming(*named, *self.settings.measurements)
        self._reports.append(Finding(now, alarm, True, message, {**details, **blamed}))

    def _judge(self, now: float, record: Record) -> None:
        self.on_steady(record)
        if self._assessor.reference is None and not self._assessor.strokes.under_way:
            self._pool.add(record)
        self._verdict = self._assessor.take(now, record, self.twin._assessor if self.twin else None)
        if self._verdict is Reason.LEARNING and self._pool.seconds >= self.settings.baseline:
            self._verdict = Reason.SHORT_BASELINE
        if self._verdict is not None:
            self.passed_over[self._verdict] += 1

    def _close_baseline(self, now: float) -> None:
        if self._pool.offered < max(FEWEST_RECORDS, 1.2 * self._tried_at):
            return
        self._tried_at = self._pool.offered
        reference = make_reference(self._pool, self.settings, self._state.record_period)
        if reference is None:
            return
        by_curve = self.settings.method == "curve"
        records = list(self._pool.trustworthy().values())
        self._state.refusal = refusal(reference, records, self.settings) if by_curve else ""
        if self._state.refusal:
            self._reports.append(Notice(now, self.name, self._state.refusal))
            self._announce_unwatched(now, True)
            self._pool = BaselinePool()
            self._tried_at = 0
            self._state.usual = Usual()
            return
        self._assessor.adopt(reference)
        self._share_reference()
        message = (
            f"the baseline is complete: {counted(reference.records, 'steady record')} in "
            f"{duration_text(self._pool.seconds)}, with a scatter of {reference.scatter:.2f}%"
        )
        for habit in self._plausibility.habits:
            message += f"; it often showed {habit}, so that raises no alarm"
        self._reports.append(Notice(now, self.name, message))
        self._pool = BaselinePool()
        self._verdict = Reason.UNSTEADY

    def _track(self, now: float, values: Mapping[str, float], usual: float) -> None:
        own, state = self.settings, self._state
        position, command = values[own.position], values[own.command] if own.command else math.nan
        changed = False
        if math.isnan(position + command) or (own.manual and values[own.manual] != 0):
            self._tracking.interrupt()
        else:
            changed = self._tracking.take(now, position, command, usual, self._assessor.reference is None)
        if own.actuator_fault and not math.isnan(flag := values[own.actuator_fault]):
            changed |= bool(flag) != state.standing.actuator_fault
            state.standing.actuator_fault = bool(flag)
        if not changed:
            return
        alarm = f"{self.name}.Tracking"
        if state.standing.actuator_fault:
            message = f"The actuator reports a fault ({own.actuator_fault})"
            self._reports.append(Finding(now, alarm, True, message, suspects.naming(own.actuator_fault)))
        elif state.tracking.failing:
            message, details = messages.tracking(position, command)
            blamed = suspects.naming(own.position, own.command)
            self._reports.append(Finding(now, alarm, True, message, {**details, **blamed}))
        else:
            self._reports.append(_all_clear(now, alarm, "The actuator is in order again"))

    def _progress(self) -> float:
        return 1.0 if self._assessor.reference else min(self._pool.seconds / self.settings.baseline, 0.99)

    def _explanation(self) -> str:
        reason, detail = self.reason, self._intake.detail
        if reason is None:
            return "Judging"
        if reason is Reason.OUTSIDE and (span := self._assessor.span) and self.settings.method == "curve":
            return f"Judging roughly: {reason}, so any position from {span.low:.3g} to {span.high:.3g} passes"
        parts = [] if reason in (Reason.LEARNING, Reason.SHORT_BASELINE) else [f"{reason}{detail and f' ({detail})'}"]
        if self._assessor.reference is None and self.settings.method == "curve":
            records = counted(self._pool.offered, "steady record")
            if self._pool.seconds >= self.settings.baseline:
                parts.append(f"{Reason.SHORT_BASELINE} ({records}; it goes on until {FEWEST_RECORDS} are usable)")
            else:
                length = duration_text(self.settings.baseline)
                parts.append(f"{Reason.LEARNING} ({self._progress():.0%} of {length}, {records})")
        if self._state.refusal:
            parts.append(self._state.refusal)
        return f"Not judging: {'; '.join(parts)}"
