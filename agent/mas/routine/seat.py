"""Hands one machine's place in its cycle over to the lanes, and back to the general code."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from agent.mas.agents import Vector
from agent.mas.downtime.station import Station
from agent.mas.ensemble import Ensemble, Place
from agent.mas.routine.changes import Edges
from agent.mas.routine.lanes import Lanes
from agent.mas.routine.moves import Compiler, Move, is_wait_when_reached
from agent.mas.routine.table import Codes, keys_of

if TYPE_CHECKING:
    from agent.mas.machine import Machine


class _Program:
    """One group's moves in the table, as its agents and limits are now."""

    def __init__(self, ensemble: Ensemble, station: Station | None, slots: list[int], lanes: Lanes) -> None:
        compiler = Compiler(ensemble, station)
        self.ensemble = ensemble
        self.station = station
        self.view = compiler.view
        self.slots = slots
        self.keys: list[int] = []
        self.rows = np.empty(0, dtype=np.intp)
        self.pulses = frozenset[int]()
        self._lanes = lanes
        self._to_do: Iterator[Move] | None = compiler.moves()

    @property
    def is_compiled(self) -> bool:
        return self._to_do is None

    def compile(self, most: int) -> int:
        """Returns how many moves it has added."""
        if self._to_do is None or most <= 0:
            return 0
        table, weight = self._lanes.table, self._lanes.edge_weight[self.slots]
        moves = list(islice(self._to_do, most))
        vectors = [vector for move in moves for vector in (move.old.previous, move.old.current, move.new.current)]
        before, state, after = self.codes(vectors).reshape(-1, 3).T
        keys = keys_of(before, state, after, np.array([weight.take(move.edges).sum() for move in moves], np.int64))
        self.keys += keys.tolist()
        self.rows = np.concatenate([self.rows, np.array(table.add(keys.tolist(), moves, self.slots), np.intp)])
        if len(moves) < most:
            self._to_do = None
            self.pulses = table.finish(self.rows.tolist())
        return len(moves)

    def codes(self, vectors: Sequence[Vector]) -> Codes:
        weight = self._lanes.value_weight[self.slots]
        codes: Codes = np.array(vectors, dtype=np.int64).reshape(-1, len(weight)) @ weight
        return codes


