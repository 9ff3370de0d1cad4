"""Tells a rare branch of the program from a fault, where history leaves the usual order.

How often a detour came says little: a loose switch may flicker more often than a gate meets an obstacle. But a branch
is something that the PLC answers, the same way each time, and a fault is one signal going wrong while the rest go on.
"""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from statistics import median

from agent.mas.agents import Vector
from agent.mas.diagnosis import positions
from agent.mas.masking import hide
from agent.mas.outliers import RARE, odd_lengths
from agent.mas.population import Population
from agent.mas.screening import Findings, Seen
from agent.mas.timing import Tolerances

_FEWEST_CYCLES = 20
_RECURS = 3
_RUN_TOGETHER = 4
_MOST_FAULTY = 0.15
"""A machine with detours in more of its cycles than this simply has many ways, and all are learned."""
_NEARBY = 2
"""Changes by which a pulse may be off its usual place."""
_BRIDGED = 2
"""Usual changes that may lie between two rare ones of one detour."""

_Move = tuple[Vector, Vector]


class Detours:
    """The departures from the usual order in the history of one group."""

    def __init__(self, history: Sequence[Seen], known: Population, tolerances: Tolerances) -> None:
        self._history = history
        self._signals = known.signals
        self._tolerances = tolerances
        self._counts = Counter(self._move(place) for place in range(len(history)) if self._is_move(place))
        # Sampling gives a change several forms, but most situations are reached once in each cycle whichever it takes.
        arrivals = Counter(after for _, after in self._counts.elements())
        busy = sorted(count for count in arrivals.values() if count > RARE * max(arrivals.values()))
        self.cycles = busy[2 * len(busy) // 3] if busy else 0
        self._usual = {move for move, count in self._counts.items() if count > RARE * self.cycles}
        self._in_cycle = frozenset[int]().union(*(positions(*move) for move in self._usual))
        self._usual.update((agent.previous, agent.current) for agent in known.agents.values() if not agent.fault)
        self._numbers = {
            at for move in self._counts for vector in move for at, v in enumerate(vector) if v not in (0, 1)
        }
        self._usual_without: dict[int, set[_Move]] = {}
        self._brief = self._brief_signals()
        self._near = {at: self._usual_places(at) for at in self._brief}
        self._pulse_starts = {at: self._starts_of_pulses(at) for at in self._brief}
        self._pulse_spacing = {
            at: median([late - early for early, late in pairwise(starts)] or [0])
            for at, starts in self._pulse_starts.items()
        }
        self._too_long: dict[_Move, set[int]] = {}
        dwells = [seen.passage.dwell for seen in history if seen.passage.dwell is not None]
        self._short_stay = max(tolerances.grace, median(dwells or [0.0]) / 2)
        short = (each for _, each, _, _ in history if each.dwell is not None and each.dwell <= self._short_stay)
        self._short_states = {hide(each.state, self._brief) for each in short}
        self._onward: dict[Vector, set[Vector]] = defaultdict(set)
        for state, after in ((hide(one, self._brief), hide(other, self._brief)) for one, other in self._usual):
            self._onward[state] |= {after} - {state}
        self._extra = Counter(
            (at, self._move(place))
            for at, starts in self._pulse_starts.items()
            for place in starts
            if self._is_extra(at, place)
        )

    def screen(self, found: Findings) -> None:
        if self.cycles < _FEWEST_CYCLES:
            return
        states = {vector for move in self._usual for vector in move}
        faults = []
        for detour in self._detours():
            passage = self._history[detour[0]].passage
            if passage.before is None and passage.state not in states:
                found.order.update(detour)
                found.harmless.update(detour)
            elif not self._is_normal(detour):
                faults.append(detour)
        if len(faults) <= _MOST_FAULTY * self.cycles:
            found.order.update(place for detour in faults for place in detour)
        self._screen_pulses(found)

    def _move(self, place: int) -> _Move:
        passage = self._history[place].passage
        return passage.state, passage.after

    def _is_move(self, place: int) -> bool:
        passage = self._history[place].passage
        return passage.state != passage.after

    def _detours(self) -> Iterator[list[int]]:
        detour: list[int] = []
        for place in filter(self._is_move, range(len(self._history))):
            after_gap = self._history[place].passage.before is None
            if detour and (after_gap or place - detour[-1] > _BRIDGED + 1):
                yield detour
                detour = []
            if self._move(place) not in self._usual:
                detour = [*detour, *filter(self._is_move, range(detour[-1] + 1 if detour else place, place + 1))]
        if detour:
            yield detour

    def _is_normal(self, detour: list[int]) -> bool:
        moves = [self._move(place) for place in detour]
        rare = [place for place in detour if self._move(place) not in self._usual]
        flips = Counter(at for place in rare for at in positions(*self._move(place)) - self._natural(place))
        if all(self._is_usual_run_together(place) for place in rare):
            return True
        recurs = sorted(self._counts[self._move(place)] for place in rare)[len(rare) // 4] >= _RECURS
        if len(flips.keys() - self._in_cycle) >= 2:
            return True  # the program has signals of its own for this
        roles = self._tolerances.roles
        for at in sorted(self._in_cycle - self._numbers - self._natural(rare[0])):
            name = self._signals[at]
            can_fail = not roles.is_command(name) and not roles.is_trigger(name)
            if can_fail and flips[at] % 2 == 0 and self._is_usual_without(at, moves):
                return False
            if can_fail and self._flickers(at, detour):
                return False
        if flips.keys() <= self._in_cycle - self._numbers and set(flips.values()) == {1} and self._takes_too_long(rare):
            return False  # a slow movement, which another overtook
        return recurs or self._is_made_by_sampling(rare, flips)

    def _is_usual_run_together(self, place: int) -> bool:
        move = self._move(place)
        return positions(*move) & self._brief <= self._natural(place) and bool(self._run_together(*move))

    def _natural(self, place: int) -> frozenset[int]:
        """The signals that are pulses by nature, and usually come about here."""
        ends = self._move(place)
        here = (at for at, near in self._near.items() if any(hide(each, self._brief) in near for each in ends))
        # Where a true pulse beside it went unseen, a flicker seems to take its turn. Its other times tell.
        is_often_extra = (at for at in self._brief if 3 * self._extra[at, ends] > self._counts[ends] > 0)
        return frozenset(at for at in here if not self._is_extra(at, place)).difference(is_often_extra)

    def _is_extra(self, at: int, place: int) -> bool:
        """A pulse that comes late or early still takes its turn. A flicker comes between two turns."""
        starts = self._pulse_starts[at]
        own = bisect_right(starts, place) - 1
        if not 0 < own < len(starts) - 1:
            return False
        return starts[own + 1] - starts[own - 1] < 1.5 * self._pulse_spacing[at]

    def _starts_of_pulses(self, at: int) -> list[int]:
        name, passages = self._signals[at], [seen.passage for seen in self._history]
        resting = Counter(each.state[at] for each in passages).most_common(1)[0][0]
        return [
            place
            for place, each in enumerate(passages)
            if name in each.pulses or each.state[at] == resting != each.after[at]
        ]

    def _usual_places(self, at: int) -> set[Vector]:
        name = self._signals[at]
        passages = (seen.passage for seen in self._history)
        own = Counter(
            (each.state, each.after) for each in passages if name in each.pulses or each.state[at] != each.after[at]
        )
        places = {hide(each, self._brief) for move, count in own.items() if count > RARE * self.cycles for each in move}
        moves = [(hide(state, self._brief), hide(after, self._brief)) for state, after in self._usual]
        for _ in range(_NEARBY):
            places = places.union(*(move for move in moves if not places.isdisjoint(move)))
        return places

    def _takes_too_long(self, rare: list[int]) -> bool:
        """Compared with the other times that the machine went from where the detour began to where it ended."""
        start, end = self._move(rare[0])[0], self._move(rare[-1])[1]
        if (start, end) not in self._too_long:
            lengths: dict[int, float] = {}
            began = None
            for place, (time, passage, _, _) in enumerate(self._history):
                if passage.state == start != passage.after:
                    began = None if passage.dwell is None else time - passage.dwell
                if passage.after == end != passage.state and began is not None:
                    lengths[place], began = time - began, None
            seconds = list(lengths.values())
            odd, middle = odd_lengths(seconds, self._tolerances), median(seconds or [0.0])
            late = {place for place, is_odd in zip(lengths, odd, strict=True) if is_odd and lengths[place] > middle}
            self._too_long[start, end] = late
        return rare[-1] in self._too_long[start, end]

    def _flickers(self, at: int, detour: list[int]) -> bool:
        """It goes and comes back in two rare changes, while the others only pass through their usual situations."""
        own = [
            place for place in detour if at in positions(*self._move(place)) and self._move(place) not in self._usual
        ]
        if len(own) < 2:
            return False
        aside = frozenset([at])
        states = {hide(vector, aside) for move in self._usual for vector in move}
        between = (self._history[place].passage for place in detour if own[0] < place <= own[1])
        return all(
            hide(each.state, aside) in states or (each.dwell or 0.0) <= self._tolerances.grace for each in between
        )

    def _is_usual_without(self, at: int, moves: list[_Move]) -> bool:
        aside = frozenset([at])
        if at not in self._usual_without:
            self._usual_without[at] = {(hide(state, aside), hide(after, aside)) for state, after in self._usual}
        hidden = ((hide(state, aside), hide(after, aside)) for state, after in moves)
        return all(move[0] == move[1] or move in self._usual_without[at] for move in hidden)

    def _is_made_by_sampling(self, rare: list[int], flips: Counter[int]) -> bool:
        """Edges of one scan that came apart, or in another order."""
        # A word that the program writes may hold another value for a scan or two. A switch that does so flickers.
        switches = {at: times for at, times in flips.items() if at not in self._numbers}
        if any(times % 2 == 0 for times in switches.values()):
            return False
        if len(rare) == 1:
            return not switches
        inner = [self._history[place].passage for place in rare[1:]]
        short = 2 * self._tolerances.grace
        return all((each.dwell or 0.0) <= short or positions(each.state, each.after) <= self._brief for each in inner)

    def _brief_signals(self) -> frozenset[int]:
        """Those that are pulses by nature, so that sampling gives them many forms."""
        last_edge: dict[int, float] = {}
        pulses: dict[int, int] = defaultdict(int)
        for time, passage, _, _ in self._history:
            for name in passage.pulses:
                pulses[self._signals.index(name)] += 1
            for at in positions(passage.state, passage.after):
                pulses[at] += 0 <= time - last_edge.get(at, time + 1) <= self._tolerances.grace
                last_edge[at] = time
        return frozenset(at for at, count in pulses.items() if count > RARE * self.cycles)

    def _run_together(self, state: Vector, after: Vector) -> list[Vector]:
        """The few usual situations that one change has run through, pulses aside. Empty if there are none."""
        paths, goal = [[hide(state, self._brief)]], hide(after, self._brief)
        for path in paths:
            if path[-1] == goal:
                return path
            if len(path) == 1 or (len(path) <= _RUN_TOGETHER and path[-1] in self._short_states):
                paths += [[*path, end] for end in self._onward.get(path[-1], ())]
        return []

    def _due_twice(self, state: Vector, after: Vector) -> set[str]:
        flips = Counter(at for move in pairwise(self._run_together(state, after)) for at in positions(*move))
        return {self._signals[at] for at, times in flips.items() if times > 1}

    def _screen_pulses(self, found: Findings) -> None:
        """A rare pulse of a signal that otherwise holds is a flicker. A bounce at its own edge is not."""
        for place, (_, passage, _, _) in enumerate(self._history):
            if passage.pulses:
                holding = {self._signals[at] for at in self._in_cycle - self._numbers - self._natural(place)}
                moved = {self._signals[at] for at in positions(passage.state, passage.after)}
                if flickers := (passage.pulses & holding) - moved - self._due_twice(passage.state, passage.after):
                    found.pulses[place] = frozenset(flickers)
