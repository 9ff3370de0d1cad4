"""A machine's ensembles: which signal goes to which, when they are regrouped, and when they have learned enough."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from agent.config.settings import MachineSettings
from agent.mas.agents import Agent, Levels
from agent.mas.analog import assign
from agent.mas.ensemble import Ensemble
from agent.mas.memory import GroupMemory, MachineMemory
from agent.mas.population import Population
from agent.mas.survey import Survey
from agent.mas.timing import Tolerances


def novelty(ensembles: Iterable[Ensemble]) -> float:
    """The Good-Turing estimate that the next change is new, with one added so that little data is never enough."""
    populations = [ensemble.population for ensemble in ensembles]
    return (1 + sum(each.seen_once for each in populations)) / (1 + sum(each.changes for each in populations))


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
        self.last_id = memory.last_id
        self._settings = settings
        self._tolerances = tolerances
        self._analog = analog
        self._connect = connect
        self._route: dict[str, tuple[Ensemble, int]] = {}
        self._deadlines: dict[Ensemble, float] = {}
        self.analog_owners: dict[str, Ensemble] = {}

        ensembles = [self._new(group.signals, group.agents) for group in memory.groups]
        for ensemble, group in zip(ensembles, memory.groups, strict=True):
            ensemble.trends.steps = dict(group.trends)
        covered = {name for group in memory.groups for name in group.signals}
        ensembles += [self._new(tuple(named)) for named in settings.groups.values() if named[0] not in covered]
        covered.update(*settings.groups.values())
        ungrouped = [name for name in settings.signals if name not in covered]
        self._install([*ensembles, *(self._new((name,)) for name in ungrouped)])
        surveyed = [*memory.surveyed, *ungrouped]
        self.survey = Survey(surveyed, memory.survey) if surveyed else None

    def __iter__(self) -> Iterator[Ensemble]:
        return iter(self._ensembles)

    @property
    def deadline(self) -> float:
        return min(self._deadlines.values(), default=math.inf)

    @property
    def learners(self) -> list[Ensemble]:
        return [ensemble for ensemble in self._ensembles if ensemble.learning and not ensemble.population.hopeless]

    def of(self, signal: str) -> Ensemble:
        return self._route[signal][0]

    def set_tolerances(self, tolerances: Tolerances) -> None:
        self._tolerances = tolerances
        for ensemble in self._ensembles:
            ensemble.tolerances = ensemble.level_watch.tolerances = tolerances

    def change(self, time: float, values: Mapping[str, int | None], levels: Levels) -> None:
        if self._analog:
            for ensemble in self._ensembles:
                ensemble.add_levels(levels)
        for name, value in values.items():
            ensemble, position = self._route[name]
            ensemble.set(position, time, value)
            self.reschedule(ensemble)
        if self.survey is not None:
            self.survey.record(time, values, levels)
            if self.survey.full:
                self.close_survey()
            elif self.survey.review_due:
                self.regroup()

    def act_next(self, now: float) -> Ensemble:
        ensemble = min(self._deadlines, key=self._deadlines.__getitem__)
        ensemble.act(now)
        self.reschedule(ensemble)
        return ensemble

    def reschedule(self, *ensembles: Ensemble) -> None:
        for ensemble in ensembles:
            if (deadline := ensemble.deadline) < math.inf:
                self._deadlines[ensemble] = deadline
            else:
                self._deadlines.pop(ensemble, None)

    def learned_enough(self, target: float) -> bool:
        if not self._look_learned(target):
            return False
        if self.survey is not None and len(self.survey.rows) > 1.1 * self.survey.reviewed_at:
            self.regroup()
        return self._look_learned(target)

    def open_survey(self, time: float, values: Mapping[str, int | None]) -> None:
        """Signals that have never changed get another chance to find their group."""
        named = set[str]().union(*self._settings.groups.values())
        idle = [
            each.signals[0]
            for each in self._ensembles
            if len(each.signals) == 1 and not each.population.changes and not each.population.faults
        ]
        if self.survey is None and (open_signals := [name for name in idle if name not in named]):
            self.survey = Survey(open_signals)
            self.survey.record(time, values, {})

    def close_survey(self) -> None:
        self.regroup()
        self.survey = None

    def regroup(self) -> None:
        survey = self.survey
        if survey is None:
            return
        ensembles = [each for each in self._ensembles if each.signals[0] not in survey]
        for signals in survey.review(self._tolerances.settle):
            ensemble = self.of(signals[0])
            if set(ensemble.signals) != set(signals):
                ensemble = self._new(signals)
                survey.teach(ensemble, bool(self._analog))
            ensembles.append(ensemble)
        self._install(ensembles)

    def assign_analog(self) -> None:
        watching = [each for each in self._ensembles if not each.learning]
        owners = assign(self._analog, [each.population for each in watching])
        self.analog_owners = {}
        for ensemble in watching:
            ranges = {name: whole for name, (owner, whole) in owners.items() if owner is ensemble.population}
            ensemble.level_watch.ranges = ranges
            self.analog_owners |= dict.fromkeys(ranges, ensemble)

    def memories(self) -> tuple[GroupMemory, ...]:
        return tuple(
            GroupMemory(each.signals, tuple(each.population.agents.values()), dict(each.trends.steps))
            for each in self._ensembles
        )

    def _look_learned(self, target: float) -> bool:
        learners = self.learners
        if novelty(learners) > target:
            return False
        # A busy heartbeat bit must not end learning for a machine that has hardly run.
        settled = sum(len(each.signals) for each in learners if novelty([each]) <= 5 * target)
        return 2 * settled > sum(len(each.signals) for each in learners)

    def _new(self, signals: tuple[str, ...], agents: Iterable[Agent] = ()) -> Ensemble:
        population = Population(signals, self._new_id, self._settings.max_agents, agents)
        ensemble = Ensemble(population, self._tolerances, self._analog)
        self._connect(ensemble)
        return ensemble

    def _new_id(self) -> int:
        self.last_id += 1
        return self.last_id

    def _install(self, ensembles: Sequence[Ensemble]) -> None:
        self._ensembles = ensembles
        self._route = {name: (each, at) for each in ensembles for at, name in enumerate(each.signals)}
        self._deadlines = {}
        self.reschedule(*ensembles)
