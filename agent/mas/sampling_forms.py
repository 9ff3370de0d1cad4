"""The rare forms that sampling gives a healthy cycle: pulses that come early or late, and changes run together."""

from bisect import bisect_right
from collections import Counter, defaultdict
from itertools import pairwise
from statistics import median

from agent.mas.agents import Vector, positions
from agent.mas.masking import hide
from agent.mas.outliers import RARE
from agent.mas.usual_order import UsualOrder

_RUN_TOGETHER = 4
_NEARBY = 2
"""Changes by which a pulse may be off its usual place."""


class SamplingForms:
    """Tells which rare changes of a history are usual ones in disguise."""

    def __init__(self, order: UsualOrder) -> None:
        self._order = order
        self.brief = self._brief_signals()
        self._near = {at: self._usual_places(at) for at in self.brief}
        self._pulse_starts = {at: self._starts_of_pulses(at) for at in self.brief}
        self._pulse_spacing = {
            at: median([late - early for early, late in pairwise(starts)] or [0])
            for at, starts in self._pulse_starts.items()
        }
        pulses = ((at, place) for at, starts in self._pulse_starts.items() for place in starts)
        self._extra = Counter((at, order.move(place)) for at, place in pulses if self._is_extra(at, place))
        stays = [(each.state, each.dwell) for _, each, _, _ in order.history if each.dwell is not None]
        short = max(order.tolerances.grace, median([dwell for _, dwell in stays] or [0.0]) / 2)
        self._short_states = {hide(state, self.brief) for state, dwell in stays if dwell <= short}
        self._onward: dict[Vector, set[Vector]] = defaultdict(set)
        for state, after in ((hide(one, self.brief), hide(other, self.brief)) for one, other in order.usual):
            self._onward[state] |= {after} - {state}

    def is_usual_run_together(self, place: int) -> bool:
        move = self._order.move(place)
        return positions(*move) & self.brief <= self.natural_pulses(place) and bool(self._run_together(*move))

    def natural_pulses(self, place: int) -> frozenset[int]:
        """The signals that are pulses by nature, and usually come about here."""
        ends = self._order.move(place)
        here = (at for at, near in self._near.items() if any(hide(each, self.brief) in near for each in ends))
        # Where a true pulse beside it went unseen, a flicker seems to take its turn. Its other times tell.
        is_often_extra = (at for at in self.brief if 3 * self._extra[at, ends] > self._order.counts[ends] > 0)
        return frozenset(at for at in here if not self._is_extra(at, place)).difference(is_often_extra)

    def due_twice(self, state: Vector, after: Vector) -> set[str]:
        flips = Counter(at for move in pairwise(self._run_together(state, after)) for at in positions(*move))
        return {self._order.signals[at] for at, times in flips.items() if times > 1}

    def _run_together(self, state: Vector, after: Vector) -> list[Vector]:
        """The few usual situations that one change has run through, pulses aside. Empty if there are none."""
        paths, goal = [[hide(state, self.brief)]], hide(after, self.brief)
        for path in paths:
            if path[-1] == goal:
                return path
            if len(path) == 1 or (len(path) <= _RUN_TOGETHER and path[-1] in self._short_states):
                paths += [[*path, end] for end in self._onward.get(path[-1], ())]
        return []

    def _brief_signals(self) -> frozenset[int]:
        """Those that are pulses by nature, so that sampling gives them many forms."""
        last_edge: dict[int, float] = {}
        pulses: dict[int, int] = defaultdict(int)
        for time, passage, _, _ in self._order.history:
            for name in passage.pulses:
                pulses[self._order.signals.index(name)] += 1
            for at in positions(passage.state, passage.after):
                pulses[at] += 0 <= time - last_edge.get(at, time + 1) <= self._order.tolerances.grace
                last_edge[at] = time
        return frozenset(at for at, count in pulses.items() if count > RARE * self._order.cycles)

    def _usual_places(self, at: int) -> set[Vector]:
        name = self._order.signals[at]
        passages = (seen.passage for seen in self._order.history)
        own = Counter(
            (each.state, each.after) for each in passages if name in each.pulses or each.state[at] != each.after[at]
        )
        places = {
            hide(each, self.brief) for move, count in own.items() if count > RARE * self._order.cycles for each in move
        }
        moves = [(hide(state, self.brief), hide(after, self.brief)) for state, after in self._order.usual]
        for _ in range(_NEARBY):
            places = places.union(*(move for move in moves if not places.isdisjoint(move)))
        return places

    def _starts_of_pulses(self, at: int) -> list[int]:
        name, passages = self._order.signals[at], [seen.passage for seen in self._order.history]
        resting = Counter(each.state[at] for each in passages).most_common(1)[0][0]
        return [
            place
            for place, each in enumerate(passages)
            if name in each.pulses or each.state[at] == resting != each.after[at]
        ]

    def _is_extra(self, at: int, place: int) -> bool:
        """A pulse that comes late or early still takes its turn. A flicker comes between two turns."""
        starts = self._pulse_starts[at]
        own = bisect_right(starts, place) - 1
        if not 0 < own < len(starts) - 1:
            return False
        return starts[own + 1] - starts[own - 1] < 1.5 * self._pulse_spacing[at]
