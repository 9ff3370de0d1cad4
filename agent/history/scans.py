"""Joins the rows of one scan, where a logger has polled its tags one by one and stamped each by itself."""

from collections.abc import Iterable, Iterator

import numpy as np

from agent.core.batch import Flags, Indices
from agent.history.chunks import Chunk

_FEWEST_SCANS = 10


def find_scan_step(first: Chunk) -> float | None:
    """The longest step within a scan, if measurements come in regular bursts that have each tag at most once."""
    counts = first.filled.sum(axis=0)
    if not _FEWEST_SCANS <= counts.max() <= 0.8 * len(first):
        return None
    period = float(np.median(np.diff(first.times[first.filled[:, counts.argmax()]])))
    starts = _starts(first, period / 4)
    if not _FEWEST_SCANS <= len(starts) <= 0.8 * len(first):
        return None
    regular = np.abs(np.diff(first.times[starts]) - period) <= period / 4
    brief = np.maximum.reduceat(first.times, starts) - first.times[starts] <= period / 2
    if regular.mean() < 0.8 or (brief & _has_no_repeat(first, starts)).mean() < 0.9:
        return None
    # A machine's switches come in bursts too, but there the times within a burst are the point.
    measured = [len(np.unique(values[np.isfinite(values)])) > 2 for values in first.values.T]
    return period / 4 if np.mean(measured) >= 0.5 else None


def joined_scans(chunks: Iterable[Chunk], step: float) -> Iterator[Chunk]:
    waiting: Chunk | None = None
    for chunk in chunks:
        chunk = chunk if waiting is None else Chunk.join([waiting, chunk])
        # The last burst may go on in the next chunk, unless it is already too long for a scan.
        end = int(_starts(chunk, step)[-1])
        end = len(chunk) if len(chunk) - end > chunk.filled.shape[1] else end
        waiting = chunk[end:] if end < len(chunk) else None
        if end:
            yield _joined(chunk[:end], step)
    if waiting is not None:
        yield _joined(waiting, step)


def _starts(chunk: Chunk, step: float) -> Indices:
    return np.flatnonzero(~(np.abs(np.diff(chunk.times, prepend=np.nan)) <= step) | chunk.after_gap)


def _has_no_repeat(chunk: Chunk, starts: Indices) -> Flags:
    return np.asarray(np.add.reduceat(chunk.filled, starts, axis=0, dtype=np.int32).max(axis=1) <= 1)


def _joined(chunk: Chunk, step: float) -> Chunk:
    """A burst that has a tag twice is no scan, and keeps its rows."""
    bursts = _starts(chunk, step)
    begins = np.repeat(~_has_no_repeat(chunk, bursts), np.diff(bursts, append=len(chunk)))
    begins[bursts] = True
    starts = np.flatnonzero(begins)
    values = np.fmax.reduceat(np.where(chunk.filled, chunk.values, np.nan), starts, axis=0)
    filled = np.logical_or.reduceat(chunk.filled, starts, axis=0)
    return Chunk(chunk.times[starts], values, filled, chunk.after_gap[starts])
