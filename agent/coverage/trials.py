"""Injects the faults of one signal, and searches for the smallest that a watcher finds."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from statistics import median
from typing import NamedTuple

import numpy as np

from agent.core.reports import RESTATED, AlarmEvent, AlarmKind, Transition
from agent.coverage.cycles import cycle_for, steps_of
from agent.coverage.faults import HOLDING, LATE, Fault, edges, hold_up, inject
from agent.coverage.healthy import HealthyRun, apply
from agent.coverage.places import Pacing, Place, choose_places
from agent.coverage.signals import Signal
from agent.coverage.tape import Tape
from agent.coverage.watchers import Watcher
from agent.engine import Engine

LONGEST_DELAY = 3600.0
_LONGEST_FLICKER = 20
"""In samples."""
_FINEST_ERROR = 2e-4
"""As a share of the signal's range."""
_LONGEST_WAIT = 600.0
"""A longer one is a break."""
_CLOSE_DELAYS = (2.5, 3.5, 4.5, 6.0)
"""In samples. The limits of most short steps lie among these."""
_MIRRORS = {Fault.BIASED_DOWN: Fault.BIASED_UP, Fault.DRIFTING_DOWN: Fault.DRIFTING_UP}
_NEAR, _SAME_SCAN = 2.5, 0.4
"""In scans: how far apart two changes may be reported, and how far on average if they really come together."""
_ROUND_NUMBERS = (1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 7.0)
_FIRST_INSTANTS = 12
"""Of a fault, after which a trial first looks whether it is over. The further looks come ever more rarely."""


class Find(NamedTuple):
    """The first alarm of a trial."""

    alarm: str
    after: float


class _Search(NamedTuple):
    place: Place
    rung: int
    find: Find | None


@dataclass(frozen=True)
class Outcome:
    """What one watcher makes of one fault of one signal."""

    fault: Fault
    watcher: str = ""
    places: int = 0
    """0 if the history has no place at which the fault changes anything."""
    found_at: int = 0
    smallest: float | None = None
    """The size that is found at most places, in seconds or in the tag's unit; 0 for a fault without a size."""
    always: float | None = None
    """The size that is found at every place."""
    after: float | None = None
    """The usual seconds from its start to the alarm, at the smallest size."""
    alarm: str = ""
    largest: float = 0.0
    """The largest size that could be tried."""
    lasted: float = 0.0
    """The usual seconds for which it was watched."""
    masked_by: Sequence[str] = ()
    """Alarms that the healthy history has at most places."""
    is_gross: bool = False
    """It is found only once it is far longer than a cycle, and than any healthy wait."""

    @property
    def is_blind(self) -> bool:
        return self.smallest is None or self.is_gross

    @property
    def rank(self) -> tuple[float, ...]:
        """The better one comes first."""
        return self.is_blind, self.smallest is None, self.smallest or 0, -self.found_at, self.after or 0, -self.places


