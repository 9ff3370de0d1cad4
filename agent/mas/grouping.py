"""Finds the groups of signals that move independently of each other.

Two signals are linked when one's value at the other's edges, or its changing along with them, is nearly certain
and very unlikely by chance. Linked signals are joined, strongest link first, unless joining them multiplies the
situations: that is the mark of stations that run side by side.
"""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from agent.core.batch import Floats, Indices
from agent.mas.survey_table import SurveyRow, SurveyTable

_NEARLY_ALWAYS = 0.9
_SURPRISE = 7.0
"""A link is kept when chance would show it less than once in e**7 surveys."""
_WELL_SEEN, _UPSET, _MOST_UPSETS = 50, 0.05, 0.15
_MOST_CATEGORIES = 64
_UNKNOWN = -1


class _Record:
    """A survey's edges, one a row, in time order."""

    def __init__(self, table: SurveyTable, names: Sequence[str], settle: float) -> None:
        self.settle = settle
        edges, self.signal = table.edges_among(names)
        # Time restarts after gaps, and a plant that stands still for the night says nothing about its signals.
        time = table.time[table.row[edges]]
        steps = np.abs(np.diff(time, prepend=time[:1]))
        longest = np.quantile(steps[steps > 0], 0.95) if steps.any() else 0.0
        self.time = np.cumsum(np.minimum(steps, max(longest, 4 * settle)))
        self.rows = [np.searchsorted(edges, table.edges_of(name)) for name in names]

        value = table.value[edges]
        is_known = ~np.isnan(value)
        self.code = np.full(len(edges), _UNKNOWN)
        for rows in self.rows:
            known = rows[is_known[rows]]
            self.code[known] = np.unique(value[known], return_inverse=True)[1]
        self.is_change = is_known & ~np.isnan(table.value_before[edges])
        self.hash_step = table.hash_step[edges]
        self.changes = np.bincount(self.signal[self.is_change], minlength=len(names))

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
        reach = max(self.settle, 1e-3)
        soon_after, just_before = time + reach, time - reach
        strengths = np.zeros((len(self.rows), len(self.rows)))
        for signal in signals:
            own_time, own_code = self.time[self.rows[signal]], self.code[self.rows[signal]]
            held = np.diff(own_time, append=total)
            codes = int(own_code.max()) + 1
            # For each value of this signal, the edges of each kind that came while it had that value.
            edges_meanwhile = np.diff(np.searchsorted(time, own_time), prepend=0, append=len(time))
            cell = np.repeat(np.append(0, own_code + 1) * len(kinds), edges_meanwhile) + kind
            hits = np.bincount(cell, minlength=(codes + 1) * len(kinds)).reshape(codes + 1, -1)
            tests = [(hits[code + 1], held[own_code == code].sum() / total) for code in range(codes)]
            along = _covered(np.searchsorted(soon_after, own_time), np.searchsorted(just_before, own_time, "right"))
            tests.append((np.bincount(kind[along], minlength=len(kinds)), np.minimum(held, 2 * reach).sum() / total))
            for hit, chance in tests:
                share = hit / edges
                likely = np.flatnonzero((share >= _NEARLY_ALWAYS) & (share > chance))
                surprise = _divergence(share[likely], min(max(float(chance), 1e-6), 1 - 1e-6))
                linked = edges[likely] * surprise > needed
                np.maximum.at(strengths[signal], kinds[likely[linked]] // _MOST_CATEGORIES, surprise[linked])
        return np.maximum(strengths, strengths.T)


def _covered(starts: Indices, ends: Indices) -> Indices:
    """The places within any of these ranges, each once. Both starts and ends are in order."""
    starts = np.maximum(starts, np.append(0, ends[:-1]))
    lengths = np.maximum(ends - starts, 0)
    places: Indices = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())
    return places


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


class _Joining:
    """The groups so far. Each has a number, which is not used again when it grows."""

    def __init__(self, record: _Record, moving: list[int]) -> None:
        self._record = record
        self.number_of = list(range(len(record.rows)))
        self.members: list[tuple[int, ...]] = [(signal,) for signal in self.number_of]
        self._seen = {signal: record.situations([signal]) for signal in moving}
        self._refused: list[set[int]] = [set() for _ in self.number_of]

    def join_where_fitting(self, pairs: Iterable[tuple[int, int]], *, linked: bool) -> bool:
        groups_before = len(self.members)
        for one, other in pairs:
            first, second = self.number_of[one], self.number_of[other]
            if first != second and second not in self._refused[first]:
                self._try(first, second, linked)
        return len(self.members) > groups_before

    def _try(self, first: int, second: int, linked: bool) -> None:
        members = tuple(sorted(self.members[first] + self.members[second]))
        joint = self._record.situations(members)
        apart = (self._seen[first], self._seen[second])
        if _belong_together(joint, sum(map(len, apart)), linked) or (linked and _belong_but_for_upsets(joint, *apart)):
            number = len(self.members)
            self.members.append(members)
            self._seen[number] = joint
            self._refused.append(set())
            for member in members:
                self.number_of[member] = number
        else:
            self._refused[first].add(second)
            self._refused[second].add(first)


def groups_in(table: SurveyTable, names: Sequence[str], settle: float) -> list[tuple[str, ...]]:
    """Partition these signals of a survey."""
    record = _Record(table, names, settle)
    changing = np.flatnonzero(record.changes).tolist()
    moving = [signal for signal in changing if record.code[record.rows[signal]].max() < _MOST_CATEGORIES]
    if len(moving) < 2:
        return [(name,) for name in names]
    strengths = record.link_strengths(moving)
    ones, others = np.nonzero(np.triu(strengths, 1))
    strongest_first = np.argsort(-strengths[ones, others], kind="stable")

    def linked() -> Iterator[tuple[int, int]]:
        return zip(map(int, ones[strongest_first]), map(int, others[strongest_first]), strict=True)

    def unlinked() -> Iterator[tuple[int, int]]:
        for at, one in enumerate(moving):
            own = strengths[one].tolist()
            yield from ((one, other) for other in moving[at + 1 :] if not own[other])

    joining = _Joining(record, moving)
    while joining.join_where_fitting(linked(), linked=True) or joining.join_where_fitting(unlinked(), linked=False):
        pass
    groups = sorted(joining.members[number] for number in set(joining.number_of))
    return [tuple(names[signal] for signal in group) for group in groups]


def find_groups(edges: Sequence[tuple[float, int, int | None]], signals: int, settle: float) -> list[tuple[int, ...]]:
    """Partition the signals, given each (time, signal, new value or None for unusable) in order."""
    table = SurveyTable.of([SurveyRow(time, {str(signal): value}, {}) for time, signal, value in edges])
    return [tuple(map(int, group)) for group in groups_in(table, [str(each) for each in range(signals)], settle)]
