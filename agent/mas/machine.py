"""The detector for one machine."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from agent.config.settings import MachineSettings
from agent.core.batch import Batch
from agent.core.detector import Asset, Detector
from agent.core.errors import CommandRefusedError
from agent.core.reports import Output, OutputSpec, Report
from agent.core.stream import Action, Command, Pace, Pause
from agent.core.text import counted, listing
from agent.mas import teaching
from agent.mas.analog import Meter
from agent.mas.announcer import Announcer
from agent.mas.ensemble import Ensemble
from agent.mas.groups import Groups, novelty
from agent.mas.memory import MachineMemory, Mode, fit
from agent.mas.pauses import Pauses
from agent.mas.recorder import Recorder
from agent.mas.timing import Tolerances
from agent.mas.trend import StepHistory

_SETTLE_PER_SKEW = 1.5
_LARGEST_CATEGORY = 2**53


class Machine(Asset, Detector):
    family = "Machines"
    clocked = True
    save_every = 30.0
    actions = (
        Action.LEARN,
        Action.WATCH,
        Action.ACCEPT_AS_NORMAL,
        Action.MARK_AS_FAULT,
        Action.FORGET,
        Action.RELEARN,
    )
    output_specs = (
        OutputSpec("S", float, "1 for a normal situation, 0 for a fault or an unknown one; the worst group's"),
        OutputSpec("Alpha", float, "How well the best agent fits, from 0.01 to 10; under 2 is not recognised"),
        OutputSpec("Mode", str, "learning or watching"),
        OutputSpec("AgentCount", int, "The number of agents"),
        OutputSpec("GroupCount", int, "The number of independent groups of signals"),
        OutputSpec("Novelty", float, "The estimated chance that the next healthy change was never learned"),
        OutputSpec("Explanation", str, "What is wrong, or why the machine is not judged"),
    )

    def __init__(self, name: str, settings: MachineSettings) -> None:
        self.name = name
        self.assets = (self,)
        self.tags = (*settings.signals, *settings.analog)
        self._settings = settings
        self._recorder = Recorder(len(settings.signals))
        self._announcer = Announcer(name, self._recorder)
        self.alarms = (self._announcer.abnormal, self._announcer.slowing, self._announcer.unlearnable)
        self._pace: Pace | None = None
        self._coming_pace: Pace | None = None
        self._in_lesson = self._coming_lesson = False
        self._meter = Meter(settings.analog)
        self._gap_reason: str | None
        self._now: float
        self._pauses: Pauses
        self._held = np.empty(len(self.tags))
        self._forget_values("no data yet")
        self._take_up(MachineMemory(), 0.0)

    @property
    def deadline(self) -> float:
        return self._pauses.deferred(self.groups.deadline)

    @property
    def blind(self) -> str | None:
        if self._gap_reason is not None:
            return f"Not judging: {self._gap_reason}"
        if None in self._values.values():
            unusable = [name for name, value in self._values.items() if value is None]
            return f"Not judging the cycle of {listing(unusable)}: bad quality, no value or not a whole number"
        if self.mode is Mode.LEARNING:
            return (
                f"Learning: {counted(self.changes_learned, 'change')} seen; the chance that the next is new is "
                f"{novelty(self.groups):.2%}, and watching starts at {self._settings.learn_until:.2%} "
                "once most signals have cycled"
            )
        if unusable := [name for name, value in self._meter.values.items() if math.isnan(value)]:
            return f"Not judging {listing(unusable)}: bad quality or no value"
        return "Not judging: no signal could be learned" if all(each.learning for each in self.groups) else None

    @property
    def changes_learned(self) -> int:
        return sum(each.population.changes for each in self.groups)

    def feed(self, batch: Batch) -> list[Report]:
        self._gap_reason = None
        self._begin_source(float(batch.time[0]))
        discrete = len(self._settings.signals)
        for time, samples in batch.changes(self._held):
            self._run_until(math.nextafter(time, -math.inf))
            before, self._now = self._now, time
            changed = {
                self.tags[slot]: int(value) if value.is_integer() and abs(value) <= _LARGEST_CATEGORY else None
                for slot, value in samples
                if slot < discrete
            }
            changed = {name: value for name, value in changed.items() if value != self._values[name]}
            levels = self._meter.take(time) if changed else {}
            for slot, value in samples:
                if slot >= discrete:
                    self._set_analog(self.tags[slot], time, value)
            if changed:
                self._meter.restart(time)
                self._recorder.note(time, changed, self._values)
                self._values.update(changed)
                if pause := self._pauses.around(time):
                    # Nobody knows when and in what order this happened, so its groups pick up the cycle afresh.
                    self.groups.change(max(pause.start, before), dict.fromkeys(changed), {})
                self.groups.change(time, changed, levels)
        return self._announcer.take()

    def advance(self, now: float) -> list[Report]:
        self._run_until(now)
        return self._announcer.take()

    def gap(self, now: float, reason: str) -> None:
        if known := [name for name, value in self._values.items() if value is not None]:
            self._recorder.note(now, dict.fromkeys(known), self._values)
            self.groups.change(now, dict.fromkeys(known), {})
        self._forget_values(reason)

    def set_pace(self, pace: Pace) -> None:
        self._coming_pace = pace

    def pause(self, pause: Pause) -> None:
        self._pauses.add(pause)

    def lesson(self, now: float, begins: bool) -> list[Report]:
        if self._in_lesson and self.changes_learned:
            self._start_watching(now)
        self._in_lesson, self._coming_lesson = False, begins
        return self._announcer.take()

    def command(self, now: float, command: Command) -> list[Report]:
        announcer, action, argument = self._announcer, command.action, command.argument
        if action is Action.LEARN:
            self._start_learning(now)
            announcer.notice(now, "learning, on top of what is known")
        elif action is Action.WATCH:
            if not self.changes_learned:
                raise CommandRefusedError(f"{self.name} has not seen one change yet, so there is nothing to watch for")
            self._start_watching(now)
        elif action is Action.ACCEPT_AS_NORMAL:
            announcer.notice(now, teaching.accept_as_normal(self.groups, announcer.episode))
            announcer.end_episode(now, "Accepted as normal")
            announcer.episode = None
        elif action is Action.MARK_AS_FAULT:
            announcer.notice(now, teaching.mark_as_fault(self.groups, announcer.episode, argument))
        elif action is Action.FORGET:
            announcer.notice(now, teaching.forget(self.groups, argument, now))
        else:
            announcer.notice(now, f"forgot {counted(self._agent_count(), 'agent')}; learning from nothing")
            self._take_up(MachineMemory(last_id=self.groups.last_id), now)
            self.groups.change(now, {name: value for name, value in self._values.items() if value is not None}, {})
            self._review(now)
        self.groups.reschedule(*self.groups)
        if any(each.trends.changed for each in self.groups):
            announcer.review_trends(now, self.groups)
        return announcer.take()

    def outputs(self, now: float) -> Mapping[str, Output]:
        verdicts = [verdict for each in self.groups if not each.learning and (verdict := each.verdict(now))]
        blind = self.blind
        return {
            "S": Output(min((verdict.s for verdict in verdicts), default=None), blind is None),
            "Alpha": Output(min((verdict.alpha for verdict in verdicts), default=None), blind is None),
            "Mode": Output(self.mode.value),
            "AgentCount": Output(self._agent_count()),
            "GroupCount": Output(sum(1 for _ in self.groups)),
            "Novelty": Output(novelty(self.groups)),
            "Explanation": Output(self._explanation(blind)),
        }

    def snapshot(self, now: float) -> MachineMemory:
        survey = self.groups.survey
        return MachineMemory(
            self.mode,
            *self._learned_pace(),
            last_id=self.groups.last_id,
            learn_at_least=self._learn_at_least,
            analog=tuple(self._settings.analog),
            groups=self.groups.memories(),
            surveyed=survey.signals if survey else (),
            survey=tuple(survey.rows) if survey else (),
            episode=self._announcer.episode,
            step_history=self.step_history.points,
        )

    def restore(self, snapshot: MachineMemory, now: float, *, standing: bool) -> list[Report]:
        settings = self._settings
        memory, notes = fit(snapshot, settings.signals, settings.analog, settings.groups.values())
        if not standing:
            memory = replace(
                memory, episode=None, step_history=(), groups=tuple(replace(each, trends={}) for each in memory.groups)
            )
        self._take_up(memory, now)
        for note in notes:
            self._announcer.notice(now, f"the signals have changed: {note}")
        self._review(now)
        return self._announcer.take()

    def _begin_source(self, now: float) -> None:
        """A pace or a lesson applies only once its source turns out to have this machine's signals."""
        if self._coming_lesson:
            self._in_lesson, self._coming_lesson = True, False
            self._start_learning(now)
        if self._coming_pace is not None:
            self._stored_pace, self._pace, self._coming_pace = self._learned_pace(), self._coming_pace, None
            self.groups.set_tolerances(self._tolerances())

    def _take_up(self, memory: MachineMemory, now: float) -> None:
        self.mode = memory.mode
        self.step_history = StepHistory(memory.step_history)
        self._stored_pace = (memory.resolution, memory.skew)
        self._learn_at_least = memory.learn_at_least
        self._announcer.episode = episode = memory.episode
        self.groups = Groups(self._settings, memory, self._tolerances(), self._meter.values, self._connect)
        survey = self.groups.survey
        if survey is not None and survey.rows:
            survey.record(survey.rows[-1].time, dict.fromkeys(survey.signals), {})  # the restart is a gap
        for ensemble in self.groups:
            unfinished = (survey is not None and ensemble.signals[0] in survey) or not ensemble.population.agents
            ensemble.learning = self.mode is Mode.LEARNING or unfinished or ensemble.population.hopeless
            ensemble.recovery.disturbed = bool(episode and episode.active and ensemble.signals in episode.groups)
        if all(each.learning for each in self.groups) and self.groups.learners:
            self.mode = Mode.LEARNING
        self._hopeless = {each.signals for each in self.groups if each.population.hopeless}
        self.groups.assign_analog()

    def _review(self, now: float) -> None:
        """Bring the three alarms in line with agents that were replaced wholesale."""
        if not self._announcer.in_episode:
            self._announcer.end_episode(now, "The agents that raised it have been replaced")
        self._announcer.review_trends(now, self.groups, announce=False)
        self._announcer.review_hopeless(now, self.groups)

    def _connect(self, ensemble: Ensemble) -> None:
        ensemble.on_anomaly = self._announcer.anomaly
        ensemble.on_strange_passage = partial(self._announcer.strange_passage, ensemble)

    def _forget_values(self, reason: str) -> None:
        self._gap_reason = reason
        self._now = -math.inf
        self._pauses = Pauses()
        self._held.fill(np.nan)
        self._values: dict[str, int | None] = dict.fromkeys(self._settings.signals)
        for name in self._settings.analog:
            self._meter.set(name, 0.0, math.nan)

    def _set_analog(self, name: str, time: float, value: float) -> None:
        self._meter.set(name, time, value)
        if (owner := self.groups.analog_owners.get(name)) is not None:
            owner.level_watch.sample(name, time, value)
            self.groups.reschedule(owner)

    def _run_until(self, limit: float) -> None:
        announcer = self._announcer
        while (deadline := self.deadline) <= limit:
            # A deadline that fell inside a settle window is acted on when the window closes.
            self._now = now = max(deadline, self._now)
            ensemble = self.groups.act_next(now)
            if ensemble.learning:
                self._check_learning(ensemble, now)
                continue
            if announcer.in_episode and not any(each.recovery.disturbed for each in self.groups):
                announcer.end_episode(now, "The cycle is recognised again")
            if now >= self.step_history.due:
                self.step_history.add(now, (each.trends for each in self.groups))
            if ensemble.trends.changed:
                announcer.review_trends(now, self.groups)
            if len(self.groups.analog_owners) < len(self._settings.analog):
                self.groups.assign_analog()

    def _check_learning(self, ensemble: Ensemble, now: float) -> None:
        if self._in_lesson:
            return
        if ensemble.population.hopeless != (ensemble.signals in self._hopeless):
            self._hopeless = {each.signals for each in self.groups if each.population.hopeless}
            self._announcer.review_hopeless(now, self.groups)
        target = self._settings.learn_until
        if target and self.changes_learned >= self._learn_at_least and self.groups.learned_enough(target):
            self._start_watching(now)

    def _start_learning(self, now: float) -> None:
        self._announcer.end_episode(now, "Learning has been resumed")
        self._announcer.episode = None
        self.mode = Mode.LEARNING
        target = self._settings.learn_until
        self._learn_at_least = self.changes_learned + (round(1 / target) if target else 0)
        for ensemble in self.groups:
            ensemble.set_learning(True, now)
        self.groups.open_survey(now, {name: value for name, value in self._values.items() if value is not None})
        self.groups.assign_analog()
        self.groups.reschedule(*self.groups)
        self._announcer.review_trends(now, self.groups)

    def _start_watching(self, now: float) -> None:
        self._stored_pace = self._learned_pace()
        self.groups.close_survey()
        self.mode = Mode.WATCHING
        for ensemble in self.groups:
            ensemble.set_learning(ensemble.population.hopeless or not ensemble.population.agents, now)
        self.groups.assign_analog()
        self.groups.reschedule(*self.groups)
        self._announcer.notice(
            now,
            f"watching, with {counted(self._agent_count(), 'agent')} in {counted(sum(1 for _ in self.groups), 'group')}"
            f" from {counted(self.changes_learned, 'change')}",
        )
        self._announcer.review_hopeless(now, self.groups)

    def _learned_pace(self) -> tuple[float, float]:
        return self._coarsest_pace() if self.mode is Mode.LEARNING else self._stored_pace

    def _coarsest_pace(self) -> tuple[float, float]:
        resolution, skew = self._stored_pace
        return (max(resolution, self._pace.resolution), max(skew, self._pace.skew)) if self._pace else self._stored_pace

    def _tolerances(self) -> Tolerances:
        settings = self._settings
        resolution, skew = self._coarsest_pace()
        if not resolution:
            resolution, skew = Pace().resolution, Pace().skew
        settle = _SETTLE_PER_SKEW * skew if settings.settle is None else settings.settle
        return Tolerances(resolution, settle, settings.margin, tuple(settings.waits), tuple(settings.timed))

    def _agent_count(self) -> int:
        return sum(len(each.population.agents) for each in self.groups)

    def _explanation(self, blind: str | None) -> str:
        episode = self._announcer.episode
        parts = [episode.cause.message if episode and episode.active else "", blind, self._announcer.slowing_text]
        if blind is None:
            unwatched = [name for each in self.groups if each.learning for name in each.signals]
            unwatched += [name for name in self._settings.analog if name not in self.groups.analog_owners]
            parts.append(f"Not watching {listing(unwatched)} yet" if unwatched else "")
        return ". ".join(part for part in parts if part) or "Normal"
