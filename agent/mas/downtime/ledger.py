"""Merges what each station has done into the machine's time, and books it by day and recipe."""

import copy
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Mapping
from datetime import timedelta
from operator import itemgetter
from typing import NamedTuple

from agent.mas.downtime.tally import OTHERS, DowntimeMemory, Loss, State, Tally
from agent.signals.totals import Calendar

_MOST_DAYS, _MOST_RECIPES_A_DAY = 400, 50
_LONGEST_ABSENCE_MS = _MOST_DAYS * 86_400_000
"""More than this is a clock that was wrong."""
_LONGEST_OVERLAP_MS = 60_000
_CYCLES_TO_RECOVER = 2
"""A whole cycle lies between two ends of one."""
_SHORTEST_FAULT_MS = 5000
"""A step that is a little late in every cycle costs time, but nobody is called to repair it."""
_BY_RANK = (State.WAITING, State.RUNNING, State.UNSEEN, State.STOPPED, State.FAULT, State.MANUAL)
_ROUTINE = (State.WAITING, State.RUNNING)
_TIME = itemgetter(0)
_RANKS = {state: rank for rank, state in enumerate(_BY_RANK)}


class Phase(NamedTuple):
    """From this time on, a station is in this state."""

    time: float
    station: int
    state: State
    loss: Loss | None = None


class CycleEnd(NamedTuple):
    """A cycle has ended. `seconds` is None if something held it up, or its beginning was not seen."""

    time: float
    seconds: float | None


class RecipeChange(NamedTuple):
    """From this time on, this recipe runs."""

    time: float
    label: str


Mark = Phase | CycleEnd | RecipeChange
_NOTHING_SEEN = Phase(0.0, 0, State.UNSEEN)


def _weight(phase: Phase) -> tuple[int, bool, float]:
    """Of two faults the earlier has the time. Stations that stop together always give it to the same one."""
    return _RANKS[phase.state], phase.loss is not None, -(phase.time if phase.state is State.FAULT else phase.station)


def _leading(phases: Mapping[int, Phase]) -> Phase:
    return max(phases.values(), key=_weight, default=_NOTHING_SEEN)


