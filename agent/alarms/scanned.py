"""Limits with a filter or a delay timer. They count ticks of a scan on the held value, or the rows of a file.

Ticks are worked through in blocks of (tick, rule). A rule whose value holds comes to rest after a known number of
ticks, and is then left out until its next sample, so idle tags and idle years cost nothing.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from agent.alarms.thresholds import Bank, Samples, Switch
from agent.alarms.timers import Timer, Zone, tabulate
from agent.config.plan import LimitRule
from agent.core.batch import Flags, Floats, Indices
from agent.signals.filters import Difference, Filter, build_filter

_BLOCK_CELLS = 64_000
_SHORT_BLOCK, _LONGEST_BLOCK = 16, 8192
_ROUNDING = 1e-4
"""Of a scan. A sample that is this close after a tick belongs to it."""


class ScannedBank(Bank):
    """The rules share their filter, rate and scan; limits and timers are each rule's own."""

    def __init__(
        self, rules: Sequence[LimitRule], numbers: Sequence[int], present: Flags, scan: float, by_rows: bool
    ) -> None:
        super().__init__(rules, numbers, present)
        self._scan = scan
        self._by_rows = by_rows
        self._filters: list[Filter] = [build_filter(rules[0].filter, len(rules), scan)] if rules[0].filter else []
        if (rate := rules[0].rate) is not None:
            ticks = max(round(rate / scan), 1)
            self._filters.append(Difference(len(rules), ticks, rate / (ticks * scan)))

        # All timers lie in one table. A state is held as its row's offset, so that a step is one addition and look-up.
        timers = [Timer(each.kind, each.n, each.m, each.penalty) if (each := rule.timer) else Timer() for rule in rules]
        tables = {timer: tabulate(timer) for timer in set(timers)}
        offsets = dict(zip(tables, np.cumsum([0, *(table.following.size for table in tables.values())]), strict=False))
        self._following = np.concatenate(
            [(each.following * len(Zone) + offsets[t]).ravel() for t, each in tables.items()]
        )
        self._alarm = np.concatenate([table.alarm.repeat(len(Zone)) for table in tables.values()])
        self._at_rest = np.array([offsets[timer] for timer in timers], dtype=np.intp)
        self._state = self._at_rest + len(Zone) * self.present

        self._ticks_to_rest = sum(each.memory for each in self._filters) + 2 * max(timer.n for timer in tables) + 4
        self._next_tick = -math.inf
        self._busy_until = np.full(len(rules), -np.inf)
        """The last tick at which each rule can still change."""

    @property
    def deadline(self) -> float:
        return self._next_tick * self._scan if self._busy_until.max() >= self._next_tick > -math.inf else math.inf

    def gap(self) -> None:
        super().gap()
        for each in self._filters:
            each.clear()
        self._state = self._at_rest + len(Zone) * self.present
        self._next_tick = -math.inf
        self._busy_until.fill(-np.inf)

    def wake(self, column: int, now: float) -> None:
        if not self._by_rows and self._next_tick > -math.inf:
            self._next_tick = max(self._next_tick, math.ceil(now / self._scan - _ROUNDING))
            self._busy_until[column] = self._next_tick + self._ticks_to_rest

    def run(self, samples: Samples, until: float) -> list[Switch]:
        longest = min(max(_BLOCK_CELLS // len(self.held), 1), _LONGEST_BLOCK)
        return self._run_rows(samples, longest) if self._by_rows else self._run_ticks(samples, until, longest)

    def _run_rows(self, samples: Samples, longest: int) -> list[Switch]:
        width, count = len(self.held), len(samples.time)
        is_new = np.ones(count, dtype=bool)
        np.not_equal(samples.time[1:], samples.time[:-1], out=is_new[1:])
        starts = np.flatnonzero(is_new)
        is_table = count == width * len(starts) and bool((samples.column.reshape(-1, width) == np.arange(width)).all())
        row = starts if (is_table := is_table and bool(is_new[::width].all())) else np.cumsum(is_new) - 1
        switches: list[Switch] = []
        for first in range(0, len(starts), longest):
            times = samples.time[starts[first : first + longest]]
            part = slice(starts[first], starts[first + longest] if first + longest < len(starts) else count)
            if is_table:
                block = samples.value[part].reshape(-1, width)
            else:
                block = np.full((len(times), width), np.nan)
                block[row[part] - first, samples.column[part]] = samples.value[part]
            switches += self._run_block(times, block, slice(None))
        return switches

    def _ticks_of(self, time: Floats) -> tuple[Floats, Floats]:
        """Each sample's tick, and those ticks after which every rule has time to come to rest."""

        def ticks(times: Floats) -> Floats:
            return np.maximum(np.ceil(times / self._scan - _ROUNDING), self._next_tick)

        if len(time) and (ends := ticks(time[[0, -1]]))[0] == ends[1]:
            return np.full(len(time), ends[0]), ends
        tick = ticks(time)
        return tick, tick[np.diff(tick, append=np.inf) > self._ticks_to_rest]

    def _run_ticks(self, samples: Samples, until: float, longest: int) -> list[Switch]:
        tick, last_before_silence = self._ticks_of(samples.time)
        last = math.floor(until / self._scan)
        last += ((last + 1) * self._scan <= until) - (last * self._scan > until)
        switches: list[Switch] = []
        done = 0
        while True:
            busy_until = self._busy_until.max()
            if done < len(tick) and (busy_until < self._next_tick or self._next_tick == -math.inf):
                self._next_tick = float(tick[done])
            first = self._next_tick
            if first > last or (done == len(tick) and not busy_until >= first > -math.inf):
                break
            # The block ends where every rule has come to rest, if that is before the next sample.
            rests = busy_until
            if done < len(tick) and tick[done] <= max(busy_until, first):
                rests = max(
                    rests, last_before_silence[np.searchsorted(last_before_silence, first)] + self._ticks_to_rest
                )
            end = min(first + longest - 1, last, rests)
            part = slice(done, int(np.searchsorted(tick, end, side="right")))
            switches += self._run_held(first, end, samples.column[part], tick[part], samples.value[part])
            self._next_tick, done = end + 1, part.stop
        # What is left belongs to the next tick.
        self.held[samples.column[done:]] = samples.value[done:]
        self._busy_until[samples.column[done:]] = tick[done:] + self._ticks_to_rest
        return switches

    def _run_held(self, first: float, end: float, column: Indices, tick: Floats, value: Floats) -> list[Switch]:
        self._busy_until[column] = tick + self._ticks_to_rest
        busy = self._busy_until >= first
        # Ticking a rule at rest changes nothing, and costs less than picking it out from among many busy ones.
        columns = slice(None) if 4 * np.count_nonzero(busy) > len(busy) else np.flatnonzero(busy)
        if first == end:
            self.held[column] = value
            block = self.held[columns][None, :]
        else:
            # For each cell, the newest sample at or before it; the values held so far come first.
            held = self.held[columns]
            newest = np.tile(np.arange(len(held)), (int(end - first) + 1, 1))
            place = column if isinstance(columns, slice) else np.searchsorted(columns, column)
            newest[(tick - first).astype(np.intp), place] = len(held) + np.arange(len(value))
            block = np.concatenate([held, value])[np.maximum.accumulate(newest, axis=0)]
            self.held[column] = value
        return self._run_block(np.arange(first, end + 1) * self._scan, block, columns)

    def _run_block(self, times: Floats, block: Floats, columns: Indices | slice) -> list[Switch]:
        with np.errstate(over="ignore", invalid="ignore"):
            for each in self._filters:
                block = each.apply(block, columns)
        zones = self.thresholds.zones(block, columns)
        turns = zones[1:] != zones[:-1]
        few_turns = len(block) > _SHORT_BLOCK and np.count_nonzero(turns) < len(block) + block.size // 64
        tick_of, place, present = self._by_runs(zones, turns, columns) if few_turns else self._by_ticks(zones, columns)
        self.present[columns] = self._alarm[self._state[columns]]
        if not len(place):
            return []
        column = place if isinstance(columns, slice) else columns[place]
        return self._switches(times[tick_of], column, present, block[tick_of, place])

    def _by_ticks(self, zones: NDArray[np.int8], columns: Indices | slice) -> tuple[Indices, Indices, Flags]:
        """Step every timer. Returns each switch's tick, its place among the columns, and what it switched to."""
        states = np.empty(zones.shape, dtype=np.intp)
        state, following = self._state[columns], self._following
        for tick, row in enumerate(zones.astype(np.intp)):
            states[tick] = state = following[state + row]
        self._state[columns] = state
        alarm = np.concatenate([self.present[None, columns], self._alarm[states]])
        tick_of, place = np.divmod(np.flatnonzero(alarm[1:] != alarm[:-1]), zones.shape[1])
        return tick_of, place, alarm[tick_of + 1, place]

    def _by_runs(
        self, zones: NDArray[np.int8], turns: Flags, columns: Indices | slice
    ) -> tuple[Indices, Indices, Flags]:
        """The same, for history that mostly stays in one zone: there a timer comes to rest, and is skipped."""
        states, following, alarm = self._state[columns].copy(), self._following.data, self._alarm.data
        found: list[tuple[int, int, bool]] = []
        for place in np.flatnonzero(turns.any(axis=0) | (self._following[states + zones[0]] != states)).tolist():
            starts, state = [0, *(np.flatnonzero(turns[:, place]) + 1).tolist()], int(states[place])
            for start, end, zone in zip(starts, [*starts[1:], len(zones)], zones[starts, place].tolist(), strict=True):
                for tick in range(start, end):
                    if (reached := following[state + zone]) == state:
                        break
                    if alarm[reached] != alarm[state]:
                        found.append((tick, place, bool(alarm[reached])))
                    state = reached
            states[place] = state
        self._state[columns] = states
        tick_of, places, present = np.array(sorted(found), dtype=np.intp).reshape(-1, 3).T
        return tick_of, places, present.astype(bool)
