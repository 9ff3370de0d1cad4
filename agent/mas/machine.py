"""The detector for one machine."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import Self

import numpy as np

from agent.config.tag_settings import TagSettings
from agent.core.backlog import Job, Work, Worker, breather
from agent.core.batch import Batch, Floats, Instant
from agent.core.detector import Asset, Detector, Pool
from agent.core.reports import Output, OutputSpec, Report
from agent.core.stream import Command, LearningLabel, Pause, SamplingPace
from agent.core.text import counted, duration_text, listing
from agent.mas.announcer import Announcer
from agent.mas.commands import ACTIONS, LONG_ACTIONS, planned
from agent.mas.downtime.timekeeper import DOWNTIME_OUTPUTS, Timekeeper
from agent.mas.groups import Groups, novelty
from agent.mas.knowledge import Knowledge
from agent.mas.lesson_intake import LessonIntake
from agent.mas.memory import MachineMemory, Mode
from agent.mas.modes import running_recipes
from agent.mas.pauses import Pauses
from agent.mas.readings import Readings
from agent.mas.recorder import Recorder
from agent.mas.roles import Roles
from agent.mas.rota import Rota
from agent.mas.routine.pool import MachinePool
from agent.mas.routine.seat import Seat
from agent.mas.settings import MachineSettings
from agent.mas.status import reservations
from agent.mas.step_lengths import StepLengths
from agent.mas.trend import StepHistory
from agent.mas.turns import Turns
from agent.signals.totals import Calendar

MANUAL = "manual"
_SAVE_EVERY = 30.0


class Machine(Asset, Detector):
    """Learns a machine's cycle from its signals, and alarms on anything else."""

    family = "Machines"
    clocked = True
    needs_repeats = False
    actions = ACTIONS
    output_specs = (
        OutputSpec("S", float, "1 for a normal situation, under 0.5 for a fault or an unknown one; the worst group's"),
        OutputSpec("Alpha", float, "How well the best agent fits, from 0.01 to 10; under 2 is not recognised"),
        OutputSpec("Mode", str, "learning, watching or manual"),
        OutputSpec("AgentCount", int, "The number of agents"),
        OutputSpec("GroupCount", int, "The number of independent groups of signals"),
        OutputSpec("Novelty", float, "The estimated chance that the next healthy change was never learned"),
        OutputSpec("Explanation", str, "What is wrong, and what is not judged"),
        OutputSpec("Recipe", str, "The recipe whose times apply; empty if there is none"),
        OutputSpec("CauseCount", int, "The number of causes that stand under the Abnormal alarm"),
        OutputSpec("Fault", str, "The named fault that the shown cause is like; empty if there is none"),
        OutputSpec("Likeness", float, "How much it is like that fault, from 0 to 1"),
        *DOWNTIME_OUTPUTS,
    )

    def __init__(
        self,
        name: str,
        settings: MachineSettings,
        tags: Mapping[str, TagSettings] = MappingProxyType({}),
        calendar: Calendar | None = None,
        rota: Rota | None = None,
    ) -> None:
        """`tags` has the descriptions, units and state texts for messages. `calendar` has the days of its downtime."""
        self.name = name
        self.assets = (self,)
        self.tags = tuple(settings.tags)
        self.lesson_label = LearningLabel()
        """For the next lesson."""
        self.seat: Seat | None = None
        """Set while a pool runs its routine."""
        self._step_lengths = StepLengths()
        self._settings = settings
        self._rota = rota or Rota()
        self._recorder = Recorder(len(settings.signals))
        self._announcer = announcer = Announcer(name, self._recorder)
        self.alarms = (announcer.abnormal, announcer.slowing, announcer.unlearnable, announcer.stopped)
        self._readings = Readings(settings)
        own = {tag: tags[tag] for tag in self.tags if tag in tags}
        roles = Roles(
            frozenset(settings.outputs),
            {tag: each.description for tag, each in own.items() if each.description},
            {tag: each.unit for tag, each in own.items() if each.unit},
            {tag: each.states for tag, each in own.items() if each.states},
        )
        self._knowledge = Knowledge(settings, roles, announcer, self._readings)
        self._timekeeper = Timekeeper(calendar or Calendar("UTC", 0), self._knowledge, self._readings)
        self._coming_pace: SamplingPace | None = None
        self._coming_lesson = False
        self._turns = Turns()
        self._prepared: tuple[Command, Callable[[], None]] | None = None
        self._gap_reason: str | None
        self.now: float
        """The time of the last thing that it has acted on."""
        self._pauses: Pauses
        self.held = np.empty(len(self.tags))
        self._forget_values("no data yet")

    @classmethod
    def pool_of(cls, detectors: Sequence[Self]) -> Pool | None:
        return MachinePool(detectors)

    @property
    def knowledge(self) -> Knowledge:
        if self.seat is not None:
            self.seat.catch_up()
        return self._knowledge

    @property
    def timekeeper(self) -> Timekeeper:
        if self.seat is not None:
            self.seat.catch_up()
        return self._timekeeper

    @property
    def step_lengths(self) -> StepLengths:
        """Idle, unless the daemon doubts the sampling and puts another here."""
        return self._step_lengths

    @step_lengths.setter
    def step_lengths(self, lengths: StepLengths) -> None:
        if lengths.limit:
            self._leave_pool()
        self._step_lengths = lengths

    @property
    def learned_resolution(self) -> float:
        return self._knowledge.learned_resolution

    @property
    def is_in_lesson(self) -> bool:
        return self._coming_lesson or self._knowledge.is_in_lesson

    @property
    def is_in_routine(self) -> bool:
        """A known step that comes in its time would concern only its own group."""
        knowledge = self._knowledge
        if self._gap_reason is not None or self._coming_pace or self._coming_lesson or not self._readings.automatic:
            return False
        if self.is_busy or self._settings.analog or self._step_lengths.limit or self._recorder.is_following:
            return False
        is_learning = knowledge.groups.survey is not None or knowledge.recipes_on_trial
        return not is_learning and self._pauses.are_over(self.now) and self._timekeeper.is_in_routine

    @property
    def history_due(self) -> float:
        """From when on its trends are next sampled for the report."""
        return self._rota.turn_from(self._knowledge.step_history.due)

    @property
    def save_every(self) -> float:  # type: ignore[override]
        """While it is watching, only its trends and its downtime change without an event."""
        is_watching = self._knowledge.groups.survey is None and not self._knowledge.recipes_on_trial
        return max(_SAVE_EVERY, self._rota.round_seconds) if is_watching else _SAVE_EVERY

    @property
    def context_tags(self) -> set[str]:
        """Those that tell its mode and its recipe."""
        recipes = (each.recipes.signal for each in self.groups)
        return {*self._readings.switch.tags, *filter(None, recipes)}

    @property
    def kept_edges(self) -> int:
        return self._recorder.size

    def take_back(self, held: Floats, edges: Iterable[tuple[int, float, float, float]]) -> None:
        """From the pool: its values, and its latest edges as their tag, time, value and the value before."""
        tags = self.tags
        changes = [((time, tags[slot], int(value)), int(before)) for slot, time, value, before in edges]
        moved = np.flatnonzero(np.isfinite(held) & (held != self.held))
        values = {tags[slot]: int(held[slot]) for slot in moved.tolist()}
        self.held[:] = held
        self._readings.values.update(values)
        self._recorder.catch_up(changes, values)
        self.groups.reschedule(*self.groups)

    @property
    def groups(self) -> Groups:
        return self.knowledge.groups

    @property
    def mode(self) -> Mode:
        return self.knowledge.mode

    @property
    def step_history(self) -> StepHistory:
        return self.knowledge.step_history

    @property
    def changes_learned(self) -> int:
        return self.knowledge.changes_learned

    @property
    def recipe_labels(self) -> list[str]:
        """The recipes for which any group keeps times."""
        books = (ensemble.recipes for ensemble in self.groups)
        return list(dict.fromkeys(recipe.label for book in books for key, recipe in book.recipes.items() if key))

    @property
    def is_busy(self) -> bool:
        return self._turns.is_busy

    @property
    def deadline(self) -> float:
        if self.seat is not None:
            return math.inf
        return self._turns.next_look if self._turns.is_busy else self._pauses.deferred(self.groups.deadline)

    @property
    def blind(self) -> str | None:
        readings = self._readings
        if behind := self._turns.behind:
            return f"Catching up: the samples of the last {duration_text(behind)} wait while it works out its agents"
        if self._gap_reason is not None:
            return f"Not judging: {self._gap_reason}"
        if readings.automatic is None:
            return f"Not judging: bad quality or no value for the mode, {readings.switch.text}"
        if not readings.automatic:
            return f"In manual, since {readings.switch.text} is false: nothing is learned or judged"
        if None in readings.values.values() and (unusable := readings.unusable_among(self.knowledge.cycle_signals)):
            return f"Not judging the cycle of {listing(unusable)}: bad quality, no value or not a whole number"
        if self.mode is Mode.LEARNING:
            return (
                f"Learning: {counted(self.changes_learned, 'change')} seen; the chance that the next is new is "
                f"{novelty(self.groups):.2%}, and watching starts at {self._settings.learn_until:.2%} "
                "once most signals have cycled"
            )
        if unusable := [name for name, value in readings.meter.values.items() if math.isnan(value)]:
            return f"Not judging {listing(unusable)}: bad quality or no value"
        return "Not judging: no signal could be learned" if all(each.learning for each in self.groups) else None

    def use_worker(self, worker: Worker) -> None:
        self._turns.use_worker(worker)

    def feed(self, batch: Batch) -> list[Report]:
        self._leave_pool()
        self._turns.take(float(batch.time[-1]), self._feed(batch))
        return self._announcer.take()

    def advance(self, now: float) -> list[Report]:
        self._turns.take(now, self._run_until(now))
        return self._announcer.take()

    def go_on(self) -> list[Report]:
        self._turns.go_on()
        return self._announcer.take()

    def gap(self, now: float, reason: str) -> None:
        self._leave_pool()
        self._turns.in_order(partial(self._gap, now, reason))

    def set_pace(self, pace: SamplingPace) -> None:
        self._leave_pool()
        self._turns.in_order(partial(self._expect_pace, pace))

    def pause(self, pause: Pause) -> None:
        self._leave_pool()
        self._turns.in_order(lambda: self._pauses.add(pause))

    def lesson(self, now: float, begins: bool) -> list[Report]:
        self._leave_pool()
        self.timekeeper.lesson(now, begins)
        self.knowledge.end_lesson(now)
        self._coming_lesson = begins
        return self._announcer.take()

    @contextmanager
    def preparing(self, now: float, command: Command) -> Iterator[Job | None]:
        def plan() -> None:
            self._prepared = command, self._planned(now, command)

        self._leave_pool()
        try:
            with self._turns.held(now):
                yield plan if command.action in LONG_ACTIONS else None
        finally:
            self._prepared = None

    def command(self, now: float, command: Command) -> list[Report]:
        self._leave_pool()
        if self._prepared is not None and self._prepared[0] is command:
            self._prepared[1]()
        else:
            self._planned(now, command)()
        return self._announcer.take()

    def outputs(self, now: float) -> Mapping[str, Output]:
        now = self._own_time(now)
        verdicts = [verdict for each in self.groups if not each.learning and (verdict := each.verdict(now))]
        blind = self.blind
        episode = self._announcer.episode
        vote = episode.named.likeness if episode and episode.active else None
        fault, likeness = vote.shares[0] if vote else ("", 0.0)
        return {
            "S": Output(min((verdict.s for verdict in verdicts), default=None), blind is None),
            "Alpha": Output(min((verdict.alpha for verdict in verdicts), default=None), blind is None),
            "Mode": Output(MANUAL if self._readings.automatic is False else self.mode.value),
            "AgentCount": Output(self.knowledge.agent_count),
            "GroupCount": Output(sum(1 for _ in self.groups)),
            "Novelty": Output(novelty(self.groups)),
            "Explanation": Output(self._explanation(blind)),
            "Recipe": Output(running_recipes(self.groups), blind is None),
            "CauseCount": Output(sum(len(each.causes.standing) for each in self.groups), blind is None),
            "Fault": Output(fault, blind is None),
            "Likeness": Output(likeness, blind is None),
            **self.timekeeper.outputs(now),
        }

    def snapshot(self, now: float) -> MachineMemory:
        return replace(self.knowledge.snapshot(), downtime=self.timekeeper.memory(self._own_time(now)))

    def restore(self, snapshot: MachineMemory, now: float, *, standing: bool) -> list[Report]:
        self._leave_pool()
        memory = snapshot if standing else snapshot.with_nothing_standing()
        self.knowledge.restore(memory, now)
        self.timekeeper.restore(memory.downtime)
        return self._announcer.take()

    def _feed(self, batch: Batch) -> Work[None]:
        self._gap_reason = None
        self._begin_source(float(batch.time[0]))
        if not self.is_in_lesson:
            yield from self._take(batch.changes(self.held))
            return
        intake = LessonIntake(self.tags, self._knowledge, self._readings, self._recorder)
        for piece, is_recorded in intake.sift(batch.without_repeats(self.held), self._pauses):
            if is_recorded:
                self.now = float(piece.time[-1])
            else:
                yield from self._take(piece.instants())

    def _take(self, instants: Iterable[Instant]) -> Work[None]:
        readings, meter = self._readings, self._readings.meter
        for time, samples in instants:
            yield from self._run_until(math.nextafter(time, -math.inf))
            before, self.now = self.now, time
            named = [(self.tags[slot], value) for slot, value in samples]
            changed = readings.changes_among(named)
            levels = meter.take(time) if changed else {}
            for name, value in named if meter.values else ():
                if name in meter.values:
                    self._set_analog(name, time, value)
            was_automatic = readings.automatic
            if changed:
                meter.restart(time)
                self._recorder.note(time, changed, readings.values)
            readings.take(named, changed)
            if readings.automatic != was_automatic:
                self._change_mode(time)
                self.timekeeper.review(time)
            elif changed and readings.automatic:
                if pause := self._pauses.around(time):
                    # Nobody knows when and in what order this happened, so its groups pick up the cycle afresh.
                    self.groups.change(max(pause.start, before), dict.fromkeys(changed), {})
                    self.step_lengths.interrupt()
                self.step_lengths.note(time, changed)
                self.knowledge.change(time, changed, levels)
                if pause or None in changed.values():
                    self.timekeeper.review(time)
            if changed and self.groups.survey is not None:
                yield from self.knowledge.reviewing_survey(time)

    def _gap(self, now: float, reason: str) -> None:
        self.timekeeper.end_data(now)
        if known := dict.fromkeys(self._readings.usable):
            self._recorder.note(now, known, self._readings.values)
            self.groups.change(now, known, {})
        self._forget_values(reason)

    def _expect_pace(self, pace: SamplingPace) -> None:
        self._coming_pace = pace

    def _planned(self, now: float, command: Command) -> Callable[[], None]:
        """However long the planning takes, the command counts from `now`: the samples after that have waited."""
        rest = planned(self.knowledge, now, command)

        def carry_out() -> None:
            rest()
            self.timekeeper.review(now)

        return carry_out

    def _own_time(self, now: float) -> float:
        """While it is behind, it knows nothing of the time since."""
        return max(self._turns.reached, self.now) if self._turns.is_busy else now

    def _leave_pool(self) -> None:
        if self.seat is not None:
            self.seat.leave()

    def _begin_source(self, now: float) -> None:
        """A pace or a lesson applies only once its source turns out to have this machine's signals."""
        if self._coming_lesson:
            self._coming_lesson = False
            self.knowledge.begin_lesson(now, self.lesson_label)
        if self._coming_pace is not None:
            self.knowledge.set_pace(self._coming_pace)
            self._coming_pace = None
        self.timekeeper.begin_data(now)

    def _change_mode(self, now: float) -> None:
        readings = self._readings
        self.step_lengths.interrupt()
        if readings.automatic:
            self.knowledge.change(now, readings.values, {})
            return
        self.groups.change(now, dict.fromkeys(readings.values), {})
        if readings.automatic is False:
            self.knowledge.leave_automatic(now)

    def _forget_values(self, reason: str) -> None:
        self._gap_reason = reason
        self.now = -math.inf
        self._pauses = Pauses()
        self.step_lengths.interrupt()
        self.held.fill(np.nan)
        self._readings.forget()

    def _set_analog(self, name: str, time: float, value: float) -> None:
        self._readings.meter.set(name, time, value)
        if (owner := self.groups.analog_owners.get(name)) is not None:
            owner.level_watch.sample(name, time, value)
            self.groups.reschedule(owner)

    def _run_until(self, limit: float) -> Work[None]:
        while (deadline := self._pauses.deferred(self.groups.deadline)) <= limit:
            # A deadline that fell inside a settle window is acted on when the window closes.
            self.now = now = max(deadline, self.now)
            groups = self.groups
            ensemble = groups.act_next(now)
            if was_learning := ensemble.learning:
                yield from self.knowledge.checking_learning(ensemble, now)
            self.timekeeper.follow(now, ensemble)
            if was_learning:
                yield breather
                continue
            if now >= self.step_history.due and now >= self.history_due:
                self.step_history.add(now, (each.trends for each in groups))
            if ensemble.trends.changed:
                self._announcer.review_trends(now, groups)
            if len(groups.analog_owners) < len(self._settings.analog):
                groups.assign_analog()
            if self.knowledge.recipes_on_trial:
                self.knowledge.review_trials(now)
            # All groups begin at once when the agents are new, and each has its limits to work out.
            if self._turns.is_catching_up or (ensemble.judge.stay is not None and ensemble.judge.stay.previous is None):
                yield breather

    def _explanation(self, blind: str | None) -> str:
        announcer = self._announcer
        episode = announcer.episode
        shown = announcer.text(episode.shown) if episode and episode.active else ""
        parts = [shown, announcer.stop_text, blind, announcer.slowing_text]
        if blind is None:
            parts += reservations(self.groups, self._settings.analog)
        return ". ".join(part.rstrip(".") for part in parts if part) or "Normal"
