"""Counts the cycles of one group."""

from collections import Counter
from collections.abc import Collection, Iterable
from statistics import median_low
from weakref import WeakKeyDictionary

from agent.mas.agents import Vector, positions
from agent.mas.downtime.ledger import CycleEnd
from agent.mas.population import Population

_MARKERS = 3
_ALIKE = 0.02
_counted: WeakKeyDictionary[Population, tuple[int, int]] = WeakKeyDictionary()
"""Each population's revision, and its cycles then."""

Edge = tuple[int, int]
"""A signal's position, and the value that it takes."""


def _edge_counts(population: Population) -> Counter[Edge]:
    counts: Counter[Edge] = Counter()
    for agent in population.agents.values():
        for at in positions(agent.previous, agent.current) if agent.fault is None else ():
            counts[at, agent.current[at]] += agent.visits
    return counts


def learned_cycles(population: Population) -> int:
    revision, cycles = _counted.get(population, (None, 0))
    if revision != population.revision:
        cycles = once_a_cycle(_edge_counts(population).values())
        _counted[population] = population.revision, cycles
    return cycles


def once_a_cycle(counts: Collection[int]) -> int:
    """Most edges come once in a cycle. Those of rare branches are left out, however many they are."""
    most = max(counts, default=0)
    return median_low([count for count in counts if 20 * count >= most] or [0])


class CycleCounter:
    """A cycle has ended when one of a few edges comes again, so one dead signal does not stop the count."""

    def __init__(self, population: Population) -> None:
        self.began: float | None = None
        """None if the present cycle is not to be timed."""
        cycles, counts = learned_cycles(population), _edge_counts(population)
        once = sorted(edge for edge, count in counts.items() if abs(count - cycles) <= _ALIKE * cycles + 1)
        self._markers = list(dict(once).items())[:_MARKERS]
        self._seen: set[int] = set()

    def markers_in(self, previous: Vector, current: Vector) -> tuple[int, ...]:
        """The positions of those edges of a change that count."""
        return tuple([at for at, value in self._markers if current[at] == value != previous[at]])

    def follow(self, markers: Iterable[int], time: float) -> CycleEnd | None:
        ended = None
        for at in markers:
            if at in self._seen:
                ended = CycleEnd(time, None if self.began is None else time - self.began)
                self._seen.clear()
            if not self._seen:
                self.began = time
            self._seen.add(at)
        return ended
