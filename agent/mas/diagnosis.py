"""Looks for the fewest wrong signals that explain a change which was never learned."""

from agent.mas.agents import Vector
from agent.mas.population import Population
from agent.mas.timing import Timetable

MOST_AT_ONCE = 2
"""More wrong signals than this are no failed switches: the machine is doing something else."""
_LONGEST_PATH = 4


def positions(one: Vector, other: Vector) -> frozenset[int]:
    """Where two vectors differ."""
    return frozenset(at for at, (a, b) in enumerate(zip(one, other, strict=True)) if a != b)


def left_behind(timetable: Timetable, state: Vector, after: Vector, seconds: float) -> tuple[int, int] | None:
    """The position and the due value of the one signal without which the cycle went on, in its usual time."""
    population, changed = timetable.population, positions(state, after)
    found: list[tuple[int, int, int]] = []
    paths = [(state, 0.0, 0)]
    for vector, least, length in paths:
        for onward in population.following(vector):
            dwells = [
                each.exits[onward.current].dwell for each in population.holding(vector) if onward.current in each.exits
            ]
            took = least + min((each.least for each in dwells), default=0.0)
            wrong = positions(onward.current, after)
            if len(wrong) == 1 and wrong.isdisjoint(changed):
                if seconds >= 0.8 * took - timetable.tolerances.resolution:
                    found.append((onward.visits, min(wrong), onward.current[min(wrong)]))
                continue
            passed = positions(state, onward.current)
            could_go_unseen = len(passed) <= MOST_AT_ONCE and passed.isdisjoint(changed)
            if could_go_unseen and length < _LONGEST_PATH and all(onward.current != seen for seen, _, _ in paths):
                paths.append((onward.current, took, length + 1))
    return max(found)[1:] if found else None


def bystanders(population: Population, state: Vector, after: Vector) -> frozenset[int]:
    """For a machine that is off its cycle: the few signals at rest but for which this is a learned change."""
    nearest = population.nearest(state, after, z=1)
    if nearest is None:
        return frozenset()
    agent = nearest[0]
    wrong = positions(agent.current, after)
    explains = wrong == positions(agent.previous, state) and wrong.isdisjoint(positions(state, after))
    return wrong if explains and len(wrong) <= min(MOST_AT_ONCE, len(state) // 3) else frozenset()


def out_of_place(population: Population, state: Vector, aside: frozenset[int]) -> frozenset[int]:
    """For signals that are found in a situation never learned: the only one that is wrong, if that is clear."""
    if len(state) == 1:
        return frozenset([0])
    switches = (at for at in range(len(state)) if at not in aside and at not in population.categorical)
    fitting = [at for at in switches if population.knows((*state[:at], int(not state[at]), *state[at + 1 :]))]
    return frozenset(fitting if len(fitting) == 1 else ())
