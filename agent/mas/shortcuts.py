"""Recognises changes that differ from the learned ones only by what sampling does to short stays."""

from collections.abc import Iterable, Iterator

from agent.mas.agents import Agent, Vector
from agent.mas.population import Population
from agent.mas.timing import Timetable

_MOST_SKIPPED = 3

Path = tuple[Agent, ...]


class Shortcuts:
    def __init__(self, population: Population, timetable: Timetable) -> None:
        self._population = population
        self._timetable = timetable

    def between(self, previous: Vector, current: Vector, smear: float) -> Path:
        """The agents that the machine would have passed, had its brief stays been seen. Empty if there are none."""
        return next((path for path in self._paths(previous, smear) if path[-1].current == current), ())

    def strange_in_change(self, previous: Vector, current: Vector, pulses: Iterable[str]) -> tuple[str, ...]:
        """Those of a change's pulses that learning saw neither as a pulse here nor as a brief stay."""
        population = self._population
        allowed = [agent.pulses for vector in (previous, current) for agent in population.holding(vector)]
        allowed += (agent.entry_pulses for agent in (*population.holding(current), *population.following(previous)))
        return self._unexplained(previous, current, set(pulses).difference(*allowed))

    def strange_in_stay(self, current: Vector, elapsed: float, pulses: Iterable[str]) -> tuple[str, ...]:
        """The same for pulses that changed nothing. One that belongs to a change is normal only near that change."""
        population, grace = self._population, self._timetable.tolerances.grace
        here = list(population.holding(current))
        allowed = [agent.pulses for agent in here]
        allowed += (agent.entry_pulses for agent in here if elapsed <= grace)
        for agent in here:
            due = (to for to, each in agent.exits.items() if elapsed >= each.dwell.least - grace)
            allowed += (onward.entry_pulses for to in due if (onward := population.normal(current, to)))
        return self._unexplained(current, current, set(pulses).difference(*allowed))

    def _unexplained(self, previous: Vector, current: Vector, pulses: set[str]) -> tuple[str, ...]:
        signals = self._population.signals
        for path in self._paths(previous, 0.0) if pulses else ():
            if path[-1].current == current:
                flips = (sum(agent.previous[at] != agent.current[at] for agent in path) for at in range(len(signals)))
                pulses -= {name for name, count in zip(signals, flips, strict=True) if count > 1}
        return tuple(name for name in signals if name in pulses)

    def _paths(self, origin: Vector, smear: float) -> Iterator[Path]:
        """Each run of agents from `origin` in which all but the last can be too brief to see; shortest first."""
        paths: list[Path] = [(agent,) for agent in self._population.following(origin)]
        reached = {path[0].id for path in paths}
        for path in paths:
            yield path
            if len(path) > _MOST_SKIPPED:
                continue
            for to, leaving in path[-1].exits.items():
                onward = self._population.normal(path[-1].current, to)
                if onward is not None and onward.id not in reached and self._timetable.is_brief(leaving.dwell, smear):
                    reached.add(onward.id)
                    paths.append((*path, onward))
