"""Tells a rare branch of the program from a fault, where history leaves the usual order.

How often a detour came says little: a loose switch may flicker more often than a gate meets an obstacle. But a branch
is something that the PLC answers, the same way each time, and a fault is one signal going wrong while the rest go on.
"""

import math
from collections import Counter
from collections.abc import Iterator
from statistics import median

import numpy as np

from agent.mas.agents import positions
from agent.mas.columns import places_by
from agent.mas.masking import hide
from agent.mas.outliers import odd_lengths
from agent.mas.passages import Move
from agent.mas.sampling_forms import SamplingForms
from agent.mas.screening import Findings
from agent.mas.usual_order import UsualOrder

FEWEST_CYCLES = 20
_RECURS = 3
_MOST_FAULTY = 0.15
"""A machine with detours in more of its cycles than this simply has many ways, and all are learned."""
_BRIDGED = 2
"""Usual changes that may lie between two rare ones of one detour."""


class Detours:
    """The departures from the usual order in the history of one group."""

    def __init__(self, order: UsualOrder) -> None:
        self._order = order
        self._forms = SamplingForms(order)
        self._usual_without: dict[int, set[Move]] = {}
        self._too_long: dict[Move, set[int]] = {}

    def screen(self, found: Findings) -> None:
        states = {vector for move in self._order.usual for vector in move}
        faults, ways_back = [], self._places_after_gaps()
        for detour in self._detours():
            passage = self._order.history[detour[0]].passage
            if detour[0] in ways_back or (passage.before is None and passage.state not in states):
                found.order.update(detour)
                found.harmless.update(detour)
            elif not self._is_normal(detour):
                faults.append(detour)
        if len(faults) <= _MOST_FAULTY * self._order.cycles:
            found.order.update(place for detour in faults for place in detour)
        else:
            found.too_many_detours = len(faults)
        self._screen_pulses(found)

    def _places_after_gaps(self) -> set[int]:
        """After manual operation, a machine finds its way back by moves that are neither its cycle nor a fault."""
        order = self._order
        gaps = np.flatnonzero(order.history.is_move & ~order.history.is_timed)[1:].tolist()
        if len(gaps) > _MOST_FAULTY * order.cycles:
            return set()
        return {place + step for place in gaps for step in range(len(order.history) // order.cycles)}

    def _detours(self) -> Iterator[list[int]]:
        history = self._order.history
        is_rare = history.is_move.copy()
        for move in self._order.usual & history.places_of_moves.keys():
            is_rare[history.places_of_moves[move]] = False
        gaps_so_far = np.cumsum(history.is_move & ~history.is_timed)
        detour: list[int] = []
        for place in np.flatnonzero(is_rare).tolist():
            if detour and (gaps_so_far[place] > gaps_so_far[detour[-1]] or place - detour[-1] > _BRIDGED + 1):
                yield detour
                detour = []
            detour += filter(history.is_move.__getitem__, range(detour[-1] + 1 if detour else place, place + 1))
        if detour:
            yield detour

    def _is_normal(self, detour: list[int]) -> bool:
        moves = [self._order.move(place) for place in detour]
        rare = [place for place in detour if self._order.move(place) not in self._order.usual]
        flips = Counter(
            at for place in rare for at in positions(*self._order.move(place)) - self._forms.natural_pulses(place)
        )
        if all(self._forms.is_usual_run_together(place) for place in rare):
            return True
        recurs = sorted(self._order.counts[self._order.move(place)] for place in rare)[len(rare) // 4] >= _RECURS
        if len(flips.keys() - self._order.in_cycle) >= 2:
            return True  # the program has signals of its own for this
        roles = self._order.tolerances.roles
        for at in sorted(self._order.in_cycle - self._order.numbers - self._forms.natural_pulses(rare[0])):
            name = self._order.signals[at]
            can_fail = not roles.is_command(name) and not roles.is_trigger(name)
            if can_fail and flips[at] % 2 == 0 and self._is_usual_without(at, moves):
                return False
            if can_fail and self._flickers(at, detour):
                return False
        if (
            flips.keys() <= self._order.in_cycle - self._order.numbers
            and set(flips.values()) == {1}
            and self._takes_too_long(rare)
        ):
            return False  # a slow movement, which another overtook
        return recurs or self._is_made_by_sampling(rare, flips)

    def _takes_too_long(self, rare: list[int]) -> bool:
        """Compared with the other times that the machine went from where the detour began to where it ended."""
        start, end = self._order.move(rare[0])[0], self._order.move(rare[-1])[1]
        if (start, end) not in self._too_long:
            history = self._order.history
            leaves = history.is_move & (history.state == history.state[rare[0]])
            arrives = history.is_move & (history.after == history.after[rare[-1]])
            lengths: dict[int, float] = {}
            began = math.nan
            for place in np.flatnonzero(leaves | arrives).tolist():
                if leaves[place]:
                    began = history.time[place] - history.dwell[place]
                if arrives[place] and not math.isnan(began):
                    lengths[place], began = float(history.time[place] - began), math.nan
            seconds = list(lengths.values())
            odd, middle = odd_lengths(seconds, self._order.tolerances), median(seconds or [0.0])
            late = {place for place, is_odd in zip(lengths, odd, strict=True) if is_odd and lengths[place] > middle}
            self._too_long[start, end] = late
        return rare[-1] in self._too_long[start, end]

    def _flickers(self, at: int, detour: list[int]) -> bool:
        """It goes and comes back in two rare changes, while the others only pass through their usual situations."""
        own = [
            place
            for place in detour
            if at in positions(*self._order.move(place)) and self._order.move(place) not in self._order.usual
        ]
        if len(own) < 2:
            return False
        aside = frozenset([at])
        states = {hide(vector, aside) for move in self._order.usual for vector in move}
        between = (self._order.history[place].passage for place in detour if own[0] < place <= own[1])
        return all(
            hide(each.state, aside) in states or (each.dwell or 0.0) <= self._order.tolerances.grace for each in between
        )

    def _is_usual_without(self, at: int, moves: list[Move]) -> bool:
        aside = frozenset([at])
        if at not in self._usual_without:
            self._usual_without[at] = {(hide(state, aside), hide(after, aside)) for state, after in self._order.usual}
        hidden = ((hide(state, aside), hide(after, aside)) for state, after in moves)
        return all(move[0] == move[1] or move in self._usual_without[at] for move in hidden)

    def _is_made_by_sampling(self, rare: list[int], flips: Counter[int]) -> bool:
        """Edges of one scan that came apart, or in another order."""
        # A word that the program writes may hold another value for a scan or two. A switch that does so flickers.
        switches = {at: times for at, times in flips.items() if at not in self._order.numbers}
        if any(times % 2 == 0 for times in switches.values()):
            return False
        if len(rare) == 1:
            return not switches
        inner = [self._order.history[place].passage for place in rare[1:]]
        short = 2 * self._order.tolerances.grace
        return all(
            (each.dwell or 0.0) <= short or positions(each.state, each.after) <= self._forms.brief for each in inner
        )

    def _screen_pulses(self, found: Findings) -> None:
        """A rare pulse of a signal that otherwise holds is a flicker. A bounce at its own edge is not."""
        order, history = self._order, self._order.history
        switches = order.in_cycle - order.numbers
        pulsed = np.flatnonzero(history.pulses)
        columns = (history.state, history.after, history.pulses, *self._forms.is_extra.values())
        for alike in places_by(*(each[pulsed].astype(np.intp) for each in columns)):
            place = pulsed[alike[0]]
            move = history.move(place)
            holding = {order.signals[at] for at in switches - self._forms.natural_pulses(place) - positions(*move)}
            if flickers := (history.pulse_sets[history.pulses[place]] & holding) - self._forms.due_twice(*move):
                found.pulses |= dict.fromkeys(pulsed[alike].tolist(), flickers)
