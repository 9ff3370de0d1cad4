"""Works out the cycle that is left to see when some signals are set aside."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from agent.core.series import Series
from agent.mas.agents import Agent, Exit, Vector
from agent.mas.population import Population
from agent.mas.timing import WAIT, Timetable, Timing, Window

_LONGEST_CHAIN = 6
_RARE_VARIANT = 0.1


class Origin(NamedTuple):
    """The learned steps behind one that is still visible."""

    to: Vector
    unseen: tuple[tuple[int, int], ...]
    """The (position, value) of each change on the way that cannot be seen now."""
    is_whole: bool
    """It is one learned step, from its beginning to its end."""


class _Way(NamedTuple):
    exit: Exit
    window: Window
    origin: Origin
    on_trial: bool
    """Its window only bounds a gross overrun."""


def hide(vector: Vector, aside: frozenset[int]) -> Vector:
    hidden = list(vector)
    for position in aside:
        hidden[position] = 0
    return tuple(hidden)


def without_signals(
    timetable: Timetable, aside: frozenset[int]
) -> tuple[Population, dict[int, Timing], dict[tuple[int, Vector], Origin]]:
    """Stays that only these signals told apart become one, whose length is their sum. Agents keep their numbers."""
    population = timetable.population
    alike: dict[tuple[Vector, Vector], list[Agent]] = defaultdict(list)
    agents = []
    for agent in population.agents.values():
        previous, current = hide(agent.previous, aside), hide(agent.current, aside)
        if agent.fault is None:
            alike[previous, current].append(agent)
        else:
            agents.append(replace(agent, previous=previous, current=current))

    hidden_names = {population.signals[at] for at in aside}
    timings: dict[int, Timing] = defaultdict(Timing)
    origins: dict[tuple[int, Vector], Origin] = {}
    for (previous, current), members in alike.items():
        leader = max(members, key=lambda agent: agent.visits)
        merged = replace(
            leader,
            previous=previous,
            current=current,
            pulse_counts={name: n for name, n in leader.pulse_counts.items() if name not in hidden_names},
            pulses=frozenset().union(*(each.pulses for each in members)),
            entry_pulses=frozenset().union(*(each.entry_pulses for each in members)),
        )
        if previous == current:
            agents.append(replace(merged, visits=0, exits={}, envelopes={}))
            continue
        ways = _ways_out(timetable, members, leader, aside)
        origins |= {(leader.id, to): way.origin for to, way in ways.items()}
        if ways and not any(timetable.of(each).is_wait for each in members if each.exits):
            timing = Timing.of_exits({to: way.window for to, way in ways.items()})
            timings[leader.id] = Timing(timing.overall) if any(way.on_trial for way in ways.values()) else timing
        whole = all(way.origin.is_whole for way in ways.values())
        exits = {to: way.exit for to, way in ways.items()}
        agents.append(replace(merged, exits=exits, envelopes=leader.envelopes if whole else {}))
    return population.with_agents(agents), timings, origins


def _ways_out(timetable: Timetable, members: list[Agent], leader: Agent, aside: frozenset[int]) -> dict[Vector, _Way]:
    found: dict[Vector, list[_Way]] = defaultdict(list)
    for agent in members:
        for chain in _chains(timetable.population, [], agent, aside):
            way = _joined(timetable, chain, aside)
            origin = way.origin._replace(is_whole=way.origin.is_whole and agent is leader)
            found[hide(origin.to, aside)].append(way._replace(origin=origin))
    return {to: _covering(ways) for to, ways in found.items()}


_Chain = Sequence[tuple[Agent, Vector]]


def _chains(population: Population, before: _Chain, agent: Agent, aside: frozenset[int]) -> Iterator[_Chain]:
    """Each run of steps from this agent of which only the last ends in a visible change."""
    for to in agent.exits:
        chain = [*before, (agent, to)]
        if hide(to, aside) != hide(agent.current, aside):
            yield chain
            continue
        onward = population.normal(agent.current, to)
        if onward is not None and len(chain) < _LONGEST_CHAIN and all(onward is not passed for passed, _ in chain):
            yield from _chains(population, chain, onward, aside)


def _joined(timetable: Timetable, chain: _Chain, aside: frozenset[int]) -> _Way:
    exits = [agent.exits[to] for agent, to in chain]
    windows = [timetable.of(agent).exits.get(to, timetable.of(agent).overall) for agent, to in chain]
    unseen = tuple((at, to[at]) for agent, to in chain for at in sorted(aside) if agent.current[at] != to[at])
    origin = Origin(chain[-1][1], unseen, is_whole=len(chain) == 1)
    on_trial = any(not timetable.of(agent).exits for agent, _ in chain)
    if len(chain) == 1:
        return _Way(exits[0], windows[0], origin, on_trial)

    dwells = [each.dwell for each in exits]
    size = min(each.size for each in dwells)
    total = Series(
        size,
        sum(each.least for each in dwells),
        sum(each.most for each in dwells),
        sum(each.mean for each in dwells),
        sum(each.deviation**2 for each in dwells) * (size - 1),
    )
    # The two stays together were measured too, and that has sampling's blur in it only once.
    span = exits[-1].span
    if len(chain) == 2 and 2 * span.size >= size and math.isclose(span.mean, total.mean, rel_tol=0.05):
        total = span
    window = Window(*map(sum, zip(*windows, strict=True)))
    if math.isinf(window.high):
        window = WAIT
    elif not on_trial and all(map(timetable.is_steady, dwells)):
        window = timetable.tolerances.steady_window(total)
    longest = max(exits, key=lambda each: each.dwell.mean)
    return _Way(Exit(total, Series(), Counter(longest.bands)), window, origin, on_trial)


def _covering(ways: list[_Way]) -> _Way:
    """One way for several that now look the same. A rare one that the usual one's limits hold does not widen them."""
    usual = max(ways, key=lambda way: way.exit.dwell.size)

    def matters(way: _Way) -> bool:
        dwell = way.exit.dwell
        is_held = usual.window.low <= dwell.least and dwell.most <= usual.window.high
        return dwell.size > _RARE_VARIANT * usual.exit.dwell.size or not is_held

    low, least, most, high = zip(*(way.window for way in ways if matters(way)), strict=True)
    return usual._replace(window=Window(min(low), min(least), max(most), max(high)))
