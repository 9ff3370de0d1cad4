"""Gathers the edges of many groups into their changes, as `settling.py` does for one."""

import math
from typing import NamedTuple, TypeVar

import numpy as np

from agent.core.batch import Flags, Floats, Indices, begins_a_run
from agent.mas.columns import latest
from agent.mas.routine.table import Codes

Column = TypeVar("Column", Floats, Codes)


class Edges(NamedTuple):
    """New values of signals. `shift` is what each adds to its group's code."""

    slot: Indices
    time: Floats
    value: Floats
    shift: Codes

    def rows(self, chosen: Indices | Flags) -> "Edges":
        return Edges(self.slot[chosen], self.time[chosen], self.value[chosen], self.shift[chosen])

    def plus(self, later: "Edges") -> "Edges":
        return Edges._make(map(np.concatenate, zip(self, later, strict=True)))


NO_EDGES = Edges(np.empty(0, np.intp), np.empty(0), np.empty(0), np.empty(0, np.int64))


class Changes:
    """Edges that settle together. Like the edges, they come lane after lane, and each lane's in time order."""

    def __init__(self, edges: Edges, lane: Indices, settle: Floats) -> None:
        """`lane` and `settle` are given for each edge."""
        settled_at = edges.time + settle
        begins_lane = begins_a_run(lane)
        is_bound = np.ones(len(lane) + 1, dtype=bool)
        is_bound[1:-1] = begins_lane[1:] | (edges.time[1:] > settled_at[:-1])
        bounds = is_bound.nonzero()[0]
        self._edges = edges
        self._first_edge = first = bounds[:-1]
        self.sizes = bounds[1:] - first
        self.lane = lane[first]
        self.began = edges.time[first]
        self.complete_at = settled_at[bounds[1:] - 1]
        self.settle = settle[first]
        self.shift = self.sum_of(edges.shift)
        self.is_step = self.shift != 0
        """The others are pulses that change nothing."""
        is_first = begins_lane[first]
        self.is_one_a_lane = np.count_nonzero(is_first) == len(first)
        if not self.is_one_a_lane:
            self._first_of_lane = is_first.nonzero()[0][is_first.cumsum() - 1]
            self._step_before = np.concatenate([[-1], latest(self.is_step)[:-1]])
            self._has_step_before = self._step_before >= self._first_of_lane

    def sum_of(self, codes: Codes) -> Codes:
        """Of each change's edges."""
        sums: Codes = np.add.reduceat(codes, self._first_edge)
        return sums

    def codes_before(self, held: Codes) -> Codes:
        """Of the group's values as each change begins. `held` has each lane's code so far."""
        if self.is_one_a_lane:
            return held[self.lane]
        earlier = self.shift.cumsum() - self.shift
        codes: Codes = held[self.lane] + earlier - earlier[self._first_of_lane]
        return codes

    def of_step_before(self, values: Column, held: Column) -> Column:
        """For each change, the value of its lane's last step before it, or else the one that the lane holds."""
        if self.is_one_a_lane:
            return held[self.lane]
        return np.where(self._has_step_before, values[self._step_before], held[self.lane])

    def times(self, pulse_slot: Floats) -> Floats:
        """When each happened. The pulse that comes with a step does not count."""
        if not np.count_nonzero(pulse_slot >= 0):
            return self.began
        is_pulse = self._edges.slot == pulse_slot.repeat(self.sizes)
        times = np.minimum.reduceat(np.where(is_pulse, math.inf, self._edges.time), self._first_edge)
        return np.where(self.is_step, times, self.began)
