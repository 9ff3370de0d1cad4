"""Finds the groups of signals that move independently of each other.

Two signals are linked when one's value at the other's edges, or its changing along with them, is nearly certain
and very unlikely by chance. Linked signals are joined, strongest link first, unless joining them multiplies the
situations: that is the mark of stations that run side by side.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from agent.core.backlog import give_way
from agent.core.batch import Flags, Floats, Indices
from agent.mas.columns import ranges
from agent.mas.survey_table import SurveyRow, SurveyTable

_NEARLY_ALWAYS = 0.9
_SURPRISE = 7.0
"""A link is kept when chance would show it less than once in e**7 surveys."""
_WELL_SEEN, _UPSET, _MOST_UPSETS = 50, 0.05, 0.15
_MOST_CATEGORIES = 64
_UNKNOWN = -1
_EDGES_AT_ONCE = 10_000
_ODD = np.uint64(0x9E3779B97F4A7C15)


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
            give_way()
            known = rows[is_known[rows]]
            self.code[known] = np.unique(value[known], return_inverse=True)[1]
        self.is_change = is_known & ~np.isnan(table.value_before[edges])
        self.hash_step = table.hash_step[edges]
        self.changes = np.bincount(self.signal[self.is_change], minlength=len(names))

    def situations(self, rows: Indices) -> Indices:
        """How often each distinct (previous, current) pair occurs, of the signals that have these edges."""
        return np.unique(self._situations(rows, np.zeros(len(rows), dtype=np.intp))[0], return_counts=True)[1]

    def have_a_lone_situation(self, own: Indices, others: Sequence[Indices]) -> Flags:
        """For each of the other sets of edges, whether it makes a situation with `own` that occurs only once."""
        offsets = np.arange(len(others)) * len(self.time)
        theirs = np.concatenate(others) + np.repeat(offsets, [len(each) for each in others])
        trial, rows = np.divmod(np.sort(np.append(theirs, offsets[:, None] + own), kind="stable"), len(self.time))
        hashes, trial = self._situations(rows, trial)
        _, examples, counts = np.unique(hashes + trial.astype(np.uint64) * _ODD, return_index=True, return_counts=True)
        return np.bincount(trial[examples[counts == 1]], minlength=len(others)) > 0

    def _situations(self, rows: Indices, trial: Indices) -> tuple[NDArray[np.uint64], Indices]:
        """A hash of each situation in turn, and its trial. The trials are sets of signals, one after the other."""
        give_way()
        time = self.time[rows]
        settled = np.ones(len(rows), dtype=bool)
        settled[:-1] = (time[1:] - time[:-1] > self.settle) | (trial[1:] != trial[:-1])
        state = self.hash_step[rows].cumsum()[settled]
        broken = (~self.is_change[rows]).cumsum()[settled]  # a signal's first edge is no change, so trials stay apart
        real = (state[1:] != state[:-1]) & (broken[1:] == broken[:-1])
        return (state[:-1] * np.uint64(1_000_003) + state[1:])[real], trial[settled][1:][real]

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
            give_way()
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
    return ranges(starts, np.maximum(ends - starts, 0))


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
        signals = len(record.rows)
        self.number_of = np.arange(signals)
        self.members: list[tuple[int, ...]] = [(signal,) for signal in range(signals)]
        self._record = record
        self._moving = np.array(moving)
        self._strengths = record.link_strengths(moving)
        self._rows = {signal: record.rows[signal] for signal in moving}
        self._seen = {signal: record.situations(rows) for signal, rows in self._rows.items()}
        self._refused = np.eye(2 * signals, dtype=bool)

    def join_linked(self) -> bool:
        """Returns whether any were joined."""
        groups_before = len(self.members)
        ones, others = np.nonzero(np.triu(self._strengths, 1))
        for pair in np.argsort(-self._strengths[ones, others], kind="stable"):
            first, second = self.number_of[ones[pair]], self.number_of[others[pair]]
            if not self._refused[first, second]:
                self._try(first, second, linked=True)
        return len(self.members) > groups_before

    def join_unlinked(self) -> bool:
        groups_before = len(self.members)
        for at, one in enumerate(self._moving.tolist()):
            later = self._moving[at + 1 :]
            others = later[self._strengths[one, later] == 0]
            while len(untried := np.flatnonzero(~self._refused[self.number_of[one], self.number_of[others]])):
                last = self._try_in_turn(self.number_of[one], self.number_of[others[untried]])
                others = others[untried[last] + 1 :]
        return len(self.members) > groups_before

    def _try_in_turn(self, first: int, seconds: Indices) -> int:
        """Try some of these, up to the first that is joined. Returns the place of the last that is dealt with."""
        places: list[int] = []
        rows, edges = [], 0
        for place in np.sort(np.unique(seconds, return_index=True)[1]).tolist():
            places.append(place)
            rows.append(self._rows[seconds[place]])
            edges += len(self._rows[first]) + len(rows[-1])
            if edges > _EDGES_AT_ONCE:
                break
        # Nearly all of a large machine's pairs fail in this way, so it is looked for in many at once.
        is_hopeless = self._record.have_a_lone_situation(self._rows[first], rows)
        hopeless = seconds[places][is_hopeless]
        self._refused[first, hopeless] = self._refused[hopeless, first] = True
        hopeful: list[int] = np.array(places)[~is_hopeless].tolist()
        return next((each for each in hopeful if self._try(first, seconds[each], linked=False)), places[-1])

    def _try(self, first: int, second: int, *, linked: bool) -> bool:
        rows = np.sort(np.append(self._rows[first], self._rows[second]), kind="stable")
        joint = self._record.situations(rows)
        apart = (self._seen[first], self._seen[second])
        fits = _belong_together(joint, sum(map(len, apart)), linked)
        if not fits and not (linked and _belong_but_for_upsets(joint, *apart)):
            self._refused[first, second] = self._refused[second, first] = True
            return False
        number, members = len(self.members), tuple(sorted(self.members[first] + self.members[second]))
        self.members.append(members)
        self.number_of[list(members)] = number
        self._rows[number], self._seen[number] = rows, joint
        del self._rows[first], self._rows[second]
        return True


def groups_in(table: SurveyTable, names: Sequence[str], settle: float) -> list[tuple[str, ...]]:
    """Partition these signals of a survey."""
    record = _Record(table, names, settle)
    changing = np.flatnonzero(record.changes).tolist()
    moving = [signal for signal in changing if record.code[record.rows[signal]].max() < _MOST_CATEGORIES]
    if len(moving) < 2:
        return [(name,) for name in names]
    joining = _Joining(record, moving)
    while joining.join_linked() or joining.join_unlinked():
        pass
    groups = sorted(joining.members[number] for number in set(joining.number_of.tolist()))
    return [tuple(names[signal] for signal in group) for group in groups]


def find_groups(edges: Sequence[tuple[float, int, int | None]], signals: int, settle: float) -> list[tuple[int, ...]]:
    """Partition the signals, given each (time, signal, new value or None for unusable) in order."""
    table = SurveyTable.of([SurveyRow(time, {str(signal): value}, {}) for time, signal, value in edges])
    return [tuple(map(int, group)) for group in groups_in(table, [str(each) for each in range(signals)], settle)]
