"""A machine's ensembles: which signal goes to which, when they are regrouped, and when they have learned enough."""

import math
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from functools import partial

from agent.core.backlog import Work, at_once, give_way
from agent.mas.agents import Agent, Levels
from agent.mas.analog import assign
from agent.mas.downtime.cycles import learned_cycles
from agent.mas.ensemble import Ensemble
from agent.mas.memory import GroupMemory, MachineMemory, Mode
from agent.mas.population import Population
from agent.mas.progress import Progress
from agent.mas.recovery import SHORTEST_CYCLE
from agent.mas.settings import MachineSettings
from agent.mas.survey import Survey
from agent.mas.survey_table import SurveyRow
from agent.mas.timing import Tolerances

_MINOR = 20
"""A group with this many times fewer changes than the busiest is no part of the cycle."""


def novelty(ensembles: Iterable[Ensemble]) -> float:
    """The Good-Turing estimate that the next change is new, with one added so that little data is never enough."""
    populations = [ensemble.population for ensemble in ensembles]
    return (1 + sum(each.seen_once for each in populations)) / (1 + sum(each.changes for each in populations))


def _memory_of(ensemble: Ensemble) -> GroupMemory:
    model = ensemble.judge.model
    return GroupMemory(
        ensemble.signals,
        tuple(ensemble.population.agents.values()),
        dict(ensemble.trends.steps),
        ensemble.recipes.signal,
        dict(ensemble.recipes.recipes),
        tuple(cause.episode for cause in ensemble.causes.standing),
        ensemble.standstill.stop,
        model.open_changes,
        model.new_steps,
    )


def _take_up(ensemble: Ensemble, memory: GroupMemory) -> None:
    model = ensemble.judge.model
    ensemble.trends.steps = dict(memory.trends)
    ensemble.recipes.signal, ensemble.recipes.recipes = memory.recipe_signal, dict(memory.recipes)
    ensemble.causes.restore(memory.causes, model.cycle_length)
    ensemble.standstill.stop = memory.stop
    model.open_changes, model.new_steps = memory.open_changes, memory.new_steps


class _Numbers:
    """Gives out the agents' numbers. Were that a method of `Groups`, each group would be in a cycle of references."""

    def __init__(self, last: int) -> None:
        self.last = last

    def new(self) -> int:
        self.last += 1
        return self.last


