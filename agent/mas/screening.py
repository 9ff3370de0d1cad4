"""Finds the faults in history that is called healthy: rare lengths and levels, and rare departures from the order."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

import numpy as np

from agent.core.series import Series
from agent.mas.agents import Agent, Exit, Passage, Vector
from agent.mas.outliers import ENOUGH_TO_SCREEN, odd_lengths, odd_levels, robust_series
from agent.mas.population import Population
from agent.mas.timing import Timetable, Tolerances

_IRREGULAR = 0.1
"""The spread, as a share of its length, from which a step may be the machine's wait for a part or a person."""


class Seen(NamedTuple):
    """A passage in the history that is being learned."""

    time: float
    passage: Passage
    recipe: str = ""
    in_changeover: bool = False


@dataclass(slots=True)
class Findings:
    """What is not to be learned, by its place in the history."""

    order: set[int] = field(default_factory=set)
    pulses: dict[int, frozenset[str]] = field(default_factory=dict)
    lengths: set[int] = field(default_factory=set)
    levels: dict[int, str] = field(default_factory=dict)
    harmless: set[int] = field(default_factory=set)
    """Those of the above that are no faults: the way back after a gap, or the last part of the recipe before."""
    waits: set[Vector] = field(default_factory=set)
    too_many_detours: int = 0

    @property
    def places(self) -> set[int]:
        return {*self.order, *self.pulses, *self.lengths, *self.levels}


_Step = tuple[Vector, Vector, Vector, str]
"""The situation before, the situation, the one after, and the recipe."""


def screen_steps(history: Sequence[Seen], known: Population, tolerances: Tolerances, found: Findings) -> None:
    """Add the odd lengths and levels to `found`. `known` is what was learned before this history."""
    steps: dict[_Step, list[int]] = defaultdict(list)
    for place, (_, passage, recipe, _) in enumerate(history):
        if passage.before is not None and passage.dwell is not None and found.order.isdisjoint((place - 1, place)):
            steps[passage.before, passage.state, passage.after, recipe].append(place)

    def lengths(places: Sequence[int]) -> list[float]:
        return [history[place].passage.dwell or 0.0 for place in places]

    found.waits = _waits({step: lengths(places) for step, places in steps.items()}, known, tolerances)
    alike: dict[tuple[Vector, Vector], list[float]] = defaultdict(list)
    for (_, state, after, _), places in steps.items():
        alike[state, after] += lengths(places)
    for (before, state, after, _), places in steps.items():
        if state in found.waits:
            continue
        settled = [place for place in places if not history[place].in_changeover]
        if len(settled) >= ENOUGH_TO_SCREEN:
            found.lengths.update(np.array(settled)[odd_lengths(lengths(settled), tolerances)].tolist())
            core = robust_series(lengths(settled))
            for place in set(places).difference(settled):
                if _is_odd_among(history[place].passage.dwell or 0.0, core, tolerances):
                    found.lengths.add(place)
        else:
            learned = agent.exits.get(after) if (agent := known.normal(before, state)) else None
            longest = _longest_plausible(lengths(places), alike[state, after], learned, tolerances)
            found.lengths.update(place for place in places if (history[place].passage.dwell or 0.0) > longest)
        if changeovers := [place for place in found.lengths.intersection(places) if history[place].in_changeover]:
            in_any_recipe = 1.2 * np.quantile(alike[state, after], 0.95)
            found.harmless.update(each for each in changeovers if (history[each].passage.dwell or 0.0) <= in_any_recipe)
    _screen_levels(history, list(steps.values()), found)


def _is_odd_among(seconds: float, core: Series, tolerances: Tolerances) -> bool:
    return tolerances.is_steady(core) and abs(seconds - core.mean) > 4 * core.deviation + 2 * tolerances.resolution


def _longest_plausible(own: list[float], alike: list[float], learned: Exit | None, tolerances: Tolerances) -> float:
    """For a step with few visits, only a gross overrun can be told, by its kin or by what was learned before."""
    if len(alike) >= ENOUGH_TO_SCREEN:
        middle, long = np.quantile(alike, [0.5, 0.88]).tolist()
        if long > 3 * middle:
            return np.inf
    elif learned is not None and len(own) >= 3 and tolerances.is_steady(learned.dwell):
        long = learned.dwell.most
    else:
        return np.inf
    own_middle = float(np.median(own)) if len(own) >= 3 else 0.0
    return max(2 * own_middle, 2 * long) + tolerances.grace


def _waits(lengths: dict[_Step, list[float]], known: Population, tolerances: Tolerances) -> set[Vector]:
    """The situations in which the machine waits. A long stay there is a shortage of parts, and no fault."""
    cores: dict[tuple[Vector, Vector], tuple[int, Vector, Series]] = {}
    for (before, state, after, _), seconds in lengths.items():
        if len(seconds) > cores.get((before, state), (0,))[0]:
            cores[before, state] = (len(seconds), after, robust_series(seconds))
    numbers = count()
    agents = [Agent(next(numbers), *key, size, {to: Exit(core)}) for key, (size, to, core) in cores.items()]
    timetable = Timetable(known.with_agents(agents), tolerances)
    if declared := {agent.current for agent in agents if timetable.is_meant_to_wait(agent)}:
        return declared

    def irregularity(agent: Agent) -> float:
        core = agent.usual_dwell
        return (core.deviation - tolerances.resolution) / max(core.mean, tolerances.grace)

    most_visits = max((agent.visits for agent in agents), default=0)
    common = [agent for agent in agents if 3 * agent.visits >= most_visits and not timetable.awaits_motion(agent)]
    idle = max(common, key=irregularity, default=None)
    return {idle.current} if idle is not None and irregularity(idle) > _IRREGULAR else set()


def _screen_levels(history: Sequence[Seen], steps: list[list[int]], found: Findings) -> None:
    for name in sorted({name for seen in history for name in seen.passage.levels}):
        means = [level.mean for seen in history if (level := seen.passage.levels.get(name)) is not None]
        low, high = np.quantile(means, [0.02, 0.98]).tolist()
        whole_range = max(high - low, abs(high) / 10)
        for places in steps:
            found.levels |= dict.fromkeys(_odd_means(history, places, name, whole_range), name)


def _odd_means(history: Sequence[Seen], places: list[int], name: str, whole_range: float) -> Iterator[int]:
    measured = [place for place in places if (level := history[place].passage.levels.get(name)) and level.seconds >= 1]
    odd = odd_levels([history[place].passage.levels[name].mean for place in measured], whole_range)
    return (place for place, is_odd in zip(measured, odd, strict=True) if is_odd)