class Seat:
    """One machine in the pool. While it rides, its groups' objects are out of date until `catch_up`."""

    def __init__(
        self, machine: "Machine", number: int, first_slot: int, lanes: Lanes, on_leaving: Callable[[int, int], None]
    ) -> None:
        """`on_leaving` gets its number, and the edges of its ride."""
        self._machine = machine
        self._follower = machine.follower
        self._number = number
        self._slots = slice(first_slot, first_slot + len(machine.tags))
        self._slot_of = {tag: first_slot + at for at, tag in enumerate(machine.tags)}
        self._lanes = lanes
        self._on_leaving = on_leaving
        self._programs: dict[Ensemble, _Program] = {}
        self._running: dict[int, _Program] = {}

    def drop_replaced_groups(self) -> None:
        """Their programs would keep them in memory for as long as the machine learns."""
        present = self._follower.knowledge.groups
        if self._programs and next(iter(self._programs)) not in present:
            while self._programs:
                self._lanes.table.remove(self._programs.popitem()[1].keys)

    def compile(self, most: int) -> int | None:
        """Returns how many moves that took, or None if more than `most` are needed."""
        follower, table = self._follower, self._lanes.table
        present = set(follower.knowledge.groups)
        for ensemble, program in list(self._programs.items()):
            is_current = ensemble in present and program.station is follower.timekeeper.station_of(ensemble)
            # The moves are good again once no signal is set aside, but none can be compiled until then.
            can_wait = bool(ensemble.causes.aside) and program.is_compiled
            if not (is_current and (can_wait or program.view is ensemble.judge.view)):
                table.remove(self._programs.pop(ensemble).keys)
        made = 0
        for ensemble in follower.knowledge.groups:
            if ensemble not in self._programs and ensemble.routine_place is not None:
                slots = [self._slot_of[name] for name in ensemble.signals]
                station = follower.timekeeper.station_of(ensemble)
                self._programs[ensemble] = _Program(ensemble, station, slots, self._lanes)
        for program in self._programs.values():
            made += program.compile(most - made)
            if not program.is_compiled:
                return None
        return made

    def board(self, *, in_part: bool) -> bool:
        """After `compile`. A group that is off its routine stays with the general code, and wakes the machine.

        Unless `in_part`, that must be no group that makes the cycle.
        """
        follower, lanes = self._follower, self._lanes
        wake_at = follower.history_due
        places = {}
        for ensemble in follower.knowledge.groups:
            if (place := self._place_of(ensemble)) is None:
                if ensemble.standstill.applies and not in_part:
                    return False
                wake_at = min(wake_at, ensemble.deadline)
            else:
                places[self._programs[ensemble]] = place
        if not places or wake_at <= follower.now:
            return False
        lanes.wake_at[self._number] = wake_at
        lanes.held[self._slots] = follower.held
        for program, place in places.items():
            self._open_lane(program, place)
        self._machine.seat = self
        return True

    def catch_up(self) -> None:
        """Bring the groups and the downtime to where the lanes are."""
        follower, lanes = self._follower, self._lanes
        if not lanes.is_behind[self._number]:
            return
        lanes.is_behind[self._number] = False
        latest = follower.now
        rows, times = lanes.mark_log.take(self._number)
        moves = map(lanes.table.moves.__getitem__, rows.astype(np.intp).tolist())
        for move, time in zip(moves, times.tolist(), strict=True):
            if move.marked_for is not None:
                move.marked_for.pass_routinely(time, move.markers, move.leads_to_wait)
        for lane, program in self._running.items():
            if (completed_at := float(lanes.completed_at[lane])) > -math.inf:
                self._arrive(lane, program, completed_at)
                latest = max(latest, completed_at)
            program.ensemble.drop_change()
        for slot, time, value, _ in zip(*(each.tolist() for each in self._unsettled(own=True)), strict=True):
            program = self._running[int(lanes.lane_of[slot])]
            program.ensemble.set(program.slots.index(slot), time, int(value))
            latest = max(latest, time)
        follower.now = latest
        follower.timekeeper.book_if_due(latest)

    def leave(self) -> None:
        follower, lanes = self._follower, self._lanes
        self.catch_up()
        self._machine.seat = None
        taken = int(lanes.edge_log.counts[self._number])
        slots, times, values, earlier = lanes.edge_log.take(self._number)
        own_slots = slots.astype(np.intp) - self._slots.start
        edges = zip(own_slots.tolist(), times.tolist(), values.tolist(), earlier.tolist(), strict=True)
        follower.take_back(lanes.held[self._slots], edges)
        lanes.unsettled = self._unsettled(own=False)
        for lane, program in self._running.items():
            lanes.close(lane, program.slots)
        lanes.wake_at[self._number] = math.inf
        self._running = {}
        self._on_leaving(self._number, taken)

    def _place_of(self, ensemble: Ensemble) -> Place | None:
        place, program = ensemble.routine_place, self._programs.get(ensemble)
        if place is None or program is None or not self._follower.context_tags.isdisjoint(ensemble.signals):
            return None
        if not program.pulses.issuperset(ensemble.judge.absences.counts):
            return None
        is_wait = is_wait_when_reached(program.view.timetable.of(place.agent))
        return place if program.station is None or program.station.is_in_routine(is_wait=is_wait) else None

    def _open_lane(self, program: _Program, place: Place) -> None:
        lanes, ensemble = self._lanes, program.ensemble
        lane = lanes.open(self._number, program.slots)
        self._running[lane] = program
        lanes.settle[lane] = ensemble.tolerances.settle
        lanes.code_before[lane], lanes.code[lane] = program.codes([place.agent.previous, place.agent.current])
        lanes.entered[lane] = place.entered
        lanes.dwell_before[lane] = place.dwell_before
        lanes.due[lane] = ensemble.judge.deadline
        lanes.missed[lane] = lanes.table.missed.number_of(ensemble.judge.absences.counts)
        lanes.table.load_trends(program.rows, ensemble.trends.steps)
        if place.edges:
            at, time = map(np.array, zip(*place.edges.items(), strict=True))
            slot = np.array(program.slots)[at]
            steps = lanes.held[slot].astype(np.int64) - np.array(place.agent.current)[at]
            lanes.unsettled = lanes.unsettled.plus(
                Edges(slot, time, lanes.held[slot], steps * lanes.value_weight[slot])
            )

    def _arrive(self, lane: int, program: _Program, now: float) -> None:
        lanes, ensemble = self._lanes, program.ensemble
        if row := int(lanes.last_step[lane]):
            lanes.table.save_trends(program.rows, ensemble.trends.steps)
            ensemble.arrive(
                lanes.table.moves[row].new, float(lanes.entered[lane]), float(lanes.dwell_before[lane]), now
            )
            if program.station is not None:
                program.station.arrive()
        ensemble.judge.note_changes(float(lanes.last_change[lane]), lanes.table.missed.counts_of(lanes.missed[lane]))
        lanes.last_step[lane] = 0
        lanes.completed_at[lane] = -math.inf

    def _unsettled(self, *, own: bool) -> Edges:
        edges = self._lanes.unsettled
        return edges.rows((self._lanes.machine_of[edges.slot] == self._number) == own)
