"""Leaves times that are known to be bad out of history, as if nothing had been recorded in them."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np

from agent.core.batch import EMPTY, Batch, Floats
from agent.core.errors import InputError
from agent.core.stream import Advance, Gap, Item, SamplingPace
from agent.core.text import counted, duration_text

_EXAMPLE = "2026-01-31T08:00..2026-01-31T09:30"


@dataclass(frozen=True, slots=True)
class Span:
    """From `start` up to, and not including, `end`."""

    start: float
    end: float
    text: str
    """As the user wrote it."""


def parse_span(text: str, zone: str) -> Span:
    """FROM..TO. A time that names no zone is in `zone`."""
    ends = [part.strip() for part in text.split("..")]
    if len(ends) != 2 or not all(ends):
        raise InputError(f"--skip: {text!r} is not FROM..TO; write it like {_EXAMPLE}")
    starts, stops = (_readings(each, zone) for each in ends)
    if stops == starts:
        raise InputError(f"--skip: {text!r} is empty, since TO is not included; for a whole day, TO is the next day")
    if stops[0] < starts[0]:
        raise InputError(f"--skip: {text!r} ends before it begins; write the earlier time first")
    # Where the clocks change, leaving out too much is safer than learning a fault.
    return Span(min(starts), max(stops), text)


def _readings(text: str, zone: str) -> list[float]:
    """The two instants that a time can mean. They differ only in the hour in which the clocks change."""
    try:
        given = datetime.fromisoformat(text)
        placed = given if given.tzinfo else given.replace(tzinfo=ZoneInfo(zone))
        return [placed.replace(fold=fold).timestamp() for fold in (0, 1)]
    except (ValueError, OverflowError):
        raise InputError(f"--skip: {text!r} is not a date or a time; write the span like {_EXAMPLE}") from None


class Skipping:
    """Filters one stream of items, which may be handed over in pieces.

    The spans cut time into parts, numbered from 0. The even parts are kept, and the odd ones left out.
    """

    def __init__(self, spans: Sequence[Span]) -> None:
        self.spans = tuple(spans)
        self.reached = -math.inf
        """How far the stream has come. Within a span the engine's own time stands still."""
        self.kept_any = False
        self._edges = _edges(spans)
        self._values_left_out = [0] * len(spans)
        self._seconds_left_out = [0.0] * len(spans)
        self._rows_are_records = False
        self._forget()

    def filter(self, items: Iterable[Item]) -> Iterator[Item]:
        for item in items:
            match item:
                case Batch():
                    yield from self._batch(item) if len(item) else ()
                case Advance(time):
                    self.reached = time
                    yield from self._stop_before(time)
                    yield from [item] if self._flowing else ()
                case Gap():
                    self._forget()
                    yield item
                case SamplingPace():
                    self._rows_are_records = item.rows_are_records
                    yield item
                case _:
                    yield item

    def summary(self) -> list[str]:
        """A line for each span, once the stream has run."""
        return [
            f"--skip {span.text}: left out {duration_text(seconds)} of history, with {counted(values, 'value')}"
            if values or seconds
            else f"--skip {span.text}: matches no data, so nothing was left out; check the dates and the time zone"
            for span, values, seconds in zip(self.spans, self._values_left_out, self._seconds_left_out, strict=True)
        ]

    def _forget(self) -> None:
        self._held = EMPTY
        self._last_row = -math.inf
        self._part = 0
        self._flowing = False

    def _batch(self, batch: Batch) -> Iterator[Item]:
        # As in the engine, a row that is slightly late counts as arriving now.
        times = np.maximum.accumulate(np.maximum(batch.time, self._last_row))
        self._count(times)
        self.reached = self._last_row = float(times[-1])
        parts = np.searchsorted(self._edges, times, side="right")
        starts = np.flatnonzero(np.diff(parts, prepend=-1)).tolist()
        for start, end in pairwise([*starts, len(batch)]):
            rows, part = batch[start:end], int(parts[start])
            yield from self._stop_before(float(times[start]))
            if part % 2 == 0:
                yield rows if self._flowing else self._with_held_values(rows, part)
                self._part = part
                self._flowing = self.kept_any = True
            self._held = _latest_of_each_tag(Batch.join([self._held, rows]))

    def _stop_before(self, time: float) -> Iterator[Item]:
        """A span with no row in it ends the flow too: in a log of changes, that is what a jam looks like."""
        if self._flowing and self._part < len(self._edges) and time >= self._edges[self._part]:
            self._flowing = False
            yield Advance(math.nextafter(self._edges[self._part], -math.inf))
            yield Gap("this time is skipped")

    def _with_held_values(self, rows: Batch, part: int) -> Batch:
        """After a gap every tag is unknown, and a log of changes may not name it again for days."""
        if not len(self._held):
            return rows
        # Where rows are measurements, one made up at the span's end would be a bad one, and would be learned.
        time = float(rows.time[0] if self._rows_are_records else self._edges[part - 1])
        held = self._held[~np.isin(self._held.tag, rows.tag[rows.time <= time])]
        return Batch.join([Batch(held.tag, np.full(len(held), time), held.value, held.quality), rows])

    def _count(self, times: Floats) -> None:
        since = self._last_row if math.isfinite(self._last_row) else float(times[0])
        for number, span in enumerate(self.spans):
            first, last = np.searchsorted(times, [span.start, span.end]).tolist()
            self._values_left_out[number] += last - first
            self._seconds_left_out[number] += max(min(span.end, float(times[-1])) - max(span.start, since), 0.0)


def _edges(spans: Iterable[Span]) -> list[float]:
    """Start, end, start, end and so on, with spans that overlap or touch made one."""
    edges: list[float] = []
    for span in sorted(spans, key=lambda each: each.start):
        if edges and span.start <= edges[-1]:
            edges[-1] = max(edges[-1], span.end)
        else:
            edges += [span.start, span.end]
    return edges


def _latest_of_each_tag(batch: Batch) -> Batch:
    _, from_the_end = np.unique(batch.tag[::-1], return_index=True)
    return batch[len(batch) - 1 - from_the_end]
