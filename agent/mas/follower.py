"""Follows one machine instant by instant. This is the general code, which can take anything that happens."""

import math
from collections.abc import Iterable

import numpy as np

from agent.core.backlog import Work, breather
from agent.core.batch import Batch, Floats, Instant
from agent.core.stream import LearningLabel, Pause, SamplingPace
from agent.core.text import counted, duration_text, listing
from agent.mas.downtime.timekeeper import Timekeeper
from agent.mas.groups import novelty
from agent.mas.knowledge import Knowledge
from agent.mas.lesson_intake import LessonIntake
from agent.mas.memory import Mode
from agent.mas.pauses import Pauses
from agent.mas.readings import Readings
from agent.mas.recorder import Recorder
from agent.mas.rota import Rota
from agent.mas.step_lengths import StepLengths
from agent.mas.turns import Turns
from agent.signals.totals import Calendar


class Follower:
    """Hands a machine's samples and deadlines to its groups, in their order."""

    def __init__(
        self, knowledge: Knowledge, readings: Readings, recorder: Recorder, calendar: Calendar, rota: Rota, turns: Turns
    ) -> None:
        self.knowledge = knowledge
        self.readings = readings
        self.recorder = recorder
        self.timekeeper = Timekeeper(calendar, knowledge, readings)
        self.tags = tuple(knowledge.settings.tags)
        self.held = np.empty(len(self.tags))
        self.step_lengths = StepLengths()
        self.now: float
        """The time of the last thing that it has acted on."""
        self.pauses: Pauses
        self._settings = knowledge.settings
        self._rota = rota
        self._turns = turns
        self._coming_pace: SamplingPace | None = None
        self._coming_lesson: LearningLabel | None = None
        self._gap_reason: str | None
        self._forget_values("no data yet")

    @property
    def deadline(self) -> float:
        return self.pauses.deferred(self.knowledge.groups.deadline)

    @property
    def blind(self) -> str | None:
        readings = self.readings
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
        if self.knowledge.mode is Mode.LEARNING:
            seen = counted(self.knowledge.changes_learned, "change")
            return (
                f"Learning: {seen} seen; the chance that the next is new is "
                f"{novelty(self.knowledge.groups):.2%}, and watching starts at {self._settings.learn_until:.2%} "
                "once most signals have cycled"
            )
        if unusable := [name for name, value in readings.meter.values.items() if math.isnan(value)]:
            return f"Not judging {listing(unusable)}: bad quality or no value"
        return (
            "Not judging: no signal could be learned" if all(each.learning for each in self.knowledge.groups) else None
        )

    @property
    def is_in_lesson(self) -> bool:
        return self._coming_lesson is not None or self.knowledge.is_in_lesson

    @property
    def is_in_routine(self) -> bool:
        """A known step that comes in its time would concern only its own group."""
        knowledge = self.knowledge
        if self._gap_reason is not None or self._coming_pace or self.is_in_lesson or not self.readings.automatic:
            return False
        if self._turns.is_busy or self._settings.analog or self.step_lengths.limit or self.recorder.is_following:
            return False
        is_learning = knowledge.groups.survey is not None or knowledge.recipes_on_trial
        return not is_learning and self.pauses.are_over(self.now) and self.timekeeper.is_in_routine

    @property
    def history_due(self) -> float:
        """From when on its trends are next sampled for the report."""
        return self._rota.turn_from(self.knowledge.step_history.due)

    @property
    def context_tags(self) -> set[str]:
        """Those that tell its mode and its recipe."""
        recipes = (each.recipes.signal for each in self.knowledge.groups)
        return {*self.readings.switch.tags, *filter(None, recipes)}

    def feed(self, batch: Batch) -> Work[None]:
        self._gap_reason = None
        self._begin_source(float(batch.time[0]))
        if not self.is_in_lesson:
            yield from self._take(batch.changes(self.held))
            return
        intake = LessonIntake(self.tags, self.knowledge, self.readings, self.recorder)
        for piece, is_recorded in intake.sift(batch.without_repeats(self.held), self.pauses):
            if is_recorded:
                self.now = float(piece.time[-1])
            else:
                yield from self._take(piece.instants())

    def run_until(self, limit: float) -> Work[None]:
        while (deadline := self.deadline) <= limit:
            # A deadline that fell inside a settle window is acted on when the window closes.
            self.now = now = max(deadline, self.now)
            groups = self.knowledge.groups
            ensemble = groups.act_next(now)
            if was_learning := ensemble.learning:
                yield from self.knowledge.checking_learning(ensemble, now)
            self.timekeeper.follow(now, ensemble)
            if was_learning:
                yield breather
                continue
            if now >= self.knowledge.step_history.due and now >= self.history_due:
                self.knowledge.step_history.add(now, (each.trends for each in groups))
            if ensemble.trends.changed:
                self.knowledge.announcer.review_trends(now, groups)
            if len(groups.analog_owners) < len(self._settings.analog):
                groups.assign_analog()
            if self.knowledge.recipes_on_trial:
                self.knowledge.review_trials(now)
            # All groups begin at once when the agents are new, and each has its limits to work out.
            if self._turns.is_catching_up or (ensemble.judge.stay is not None and ensemble.judge.stay.previous is None):
                yield breather

    def gap(self, now: float, reason: str) -> None:
        self.timekeeper.end_data(now)
        if known := dict.fromkeys(self.readings.usable):
            self.recorder.note(now, known, self.readings.values)
            self.knowledge.groups.change(now, known, {})
        self._forget_values(reason)

    def end_log(self, now: float, until: float) -> None:
        """Judges the changes that have come, and holds nothing overdue: an export may be cut anywhere."""
        if self.is_in_lesson:
            return
        groups = self.knowledge.groups
        for ensemble in sorted((each for each in groups if each.is_changing), key=lambda each: each.deadline):
            if moved := ensemble.half_of_a_known_change():
                text = f"the history ends in the middle of a change of {listing(moved)}, which is not judged"
                self.knowledge.announcer.notice(now, text)
                continue
            while ensemble.is_changing:
                self.now = max(ensemble.deadline, self.now)
                ensemble.act(self.now)
                self.timekeeper.follow(self.now, ensemble)
            groups.reschedule(ensemble)
        self.pauses.add(Pause(now, math.nextafter(until, math.inf)))

    def expect_pace(self, pace: SamplingPace) -> None:
        self._coming_pace = pace

    def lesson(self, now: float, begins: bool, label: LearningLabel) -> None:
        self.timekeeper.lesson(now, begins)
        self.knowledge.end_lesson(now)
        self._coming_lesson = label if begins else None

    def take_back(self, held: Floats, edges: Iterable[tuple[int, float, float, float]]) -> None:
        """From the pool: its values, and its latest edges as their tag, time, value and the value before."""
        tags = self.tags
        changes = [((time, tags[slot], int(value)), int(before)) for slot, time, value, before in edges]
        moved = np.flatnonzero(np.isfinite(held) & (held != self.held))
        values = {tags[slot]: int(held[slot]) for slot in moved.tolist()}
        self.held[:] = held
        self.readings.values.update(values)
        self.recorder.catch_up(changes, values)
        self.knowledge.groups.reschedule(*self.knowledge.groups)

    def _take(self, instants: Iterable[Instant]) -> Work[None]:
        readings, meter = self.readings, self.readings.meter
        for time, samples in instants:
            if self.deadline < time:
                yield from self.run_until(math.nextafter(time, -math.inf))
            before, self.now = self.now, time
            named = [(self.tags[slot], value) for slot, value in samples]
            changed = readings.changes_among(named)
            levels = meter.take(time) if changed and meter.values else {}
            for name, value in named if meter.values else ():
                if name in meter.values:
                    self._set_analog(name, time, value)
            was_automatic = readings.automatic
            if changed:
                if meter.values:
                    meter.restart(time)
                self.recorder.note(time, changed, readings.values)
            readings.take(named, changed)
            if readings.automatic != was_automatic:
                self._change_mode(time)
                self.timekeeper.review(time)
            elif changed and readings.automatic:
                if pause := self.pauses.around(time):
                    # Nobody knows when and in what order this happened, so its groups pick up the cycle afresh.
                    self.knowledge.groups.change(max(pause.start, before), dict.fromkeys(changed), {})
                    self.step_lengths.interrupt()
                self.step_lengths.note(time, changed)
                self.knowledge.change(time, changed, levels)
                if pause or None in changed.values():
                    self.timekeeper.review(time)
            if changed and self.knowledge.groups.survey is not None:
                yield from self.knowledge.reviewing_survey(time)

    def _begin_source(self, now: float) -> None:
        """A pace or a lesson applies only once its source turns out to have this machine's signals."""
        if (label := self._coming_lesson) is not None:
            self._coming_lesson = None
            self.knowledge.begin_lesson(now, label)
        if self._coming_pace is not None:
            self.knowledge.set_pace(self._coming_pace)
            self._coming_pace = None
        self.timekeeper.begin_data(now)

    def _change_mode(self, now: float) -> None:
        readings = self.readings
        self.step_lengths.interrupt()
        if readings.automatic:
            self.knowledge.change(now, readings.values, {})
            return
        self.knowledge.groups.change(now, dict.fromkeys(readings.values), {})
        if readings.automatic is False:
            self.knowledge.leave_automatic(now)

    def _forget_values(self, reason: str) -> None:
        self._gap_reason = reason
        self.now = -math.inf
        self.pauses = Pauses()
        self.step_lengths.interrupt()
        self.held.fill(np.nan)
        self.readings.forget()

    def _set_analog(self, name: str, time: float, value: float) -> None:
        self.readings.meter.set(name, time, value)
        if (owner := self.knowledge.groups.analog_owners.get(name)) is not None:
            owner.level_watch.sample(name, time, value)
            self.knowledge.groups.reschedule(owner)
