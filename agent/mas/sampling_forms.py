"""The rare forms that sampling gives a healthy cycle: pulses that come early or late, and changes run together."""

from collections import Counter, defaultdict
from itertools import pairwise

import numpy as np

from agent.core.batch import Flags, Indices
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
        self._extra = Counter[tuple[int, Move]]()
        self._near = {at: self._usual_places(at) for at in self.brief}
        self.is_extra: dict[int, Flags] = {}
        """For each brief signal, the places at which its latest pulse is one too many."""
        for at in self.brief:
            starts = self._starts_of_pulses(at)
            is_extra = _extra_among(starts)
            self._extra.update((at, order.move(place)) for place in starts[is_extra].tolist())
            self.is_extra[at] = np.repeat([False, *is_extra], np.diff(starts, prepend=0, append=len(order.history)))
        history = order.history
        dwells = history.dwell[history.is_timed]
        short = max(order.tolerances.grace, float(np.median(dwells)) / 2 if len(dwells) else 0.0)
        short_states = set(history.state[history.dwell <= short].tolist())
        self._short_states = {hide(history.vectors[state], self.brief) for state in short_states}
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
        return frozenset(at for at in here if not self.is_extra[at][place]).difference(is_often_extra)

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

    def _starts_of_pulses(self, at: int) -> Indices:
        history = self._order.history
        values = history.values_of(at)
        stays = Counter[int]()
        for (state, _), places in history.places_of_moves.items():
            stays[state[at]] += len(places)
        resting = stays.most_common(1)[0][0]
        leaves_rest = (values == resting)[history.state] & (values != resting)[history.after]
        return np.flatnonzero(history.has_pulse_of(at) | leaves_rest)


def _extra_among(starts: Indices) -> Flags:
    """A pulse that comes late or early still takes its turn. A flicker comes between two turns."""
    is_extra = np.zeros(len(starts), dtype=bool)
    if len(starts) > 2:
        is_extra[1:-1] = starts[2:] - starts[:-2] < 1.5 * np.median(np.diff(starts))
    return is_extra
