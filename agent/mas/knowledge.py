"""All that one machine knows, and its passage between learning and watching."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from typing import NamedTuple

from agent.core.backlog import Work
from agent.core.stream import LearningLabel, SamplingPace
from agent.core.text import counted
from agent.core.versions import Versions
from agent.mas.agents import Levels
from agent.mas.announcer import Announcer
from agent.mas.curating import Curator
from agent.mas.ensemble import Ensemble
from agent.mas.groups import Groups
from agent.mas.memory import MachineMemory, Mode, SetAside, fit
from agent.mas.modes import ModeSwitch, cycle_settings, fit_context, recipes_on_trial, switch_recipes
from agent.mas.readings import Readings
from agent.mas.roles import Roles
from agent.mas.settings import MachineSettings
from agent.mas.survey_table import SurveyRow
from agent.mas.timing import Tolerances
from agent.mas.trend import StepHistory
from agent.mas.versions import knowledge_in

_SETTLE_PER_SKEW, _LEAST_SETTLE_PER_SKEW = 1.5, 1.1
MOST_SET_ASIDE = 200
"""The newest stretches are kept, so that they can still be accepted."""


class Successor(NamedTuple):
    """What is to replace all that a machine knows. Making one takes long and changes nothing; taking it up is quick."""

    memory: MachineMemory
    groups: Groups
    notes: Sequence[str] = ()
    set_aside: Sequence[SetAside] = ()


class Knowledge:
    """A machine's groups with their agents, its versions, and what learning set aside."""

    def __init__(self, settings: MachineSettings, roles: Roles, announcer: Announcer, readings: Readings) -> None:
        self.settings = settings
        self.roles = roles
        self.announcer = announcer
        self.newly_set_aside: list[SetAside] = []
        """Since learning last began. All of them, however many."""
        self.recipes_on_trial: set[str] = set()
        self._readings = readings
        self._pace: SamplingPace | None = None
        self._lesson: LearningLabel | None = None
        self._hopeless: set[tuple[str, ...]] = set()
        self._last_cause = 0
        self.groups: Groups
        self._take_up(self._built(MachineMemory()), 0.0)

    @property
    def changes_learned(self) -> int:
        return sum(each.population.changes for each in self.groups)

    @property
    def agent_count(self) -> int:
        return sum(len(each.population.agents) for each in self.groups)

    @property
    def is_in_lesson(self) -> bool:
        return self._lesson is not None

    def snapshot(self) -> MachineMemory:
        survey = self.groups.survey
        return replace(self._memory_without_rows(), survey=tuple(survey.rows) if survey else ())

    def restore(self, memory: MachineMemory, now: float) -> None:
        """Take up a memory, as far as it fits the configuration, and go on from the present values."""
        self.give_way_to(self._fitted(memory), now)

    def give_way_to(self, successor: Successor, now: float) -> None:
        self.groups.retire()
        self._take_up(successor, now)
        self.newly_set_aside += successor.set_aside
        for note in successor.notes:
            self.announcer.notice(now, note)
        self._review(now)

    def twin(self) -> "Knowledge":
        """A copy to try a teaching on. It tells nobody."""
        announcer = self.announcer.twin()
        twin = Knowledge(self.settings, self.roles, announcer, Readings(self.settings))
        twin._pace = self._pace
        twin._take_up(twin._built(self.snapshot()), 0.0)
        announcer.told.extend(replace(each) for each in self.announcer.told if not each.episode.active)
        for own, other in zip(self.groups, twin.groups, strict=True):
            other.judge.copy_place(own.judge)
        return twin

    @property
    def learned_resolution(self) -> float:
        """The longest sampling interval that it has learned from, in seconds."""
        return self._learned_pace()[0]

    def set_pace(self, pace: SamplingPace) -> None:
        self._stored_pace, self._pace = self._learned_pace(), pace
        self.groups.set_tolerances(self._tolerances())

    def change(self, time: float, values: Mapping[str, int | None], levels: Levels) -> None:
        if not self._recipe_signals.isdisjoint(values):
            switch_recipes(self.groups, values, time, lambda note: self.announcer.notice(time, note))
            self.recipes_on_trial = set(recipes_on_trial(self.groups))
            self.groups.reschedule(*self.groups)
        self.groups.change(time, values, levels)

    def reviewing_survey(self, now: float) -> Work[None]:
        """After a change while there is a survey."""
        survey = self.groups.survey
        if survey is not None and survey.room <= 0:
            self.give_way_to((yield partial(self.curated, now, self.mode)), now)
        elif survey is not None and survey.review_due and not self.groups.only_records:
            yield from self.groups.regrouping()

    def leave_automatic(self, now: float) -> None:
        for ensemble in self.groups:
            ensemble.standstill.stop = None
            ensemble.judge.pick_up_afresh(now)
        self.announcer.review_stops(now, "No longer in automatic")

    def review_trials(self, now: float) -> None:
        waiting = set(recipes_on_trial(self.groups))
        for label in sorted(self.recipes_on_trial - waiting):
            self.announcer.notice(now, f"the times of recipe {label} are learned, and watched from now on")
        self.recipes_on_trial = waiting

    def checking_learning(self, ensemble: Ensemble, now: float) -> Work[None]:
        if self._lesson is not None:
            # A lesson is learned from its survey alone. Provisional agents need only show that there is something.
            if self.mode is Mode.LEARNING and not self.groups.only_records and self.changes_learned:
                self.groups.only_record(now)
            return
        if ensemble.population.hopeless != (ensemble.signals in self._hopeless):
            self._hopeless = {each.signals for each in self.groups if each.population.hopeless}
            self.announcer.review_hopeless(now, self.groups)
        target = self.settings.learn_until
        if target and (yield from self.groups.checking_if_learned(target, self._learn_at_least)):
            self.start_watching(now, (yield partial(self.curated, now, Mode.WATCHING)))

    def begin_lesson(self, now: float, label: LearningLabel) -> None:
        before = knowledge_in(self.snapshot())
        self.versions.add(now if label.time is None else label.time, label.user, label.text, before, unfinished=True)
        self._lesson = label
        self.start_learning(now)

    def end_lesson(self, now: float) -> None:
        if self._lesson is not None and (self.changes_learned or self.groups.only_records):
            self.start_watching(now, self.curated(now, Mode.WATCHING))
        self._lesson = None

    def start_learning(self, now: float) -> None:
        self.mode = Mode.LEARNING
        self.groups.set_tolerances(self._tolerances())
        self.newly_set_aside = []
        target = self.settings.learn_until
        self._learn_at_least = self.changes_learned + (round(1 / target) if target else 0)
        for ensemble in self.groups:
            ensemble.set_learning(True, now)
        self.announcer.end_episode(now, "Learning has been resumed")
        self.announcer.resume(None, None)
        self.groups.open_survey(now, self._readings.usable if self._readings.automatic else {})
        self.groups.assign_analog()
        self.groups.reschedule(*self.groups)
        self.announcer.review_trends(now, self.groups)

    def start_watching(self, now: float, curated: Successor | None) -> None:
        if curated is None:
            self.mode = Mode.WATCHING
        else:
            self.give_way_to(curated, now)
        groups = counted(sum(1 for _ in self.groups), "group")
        outcome = f"{counted(self.agent_count, 'agent')} in {groups} from {counted(self.changes_learned, 'change')}"
        self.announcer.notice(now, f"watching, with {outcome}")
        if curated is not None:
            self.versions.finish_learning(now, outcome)

    # Successors

    def curated(self, now: float, mode: Mode) -> Successor | None:
        """The survey learned afresh without its faults, to go on in this mode. None if there is no survey."""
        survey = self.groups.survey
        if survey is None:
            return None
        end = SurveyRow(now, {name: None for name in self._readings.values if name in survey.recorded}, {})
        screen = self._lesson is None or self._lesson.screen
        curator = Curator(self._memory_without_rows(), survey.table(end), self.settings, self._tolerances(), screen)
        memory, stretches, notes = curator.run()
        if stretches:
            notes.append(f"set aside {counted(len(stretches), 'faulty cycle')}; see `plantwatch agents --set-aside`")
        set_aside = (*memory.set_aside, *stretches)[-MOST_SET_ASIDE:]
        successor = self._built(replace(memory, mode=mode, set_aside=set_aside))
        if self._lesson is None:
            successor.groups.work_out_limits()
        return successor._replace(notes=notes, set_aside=stretches)

    def blank(self) -> Successor:
        return self._built(self._with_history(MachineMemory()))

    def as_it_was(self, earlier: MachineMemory) -> Successor:
        """The causes that stand go on standing, where their groups are the same."""
        present = {group.signals: group for group in self.groups.memories()}
        groups = tuple(
            replace(each, causes=same.causes, stop=same.stop) if (same := present.get(each.signals)) else each
            for each in earlier.groups
        )
        shown = self.announcer.episode if self.announcer.in_episode else earlier.episode
        memory = replace(earlier, groups=groups, episode=shown, raised_at=self.announcer.raised_at)
        successor = self._fitted(replace(self._with_history(memory), step_history=self.step_history.points))
        successor.groups.work_out_limits()
        return successor

    def as_drafted(self, draft: MachineMemory) -> Successor:
        """The draft has given out numbers too, some of which the machine may have given to causes meanwhile."""
        numbers = count(max(self._last_cause, draft.last_cause) + 1)
        taken = {each.episode.number for each in (*self.announcer.told, *self.announcer.standing)}
        set_aside = tuple(
            replace(each, number=next(numbers)) if each.number in taken else each for each in draft.set_aside
        )
        return self.as_it_was(replace(draft, set_aside=set_aside, episode=None, last_cause=next(numbers) - 1))

    def _memory_without_rows(self) -> MachineMemory:
        survey = self.groups.survey
        return MachineMemory(
            self.mode,
            *self._learned_pace(),
            last_id=self.groups.last_id,
            learn_at_least=self._learn_at_least,
            analog=tuple(self.settings.analog),
            groups=self.groups.memories(),
            surveyed=survey.signals if survey else (),
            episode=self.announcer.episode,
            step_history=self.step_history.points,
            baseline=tuple(each for _, each in sorted(self.groups.baseline.items())),
            mode_signal=self._readings.switch.found,
            last_cause=self._last_cause,
            raised_at=self.announcer.raised_at,
            set_aside=self.set_aside,
            versions=self.versions.listed,
        )

    def _with_history(self, memory: MachineMemory) -> MachineMemory:
        """Numbers are never used twice, and the list of versions goes on."""
        last_id, last_cause = max(self.groups.last_id, memory.last_id), max(self._last_cause, memory.last_cause)
        return replace(memory, last_id=last_id, last_cause=last_cause, versions=self.versions.listed)

    def _fitted(self, memory: MachineMemory) -> Successor:
        memory = fit_context(memory, self.settings)
        settings = cycle_settings(memory, self.settings)
        memory, notes = fit(memory, settings.signals, settings.analog, settings.groups.values())
        return self._built(memory)._replace(notes=[f"the signals have changed: {note}" for note in notes])

    def _built(self, memory: MachineMemory) -> Successor:
        settings = cycle_settings(memory, self.settings)
        tolerances = self._tolerances_for(memory.mode, (memory.resolution, memory.skew))
        return Successor(memory, Groups(settings, memory, tolerances, self._readings.meter.values, self._connect))

    def _take_up(self, successor: Successor, now: float) -> None:
        memory = successor.memory
        readings, announcer = self._readings, self.announcer
        self.mode = memory.mode
        self.step_history = StepHistory(memory.step_history)
        self.versions = Versions(memory.versions)
        self.set_aside = memory.set_aside
        self._stored_pace = (memory.resolution, memory.skew)
        self._learn_at_least = memory.learn_at_least
        self._last_cause = memory.last_cause
        readings.set_switch(ModeSwitch(self.settings, memory.mode_signal))
        self.cycle_signals = cycle_settings(memory, self.settings).signals
        self.groups = successor.groups
        self._recipe_signals = {each.recipes.signal for each in self.groups} - {None}
        announcer.ensembles = self.groups
        announcer.resume(memory.episode, memory.raised_at)
        survey = self.groups.survey
        if survey is not None and survey.size:
            survey.record(survey.rows[-1].time, dict.fromkeys(readings.values), {})  # the restart is a gap
        if all(each.learning for each in self.groups) and self.groups.learners:
            self.mode = Mode.LEARNING
        self._hopeless = {each.signals for each in self.groups if each.population.hopeless}
        self.groups.assign_analog()
        if readings.automatic is False:
            self.leave_automatic(now)
        elif readings.automatic and readings.usable:
            self.change(now, readings.usable, {})

    def _review(self, now: float) -> None:
        """Bring the alarms in line with agents that were replaced wholesale."""
        why = "The agents that raised it have been replaced"
        self.announcer.review_causes(now, why)
        if not self.announcer.stop_text:
            self.announcer.review_stops(now, why)
        self.announcer.review_trends(now, self.groups, announce=False)
        if self._lesson is None or self.mode is Mode.WATCHING:
            self.announcer.review_hopeless(now, self.groups)

    def _connect(self, ensemble: Ensemble) -> None:
        ensemble.causes.new_number = self._new_cause_number
        ensemble.judge.machine_is_in_rare_branch = lambda: any(each.judge.is_in_rare_branch for each in self.groups)
        ensemble.causes.on_news = self.announcer.news
        ensemble.standstill.on_change = self.announcer.review_stops

    def _new_cause_number(self) -> int:
        self._last_cause += 1
        return self._last_cause

    def _learned_pace(self) -> tuple[float, float]:
        return self._coarsest_pace(self._stored_pace) if self.mode is Mode.LEARNING else self._stored_pace

    def _coarsest_pace(self, stored: tuple[float, float]) -> tuple[float, float]:
        resolution, skew = stored
        return (max(resolution, self._pace.resolution), max(skew, self._pace.skew)) if self._pace else stored

    def _tolerances(self) -> Tolerances:
        return self._tolerances_for(self.mode, self._stored_pace)

    def _tolerances_for(self, mode: Mode, stored_pace: tuple[float, float]) -> Tolerances:
        settings = self.settings
        resolution, skew = self._coarsest_pace(stored_pace)
        if not resolution:
            resolution, skew = SamplingPace().resolution, SamplingPace().skew
        settle = _SETTLE_PER_SKEW * skew
        if mode is Mode.WATCHING and (learned_skew := stored_pace[1]):
            # A wider window than learning had would join changes that were timed apart.
            settle = max(_SETTLE_PER_SKEW * learned_skew, _LEAST_SETTLE_PER_SKEW * skew)
        settle = settle if settings.settle is None else settings.settle
        return Tolerances(resolution, settle, settings.margin, tuple(settings.waits), tuple(settings.timed), self.roles)
