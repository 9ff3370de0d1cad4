"""Judges whole batches against the table of moves, across all groups and along time.

A slot is one tag of one machine. A lane is one group that runs its routine. Each machine has
a cut: the time of the first thing that is no routine. What comes before it is done here, and the rest is left.
"""

import math
from collections.abc import Sequence
from hashlib import shake_128
from typing import NamedTuple

import numpy as np

from agent.core.batch import Batch, Flags, Floats, Indices, begins_a_run, stable_order
from agent.mas.routine.changes import NO_EDGES, Changes, Edges
from agent.mas.routine.log import Log
from agent.mas.routine.pulses import TOO_OFTEN
from agent.mas.routine.table import Codes, MoveColumns, MoveTable, keys_of
from agent.mas.settling import LONGEST_WINDOWS

NO_LANE = -1
_LARGEST_VALUE = 2**31
"""Beyond it, two states of a group could too easily have one code."""


class _Outcome(NamedTuple):
    """What each change makes of its lane, if it and all before it are routine."""

    row: Indices
    move: MoveColumns
    code_before: Codes
    time: Floats
    dwell: Floats
    due: Floats
    trend: Floats
    fits: Flags
    with_pulses: Indices
    """The changes that bear on the missed pulses. `missed` has the number of their counts after each."""
    missed: Indices


