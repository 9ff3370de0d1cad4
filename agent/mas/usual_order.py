"""The changes that one group makes in most of the cycles of a history."""

from collections import Counter

from agent.mas.agents import Vector, positions
from agent.mas.outliers import RARE
from agent.mas.passages import Move, Passages
from agent.mas.population import Population
from agent.mas.timing import Tolerances


class UsualOrder:
    """A history with its changes counted. Those that were learned before it are usual too."""

    def __init__(self, history: Passages, known: Population, tolerances: Tolerances) -> None:
        self.history = history
        self.signals = known.signals
        self.tolerances = tolerances
        self.move = history.move
        self.counts = Counter({move: len(own) for move, own in history.places_of_moves.items() if move[0] != move[1]})
        self.cycles = _cycles(self.counts)
        self.usual = {move for move, count in self.counts.items() if count > RARE * self.cycles}
        self.in_cycle = frozenset[int]().union(*(positions(*move) for move in self.usual))
        self.usual.update((agent.previous, agent.current) for agent in known.agents.values() if not agent.fault)
        vectors = {vector for move in self.counts for vector in move}
        self.numbers = {at for vector in vectors for at, value in enumerate(vector) if value not in (0, 1)}
        """The positions of the signals that are no switches."""


def _cycles(counts: Counter[Move]) -> int:
    """Sampling gives a change several forms, but most situations are reached once in each cycle whichever it takes."""
    arrivals = Counter[Vector]()
    for (_, after), count in counts.items():
        arrivals[after] += count
    most = max(arrivals.values(), default=0)
    busy = sorted(count for count in arrivals.values() if count > RARE * most)
    return busy[2 * len(busy) // 3] if busy else 0
