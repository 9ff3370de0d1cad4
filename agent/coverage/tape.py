"""History in memory, from which any window can be cut and played to an engine."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from agent.core.batch import Batch, Floats, Indices
from agent.core.stream import Advance, Command, Gap, Item, Pause, SamplingPace


class Mark(NamedTuple):
    """An item other than samples. It comes after all the samples of its time."""

    time: float
    item: Gap | Pause | SamplingPace | Command


@dataclass(frozen=True)
class Tape:
    """The samples of some tags in time order, with what came between them."""

    tags: Sequence[str]
    samples: Batch
    marks: Sequence[Mark]
    pace: SamplingPace
    """The one that it begins with."""
    end: float

    @property
    def start(self) -> float:
        return float(self.samples.time[0]) if len(self.samples) else self.end

    @cached_property
    def instants(self) -> Floats:
        times = self.samples.time
        return times[np.diff(times, prepend=-np.inf) > 0]

    @cached_property
    def step(self) -> float:
        """The usual time from one instant to the next."""
        return float(np.median(np.diff(self.instants))) if len(self.instants) > 1 else self.pace.resolution

    @cached_property
    def gaps(self) -> Floats:
        """When each begins."""
        return np.array([mark.time for mark in self.marks if isinstance(mark.item, Gap)])

    @property
    def seconds(self) -> float:
        """Those with data."""
        # A second gap before the data is back is the same one.
        rows, first = np.unique(np.searchsorted(self.instants, self.gaps, side="right"), return_index=True)
        lost = np.append(self.instants, self.end)[rows] - self.gaps[first]
        return self.end - self.start - float(lost.sum())

    def trace(self, tag: str) -> Batch:
        return self.samples[self._rows[self.tags.index(tag)]]

    def only(self, tags: Sequence[str]) -> "Tape":
        """With its batches numbered as `tags` are. One that it does not have gets no samples."""
        number = {tag: at for at, tag in enumerate(tags)}
        renumbered = np.array([number.get(tag, -1) for tag in self.tags], dtype=np.intp)[self.samples.tag]
        return replace(self, tags=tuple(tags), samples=replace(self.samples, tag=renumbered)[renumbered >= 0])

    def window(self, start: float, end: float) -> "Tape":
        """It begins with the values that hold at `start`."""
        first, last = np.searchsorted(self.samples.time, [start, end], side="right").tolist()
        first_mark = int(np.searchsorted(self._mark_times, start))
        last_mark = int(np.searchsorted(self._mark_times, end))
        samples = Batch.join([self._held(start, first), self.samples[first:last]])
        paces = [mark.item for mark in self._paces if mark.time < start and isinstance(mark.item, SamplingPace)]
        return Tape(self.tags, samples, self.marks[first_mark:last_mark], paces[-1] if paces else self.pace, end)

    def play(self, cuts: Sequence[float] | Floats = ()) -> Iterator[list[Item]]:
        """Its items in parts, each complete up to one of `cuts`, and the last up to its end."""
        times = self.samples.time
        items: list[Item] = [self.pace]
        row = marked = 0
        for cut in (*(float(each) for each in cuts if each < self.end), self.end):
            due = int(np.searchsorted(self._mark_times, cut, side="right"))
            for time, item in (*self.marks[marked:due], (cut, None)):
                reached = int(np.searchsorted(times, time, side="right"))
                items += (self.samples[row:reached], Advance(time), *filter(None, [item]))
                row = reached
            marked = due
            yield items
            items = []

    @cached_property
    def _mark_times(self) -> Floats:
        return np.array([mark.time for mark in self.marks])

    @cached_property
    def _paces(self) -> list[Mark]:
        return [mark for mark in self.marks if isinstance(mark.item, SamplingPace)]

    @cached_property
    def _rows(self) -> list[Indices]:
        """By tag."""
        counts = np.bincount(self.samples.tag, minlength=len(self.tags))
        return np.split(np.argsort(self.samples.tag, kind="stable"), np.cumsum(counts)[:-1])

    def _held(self, time: float, rows_before: int) -> Batch:
        latest = [rows[at - 1] for rows in self._rows if (at := np.searchsorted(rows, rows_before))]
        held = self.samples[np.array(latest, dtype=np.intp)]
        last_gap = self.gaps[self.gaps < time].max(initial=-math.inf)
        held = held[held.time > last_gap]
        return replace(held, time=np.full(len(held), time))
