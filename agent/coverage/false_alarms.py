"""The false alarms to expect in a week, from those that a shorter time gave."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

WEEK = 7 * 86400.0
CONFIDENCE = 0.95


class FalseAlarms(NamedTuple):
    """The alarms that healthy history raised."""

    counts: Counter[str]
    """By alarm."""
    seconds: float
    """With data."""
    first: tuple[float, str] | None = None
    """Its time and its message."""

    @property
    def a_week(self) -> float:
        return self.counts.total() * WEEK / self.seconds

    @property
    def at_most_a_week(self) -> float:
        return upper_bound(self.counts.total()) * WEEK / self.seconds


def upper_bound(count: int) -> float:
    """The Poisson mean at which as few as `count` events come with a chance of only 1 - CONFIDENCE."""

    def chance(mean: float) -> float:
        likely = range(max(count - 40 * math.isqrt(count) - 40, 0), count + 1)
        return sum(math.exp(k * math.log(mean) - mean - math.lgamma(k + 1)) for k in likely)

    low, high = float(count), 2.0 * count + 10
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if chance(middle) > 1 - CONFIDENCE else (low, middle)
    return high


def in_all(each: Sequence[FalseAlarms]) -> tuple[float, float]:
    """The alarms of a week, and their upper bound. Both bounds here are safe ones, so the lower of them is taken."""
    pooled = upper_bound(sum(one.counts.total() for one in each)) * WEEK / min(one.seconds for one in each)
    return sum(one.a_week for one in each), min(pooled, sum(one.at_most_a_week for one in each))
