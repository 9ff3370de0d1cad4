"""Gathers the edges that belong to one change of a group's signals."""

import math
from dataclasses import dataclass, field

from agent.mas.agents import Levels, Vector

# Signals that never come to rest are looked at after this many settle windows all the same.
LONGEST_WINDOWS = 4


@dataclass(slots=True)
class Change:
    """A change under way. It is complete once no further edge has come for the settle window."""

    began: float
    last_edge: float = 0.0
    complete_at: float = math.inf
    edges: dict[int, int] = field(default_factory=dict)
    first_edges: dict[int, float] = field(default_factory=dict)
    levels: Levels | None = None
    given_grace: bool = False

    def add_edge(self, position: int, time: float, settle: float) -> None:
        self.edges[position] = self.edges.get(position, 0) + 1
        self.first_edges.setdefault(position, time)
        self.last_edge = time
        self.complete_at = max(time, min(time + settle, self.began + LONGEST_WINDOWS * settle))

    def time(self, old: Vector, new: Vector) -> float:
        """When it happened. A pulse just before it does not count."""
        return min((time for at, time in self.first_edges.items() if old[at] != new[at]), default=self.began)

    def first(self, signals: tuple[str, ...]) -> str | None:
        """The signal that began it, if there are others and they came later."""
        if self.last_edge == self.began or len(self.first_edges) < 2:
            return None
        earliest = [position for position, time in self.first_edges.items() if time == self.began]
        return signals[earliest[0]] if len(earliest) == 1 else None

    def pulses(self, signals: tuple[str, ...]) -> frozenset[str]:
        return frozenset(signals[position] for position, edges in self.edges.items() if edges > 1)
