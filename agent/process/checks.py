"""Holds one record after another against the relations, and scores each. A score over 1 is abnormal."""

from typing import NamedTuple

import numpy as np

from agent.core.batch import Floats
from agent.process.matrices import Matrices
from agent.process.relations import SMOOTHING
from agent.process.shift import Room, Shift, within
from agent.process.taps import TAPS, bend

_MOST_AT_ONCE = 3.5
"""In limits. One wild record then raises nothing, and a large fault is not remembered for long after its end."""
_LATELY = TAPS.index("lately")


class Look(NamedTuple):
    """One record against the relations of one mode."""

    matrices: Matrices
    values: Floats
    expected: Floats
    """By relation. NaN where a signal that it needs is missing."""
    misses: Floats
    limits: Floats
    """With the room that they get now."""
    room: Room | None


def look_at(taps: Floats, unknown_share: Floats | None, shift: Shift, widening: float) -> Look:
    matrices = shift.matrices
    missing = np.isnan(taps[0])
    is_complete = not missing.any()
    known = taps if is_complete else np.where(missing, (matrices.low + matrices.high) / 2, taps)
    terms = np.concatenate([known.ravel(), bend(known[_LATELY], matrices.low, matrices.high)])
    expected = matrices.offsets + shift.by_relation + matrices.weighted(terms)
    if not is_complete:
        expected[matrices.using(missing)] = np.nan

    limits = widening * matrices.limits
    if unknown_share is not None:
        limits += matrices.past_doubt @ unknown_share.ravel()
    if room := shift.room(known[0] - np.minimum(np.maximum(known[0], matrices.low), matrices.high)):
        limits += room.for_the_way + room.for_the_region
    return Look(matrices, taps[0], expected, np.concatenate([taps[0], taps[0]]) - expected, limits, room)


class Scores:
    """The smoothed misses of all relations, in their limits."""

    def __init__(self, signals: int) -> None:
        self._count = signals
        self._smoothed = np.zeros(2 * signals)
        self.by_relation = np.zeros(2 * signals)
        self.judged = np.zeros(2 * signals, dtype=bool)
        self.levels = np.zeros(signals)
        """Smoothed too, but with their sign and without a ceiling, to tell which signal is behind them."""

    @property
    def stay_under_the_limits(self) -> bool:
        """One more record cannot take any score over 1."""
        return (1 - SMOOTHING) * float(np.abs(self._smoothed).max()) + SMOOTHING * _MOST_AT_ONCE < 1

    def take(self, look: Look) -> None:
        """A relation that lacks one of its signals keeps its score."""
        count = self._count
        scaled = look.misses / look.limits
        self.judged = ~np.isnan(scaled)
        scaled[np.isnan(look.limits)] = 0.0
        self.levels = _smoothed(self.levels, scaled[:count])
        scaled[count:] **= 2
        self._smoothed = _smoothed(self._smoothed, within(scaled, _MOST_AT_ONCE))
        self.by_relation = np.concatenate([np.abs(self._smoothed[:count]), np.sqrt(self._smoothed[count:])])


def _smoothed(mean: Floats, values: Floats) -> Floats:
    return np.where(np.isnan(values), mean, mean + SMOOTHING * (values - mean))
