"""Finds the groups of signals that move independently of each other.

Two signals are linked when one's value at the other's edges, or its changing along with them, is nearly certain
and very unlikely by chance. Linked signals are joined, strongest link first, unless joining them multiplies the
situations: that is the mark of stations that run side by side.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from agent.core.batch import Floats, Indices

_NEARLY_ALWAYS = 0.9
_SURPRISE = 7.0
"""A link is kept when chance would show it less than once in e**7 surveys."""
_WELL_SEEN, _UPSET, _MOST_UPSETS = 50, 0.05, 0.15
_MOST_CATEGORIES = 64
_UNKNOWN = -1


class _Record:
    """A survey's edges, one a row, in time order."""

    def __init__(self, edges: Sequence[tuple[float, int, int | None]], signals: int, settle: float) -> None:
        self.settle = settle
        # Time restarts after gaps, and a plant that stands still for the night says nothing about its signals.
        steps = np.abs(np.diff([time for time, _, _ in edges], prepend=edges[0][0]))
        longest = np.quantile(steps[steps > 0], 0.95) if steps.any() else 0.0
        self.time = np.cumsum(np.minimum(steps, max(longest, 4 * settle)))
        signal = np.array([signal for _, signal, _ in edges])
        self.rows = [np.flatnonzero(signal == each) for each in range(signals)]

        self.code = np.full(len(edges), _UNKNOWN)
        self.is_change = np.zeros(len(edges), dtype=bool)
        self.hash_step = np.zeros(len(edges), dtype=np.uint64)
        generator = np.random.default_rng(0)
        for rows in self.rows:
            numbers: dict[int | None, int] = {None: _UNKNOWN}
            codes = np.array(
                [numbers.setdefault(edges[row][2], len(numbers) - 1) for row in rows.tolist()], dtype=np.intp
            )
            before = np.concatenate([[_UNKNOWN], codes])[:-1]
            self.code[rows] = codes
            self.is_change[rows] = (codes != _UNKNOWN) & (before != _UNKNOWN)
            # Summing these steps over any set of signals gives a hash of their joint value.
            keys = generator.integers(1 << 63, size=len(numbers), dtype=np.uint64)
            self.hash_step[rows] = keys[codes] - keys[before]
        self.signal = signal
        self.changes = np.bincount(signal[self.is_change], minlength=signals)

    def situations(self, signals: Sequence[int]) -> Indices:
        """How often each distinct (previous, current) pair of these signals occurs."""
        rows = np.sort(np.concatenate([self.rows[signal] for signal in signals]))
        settled = np.diff(self.time[rows], append=np.inf) > self.settle
        state = np.cumsum(self.hash_step[rows])[settled]
        broken = np.cumsum(~self.is_change[rows])[settled]
        real = (state[1:] != state[:-1]) & (broken[1:] == broken[:-1])
        return np.unique((state[:-1] * np.uint64(1_000_003) + state[1:])[real], return_counts=True)[1]

    def link_strengths(self, signals: Sequence[int]) -> Floats:
        """For each pair, the surprise per edge of its strongest significant link; 0 where there is none."""
        rows = np.flatnonzero(self.is_change & np.isin(self.signal, signals))
        kinds, kind = np.unique(self.signal[rows] * _MOST_CATEGORIES + self.code[rows], return_inverse=True)
        edges, time = np.bincount(kind), self.time[rows]
        needed = _SURPRISE + math.log(3 * len(kinds) * len(signals))
        total = max(float(self.time[-1]), 1e-9)
        strengths = np.zeros((len(self.rows), len(self.rows)))
        for signal in signals:
            own_time, own_code = self.time[self.rows[signal]], self.code[self.rows[signal]]
            held = np.diff(own_time, append=total)
            value = np.append(own_code, _UNKNOWN)[np.searchsorted(own_time, time, side="right") - 1]
            tests = [(value == code, held[own_code == code].sum() / total) for code in range(own_code.max() + 1)]
            reach = max(self.settle, 1e-3)
            along = np.searchsorted(own_time, time + reach, side="right") > np.searchsorted(own_time, time - reach)
            tests.append((along, np.minimum(held, 2 * reach).sum() / total))
            for hit, chance in tests:
                share = np.bincount(kind, hit) / edges
                surprise = _divergence(share, float(np.clip(chance, 1e-6, 1 - 1e-6)))
                linked = (share >= _NEARLY_ALWAYS) & (share > chance) & (edges * surprise > needed)
                np.maximum.at(strengths[signal], kinds[linked] // _MOST_CATEGORIES, surprise[linked])
        return np.maximum(strengths, strengths.T)


def _divergence(share: Floats, chance: float) -> Floats:
    share = np.clip(share, 1e-12, 1 - 1e-12)
    return share * np.log(share / chance) + (1 - share) * np.log((1 - share) / (1 - chance))


def _belong_together(joint: Indices, apart: int, linked: bool) -> bool:
    if not linked:
        # Too short a survey shows no link, but signals that take strict turns still show no new situations.
        return len(joint) <= apart and not (joint == 1).any()
    exhausted = not (joint <= 2).any()
    return len(joint) <= (3 * apart if exhausted else 1.5 * apart + 8)


def _usual(situations: Indices) -> int | None:
    """The number of situations without those of a few upsets. None if the rare ones are more than that."""
    most = situations.max(initial=0)
    rare = situations <= _UPSET * most
    if most < _WELL_SEEN or situations[rare].sum() > _MOST_UPSETS * situations.sum():
        return None
    return int((~rare).sum())


def _belong_but_for_upsets(joint: Indices, one: Indices, other: Indices) -> bool:
    """Jogging or an emergency stop in the history multiplies the situations of signals that do belong together."""
    together, first, second = map(_usual, (joint, one, other))
    return together is not None and first is not None and second is not None and together <= first + second + 2


def find_groups(edges: Sequence[tuple[float, int, int | None]], signals: int, settle: float) -> list[tuple[int, ...]]:
    """Partition the signals, given each (time, signal, new value or None for unusable) in order."""
    if not edges:
        return [(signal,) for signal in range(signals)]
    record = _Record(edges, signals, settle)
    moving = [s for s in range(signals) if record.changes[s] and record.code[record.rows[s]].max() < _MOST_CATEGORIES]
    group: list[tuple[int, ...]] = [(signal,) for signal in range(signals)]
    if len(moving) < 2:
        return group
    strengths = record.link_strengths(moving).tolist()
    pairs = sorted(itertools.combinations(moving, 2), key=lambda pair: -strengths[pair[0]][pair[1]])
    seen = {group[signal]: record.situations([signal]) for signal in moving}
    refused: set[frozenset[tuple[int, ...]]] = set()

    def join_where_fitting(linked: bool) -> bool:
        joined_any = False
        for one, other in pairs:
            if (strengths[one][other] > 0) != linked or group[one] is group[other]:
                continue
            candidates = frozenset((group[one], group[other]))
            if candidates in refused:
                continue
            members = tuple(sorted(group[one] + group[other]))
            joint = record.situations(members)
            apart = (seen[group[one]], seen[group[other]])
            fits = _belong_together(joint, sum(map(len, apart)), linked)
            if fits or (linked and _belong_but_for_upsets(joint, *apart)):
                seen[members], joined_any = joint, True
                for member in members:
                    group[member] = members
            else:
                refused.add(candidates)
        return joined_any

    while join_where_fitting(linked=True) or join_where_fitting(linked=False):
        pass
    return sorted(set(group))
