"""Tag values as columns."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]
_Value = TypeVar("_Value", bound=np.generic)


def preceding(values: NDArray[_Value], first: Flags, held: NDArray[_Value]) -> NDArray[_Value]:
    """For rows that are grouped by tag, the value in the row before; `held` where a group begins."""
    return np.where(first, held, np.roll(values, 1))


class Quality(IntEnum):
    GOOD = 0
    UNCERTAIN = 1
    BAD = 2
    UNKNOWN = 3
    """The link has no value to give, which says nothing against the instrument."""


@dataclass(frozen=True, slots=True)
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

    def without_repeats(self, held: Floats) -> "Batch":
        """Drop the samples that restate their tag's usable value. `held` has one per tag, and is brought up to date."""
        order = np.argsort(self.tag, kind="stable")
        tag, value = self.tag[order], self.usable_values()[order]
        first = np.diff(tag, prepend=-1) != 0
        before = preceding(value, first, held[tag])
        last = np.roll(first, -1)
        held[tag[last]] = value[last]
        repeated = (value == before) | (np.isnan(value) & np.isnan(before))
        return self[np.sort(order[~repeated])]

    def instants(self) -> Iterator[tuple[float, list[tuple[int, float]]]]:
        """Each distinct time with its (tag, usable value) pairs. The batch must be in time order."""
        samples = list(zip(self.tag.tolist(), self.usable_values().tolist(), strict=True))
        starts = np.flatnonzero(np.diff(self.time, prepend=-np.inf))
        bounds = [*starts.tolist(), len(samples)]
        for time, start, end in zip(self.time[starts].tolist(), bounds, bounds[1:], strict=False):
            yield time, samples[start:end]


EMPTY = Batch.of([])
