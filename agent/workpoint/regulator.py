"""One regulator: it passes each record on to its checks, and keeps what they learn."""

import math
import pickle
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace

from agent.config.settings import Settings
from agent.core.detector import Asset
from agent.core.errors import CommandRefusedError
from agent.core.reports import Output, Report
from agent.core.stream import Action, Command
from agent.core.text import counted, duration_text
from agent.core.versions import draft_in
from agent.workpoint.alarms.findings import Findings
from agent.workpoint.alarms.specs import alarm_specs
from agent.workpoint.alarms.tracking import TrackingAlarm
from agent.workpoint.alarms.unwatched import UnwatchedAlarm
from agent.workpoint.assessor import Assessor
from agent.workpoint.cells import CellResults, layout_of
from agent.workpoint.inspection import Inspection
from agent.workpoint.intake import Intake
from agent.workpoint.learning import Learning
from agent.workpoint.memory import RegulatorMemory, RegulatorState, RetiredBaseline, Standing
from agent.workpoint.outputs import OUTPUT_SPECS, measured_outputs
from agent.workpoint.record import Reason, Record, alike_periods
from agent.workpoint.screening import CLOSED_SHARE, Usual
from agent.workpoint.settings import RegulatorSettings

_BLINDING = (Reason.NO_DATA, Reason.BAD_INPUT, Reason.FROZEN, Reason.LEARNING, Reason.SHORT_BASELINE, Reason.OUTSIDE)


def _copy_of(state: RegulatorState) -> RegulatorState:
    """As `deepcopy`, in a fifth of the time."""
    copy: RegulatorState = pickle.loads(pickle.dumps(state))
    return copy