class Lanes:
    """The place in its cycle of each group that runs its routine."""

    def __init__(self, sizes: Sequence[int], kept_edges: Sequence[int]) -> None:
        """For each machine: the number of its tags, and how many of its last edges it wants back."""
        slots = sum(sizes)
        self.table = MoveTable()
        self.unsettled = NO_EDGES
        """The edges of the changes that are under way."""
        self.edge_log = Log(len(sizes), 4, np.array(kept_edges))
        """Slot, time, value and the value before."""
        self.mark_log = Log(len(sizes), 2)
        """Row and time of each marked move."""

        # By machine
        self.wake_at = np.full(len(sizes), math.inf)
        """When something is due that no lane knows of."""
        self.is_behind = np.zeros(len(sizes), dtype=bool)
        """Something has happened that its objects do not show."""

        # By slot
        self.machine_of = np.repeat(np.arange(len(sizes)), sizes)
        self.lane_of = np.full(slots, NO_LANE)
        self.held = np.full(slots, math.nan)
        self._last_row = np.zeros(slots, np.int32)
        self.value_weight, self.edge_weight = np.frombuffer(shake_128().digest(16 * slots), np.int64).reshape(2, -1) | 1

        # By lane. Numbers are used again, so that the lanes in use lie close together in memory.
        self._most_in_use = 0
        self._free: list[int] = []
        self.machine_of_lane = np.zeros(slots, np.intp)
        self.settle = np.zeros(slots)
        self.code: Codes = np.zeros(slots, np.int64)
        self.code_before: Codes = np.zeros(slots, np.int64)
        self.entered = np.zeros(slots)
        self.dwell_before = np.zeros(slots)
        """NaN where it does not narrow the present stay's limits."""
        self.due = np.full(slots, math.inf)
        self.missed = np.zeros(slots, np.intp)
        self.last_step = np.zeros(slots, np.intp)
        """Its row, or 0 if the group's objects show it."""
        self.last_change = np.zeros(slots)
        self.completed_at = np.full(slots, -math.inf)

    @property
    def deadline(self) -> float:
        lane = self.lane_of[self.unsettled.slot]
        due = self.due[: self._most_in_use].copy()
        due[lane] = self.unsettled.time + self.settle[lane]
        return float(min(due.min(initial=math.inf), self.wake_at.min()))

    def open(self, machine: int, slots: list[int]) -> int:
        """Returns the number of a new lane. Its place in the cycle is for the caller to fill in."""
        lane = self._free.pop() if self._free else self._most_in_use
        self._most_in_use = max(self._most_in_use, lane + 1)
        self.lane_of[slots] = lane
        self.machine_of_lane[lane] = machine
        return lane

    def close(self, lane: int, slots: list[int]) -> None:
        self.lane_of[slots] = NO_LANE
        self.due[lane] = math.inf
        self._free.append(lane)

    def sweep(self, batch: Batch, until: float) -> Floats:
        """Take samples of slots, each machine's in time order. Returns the cuts; one after `until` means none."""
        cut = self.wake_at.copy()
        new, before = self._edges_in(batch, cut)
        edges = self.unsettled.plus(new)
        lane = self.lane_of[edges.slot]
        order = stable_order(lane)
        edges, lane = edges.rows(order), lane[order]
        changes = Changes(edges, lane, self.settle[lane])
        is_done = changes.complete_at <= until
        outcome = self._judge(changes, changes.sum_of(self.edge_weight[edges.slot]), is_done)
        self._cut_at_exceptions(changes, outcome, is_done, until, cut)

        is_taken: Flags | bool = True
        if np.count_nonzero(cut <= until):
            is_done &= changes.complete_at < cut[self.machine_of_lane[changes.lane]]
            is_early = new.time < cut[self.machine_of[new.slot]]
            is_taken = np.concatenate([np.ones(len(self.unsettled.slot), dtype=bool), is_early])[order]
            new, before = new.rows(is_early), before[is_early]
        self.unsettled = edges.rows(((~is_done).repeat(changes.sizes) & is_taken).nonzero()[0])
        self._note_edges(new, before)
        self._go_on(changes, outcome, is_done)
        return cut

    def _edges_in(self, batch: Batch, cut: Floats) -> tuple[Edges, Floats]:
        """Those before their machine's cut, with the values before them. A sample that no lane can take is a cut."""
        slot, time, value = batch.tag, batch.time, batch.usable_values()
        before = self.held[slot]
        is_odd = (np.abs(value) > _LARGEST_VALUE) | (value != np.rint(value)) | (self.lane_of[slot] == NO_LANE)
        self._last_row[slot] = rows = np.arange(len(slot))
        if np.count_nonzero(self._last_row[slot] != rows):
            order = stable_order(slot)
            again = (~begins_a_run(slot[order])).nonzero()[0]
            later, earlier = order[again], order[again - 1]
            before[later] = value[earlier]
            is_odd[later] |= time[later] == time[earlier]
        is_edge = value != before
        machine = self.machine_of[slot]
        if np.count_nonzero(is_odd):
            is_edge &= ~(np.isnan(value) & np.isnan(before))
            is_odd &= is_edge
            np.minimum.at(cut, machine[is_odd], time[is_odd])
        is_edge &= time < cut[machine]
        if np.count_nonzero(is_edge) < len(is_edge):
            slot, time, value, before = slot[is_edge], time[is_edge], value[is_edge], before[is_edge]
        return Edges(slot, time, value, (value - before).astype(np.int64) * self.value_weight[slot]), before

    def _judge(self, changes: Changes, edge_code: Codes, is_done: Flags) -> _Outcome:
        state = changes.codes_before(self.code)
        keys = keys_of(changes.of_step_before(state, self.code_before), state, state + changes.shift, edge_code)
        row, move = self.table.find(keys * is_done)  # live, most are under way, and need no move yet

        time = changes.times(move.pulse_slot)
        dwell = time - changes.of_step_before(time, self.entered)
        dwell_before = changes.of_step_before(dwell, self.dwell_before)
        trend, fits = self.table.trends_after(move, dwell, may_repeat=not changes.is_one_a_lane)
        fits &= dwell >= np.fmax(move.low, move.span_low - dwell_before)
        fits &= dwell <= np.fmin(move.high, move.span_high - dwell_before)
        missed = with_pulses = move.pulse_effect.nonzero()[0]
        if len(with_pulses):
            lane = changes.lane[with_pulses]
            missed = self.table.missed.follow(lane, self.missed[lane], move.pulse_effect[with_pulses].astype(np.intp))
            fits[with_pulses[missed == TOO_OFTEN]] = False
        due = time + np.maximum(move.fixed_limit, np.minimum(move.usual_limit, move.span_limit - dwell))
        return _Outcome(row, move, state, time, dwell, due, trend, fits, with_pulses, missed)

    def _cut_at_exceptions(
        self, changes: Changes, outcome: _Outcome, is_done: Flags, until: float, cut: Floats
    ) -> None:
        lane, began = changes.lane, changes.began
        was_due = changes.of_step_before(outcome.due, self.due)
        never_settles = changes.complete_at > began + LONGEST_WINDOWS * changes.settle
        is_odd = (was_due < began) | never_settles | (is_done & ~outcome.fits)
        if np.count_nonzero(is_odd):
            np.minimum.at(cut, self.machine_of_lane[lane[is_odd]], np.minimum(began, was_due)[is_odd])
        # While a change is under way, the stay before it cannot become overdue.
        due = self.due[: self._most_in_use].copy()
        due[lane] = np.where(is_done, np.where(changes.is_step, outcome.due, was_due), math.inf)
        if len(overdue := (due <= until).nonzero()[0]):
            np.minimum.at(cut, self.machine_of_lane[overdue], due[overdue])

    def _note_edges(self, edges: Edges, before: Floats) -> None:
        machine = self.machine_of[edges.slot]
        self.held[edges.slot] = edges.value
        self.is_behind[machine] = True
        self.edge_log.add(machine, edges.slot, edges.time, edges.value, before)

    def _go_on(self, changes: Changes, outcome: _Outcome, is_done: Flags) -> None:
        """Where a lane or a step comes several times, the last one counts."""
        if len(outcome.missed):
            counted = is_done[outcome.with_pulses]
            self.missed[changes.lane[outcome.with_pulses[counted]]] = outcome.missed[counted]
        done = is_done.nonzero()[0]
        lane = changes.lane[done]
        self.last_change[lane] = outcome.time[done]
        self.completed_at[lane] = changes.complete_at[done]
        self.is_behind[self.machine_of_lane[lane]] = True

        steps = (is_done & changes.is_step).nonzero()[0]
        lane, row, time, before = (
            changes.lane[steps],
            outcome.row[steps],
            outcome.time[steps],
            outcome.code_before[steps],
        )
        self.code_before[lane] = before
        self.code[lane] = before + changes.shift[steps]
        self.entered[lane] = time
        self.dwell_before[lane] = outcome.dwell[steps]
        self.due[lane] = outcome.due[steps]
        self.last_step[lane] = row
        self.table.note_trends(outcome.move.trend_row[steps], outcome.trend[steps])
        marked = outcome.move.is_marked[steps].nonzero()[0]
        self.mark_log.add(self.machine_of_lane[lane[marked]], row[marked], time[marked])
