"""Mends the times of rows that came at a fixed period: cut to the minute or second, or slightly out of order."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from agent.core.batch import Floats, Indices
from agent.history.chunks import Chunk

_QUANTA = (1.0, 60.0, 3600.0)
_FEWEST_IN_A_LONE_RUN = 10
_LONGEST_RUN = 100_000
SMALL_STEP = 5
"""In periods."""


class Cut(NamedTuple):
    quantum: float
    period: float


def _runs(times: Floats) -> tuple[Indices, Indices]:
    starts = np.flatnonzero(np.diff(times, prepend=np.nan) != 0)
    return starts, np.diff(starts, append=len(times))


def find_cut(first: Chunk, period: float | None) -> Cut | None:
    """Whether equal times come in runs of one length, each a whole second, minute or hour after the last."""
    starts, lengths = _runs(first.times)
    if 3 * len(starts) > 2 * len(first) + 1 or first.filled.mean() < 0.9:
        return None
    if len(starts) == 1:
        return Cut(period * len(first), period) if period else None
    quantum, inner = float(np.median(np.diff(first.times[starts]))), lengths[1:-1]
    usual = float(np.median(inner)) if len(inner) else float(lengths.max())
    is_even = (
        np.mean(np.abs(inner - usual) <= max(0.1 * usual, usual > 3)) >= 0.8
        if len(inner)
        else usual >= _FEWEST_IN_A_LONE_RUN
    )
    if quantum not in _QUANTA or not (period or (is_even and usual >= 2)):
        return None
    # Two runs alone may both be partial, and a minute's rows are then most likely seconds.
    return Cut(quantum, period or (min(1.0, quantum / usual) if quantum == 60 and not len(inner) else quantum / usual))


def spread(chunks: Iterable[Chunk], cut: Cut) -> Iterator[Chunk]:
    waiting: Chunk | None = None
    before = -np.inf
    for chunk in chunks:
        chunk = chunk if waiting is None else Chunk.join([waiting, chunk])
        # The last run may go on in the next chunk.
        end = int(_runs(chunk.times)[0][-1]) or (len(chunk) if len(chunk) > _LONGEST_RUN else 0)
        waiting = chunk[end:] if end < len(chunk) else None
        if end:
            yield _spread(chunk[:end], cut, before, float(chunk.times[min(end, len(chunk) - 1)]))
            before = float(chunk.times[end - 1])
    if waiting is not None:
        yield _spread(waiting, cut, before, np.inf)


def _spread(chunk: Chunk, cut: Cut, before: float, after: float) -> Chunk:
    starts, lengths = _runs(chunk.times)
    follows_on = np.diff(chunk.times[starts], prepend=before, append=after) == cut.quantum
    is_whole = follows_on[:-1] & follows_on[1:] & (lengths * cut.period >= 0.8 * cut.quantum)
    step = np.where(is_whole, cut.quantum / lengths, np.minimum(cut.period, cut.quantum / lengths))
    # A run that begins a stretch began partway through its minute.
    lead = np.where(~follows_on[:-1] & follows_on[1:], cut.quantum - lengths * step, 0.0)
    within = np.arange(len(chunk)) - np.repeat(starts, lengths)
    return replace(chunk, times=chunk.times + np.repeat(lead, lengths) + within * np.repeat(step, lengths))


def straightened(chunk: Chunk, last: float, period: float) -> tuple[Chunk, int]:
    """Rows that changed places are put back; after a corrected clock they keep their order. Also counts both."""
    steps = np.diff(chunk.times, prepend=last)
    longest = max(SMALL_STEP * period, 2.0) if period < 60 else period
    small = (steps < 0) & (steps >= -longest)
    if not (small.any() or (steps == 0).any()):
        return chunk, 0
    stretch = np.cumsum(steps < -longest)
    order = np.lexsort((chunk.times, stretch))
    moved = order[1:] != np.arange(1, len(order))
    if moved.any() and np.all(np.abs(np.diff(chunk.times[order]))[moved] >= period / 2):
        chunk = chunk[order]
    nudge = min(period / 100, 1e-3)
    times, ramp = chunk.times.copy(), nudge * np.arange(1, len(chunk) + 1)
    for rows in np.split(np.arange(len(chunk)), np.flatnonzero(np.diff(stretch)) + 1):
        floor = last if stretch[rows[0]] == 0 and np.isfinite(last) else -np.inf
        lifted = np.maximum.accumulate(np.maximum(times[rows] - ramp[rows], floor)) + ramp[rows]
        times[rows] = np.where(lifted > times[rows] + nudge / 2, lifted, times[rows])
    return replace(chunk, times=times), int(small.sum())