class Regulator(Asset):
    """A regulating valve, which learns its work points and is then held against them."""

    family = "Regulators"
    save_every = 30.0
    actions = (Action.NEW_BASELINE, Action.ACTIVATE_DRAFT)
    output_specs = OUTPUT_SPECS

    def __init__(self, name: str, settings: Settings) -> None:
        self.name = name
        self.settings = own = settings.all_of(RegulatorSettings)[name]
        self.twin: Regulator | None = None
        self.on_steady: Callable[[Record], None] = lambda _: None
        self.passed_over: Counter[Reason] = Counter()
        """Records that were not judged in this run, by reason."""
        self.alarms = alarm_specs(name, own)
        self._all_settings = settings
        tags = (f"{tag} [{unit}]" if (unit := settings.tag(tag).unit) else tag for tag in own.measurements)
        self._inputs = f"{own.fluid}: {', '.join(tags)}"
        self._reports: list[Report] = []
        self._findings = Findings(name, self._reports)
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
        if own.command or own.actuator_fault:
            self._tracking.take(now, values, usual, learning=self._assessor.reference is None)
        self._review_arrears(now, elapsed)

        shares_flow = twin is not None and twin.settings.flow == own.flow
        twin_position = values[twin.settings.position] if twin and shares_flow else 0.0
        twin_open = math.isnan(twin_position) or self._intake.is_open(twin_position, max(usual, position))
        before = self._intake.reason
        open_position = max(usual, twin_position if twin_open else 0.0)
        self._intake.learns_usual = state.standing.departure is None and state.standing.implausible is None
        steady = self._intake.take(now, values, open_position, twin_open)
        self._inspection.take(now, elapsed, values, CLOSED_SHARE * open_position, twin_open)
        for record in steady:
            self._judge(now, record)
        if self._intake.reason is Reason.FROZEN and before is not Reason.FROZEN:
            self._findings.notice(now, self._explanation())
        if self._assessor.reference is None and self._learning.advance(elapsed):
            self._close_baseline(now)

    def set_record_period(self, seconds: float) -> None:
        if not alike_periods(seconds, self._state.record_period):
            self._state.change_pace(seconds)
            self._assessor.adopt(self._assessor.reference)
            self._make_screens()

    def gap(self, reason: str) -> None:
        self._intake.interrupt(Reason.NO_DATA, reason)
        self._tracking.interrupt()
        self._inspection.interrupt()
        self._assessor.forget_recent()
        self._state.usage.anchor = None

    def end_lesson(self, now: float) -> None:
        if self._assessor.reference is None and self._learning.may_end_early:
            self._close_baseline(now)

    def command(self, now: float, command: Command) -> list[Report]:
        if command.action is Action.ACTIVATE_DRAFT:
            return self._activate(now, draft_in(command, RegulatorMemory))
        self._start_afresh(now, self.snapshot(now), command.argument.strip()[:200] or "asked for by the user")
        return self.take_reports()

    def outputs(self, now: float) -> Mapping[str, Output]:
        outputs = {
            **measured_outputs(self._assessor, self._state, self.reason, steady=self._intake.reason is None),
            "Explanation": Output(self._explanation()),
            "BaselineProgress": Output(1.0 if self._assessor.reference else self._learning.progress),
        }
        return {spec.name: outputs[spec.name] for spec in self.output_specs}

    def snapshot(self, now: float) -> RegulatorMemory:
        pool, assessor = self._learning.pool, self._assessor
        state = _copy_of(self._state)
        state.baseline_seconds, state.baseline_offered, state.baseline_stride = pool.seconds, pool.offered, pool.stride
        cells, blocks = dict(assessor.cells.cells), dict(assessor.drift.blocks)
        return RegulatorMemory(state, assessor.reference, dict(pool.records), cells, blocks, self._retired)

    def restore(self, snapshot: RegulatorMemory, now: float, *, standing: bool) -> list[Report]:
        if snapshot.state.inputs != self._inputs:
            self._start_afresh(now, snapshot, f"the inputs have changed from ({snapshot.state.inputs})")
            return self.take_reports()
        state = _copy_of(snapshot.state)
        memory = replace(snapshot, state=state)
        if state.cell_results.layout != layout_of(self.settings):
            message = f"the cells are cut differently now, so {counted(len(memory.cells), 'cell')} must be relearned"
            self._findings.notice(now, message)
            state.cell_results = CellResults()
            memory = replace(memory, cells={})
        if not standing:
            state.standing = Standing()
            state.tracking.failing = False
        self._take_up(memory)
        self._clear_orphans(now)
        return self.take_reports()

    def _take_up(self, memory: RegulatorMemory) -> None:
        own = self.settings
        self._state = state = memory.state
        state.inputs = self._inputs
        state.cell_results.layout = layout_of(own)
        state.usage.anchor = None
        self._retired = memory.retired
        self._learning = Learning(own, memory)
        self._tracking = TrackingAlarm(own, state, self._findings)
        self._assessor = Assessor(self.name, own, memory, self._reports)
        self._verdict: Reason | None = Reason.UNSTEADY
        self._make_screens()

    def _make_screens(self) -> None:
        self._intake = Intake(self.name, self._all_settings, self._state, self.passed_over)
        self._inspection = Inspection(self.settings, self._state, self._findings, self._intake, self._assessor)
        self._share_reference()

    def _share_reference(self) -> None:
        self._unwatched = UnwatchedAlarm(self.settings, self._state, self._findings, self._assessor.reference)
        if (off_curve := self._assessor.off_curve) is not None:
            self._inspection.plausibility.adopt(off_curve.reach)
            self._intake.end_learning()

    def _activate(self, now: float, draft: RegulatorMemory) -> list[Report]:
        if draft.state.inputs != self._inputs:
            raise CommandRefusedError(f"the draft of {self.name} was learned from other inputs ({draft.state.inputs})")
        retired = self._retire(now, self.snapshot(now), "a draft took its place", "activated the draft's baseline")
        return self.restore(replace(draft, retired=retired), now, standing=False)

    def _start_afresh(self, now: float, old: RegulatorMemory, why: str) -> None:
        retired = self._retire(now, old, why, f"learning a new baseline: {why}")
        self._take_up(RegulatorMemory(RegulatorState(record_period=old.state.record_period), retired=retired))

    def _retire(self, now: float, old: RegulatorMemory, why: str, news: str) -> tuple[RetiredBaseline, ...]:
        """Ends the old baseline's alarms, and returns all the retired baselines."""
        retired = old.retired
        if old.reference is not None:
            retired += (RetiredBaseline(now, why, old.reference, old.state.usage, tuple(old.blocks.values())),)
        kept = "; the old one is kept" if old.reference else ""
        self._findings.notice(now, f"{news}{kept}")
        for alarm in self.alarms:
            self._findings.clear(now, alarm.name.removeprefix(f"{self.name}."), "A new baseline has begun")
        return retired

    def _clear_orphans(self, now: float) -> None:
        """An alarm whose check is no longer configured could never clear by itself."""
        own, standing, tracking = self.settings, self._state.standing, self._state.tracking
        standing.twin_mismatch &= own.twin is not None
        standing.actuator_fault &= own.actuator_fault is not None
        tracking.failing &= own.command is not None
        standing.cell_event &= own.method == "cells"
        if own.method == "cells":
            standing.departure = standing.stuck_at = standing.still_at = None
        holding = {
            "Deviation": standing.cell_event or standing.off_curve,
            "TwinMismatch": standing.twin_mismatch,
            "Tracking": standing.actuator_fault or tracking.failing,
        }
        for alarm in (name for name, holds in holding.items() if not holds):
            self._findings.clear(now, alarm, "Its check is no longer configured")

    def _review_arrears(self, now: float, elapsed: float) -> None:
        """The time since the last record goes by what became of that record. One that was learned counts as judged."""
        reason = self._intake.reason if self._assessor.reference is None else self.reason
        self._unwatched.take(now, elapsed, reason, self._intake.detail, self._inspection.runs)

    def _judge(self, now: float, record: Record) -> None:
        self.on_steady(record)
        if self._assessor.reference is None and not self._assessor.movement.strokes.under_way:
            self._learning.pool.add(record)
        verdict = self._assessor.take(now, record, self.twin._assessor if self.twin else None)
        self._verdict = self._learning.reason if verdict is Reason.LEARNING else verdict
        if self._verdict is not None:
            self.passed_over[self._verdict] += 1

    def _close_baseline(self, now: float) -> None:
        seconds = self._learning.pool.seconds
        reference = self._learning.fit()
        if reference is None:
            return
        if self._state.refusal:
            self._findings.notice(now, self._state.refusal)
            self._unwatched.announce(now)
            self._state.usual = Usual()
            return
        self._assessor.adopt(reference)
        self._share_reference()
        self._verdict = Reason.UNSTEADY
        message = (
            f"the baseline is complete: {counted(reference.records, 'steady record')} in "
            f"{duration_text(seconds)}, with a scatter of {reference.scatter:.2f}%"
        )
        for habit in self._inspection.plausibility.habits:
            message += f"; it often showed {habit}, so that raises no alarm"
        self._findings.notice(now, message)

    def _explanation(self) -> str:
        reason, detail = self.reason, self._intake.detail
        if reason is None:
            return "Judging"
        by_curve = self.settings.method == "curve"
        off_curve = self._assessor.off_curve
        if reason is Reason.OUTSIDE and by_curve and off_curve and (span := off_curve.span):
            return f"Judging roughly: {reason}, so any position from {span.low:.3g} to {span.high:.3g} passes"
        parts = [] if reason in (Reason.LEARNING, Reason.SHORT_BASELINE) else [f"{reason}{detail and f' ({detail})'}"]
        if by_curve and off_curve is None:
            parts.append(self._learning.explanation)
        if self._state.refusal:
            parts.append(self._state.refusal)
        return f"Not judging: {'; '.join(parts)}"