class Ledger:
    """Takes marks in any order, since a stay is known to be a stop only later. What is booked is never taken back."""

    def __init__(self, calendar: Calendar, memory: DowntimeMemory | None = None) -> None:
        self.marks: list[Mark] = []
        self.last_cycle_time: float | None = None
        self._calendar = calendar
        self._until = memory.until_ms if memory else None
        self._total = memory.total if memory else Tally()
        self._days = dict(memory.days) if memory else {}
        self._recent = dict.fromkeys(memory.recent if memory else (), 0)
        """With the cycles that have ended since."""
        self._cycles_since_fault = 0 if memory and memory.in_repair else _CYCLES_TO_RECOVER
        self._held_ms = 0
        """For how long it has been in fault without a break."""
        self._phases: dict[int, Phase] = {}
        self._recipe = ""
        self._day = ""
        self._day_span = range(0)
        self._open = Tally()
        self._open_key = ("", "")

    @property
    def total(self) -> Tally:
        return self._total + self._open

    def begin(self, now: float) -> None:
        """Data starts, at any time. The time since the last is unseen, unless the clock has jumped."""
        ms = round(1000 * now)
        if self._until is None or not -_LONGEST_OVERLAP_MS <= ms - self._until <= _LONGEST_ABSENCE_MS:
            self._until = ms

    def forget_stations(self, now: float) -> None:
        self.book(now)
        self.marks.clear()
        self._phases = {}

    def book(self, until: float) -> None:
        """No mark that is still to come is earlier than this."""
        self.marks.sort(key=_TIME)
        count = bisect_right(self.marks, until, key=_TIME)
        due = iter(self.marks[:count])
        del self.marks[:count]
        mark = next(due, None)
        while mark is not None:
            self._pass(mark.time)
            self._take(mark)
            mark = self._book_routine(due)
        self._pass(until)

    def state_at(self, now: float) -> State:
        phases = dict(self._phases)
        for mark in sorted(self.marks, key=_TIME):
            if mark.time <= now and isinstance(mark, Phase):
                phases[mark.station] = mark
        return _leading(phases).state

    def memory(self, now: float) -> DowntimeMemory | None:
        """As if all that is still undecided went on as it has begun."""
        booked = copy.copy(self)
        booked.marks = list(self.marks)
        booked._phases = dict(self._phases)
        booked._recent = dict(self._recent)
        booked._open = Tally() + self._open
        booked.book(now)
        booked._close()
        if booked._until is None:
            return None
        in_repair = booked._cycles_since_fault < _CYCLES_TO_RECOVER
        return DowntimeMemory(booked._until, booked._total, booked._days, tuple(booked._recent), in_repair)

    def _book_routine(self, marks: Iterator[Mark]) -> Mark | None:
        """A shorter way for as long as the stations only run and wait, within one day. Returns the next other mark."""
        phases, until, day = self._phases, self._until, self._day_span
        is_routine = all(each.loss is None and each.state in _ROUTINE for each in phases.values())
        if not (
            phases and is_routine and until is not None and until in day and self._open_key == (self._day, self._recipe)
        ):
            return next(marks, None)
        running = {station for station, each in phases.items() if each.state is State.RUNNING}
        waited = ran = 0
        mark: Mark | None
        for mark in marks:
            if (end := round(1000 * mark.time)) >= day.stop or isinstance(mark, RecipeChange):
                break
            if end > until:
                ran, waited = (ran + end - until, waited) if running else (ran, waited + end - until)
                until = end
            if isinstance(mark, CycleEnd):
                self._count_cycle(mark.seconds)
            elif mark.loss is None and mark.state in _ROUTINE:
                phases[mark.station] = mark
                (running.add if mark.state is State.RUNNING else running.discard)(mark.station)
            else:
                break
        else:
            mark = None
        if ran or waited:
            self._open.ms += Counter({State.RUNNING: ran, State.WAITING: waited})
            self._until, self._held_ms = until, 0
        return mark

    def _take(self, mark: Mark) -> None:
        if isinstance(mark, Phase):
            self._phases[mark.station] = mark
        elif isinstance(mark, CycleEnd):
            self._count_cycle(mark.seconds)
        else:
            self._recipe = mark.label

    def _count_cycle(self, seconds: float | None) -> None:
        tally = self._tally(self._recipe)
        tally.cycles += 1
        if seconds is not None:
            self.last_cycle_time = seconds
            tally.timed_cycles += 1
            tally.cycle_ms += round(1000 * seconds)
        self._cycles_since_fault += 1
        if self._recent:
            self._recent = {loss: n + 1 for loss, n in self._recent.items() if n + 1 < _CYCLES_TO_RECOVER}

    def _pass(self, time: float) -> None:
        end = round(1000 * time)
        if self._until is None or not 0 < end - self._until <= _LONGEST_ABSENCE_MS:
            return
        _, _, state, loss = _leading(self._phases)
        while self._until < end:
            tally = self._tally("" if state is State.UNSEEN else self._recipe)
            ms = min(end, self._day_span.stop) - self._until
            tally.ms[state] += ms
            if loss is not None:
                self._count_loss(tally, loss, ms)
            if state is State.FAULT:
                self._count_fault(tally, ms)
            else:
                self._held_ms = 0
            self._until += ms

    def _count_loss(self, tally: Tally, loss: Loss, ms: int) -> None:
        tally.lost_ms[loss] += ms
        if loss not in self._recent:
            tally.occurrences[loss] += 1
        self._recent[loss] = 0

    def _count_fault(self, tally: Tally, ms: int) -> None:
        """One fault lasts until the machine has run a whole cycle, whatever else goes wrong on the way."""
        was_brief = self._held_ms < _SHORTEST_FAULT_MS
        self._held_ms += ms
        if self._held_ms < _SHORTEST_FAULT_MS:
            return
        tally.repair_ms += self._held_ms if was_brief else ms
        tally.faults += self._cycles_since_fault >= _CYCLES_TO_RECOVER
        self._cycles_since_fault = 0

    def _tally(self, recipe: str) -> Tally:
        until = self._until or 0
        if until not in self._day_span:
            day = self._calendar.day_at(until / 1000)
            start, end = (round(1000 * self._calendar.start_of(each)) for each in (day, day + timedelta(1)))
            self._day = day.isoformat()
            self._day_span = range(start, end)
        if self._open_key != (self._day, recipe):
            self._close()
            self._open_key = (self._day, recipe)
        return self._open

    def _close(self) -> None:
        """It makes new tallies and mappings, since a snapshot may hold the old ones."""
        if not self._open.ms and not self._open.cycles:
            return
        day, recipe = self._open_key
        recipes = self._days.get(day, {})
        if recipe and recipe not in recipes and len(recipes) >= _MOST_RECIPES_A_DAY:
            recipe = OTHERS
        self._days = {**self._days, day: {**recipes, recipe: recipes.get(recipe, Tally()) + self._open}}
        if len(self._days) > _MOST_DAYS:
            del self._days[min(self._days)]
        self._total += self._open
        self._open = Tally()
