"""Chooses where in the history a fault is injected, and for how long it is watched."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agent.core.batch import Floats
from agent.coverage.faults import BIASED, HOLDING, LATE, STUCK, Fault, edges, stuck_value
from agent.coverage.healthy import HealthyRun
from agent.coverage.signals import Signal
from agent.coverage.tape import Tape

SHORT_CYCLES, LONG_CYCLES = 3, 16
SHORT_RESPONSES, LONG_RESPONSES = 2, 4
_CHANGES_TO_PICK_UP = 8
_MOST_INSTANTS = 4_000
"""In a long trial, unless a short one has more."""
_CANDIDATES = 60
_SPARES = 2
_GOLDEN = (math.sqrt(5) - 1) / 2


class Place(NamedTuple):
    """The stretch of history of one trial."""

    start: float
    onset: float
    end: float
    ramp: float
    """The time that it is meant to last, which an alarm in the healthy history may have cut short."""
    standing: frozenset[str]
    """The alarms that the healthy history has in it."""


class Pacing:
    """The lengths of trials: in cycles where there are any, and otherwise in the watcher's own time."""

    def __init__(self, tape: Tape, response: float, cycling: Sequence[Signal]) -> None:
        self._tape = tape
        self._response = response
        self.beats: Floats = np.unique(np.concatenate([[], *(signal.times[1:] for signal in cycling)]))
        """The times at which the cycle moves on."""
        rounds = [np.unique(signal.values, return_counts=True)[1].max() for signal in cycling if signal.changes]
        self._beats_per_cycle = len(self.beats) / float(np.median(rounds)) if rounds else 0.0

    @property
    def cycle(self) -> float:
        """Its usual length in seconds, or 0."""
        beats = math.ceil(self._beats_per_cycle)
        return float(np.median(self.beats[beats:] - self.beats[:-beats])) if len(self.beats) > beats > 0 else 0.0

    def spans(self, onsets: Floats, fault: Fault) -> tuple[Floats, Floats]:
        """Where trials with these onsets would start and end."""
        is_short = fault in (*LATE, *BIASED, Fault.FLICKERING)
        if self._beats_per_cycle:
            starts = self._after_beats(onsets, -_CHANGES_TO_PICK_UP)
            short = self._after_beats(onsets, math.ceil(SHORT_CYCLES * self._beats_per_cycle))
            long = self._after_beats(onsets, math.ceil(LONG_CYCLES * self._beats_per_cycle))
        else:
            starts = onsets - self._response
            short = onsets + SHORT_RESPONSES * self._response
            long = onsets + LONG_RESPONSES * self._response
        instants = np.append(self._tape.instants, np.inf)
        affordable = instants[np.minimum(np.searchsorted(instants, onsets) + _MOST_INSTANTS, len(instants) - 1)]
        return starts, short if is_short else np.maximum(short, np.minimum(long, affordable))

    def waits_before(self, times: Floats) -> Floats:
        """For how long the cycle had stood before each of these changes, apart from those of the same scan."""
        before = np.searchsorted(self.beats, times - 1.01 * self._tape.pace.skew) - 1
        return (times - self.beats[before])[before >= 0]

    def _after_beats(self, times: Floats, count: int) -> Floats:
        """Beyond the history, the cycle is taken to go on at its mean pace."""
        at = np.searchsorted(self.beats, times) + count
        within = np.clip(at, 0, len(self.beats) - 1)
        return self.beats[within] + (at - within) * self._tape.seconds / len(self.beats)


def choose_places(
    tape: Tape, run: HealthyRun, pacing: Pacing, signal: Signal, fault: Fault, count: int
) -> list[list[Place]]:
    """They are spread over the history, where the watcher sees and is quiet, and each is followed by its spares.

    There are none if the fault would change nothing.
    """
    onsets = _possible_onsets(tape, signal, fault)
    if len(onsets) > _CANDIDATES:
        # Even steps could fall on the same step of every cycle.
        onsets = onsets[np.unique((np.arange(_CANDIDATES) * _GOLDEN % 1 * len(onsets)).astype(np.intp))]
    if not len(onsets):
        return []
    starts, ends = pacing.spans(onsets, fault)
    if fault in HOLDING and len(tape.tags) == 1:
        wanted = ends - onsets  # nothing more is needed of the history, so the trial may outlast it
    else:
        wanted = np.minimum(ends - onsets, (tape.end - tape.start) / 2)
        ends = np.minimum(onsets + wanted, tape.end)
    settling = np.minimum(onsets - starts, (tape.end - tape.start) / 4)
    is_cold = onsets - settling < tape.start
    is_cold |= np.searchsorted(tape.gaps, onsets - settling) != np.searchsorted(tape.gaps, onsets)

    ranked = []
    for at, onset in enumerate(onsets.tolist()):
        start = max(onset - float(settling[at]), tape.start)
        next_alarm = min((each.start for each in run.stands if each.start > onset), default=math.inf)
        end = min(float(ends[at]), math.nextafter(next_alarm, -math.inf))
        standing = frozenset(each.alarm for each in run.stands if each.start <= onset and each.end >= start)
        is_blind = any(first <= end and last >= start for first, last in run.blind)
        ramp = max(float(wanted[at]), tape.pace.resolution)
        flaws = (len(standing), round(1 - (end - onset) / ramp, 1), bool(is_cold[at]), is_blind)
        ranked.append((flaws, Place(start, onset, end, ramp, standing)))
    # Fewer places are better than some at which nothing can be found.
    by_flaws = sorted(flaws for flaws, _ in ranked)
    tolerable = by_flaws[min(count, len(by_flaws)) // 2]
    good = [place for flaws, place in ranked if flaws <= tolerable]
    shares = np.array_split(np.arange(len(good)), min(count, len(good)))
    return [[good[at] for at in np.roll(share, -(len(share) // 2))[: 1 + _SPARES]] for share in shares]


def _possible_onsets(tape: Tape, signal: Signal, fault: Fault) -> Floats:
    if fault in LATE or (fault in STUCK and len(edges(signal, fault))):
        return edges(signal, fault)
    if fault is Fault.FROZEN or (signal.changes and not signal.is_discrete):
        return signal.times[1:]  # so that it is in use, and not in a stopped line
    times = np.linspace(signal.times[0], tape.end, 20 * _CANDIDATES)
    if tape.pace.rows_are_records or len(tape.instants) > _CANDIDATES:
        times = tape.instants[tape.instants >= signal.times[0]]
        # A log of changes has its rows at the changes, and a fault comes at any time between them.
        times = times if tape.pace.rows_are_records else (times[1:] + times[:-1]) / 2
    return times[signal.value_at(times) != stuck_value(signal, fault)] if fault in STUCK else times
