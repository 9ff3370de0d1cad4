"""Tells a rare branch of the program from a fault, where history leaves the usual order.

How often a detour came says little: a loose switch may flicker more often than a gate meets an obstacle. But a branch
is something that the PLC answers, the same way each time, and a fault is one signal going wrong while the rest go on.
"""

from collections import Counter
from collections.abc import Iterator
from statistics import median

from agent.mas.agents import positions
from agent.mas.masking import hide
from agent.mas.outliers import odd_lengths
from agent.mas.sampling_forms import SamplingForms
from agent.mas.screening import Findings
from agent.mas.usual_order import Move, UsualOrder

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
        moves = filter(order.is_move, range(len(order.history)))
        gaps = [place for place in moves if order.history[place].passage.before is None][1:]
        if len(gaps) > _MOST_FAULTY * order.cycles:
            return set()
        return {place + step for place in gaps for step in range(len(order.history) // order.cycles)}

    def _detours(self) -> Iterator[list[int]]:
        detour: list[int] = []
        for place in filter(self._order.is_move, range(len(self._order.history))):
            after_gap = self._order.history[place].passage.before is None
            if detour and (after_gap or place - detour[-1] > _BRIDGED + 1):
                yield detour
                detour = []
            if self._order.move(place) not in self._order.usual:
                detour = [*detour, *filter(self._order.is_move, range(detour[-1] + 1 if detour else place, place + 1))]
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
            lengths: dict[int, float] = {}
            began = None
            for place, (time, passage, _, _) in enumerate(self._order.history):
                if passage.state == start != passage.after:
                    began = None if passage.dwell is None else time - passage.dwell
                if passage.after == end != passage.state and began is not None:
                    lengths[place], began = time - began, None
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
        for place, (_, passage, _, _) in enumerate(self._order.history):
            if passage.pulses:
                holding = {
                    self._order.signals[at]
                    for at in self._order.in_cycle - self._order.numbers - self._forms.natural_pulses(place)
                }
                moved = {self._order.signals[at] for at in positions(passage.state, passage.after)}
                if flickers := (passage.pulses & holding) - moved - self._forms.due_twice(passage.state, passage.after):
                    found.pulses[place] = frozenset(flickers)
