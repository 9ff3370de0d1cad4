"""Finds a short pulse that has stopped coming. Sampling may miss one, but not time after time."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from agent.mas.agents import Agent, positions
from agent.mas.timing import Timetable

_FEWEST_VISITS = 20
_USUALLY = 0.75
_CHANCE = 1e-8
_FEWEST_MISSES, _FEWEST_FOR_ONE_SAMPLE = 4, 12
"""A cycle that keeps step with the sampling can lose a pulse of one sample several times in a row."""


class DuePulse(NamedTuple):
    """A pulse that nearly always follows one situation."""

    position: int
    value: int
    misses: int
    """So many in a row are no chance."""


def due_pulses(timetable: Timetable, agent: Agent) -> Iterator[DuePulse]:
    visits = sum(each.dwell.size for each in agent.exits.values())
    seen, shortest = Counter[tuple[int, int]](), math.inf
    for to, way in agent.exits.items() if visits >= _FEWEST_VISITS else ():
        pulse = timetable.population.normal(agent.current, to)
        if pulse is None or not pulse.exits:
            continue
        for name, count in pulse.pulse_counts.items():
            at = timetable.population.signals.index(name)
            if agent.current[at] == to[at] and at not in timetable.population.categorical:
                seen[at, 1 - to[at]] += round(way.dwell.size * min(count / max(pulse.visits, 1), 1.0))
                shortest = 0.0
        if timetable.is_brief(pulse.usual_dwell):
            shortest = min(shortest, pulse.usual_dwell.least)
            returning = positions(agent.current, to) - positions(agent.current, pulse.usual_next)
            seen.update({(at, to[at]): way.dwell.size for at in returning})
    fewest = _FEWEST_MISSES if shortest > 1.5 * timetable.tolerances.resolution else _FEWEST_FOR_ONE_SAMPLE
    for (at, value), count in seen.items():
        if count >= _USUALLY * visits:
            missed = (max(visits - count, 0) + 1) / (visits + 2)
            yield DuePulse(at, value, max(fewest, math.ceil(math.log(_CHANCE) / math.log(missed))))


class Absences:
    """Counts, for each pulse of a group, the times in a row that it was due and did not come."""

    def __init__(self) -> None:
        self.counts: dict[int, int] = {}
        self._timetable: Timetable | None = None
        self._due: dict[int, tuple[DuePulse, ...]] = {}

    def leave(self, timetable: Timetable, agent: Agent) -> DuePulse | None:
        """A situation has ended. Returns a pulse that was missed too often before this."""
        if timetable is not self._timetable:
            self._timetable, self._due = timetable, {}
        due = self._due.get(agent.id)
        if due is None:
            due = self._due[agent.id] = tuple(due_pulses(timetable, agent))
        for pulse in due:
            self.counts[pulse.position] = self.counts.get(pulse.position, 0) + 1
        return next((pulse for pulse in due if self.counts[pulse.position] > pulse.misses), None) if due else None

    def came(self, changed: Iterable[int]) -> None:
        for position in changed:
            self.counts.pop(position, None)