class Groups:
    def __init__(
        self,
        settings: MachineSettings,
        memory: MachineMemory,
        tolerances: Tolerances,
        analog: Mapping[str, float],
        connect: Callable[[Ensemble], None],
    ) -> None:
        """`connect` is called with each new ensemble."""
        self._numbers = _Numbers(memory.last_id)
        self._settings = settings
        self._tolerances = tolerances
        self._analog = analog
        self._connect = connect
        self._route: dict[str, tuple[Ensemble, int]] = {}
        self._deadlines: dict[Ensemble, tuple[float, int]] = {}
        """With each group's place, which decides between deadlines that are equal."""
        self.analog_owners: dict[str, Ensemble] = {}
        self.only_records = False
        """The groups are no longer followed, and all is learned from the survey afterwards."""

        ensembles = [self._new(group.signals, group.agents) for group in memory.groups]
        for ensemble, group in zip(ensembles, memory.groups, strict=True):
            _take_up(ensemble, group)
        covered = {name for group in memory.groups for name in group.signals}
        ensembles += [self._new(tuple(named)) for named in settings.groups.values() if named[0] not in covered]
        covered.update(*settings.groups.values())
        ungrouped = [name for name in settings.signals if name not in covered]
        self._install([*ensembles, *(self._new((name,)) for name in ungrouped)])
        surveyed = dict.fromkeys([*memory.surveyed, *ungrouped])
        self.survey: Survey | None = None
        self.baseline = {group.signals: group for group in memory.baseline}
        """What each group that is learning, and is not being regrouped, knew when the survey began."""
        for ensemble in self._ensembles:
            unfinished = ensemble.signals[0] in surveyed or not ensemble.population.agents
            ensemble.learning = memory.mode is Mode.LEARNING or unfinished or ensemble.population.hopeless
        if surveyed or self.learners:
            self._record(list(surveyed), memory.survey)
        self._find_main_groups()

    def __iter__(self) -> Iterator[Ensemble]:
        return iter(self._ensembles)

    @property
    def last_id(self) -> int:
        return self._numbers.last

    @property
    def deadline(self) -> float:
        return min(self._deadlines.values())[0] if self._deadlines else math.inf

    @property
    def learners(self) -> list[Ensemble]:
        return [ensemble for ensemble in self._ensembles if ensemble.learning and not ensemble.population.hopeless]

    def of(self, signal: str) -> Ensemble:
        return self._route[signal][0]

    def set_tolerances(self, tolerances: Tolerances) -> None:
        self._tolerances = tolerances
        for ensemble in self._ensembles:
            ensemble.tolerances = tolerances
        self._progress = Progress(self._ensembles)

    def change(self, time: float, values: Mapping[str, int | None], levels: Levels) -> None:
        if self.survey is not None:
            self.survey.record(time, values, levels)
        if self.only_records:
            return
        if self._analog:
            for ensemble in self._ensembles:
                ensemble.add_levels(levels)
        for name, value in values.items():
            if (place := self._route.get(name)) is not None:
                place[0].set(place[1], time, value)
                self.reschedule(place[0])

    def only_record(self, now: float) -> None:
        """It does nothing if a group that is learning is not in the survey, as a hopeless one is not."""
        survey = self.survey
        if survey is None or not all(each.signals in self.baseline or each.signals[0] in survey for each in self):
            return
        self.only_records = True
        for ensemble in self._ensembles:
            ensemble.lose_track(now)
        self._deadlines = {}

    def act_next(self, now: float) -> Ensemble:
        ensemble = self._ensembles[min(self._deadlines.values())[1]]
        ensemble.act(now)
        self.reschedule(ensemble)
        return ensemble

    def reschedule(self, *ensembles: Ensemble) -> None:
        """After anything that may have changed these groups."""
        self._progress.stale.update(ensembles)
        for ensemble in ensembles:
            if (deadline := ensemble.deadline) < math.inf:
                self._deadlines[ensemble] = deadline, self._places[ensemble]
            else:
                self._deadlines.pop(ensemble, None)

    def learned_enough(self, target: float) -> bool:
        return at_once(self.checking_if_learned(target))

    def checking_if_learned(self, target: float, least_changes: int = 0) -> Work[bool]:
        if not self._progress.is_enough(target, least_changes):
            return False
        if self.survey is not None and self.survey.size > 1.1 * self.survey.reviewed_at:
            yield from self.regrouping()
        return self._progress.is_enough(target, 0)

    def open_survey(self, time: float, values: Mapping[str, int | None]) -> None:
        """Begin to record the groups that are learning. Signals that never changed may yet find their group."""
        named = set[str]().union(*self._settings.groups.values())
        idle = [
            each.signals[0]
            for each in self._ensembles
            if len(each.signals) == 1 and not each.population.changes and not each.population.faults
        ]
        if self.survey is None:
            survey = self._record([name for name in idle if name not in named], ())
        else:
            survey = self._record(self.survey.signals, self.survey.rows)
        survey.record(time, values, {})

    def close_survey(self) -> None:
        """Keep the agents as they are, without screening what they were learned from."""
        self.regroup()
        self.survey, self.baseline = None, {}

    def regroup(self) -> None:
        at_once(self.regrouping())

    def regrouping(self) -> Work[None]:
        survey = self.survey
        if survey is not None and survey.signals:
            ensembles = yield partial(self._regrouped, survey)
            self.retire(but_for=set(ensembles))
            self._install(ensembles)

    def retire(self, but_for: Container[Ensemble] = ()) -> None:
        """The groups are about to be replaced."""
        for ensemble in self._ensembles:
            if ensemble not in but_for:
                ensemble.judge.retire()

    def assign_analog(self) -> None:
        watching = [each for each in self._ensembles if not each.learning]
        owners = assign(self._analog, [each.population for each in watching])
        self.analog_owners = {}
        for ensemble in watching:
            ranges = {name: whole for name, (owner, whole) in owners.items() if owner is ensemble.population}
            ensemble.level_watch.ranges = ranges
            self.analog_owners |= dict.fromkeys(ranges, ensemble)

    def work_out_limits(self) -> None:
        """Ahead of time. Otherwise the first cycle that is watched costs many times what the later ones do."""
        for ensemble in (each for each in self._ensembles if not each.learning):
            _ = learned_cycles(ensemble.population), ensemble.timetable.typical_step
            for agent in ensemble.population.normal_agents:
                give_way()
                ensemble.timetable.of(agent)

    def memories(self) -> tuple[GroupMemory, ...]:
        return tuple(map(_memory_of, self._ensembles))

    def _regrouped(self, survey: Survey) -> list[Ensemble]:
        ensembles = [each for each in self._ensembles if each.signals[0] not in survey]
        for signals in survey.review(self._tolerances.settle):
            ensemble = self.of(signals[0])
            if set(ensemble.signals) != set(signals):
                ensemble = self._new(signals)
                survey.teach(ensemble, bool(self._analog))
            ensembles.append(ensemble)
        return ensembles

    def _record(self, open_signals: Sequence[str], rows: Iterable[SurveyRow]) -> Survey:
        is_open = set(open_signals)
        settled = [each for each in self.learners if each.signals[0] not in is_open]
        for ensemble in settled:
            self.baseline.setdefault(ensemble.signals, _memory_of(ensemble))
        also = [name for signals in self.baseline for name in signals]
        also += filter(None, [self._settings.recipe, *(each.recipes.signal for each in self._ensembles)])
        self.survey = Survey(open_signals, rows, also)
        return self.survey

    def _find_main_groups(self) -> None:
        """Only the groups that make the cycle can stop, and have recipes. A door or a blinking lamp does neither."""

        def is_more_than_a_switch(each: Ensemble) -> bool:
            return len(each.signals) > 1 or bool(each.population.categorical)

        cycling = [each for each in self._ensembles if each.judge.model.cycle_length >= SHORTEST_CYCLE]
        candidates = list(filter(is_more_than_a_switch, cycling)) or cycling
        busiest = max((each.population.changes for each in candidates), default=0)
        for ensemble in candidates:
            ensemble.standstill.applies = _MINOR * ensemble.population.changes >= busiest
            ensemble.standstill.given_limit = self._settings.stopped_after

    def _new(self, signals: tuple[str, ...], agents: Iterable[Agent] = ()) -> Ensemble:
        give_way()
        population = Population(signals, self._numbers.new, self._settings.max_agents, agents)
        ensemble = Ensemble(population, self._tolerances, self._analog)
        self._connect(ensemble)
        return ensemble

    def _install(self, ensembles: Sequence[Ensemble]) -> None:
        self._ensembles = ensembles
        self._route = {name: (each, at) for each in ensembles for at, name in enumerate(each.signals)}
        self._places = {each: place for place, each in enumerate(ensembles)}
        self._deadlines = {}
        self._progress = Progress(ensembles)
        self.reschedule(*ensembles)
