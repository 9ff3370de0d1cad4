"""Runs many machines together: their routine in the lanes, and everything else in each machine's general code.

A machine boards when the lanes take over, rides until its first exception, and then serves a stint in the
general code.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING

import numpy as np

from agent.core.batch import EMPTY, Batch
from agent.core.detector import Pool
from agent.core.reports import Report
from agent.core.routing import Router
from agent.mas.routine.lanes import Lanes
from agent.mas.routine.seat import Seat

if TYPE_CHECKING:
    from agent.mas.machine import Machine

_ROWS_THAT_PAY = 4
"""With fewer in the average batch, a sweep costs more than the general code does."""
_MANY_ROWS = 1024
"""More than these may be a wide file's cells, most of which repeat the one above."""
_WINDOW = 4096
"""The rows of one sweep. What follows an exception is swept again."""
_SHORTEST_STINT, _LONGEST_STINT = 4, 1024
_PATIENCE = 32
"""The longest stint for which a machine waits for all its groups."""
_RIDE_THAT_PAYS = 32
"""Rows. Fewer do not make up for boarding and leaving."""
_DEARER_ALONE = 8
"""So many times as much a row costs the general code if it comes alone, as it does live."""
_MOVES_AT_ONCE = 60
"""So many are compiled for each sweep, and one more for every few rows. All at once would hold up a live plant."""
_MOST_MARKS = 1000
"""Of one machine. Only one books its downtime in each sweep."""


@dataclass(slots=True)
class _Stints:
    """How many rows the general code takes before a machine tries the lanes again. Short rides make that longer."""

    length: int = _SHORTEST_STINT
    owed: int = 0

    def begin(self, *, has_paid: bool) -> None:
        self.length = _SHORTEST_STINT if has_paid else min(2 * self.length, _LONGEST_STINT)
        self.owed = self.length


class MachinePool(Pool):
    """Which way a sample goes depends on how the stream is cut, and makes no difference to any result."""

    def __init__(self, machines: Sequence["Machine"]) -> None:
        sizes = [len(machine.tags) for machine in machines]
        self._machines = machines
        self._first_slots = list(accumulate(sizes, initial=0))
        self._router = Router(sum(sizes), [range(*span) for span in pairwise(self._first_slots)])
        self._lanes = lanes = Lanes(sizes, [machine.follower.recorder.size for machine in machines])
        self._seats = [
            Seat(each, n, self._first_slots[n], lanes, self._note_leaving) for n, each in enumerate(machines)
        ]
        self._is_riding = np.zeros(len(machines), dtype=bool)
        self._riders = 0
        self._stints = [_Stints() for _ in machines]
        self._ready: set[int] = set()
        """Those that have served their stint, and board before the next sweep."""
        self._moved: set[int] = set()
        """Those that have boarded or left, so that the engine must look at their deadlines."""
        self._usual_rows = 0.0
        self._moves_left = 0

    @property
    def deadline(self) -> float:
        moved = min((self._machines[number].deadline for number in self._moved), default=math.inf)
        return min(moved, self._lanes.deadline) if self._riders else moved

    @property
    def _worth_of_a_row(self) -> int:
        return _DEARER_ALONE if self._usual_rows < len(self._machines) else 1

    def run(self, batch: Batch, until: float) -> Iterator[tuple[int, list[Report]]]:
        if len(batch) > _MANY_ROWS:
            batch = batch.without_restated()
        self._usual_rows += (min(len(batch), _WINDOW) - self._usual_rows) / 16
        while len(batch) > _WINDOW and (end := batch.end_of_instant(_WINDOW)) < len(batch):
            yield from self._run_window(batch[:end], math.nextafter(batch.time[end], -math.inf))
            batch = batch[end:]
        yield from self._run_window(batch, until)
        moved, self._moved = self._moved, set()
        for number in moved:
            yield number, []

    def _run_window(self, batch: Batch, until: float) -> Iterator[tuple[int, list[Report]]]:
        self._moves_left = _MOVES_AT_ONCE + len(batch) // 8
        ready, self._ready = self._ready, set()
        for number in sorted(ready):
            self._try_boarding(number)
        if self._usual_rows < _ROWS_THAT_PAY / 2 and self._riders:
            self._seats[int(self._is_riding.argmax())].leave()
        while len(batch := self._sweep(batch, until)):
            left_over = []
            for number, share in self._router.route(batch):
                reports, rest = self._feed(number, share)
                yield number, reports
                if len(rest):
                    left_over.append(Batch(rest.tag + self._first_slots[number], rest.time, rest.value, rest.quality))
            if not left_over:
                return
            batch = Batch.join(left_over)

    def _sweep(self, batch: Batch, until: float) -> Batch:
        """Returns the rows that are for the general code."""
        if not self._riders or (not len(batch) and self._lanes.deadline > until):
            return batch
        lanes = self._lanes
        machine = lanes.machine_of[batch.tag]
        are_all_riding = self._riders == len(self._machines)
        cut = lanes.sweep(batch if are_all_riding else batch[self._is_riding[machine].nonzero()[0]], until)
        woken = (cut <= until).nonzero()[0].tolist()
        rest = EMPTY
        if woken or not are_all_riding:
            is_left = ~self._is_riding[machine] | (batch.time >= cut[machine])
            rest = batch[is_left.nonzero()[0]]
        for number in woken:
            self._seats[number].leave()
        if lanes.mark_log.counts[fullest := int(lanes.mark_log.counts.argmax())] > _MOST_MARKS:
            self._seats[fullest].catch_up()
        return rest

    def _feed(self, number: int, share: Batch) -> tuple[list[Report], Batch]:
        """Returns the rows that are left, if the machine has boarded before their end."""
        machine, stints = self._machines[number], self._stints[number]
        self._seats[number].drop_replaced_groups()
        if self._usual_rows < _ROWS_THAT_PAY or machine.follower.is_in_lesson:
            return machine.feed(share), EMPTY
        reports: list[Report] = []
        while len(share) - stints.owed > _RIDE_THAT_PAYS:
            end = share.end_of_instant(stints.owed)
            reports += machine.feed(share[:end])
            share = share[end:]
            stints.owed = 0
            if len(share) and self._try_boarding(number):
                return reports, share
        if len(share):
            reports += machine.feed(share)
        stints.owed = max(stints.owed - self._worth_of_a_row * len(share), 0)
        if not stints.owed and machine.follower.pauses.are_over(machine.follower.now):
            self._ready.add(number)
        return reports, EMPTY

    def _try_boarding(self, number: int) -> bool:
        seat, stints = self._seats[number], self._stints[number]
        if self._machines[number].follower.is_in_routine:
            made = seat.compile(self._moves_left)
            self._moves_left -= self._moves_left if made is None else made
            if made is None:
                stints.owed = _SHORTEST_STINT
                return False
            # A group that is just picking up its cycle would end the ride at once.
            if seat.board(in_part=stints.length > _PATIENCE):
                self._is_riding[number] = True
                self._riders += 1
                self._ready.discard(number)
                self._moved.add(number)
                return True
        stints.begin(has_paid=False)
        return False

    def _note_leaving(self, number: int, edges: int) -> None:
        self._is_riding[number] = False
        self._riders -= 1
        self._moved.add(number)
        self._stints[number].begin(has_paid=self._worth_of_a_row * edges >= _RIDE_THAT_PAYS)
