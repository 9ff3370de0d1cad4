"""The rare forms that sampling gives a healthy cycle: pulses that come early or late, and changes run together."""

from bisect import bisect_right
from collections import Counter, defaultdict
from functools import cache
from itertools import pairwise
from statistics import median

import numpy as np

from agent.core.batch import Indices
from agent.mas.agents import Vector, positions
from agent.mas.masking import hide
from agent.mas.outliers import RARE
from agent.mas.passages import Move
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
        history = order.history
        dwells = history.dwell[history.is_timed]
        short = max(order.tolerances.grace, float(np.median(dwells)) / 2 if len(dwells) else 0.0)
        short_states = set(history.state[history.dwell <= short].tolist())
        self._short_states = {hide(history.vectors[state], self.brief) for state in short_states}
        self._usual_at = cache(self._pulses_usual_at)
        self.due_twice = cache(self._due_twice)
        self._onward: dict[Vector, set[Vector]] = defaultdict(set)
        for state, after in ((hide(one, self.brief), hide(other, self.brief)) for one, other in order.usual):
            self._onward[state] |= {after} - {state}

    def is_usual_run_together(self, place: int) -> bool:
        move = self._order.move(place)
        return positions(*move) & self.brief <= self.natural_pulses(place) and bool(self._run_together(*move))

    def natural_pulses(self, place: int) -> frozenset[int]:
        """The signals that are pulses by nature, and usually come about here."""
        return frozenset(at for at in self._usual_at(self._order.move(place)) if not self._is_extra(at, place))

    def _pulses_usual_at(self, ends: Move) -> frozenset[int]:
        here = (at for at, near in self._near.items() if any(hide(each, self.brief) in near for each in ends))
        # Where a true pulse beside it went unseen, a flicker seems to take its turn. Its other times tell.
        is_often_extra = (at for at in self.brief if 3 * self._extra[at, ends] > self._order.counts[ends] > 0)
        return frozenset(here).difference(is_often_extra)

    def _due_twice(self, state: Vector, after: Vector) -> set[str]:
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
        order, history = self._order, self._order.history
        pulses = Counter[int]()
        for names, count in zip(history.pulse_sets, np.bincount(history.pulses).tolist(), strict=False):
            pulses.update(dict.fromkeys(map(order.signals.index, names), count))
        edges: dict[int, list[Indices]] = defaultdict(list)
        for move, places in history.places_of_moves.items():
            for at in positions(*move):
                edges[at].append(places)
        for at, own in edges.items():
            held = np.diff(history.time[np.sort(np.concatenate(own))])
            pulses[at] += int(np.count_nonzero((held >= 0) & (held <= order.tolerances.grace)))
        return frozenset(at for at, count in pulses.items() if count > RARE * order.cycles)

    def _usual_places(self, at: int) -> set[Vector]:
        history = self._order.history
        has_pulse = history.has_pulse_of(at)
        places = set[Vector]()
        for (state, after), own in history.places_of_moves.items():
            count = len(own) if state[at] != after[at] else np.count_nonzero(has_pulse[own])
            if count > RARE * self._order.cycles:
                places |= {hide(state, self.brief), hide(after, self.brief)}
        moves = [(hide(state, self.brief), hide(after, self.brief)) for state, after in self._order.usual]
        for _ in range(_NEARBY):
            places = places.union(*(move for move in moves if not places.isdisjoint(move)))
        return places

    def _starts_of_pulses(self, at: int) -> list[int]:
        history = self._order.history
        values = history.values_of(at)
        state, after = values[history.state], values[history.after]
        resting = Counter(state.tolist()).most_common(1)[0][0]
        starts: list[int] = np.flatnonzero(
            history.has_pulse_of(at) | ((state == resting) & (after != resting))
        ).tolist()
        return starts

    def _is_extra(self, at: int, place: int) -> bool:
        """A pulse that comes late or early still takes its turn. A flicker comes between two turns."""
        starts = self._pulse_starts[at]
        own = bisect_right(starts, place) - 1
        if not 0 < own < len(starts) - 1:
            return False
        return starts[own + 1] - starts[own - 1] < 1.5 * self._pulse_spacing[at]
