"""Finds the faults in history that is called healthy: rare lengths and levels, and rare departures from the order."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from agent.core.batch import Floats, Indices
from agent.core.series import Series
from agent.mas.agents import Agent, Exit, Vector
from agent.mas.columns import flags_at, places_by, shifted
from agent.mas.outliers import ENOUGH_TO_SCREEN, odd_lengths, odd_levels, robust_series
from agent.mas.passages import Move, Passages
from agent.mas.population import Population
from agent.mas.timing import Timetable, Tolerances

NEIGHBOURS = 2
"""The steps on either side of a fault are not timed either: a slow stroke begins before it shows."""
_IRREGULAR = 0.1
"""The spread, as a share of its length, from which a step may be the machine's wait for a part or a person."""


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


_Step = tuple[Vector, Vector, Vector, int]
"""The situation before, the situation, the one after, and the recipe's number."""


def without_faults(history: Passages, found: Findings) -> Passages:
    """What is left to learn."""
    around_faults = {
        place + step for place in found.places - found.harmless for step in range(-NEIGHBOURS, NEIGHBOURS + 1)
    }
    is_untimed = flags_at(around_faults | found.places, len(history))
    pulses, pulse_sets = history.pulses.copy(), list(history.pulse_sets)
    for place, flickers in found.pulses.items():
        rest = pulse_sets[pulses[place]] - flickers
        pulses[place] = len(pulse_sets) if rest else 0
        pulse_sets.append(rest)
    cleared = replace(
        history,
        dwell=np.where(is_untimed, np.nan, history.dwell),
        span=np.where(is_untimed | shifted(is_untimed) | history.in_changeover, np.nan, history.span),
        levels=np.where(is_untimed, 0, history.levels),
        pulses=pulses,
        pulse_sets=pulse_sets,
    )
    is_in_order = ~flags_at(found.order, len(history))
    moves = history.is_move & is_in_order
    is_passed = np.full(len(history.vectors), not moves.any())
    is_passed[history.state[moves]] = is_passed[history.after[moves]] = True
    return cleared.only(is_in_order & is_passed[history.state])


def screen_steps(history: Passages, known: Population, tolerances: Tolerances, found: Findings) -> None:
    """Add the odd lengths and levels to `found`. `known` is what was learned before this history."""
    steps, dwell = _steps(history, found), history.dwell
    found.waits = _waits({step: dwell[places] for step, places in steps.items()}, known, tolerances)
    kin: dict[Move, list[Indices]] = defaultdict(list)
    for (_, state, after, _), places in steps.items():
        kin[state, after].append(places)
    alike = {move: dwell[np.concatenate(places)] for move, places in kin.items()}
    for (before, state, after, _), places in steps.items():
        if state in found.waits:
            continue
        in_changeover = history.in_changeover[places]
        settled = places[~in_changeover]
        if len(settled) >= ENOUGH_TO_SCREEN:
            odd = settled[odd_lengths(dwell[settled], tolerances)].tolist()
            if in_changeover.any():
                core = robust_series(dwell[settled])
                odd += (each for each in places[in_changeover].tolist() if _is_odd_among(dwell[each], core, tolerances))
        else:
            learned = agent.exits.get(after) if (agent := known.normal(before, state)) else None
            longest = _longest_plausible(dwell[places], alike[state, after], learned, tolerances)
            odd = places[dwell[places] > longest].tolist()
        found.lengths.update(odd)
        if changeovers := [place for place in odd if history.in_changeover[place]]:
            in_any_recipe = 1.2 * np.quantile(alike[state, after], 0.95)
            found.harmless.update(each for each in changeovers if dwell[each] <= in_any_recipe)
    _screen_levels(history, steps.values(), found)


def _steps(history: Passages, found: Findings) -> dict[_Step, Indices]:
    """The places of each step's timed visits, but for those in and after a detour."""
    is_detour = flags_at(found.order, len(history))
    timed = np.flatnonzero(history.is_timed & ~is_detour & ~shifted(is_detour))
    keys = (column[timed] for column in (history.before, history.state, history.after, history.recipe))
    steps = {}
    for places in (timed[each] for each in places_by(*keys)):
        first = places[0]
        steps[history.vectors[history.before[first]], *history.move(first), history.recipe[first]] = places
    return steps


def _is_odd_among(seconds: float, core: Series, tolerances: Tolerances) -> bool:
    return tolerances.is_steady(core) and abs(seconds - core.mean) > 4 * core.deviation + 2 * tolerances.resolution


def _longest_plausible(own: Floats, alike: Floats, learned: Exit | None, tolerances: Tolerances) -> float:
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


def _waits(lengths: Mapping[_Step, Floats], known: Population, tolerances: Tolerances) -> set[Vector]:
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


def _screen_levels(history: Passages, steps: Collection[Indices], found: Findings) -> None:
    all_levels = history.levels_at(np.flatnonzero(history.levels))
    for name in sorted({name for levels in all_levels for name in levels}):
        means = [level.mean for levels in all_levels if (level := levels.get(name)) is not None]
        low, high = np.quantile(means, [0.02, 0.98]).tolist()
        whole_range = max(high - low, abs(high) / 10)
        for places in steps:
            found.levels |= dict.fromkeys(_odd_means(history, places, name, whole_range), name)


def _odd_means(history: Passages, places: Indices, name: str, whole_range: float) -> Iterator[int]:
    visits = zip(places.tolist(), history.levels_at(places), strict=True)
    means = {place: level.mean for place, levels in visits if (level := levels.get(name)) and level.seconds >= 1}
    odd = odd_levels(list(means.values()), whole_range)
    return (place for place, is_odd in zip(means, odd, strict=True) if is_odd)
