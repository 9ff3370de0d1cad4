"""Tag values as columns."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]
Instant = tuple[float, list[tuple[int, float]]]
_FEW = 64
"""Up to this many rows, plain Python is faster than numpy. Live, a detector's share is rarely more."""
_WIDEST_TABLE = 20_000
_Value = TypeVar("_Value", bound=np.generic)


def preceding(values: NDArray[_Value], first: Flags, held: NDArray[_Value]) -> NDArray[_Value]:
    """For rows that are grouped by tag, the value in the row before; `held` where a group begins."""
    return np.where(first, held, np.concatenate([values[-1:], values[:-1]]))


def stable_order(keys: Indices) -> Indices:
    """Of numbers that are not negative. Small ones are sorted by radix, which is several times as fast."""
    return (keys.astype(np.uint16) if keys.max(initial=0) < 2**16 else keys).argsort(kind="stable")


def begins_a_run(keys: Indices) -> Flags:
    """For each of some sorted keys, whether it is the first of its kind."""
    first = np.empty(len(keys), dtype=bool)
    first[:1] = True
    np.not_equal(keys[1:], keys[:-1], out=first[1:])
    return first


def _width_of_table(tag: Indices) -> int:
    """How many different tags come again and again in the same order; 0 if they do not."""
    again = (tag[1:_WIDEST_TABLE] == tag[:1]).nonzero()[0]
    width = int(again[0]) + 1 if len(again) else 0
    is_table = width and (tag[width:] == tag[:-width]).all() and len(set(tag[:width].tolist())) == width
    return width if is_table else 0


class Quality(IntEnum):
    GOOD = 0
    UNCERTAIN = 1
    BAD = 2
    UNKNOWN = 3
    """The link has no value to give, which says nothing against the instrument."""


@dataclass(slots=True)  # never changed, but a frozen one takes three times as long to make
class Batch:
    """Samples, one a row. Times are seconds since 1970 UTC; a value holds until the tag's next sample."""

    tag: Indices
    time: Floats
    value: Floats
    quality: NDArray[np.uint8]

    @classmethod
    def of(cls, samples: Iterable[tuple[int, float, float, int]]) -> "Batch":
        """Build a batch from (tag, time, value, quality) rows."""
        table = np.array(list(samples), dtype=np.float64).reshape(-1, 4)
        return cls(table[:, 0].astype(np.intp), table[:, 1].copy(), table[:, 2].copy(), table[:, 3].astype(np.uint8))

    @classmethod
    def unknown(cls, tags: Indices, time: float) -> "Batch":
        count = len(tags)
        return cls(tags, np.full(count, time), np.full(count, np.nan), np.full(count, Quality.UNKNOWN, np.uint8))

    @classmethod
    def join(cls, batches: Sequence["Batch"]) -> "Batch":
        return cls(
            np.concatenate([batch.tag for batch in batches]),
            np.concatenate([batch.time for batch in batches]),
            np.concatenate([batch.value for batch in batches]),
            np.concatenate([batch.quality for batch in batches]),
        )

    def __len__(self) -> int:
        return len(self.tag)

    def __getitem__(self, rows: slice | Indices | Flags) -> "Batch":
        return Batch(self.tag[rows], self.time[rows], self.value[rows], self.quality[rows])

    def usable_values(self) -> Floats:
        """The values, with NaN wherever a sample is not good and finite."""
        finite = np.isfinite(self.value)
        if finite.all() and not self.quality.any():
            return self.value
        return np.where((self.quality == Quality.GOOD) & finite, self.value, np.nan)

    def changes(self, held: Floats) -> Iterator[Instant]:
        """`instants`, less the samples that restate their tag's usable value. `held` is brought up to date."""
        if len(self) > _FEW:
            return self.without_repeats(held).instants()
        kept = []
        for row in self._rows():
            _, tag, value = row
            if not (value == (before := held[tag]) or (value != value and before != before)):
                held[tag] = value
                kept.append(row)
        return _by_instant(kept)

    def instants(self) -> Iterator[Instant]:
        """Each distinct time with its (tag, usable value) pairs. The batch must be in time order."""
        if len(self) <= _FEW:
            return _by_instant(self._rows())
        samples = list(zip(self.tag.tolist(), self.usable_values().tolist(), strict=True))
        starts = np.flatnonzero(np.diff(self.time, prepend=-np.inf))
        spans = zip(self.time[starts].tolist(), pairwise([*starts.tolist(), len(samples)]), strict=True)
        return ((time, samples[start:end]) for time, (start, end) in spans)

    def end_of_instant(self, rows: int) -> int:
        """The length of the shortest beginning that has this many rows, or at least one, and only whole instants."""
        return int(self.time.searchsorted(self.time[min(max(rows, 1), len(self)) - 1], side="right"))

    def without_restated(self) -> "Batch":
        """Less the samples that only repeat their tag's last one in this batch, as most cells of a wide file do."""
        tag, bits, quality = self.tag, self.value.view(np.int64), self.quality
        kept = np.ones(len(tag), dtype=bool)
        if width := _width_of_table(tag):
            kept[width:] = (bits[width:] != bits[:-width]) | (quality[width:] != quality[:-width])
        else:
            order = stable_order(tag)
            tag, bits, quality = tag[order], bits[order], quality[order]
            kept[order[1:]] = (tag[1:] != tag[:-1]) | (bits[1:] != bits[:-1]) | (quality[1:] != quality[:-1])
        return self[kept.nonzero()[0]]

    def _rows(self) -> list[tuple[float, int, float]]:
        columns = zip(self.time.tolist(), self.tag.tolist(), self.value.tolist(), self.quality.tolist(), strict=True)
        return [(time, tag, math.nan if bad or math.isinf(value) else value) for time, tag, value, bad in columns]

    def without_repeats(self, held: Floats) -> "Batch":
        """The samples of `changes`, as a batch."""
        return self.without_restated()._without_repeats(held)

    def _without_repeats(self, held: Floats) -> "Batch":
        order = stable_order(self.tag)
        tag, value = self.tag[order], self.usable_values()[order]
        first = begins_a_run(tag)
        before = preceding(value, first, held[tag])
        last = np.roll(first, -1)
        held[tag[last]] = value[last]
        repeated = (value == before) | (np.isnan(value) & np.isnan(before))
        return self[np.sort(order[~repeated])]


def _by_instant(rows: Iterable[tuple[float, int, float]]) -> Iterator[Instant]:
    instants: list[Instant] = []
    last = math.nan
    for time, tag, value in rows:
        if time == last:
            instants[-1][1].append((tag, value))
        else:
            instants.append((last := time, [(tag, value)]))
    return iter(instants)


EMPTY = Batch.of([])
