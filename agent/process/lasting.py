"""Finds a small miss that lasts, by the cumulative sums of Page (1954).

A few minutes of history say little about slow changes, so the limit of a smoothed miss must be wide. They do say how
single records scatter, and a miss that stays beyond that scatter adds up.
"""

import numpy as np

from agent.core.batch import Flags, Floats
from agent.process.model import Lasting

_ALLOWED, _MOST_AT_ONCE, _LEAST_SUM = 0.75, 4.0, 10 / 3
"""In standard deviations of a single miss."""
_BEYOND_THE_WORST = 12.0
"""A sum grows much faster than the miss behind it, so its limit lies far beyond the largest sum of history."""
_FULL = 1.5
_SETTLING = 300
"""The records in which a relation finds the plant's present level."""
_SIDES = np.array([[1.0], [-1.0]])


def lasting_of(misses: Floats, begins: Flags, floor: float) -> Lasting | None:
    """From the misses of healthy history. None if they do not scatter."""
    if not (scatter := float(misses.std())):
        return None
    worst = _LEAST_SUM
    for stretch in np.split(misses / scatter, np.flatnonzero(begins)):
        totals = _excess(stretch).cumsum(axis=1)
        sums = totals - np.minimum.accumulate(np.minimum(totals, 0.0), axis=1)
        worst = sums.max(initial=worst)
    return Lasting(scatter, max(scatter, floor), _BEYOND_THE_WORST * float(worst))


class Sums:
    """For each level, how much it has been too high and too low, in its limit."""

    def __init__(self, signals: int) -> None:
        self._sums = np.zeros((2, signals))
        self._records = 0

    @property
    def stay_under_the_limits(self) -> bool:
        """One more record cannot take any sum over 1."""
        return float(self._sums.max()) + _MOST_AT_ONCE / (_BEYOND_THE_WORST * _LEAST_SUM) < 1

    def begin_again(self) -> None:
        """The relations have yet to find the plant's level, so no further sum grows for a while."""
        self._records = 0

    def hold(self, signal: int, *, is_high: bool) -> None:
        """Its miss had lasted before a restart."""
        self._sums[0 if is_high else 1, signal] = _FULL

    def scores(self, misses: Floats, levels: Floats, lasting: Floats) -> Floats:
        """Takes a record's misses and their smoothed `levels`, both in the levels' limits. The scores have a sign."""
        scatter, least, limit = lasting
        growth = np.nan_to_num(_excess(misses / scatter) / limit)
        self._records += 1
        if self._records <= _SETTLING:
            growth = np.where(self._sums < 1, np.minimum(growth, 0.0), growth)
        self._sums = np.minimum(np.maximum(self._sums + growth, 0.0), _FULL)
        # What a level's own limit has found first also ends by that limit.
        self._sums[(self._sums < 1) & (_SIDES * levels > 1)] = 0.0
        # The size is 1 at the least miss that counts. It is a half, where an upset ends, at one that does not add up.
        harmless = np.maximum(_ALLOWED * scatter, least / 2)
        size = 1 + (_SIDES * levels - least) / (2 * (least - harmless))
        high, low = np.minimum(self._sums, np.fmax(size, 0.0))
        scores: Floats = high - low
        return scores


def _excess(misses: Floats) -> Floats:
    """By side: what each miss adds to a sum."""
    excess: Floats = np.minimum(np.maximum(_SIDES * misses, -_MOST_AT_ONCE), _MOST_AT_ONCE) - _ALLOWED
    return excess
