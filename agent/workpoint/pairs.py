"""The published historical search: every pair of steady records at the same operating point."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agent.core.batch import Floats, Indices
from agent.core.errors import InputError
from agent.workpoint.characteristic import as_columns
from agent.workpoint.ranges import PRINCIPLES, RELATIVE_TOLERANCES, Ranges, ranges_from_history, within
from agent.workpoint.record import Record
from agent.workpoint.settings import Quantity, RegulatorSettings

MOST_CANDIDATES = 500_000_000
_TOLERANCE_FACTORS = (1.0, 1.5, 2.0)
_PERIODS = 24
_CHUNK = 1_000_000
_CELLS_PER_AXIS = 2**20


def matching_pairs(keys: Floats, tolerances: Sequence[float]) -> Iterator[tuple[Indices, Indices]]:
    """Row numbers (earlier, later) of all pairs whose three keys agree within the tolerances, in chunks.

    Rows are sorted into a grid as wide as the tolerances, so only neighbouring cells are compared.
    """
    if len(keys) < 2:
        return
    tolerance = np.asarray(tolerances) * (1 + 1e-9)  # 35.8 - 35.7 is within 0.1, whatever the rounding
    width = np.maximum(tolerance * (1 + 1e-9), np.ptp(keys, axis=0) / (_CELLS_PER_AXIS - 4))
    strides = np.array([_CELLS_PER_AXIS**2, _CELLS_PER_AXIS, 1])
    codes = (((keys - keys.min(axis=0)) / width).astype(np.int64) + 1) @ strides
    order = np.argsort(codes, kind="stable")
    codes, keys = codes[order], keys[order]

    # The three cells along the last axis are adjacent in the sort; the five forward columns cover each pair once.
    spans = [(np.arange(1, len(codes) + 1), np.searchsorted(codes, codes + 1, side="right"))]
    for first, second in ((0, 1), (1, -1), (1, 0), (1, 1)):
        centre = codes + first * strides[0] + second * strides[1]
        spans.append((np.searchsorted(codes, centre - 1), np.searchsorted(codes, centre + 1, side="right")))
    candidates = sum(int((ends - starts).sum()) for starts, ends in spans)
    if candidates > MOST_CANDIDATES:
        raise InputError(
            f"these records would need {candidates:,} comparisons, and the limit is {MOST_CANDIDATES:,}; "
            "thin them with --every, or give smaller tolerances"
        )
    for starts, ends in spans:
        total = np.cumsum(ends - starts)
        cuts = np.unique([0, *np.searchsorted(total, np.arange(_CHUNK, total[-1], _CHUNK)), len(codes)])
        for low, high in itertools.pairwise(cuts):
            counts = ends[low:high] - starts[low:high]
            one = np.repeat(np.arange(low, high), counts)
            other = np.repeat(starts[low:high] - (np.cumsum(counts) - counts), counts) + np.arange(len(one))
            close = (np.abs(keys[one] - keys[other]) <= tolerance).all(axis=1)
            one, other = order[one[close]], order[other[close]]
            yield np.minimum(one, other), np.maximum(one, other)


class Period(NamedTuple):
    start: float
    pairs: int
    error: float
    """The mean, in percent; `size` is the mean without signs."""
    size: float


@dataclass(frozen=True, slots=True)
class PairErrors:
    """Sums for each record, over its pairs with earlier records. Errors are in percent of the later reading."""

    pairs: Floats
    events: Floats
    signed: Floats
    absolute: Floats

    def by_period(self, times: Floats, periods: int) -> list[Period]:
        """The error against time. Periods without a pair are left out."""
        counts, starts = np.histogram(times, periods, weights=self.pairs)
        signed, absolute = (np.histogram(times, periods, weights=sums)[0] for sums in (self.signed, self.absolute))
        return [
            Period(float(starts[at]), int(counts[at]), float(signed[at] / counts[at]), float(absolute[at] / counts[at]))
            for at in np.flatnonzero(counts)
        ]


def compare_pairs(keys: Floats, watched: Floats, tolerances: Sequence[float], limit: float) -> PairErrors:
    """The rows must be in time order."""
    sums = np.zeros((4, len(watched)))
    for earlier, later in matching_pairs(keys, tolerances):
        error = 100 * (watched[later] - watched[earlier]) / watched[later]
        for total, weights in zip(sums, (None, np.abs(error) > limit, error, np.abs(error)), strict=True):
            total += np.bincount(later, weights, minlength=len(watched))
    return PairErrors(*sums)


class Count(NamedTuple):
    tolerances: dict[Quantity, float]
    pairs: int
    events: int


class SearchResult(NamedTuple):
    records: int
    watched: Quantity
    ranges: Ranges
    counts: list[Count]
    trend: list[Period]
    """At the first tolerances."""


def search_history(steady: Sequence[Record], settings: RegulatorSettings) -> SearchResult | None:
    """None if fewer than two records lie within the ranges."""
    ranges = ranges_from_history(steady, settings) if steady else {}
    records = sorted(record for record in steady if within(record, ranges))
    if len(records) < 2:
        return None
    columns, (key, watched) = as_columns(records), PRINCIPLES[settings.search]
    keys = np.column_stack([getattr(columns, name) for name in key])
    sizes = np.maximum(np.abs(keys).mean(axis=0), 1e-9).tolist()
    base = [settings.tolerances.get(name, RELATIVE_TOLERANCES[name] * sizes[at]) for at, name in enumerate(key)]
    counts: list[Count] = []
    for factor in _TOLERANCE_FACTORS:
        tolerances = [factor * each for each in base]
        errors = compare_pairs(keys, getattr(columns, watched), tolerances, settings.limit or 1.0)
        if not counts:
            trend = errors.by_period(np.asarray(columns.time), _PERIODS)
        counts.append(Count(dict(zip(key, tolerances, strict=True)), int(errors.pairs.sum()), int(errors.events.sum())))
    return SearchResult(len(records), watched, ranges, counts, trend)