class Bench:
    """One watcher, with the part of its history that one of its signals needs."""

    def __init__(self, watcher: Watcher, run: HealthyRun, tape: Tape, name: str, longest_wait: float = 0.0) -> None:
        """`tape` has the tags that `tags_for` names. `longest_wait` is that of all the watcher's cycles."""
        self._run = run
        self._tape = tape
        self._longest_wait = longest_wait
        self.signal = Signal(name, watcher.settings, tape)
        cycle = cycle_for(run.cycles, name)
        # The main cycle stays in the settings, or a minor one, such as a door with its lock, would be taken for it.
        self._watcher = watcher.narrowed({*tape.tags, *(run.cycles[0].tags if run.cycles else ())})
        self._steps = steps_of(cycle, watcher, tape)
        self.pacing = Pacing(tape, run.response, self._steps)
        self._is_waited_for = any(each.name == name for each in self._steps)
        self._commands = cycle.commands
        self._causes = cache(self._causes_of)
        self._control = cache(lambda place: _Control(self, place))
        # Earlier results say where to begin a search.
        self._rungs: dict[tuple[Fault | None, Place], int] = {}
        self._latest_rung = 0

    def outcome(self, fault: Fault, count: int) -> Outcome:
        """From trials at `count` places."""
        choices = choose_places(self._tape, self._run, self.pacing, self.signal, fault, count)
        if not choices:
            return self._held_for_ever(fault)
        sizes = self._sizes(fault, [each[0] for each in choices])
        guess = 4 if fault in LATE else 0 if self.signal.is_discrete else self._latest_rung or len(sizes) // 2
        searches = []
        for spares in choices:
            searches.append(self._search(fault, spares, sizes, guess))
            guess = sorted(each.rung for each in searches)[(len(searches) - 1) // 2]
        places = [each.place for each in searches]
        rungs = [each.rung for each in searches]
        finds = [each.find for each in searches if each.find]
        masks = Counter(alarm for place in places for alarm in sorted(self._control(place).alarms))
        self._latest_rung = min(rungs)
        ladder = [*sizes, None]
        outcome = Outcome(
            fault,
            self._watcher.name,
            len(places),
            len(finds),
            smallest=ladder[sorted(rungs)[len(rungs) // 2]],
            always=ladder[max(rungs)],
            largest=sizes[-1],
            lasted=median(place.end - place.onset for place in places),
            masked_by=[
                alarm for alarm, times in masks.items() if 2 * times >= len(places) and self._hides_faults(alarm)
            ],
        )
        if not finds:
            return outcome
        alarm = Counter(find.alarm for find in finds).most_common(1)[0][0]
        outcome = replace(outcome, after=median(find.after for find in finds), alarm=alarm)
        return replace(outcome, is_gross=self._is_gross(outcome))

    def _held_for_ever(self, fault: Fault) -> Outcome:
        """A fault that changes nothing in the history is still found by an alarm that expects a change in the end."""
        if fault in HOLDING and self._watcher.limits and len(self._tape.tags) == 1:
            last = float(self._tape.instants[-1])
            seconds = 2 * self._run.response
            place = Place(last, last, last + seconds, seconds, frozenset())
            raised = {stand.alarm for stand in self._run.stands}
            for _, events in self.findings(replace(self.window(place), marks=[]), place):
                for event in (each for each in events if each.alarm not in raised):
                    return Outcome(fault, self._watcher.name, 1, 1, 0.0, 0.0, event.time - last, event.alarm)
        return Outcome(fault, self._watcher.name)

    def _search(self, fault: Fault, spares: Sequence[Place], sizes: Sequence[float], guess: int) -> _Search:
        """At the first of these places where a new engine raises nothing of its own."""
        for place in spares:
            trial = cache(partial(self._trial, fault, place))
            rung = lowest_rung(trial, sizes, self._rungs.get((_MIRRORS.get(fault), place), guess))
            self._rungs[fault, place] = rung
            if self._control(place).alarms == place.standing:
                break
        return _Search(place, rung, trial(sizes[rung]) if rung < len(sizes) else None)

    def _trial(self, fault: Fault, place: Place, size: float) -> Find | None:
        control = self._control(place)
        for _, events in self.findings(self._faulty(control.window, fault, place, size), place):
            for event in events:
                if not control.raises(event.alarm, event.time):
                    return Find(event.alarm, max(event.time - place.onset, 0.0))
        return None

    def _faulty(self, window: Tape, fault: Fault, place: Place, size: float) -> Tape:
        if fault in LATE and self._is_waited_for:
            return hold_up(window, self.signal, fault, place.onset, size, self._causes(fault))
        return inject(window, self.signal, fault, place.onset, size, place.ramp)

    def window(self, place: Place) -> Tape:
        return self._tape.window(place.start, place.end).only(self._idle_engine.tags)

    def findings(self, window: Tape, place: Place) -> Iterator[tuple[float, list[AlarmEvent]]]:
        """Runs a window through a new engine, a part at a time. Each comes with the time that it has reached."""
        engine = self._watcher.engine(place.start)
        engine.restore(self._run.snapshot_before(place.start))
        later = window.instants[window.instants >= place.onset]
        looks = (_FIRST_INSTANTS * (1.7 ** np.arange(1, 30) - 1) / 0.7).astype(np.intp)
        for items in window.play(later[looks[looks < len(later)]]):
            events = [event for event in apply(engine, items) if isinstance(event, AlarmEvent) and _is_finding(event)]
            yield engine.now, events

    @property
    def end(self) -> float:
        return self._tape.end

    @cached_property
    def _idle_engine(self) -> Engine:
        return self._watcher.engine()

    def _hides_faults(self, alarm: str) -> bool:
        spec = self._idle_engine.book.specs.get(alarm)
        return spec is not None and spec.kind not in (AlarmKind.MAINTENANCE, AlarmKind.SYSTEM)

    def _causes_of(self, fault: Fault) -> list[str]:
        """The signals that change in about the same scan as the late one, and come first rather than answer it."""
        late = edges(self.signal, fault)
        skew = self._tape.pace.skew
        causes = []
        for other in (each for each in self._steps if each.name != self.signal.name):
            following = np.append(other.times[1:], np.inf)[np.searchsorted(other.times[1:], late - _NEAR * skew)]
            lags = (following - late)[following <= late + _NEAR * skew] / skew
            if not len(lags):
                continue
            is_its_sensor = self.signal.name in self._commands and other.name not in self._commands
            if lags.mean() < (_SAME_SCAN if is_its_sensor else -_SAME_SCAN):
                causes.append(other.name)
        return causes

    def _sizes(self, fault: Fault, places: Sequence[Place]) -> list[float]:
        if fault in HOLDING:
            return [0.0]
        if not self.signal.is_discrete:
            low, high = self.signal.span
            finest = _FINEST_ERROR * (high - low or self.signal.scale)
            return _round_numbers(finest * abs(self.signal.gain), self.signal.scale * abs(self.signal.gain))
        sample = self._tape.pace.resolution
        watched = median(place.ramp for place in places)
        if fault is Fault.FLICKERING:
            longest = min(_LONGEST_FLICKER * sample, watched / 10) if self._is_waited_for else watched / 10
        else:
            longest = max(LONGEST_DELAY, 10 * self.pacing.cycle) if self._is_waited_for else watched / 2
        counts = _round_numbers(1.0, max(longest / sample, 1.0))
        if fault in LATE and self._is_waited_for:
            counts += _CLOSE_DELAYS
        else:
            counts = [float(math.ceil(each)) for each in counts]
        return [float(f"{count * sample:.6g}") for count in sorted(set(counts))]

    def _is_gross(self, outcome: Outcome) -> bool:
        kind = self._watcher.kind
        if outcome.fault not in LATE or not self._is_waited_for or outcome.smallest is None or kind is None:
            return False
        waits = self.pacing.waits_before(edges(self.signal, outcome.fault))
        longest = float(waits[waits <= _LONGEST_WAIT].max(initial=0.0))
        # An alarm for a standstill has one limit for all of an asset's cycles, so the longest wait of any counts.
        if any(outcome.alarm.endswith(f".{alarm.suffix}") for alarm in kind.alarms if not alarm.is_fault):
            longest = self._longest_wait
        return outcome.smallest > max(4 * longest, self.pacing.cycle)


class _Control:
    """The untouched history at one place. A new engine may raise what the healthy run did not, so it is run anew."""

    def __init__(self, bench: Bench, place: Place) -> None:
        self.window = bench.window(place)
        self.alarms = set(place.standing)
        self._findings = bench.findings(replace(self.window, end=min(place.end, bench.end)), place)
        self._reached = -math.inf

    def raises(self, alarm: str, time: float) -> bool:
        """It runs only a little further than it is asked about."""
        while self._reached < time:
            self._reached, events = next(self._findings, (math.inf, []))
            self.alarms.update(event.alarm for event in events)
        return alarm in self.alarms


def lowest_rung(trial: Callable[[float], object], sizes: Sequence[float], guess: int) -> int:
    """The place of the first of `sizes` that is found, or their number. It takes two trials if the guess is right."""
    count = len(sizes)
    missed, found = -1, count
    rung, stride = min(guess, count - 1), 1
    while found - missed > 1:
        if trial(sizes[rung]):
            found = rung
        else:
            missed = rung
        if missed < 0:
            rung = max(found - stride, 0)
        elif found == count:
            rung = min(missed + stride, count - 1)
        else:
            rung = (missed + found) // 2
        stride *= 2
    return found


def longest_wait(watcher: Watcher, run: HealthyRun, tape: Tape) -> float:
    """In any of its cycles, breaks apart."""
    pacings = (Pacing(tape, 0.0, steps_of(cycle, watcher, tape)) for cycle in run.cycles)
    waits = np.concatenate([[], *(np.diff(pacing.beats) for pacing in pacings)])
    return float(waits[waits <= _LONGEST_WAIT].max(initial=0.0))


def _is_finding(event: AlarmEvent) -> bool:
    is_further = event.state is Transition.UPDATED and RESTATED not in event.details
    return event.after.active and (is_further or not event.before.active)


def _round_numbers(least: float, most: float) -> list[float]:
    """From about `least` to the first that reaches `most`."""
    powers = range(math.floor(math.log10(least)), math.ceil(math.log10(most)) + 1)
    numbers = [float(f"{each}e{power}") for power in powers for each in _ROUND_NUMBERS]
    return [each for each in numbers if least <= each < most] + [min(each for each in numbers if each >= most)]
