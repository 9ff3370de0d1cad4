"""Whole columns at a fixed period, in memory, as alarm design needs them."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from agent.core.batch import Floats
from agent.core.errors import InputError
from agent.history.stretches import Piece, Stretches

MOST_VALUES = 50_000_000


class Samples(NamedTuple):
    tags: list[str]
    values: Floats
    """By (row, tag). A row of NaN stands for each gap."""
    period: float


def load_samples(
    files: Sequence[Stretches],
    period: float | None,
    most_rows: int | None = None,
    adjust: Callable[[Sequence[str], Floats], Floats] = lambda _, values: values,
) -> Samples:
    """A file at this period gives its rows; another is scanned as the daemon would. `most_rows` is for each file."""
    files = sorted(files, key=lambda file: file.starts)
    period = period or files[0].rhythm.period or _usual_step(files[0])
    place = {tag: at for at, tag in enumerate(dict.fromkeys(tag for file in files for tag in file.recording.tags))}
    parts: list[Floats] = []
    room = MOST_VALUES // len(place)
    for file in files:
        as_rows = file.rhythm.period is not None and math.isclose(file.rhythm.period, period, rel_tol=0.05)
        columns, left = [place[tag] for tag in file.recording.tags], most_rows or math.inf
        scanner = _Scanner(period, len(columns))
        for number, piece in enumerate(file.pieces()):
            if left <= 0:
                break
            if left < len(piece.times):
                kept = slice(int(left))
                piece = Piece(piece.gap, piece.times[kept], piece.values[kept], piece.present[kept])
            left -= len(piece.times)
            if piece.gap is not None or not number:
                parts += [np.full((1, len(place)), np.nan)] * bool(parts)
                scanner = _Scanner(period, len(columns))
            room -= len(piece.times) if as_rows else scanner.ticks_until(piece.times)
            if room < 0:
                raise InputError(
                    f"the history has over {MOST_VALUES:,} samples; choose tags with --tag, "
                    "or give --rows or a longer --scan"
                )
            values = adjust(
                file.recording.tags, np.where(piece.present, piece.values, np.nan) if as_rows else scanner.scan(piece)
            )
            parts.append(np.full((len(values), len(place)), np.nan))
            parts[-1][:, columns] = np.where(np.isfinite(values), values, np.nan)
    return Samples(list(place), np.concatenate(parts), period)


def _usual_step(file: Stretches) -> float:
    steps = np.diff(file.recording.first.times)
    return max(float(f"{np.median(steps[steps > 0]):.1g}"), 1.0) if np.any(steps > 0) else 1.0


class _Scanner:
    def __init__(self, period: float, width: int) -> None:
        self._period = period
        self._held = np.full(width, np.nan)
        self._next: int | None = None

    def ticks_until(self, times: Floats) -> int:
        self._next = math.ceil(times[0] / self._period) if self._next is None else self._next
        return max(math.floor(times[-1] / self._period) + 1 - self._next, 0)

    def scan(self, piece: Piece) -> Floats:
        count = self.ticks_until(piece.times)
        assert self._next is not None
        ticks, self._next = self._period * np.arange(self._next, self._next + count), self._next + count
        newest = np.maximum.accumulate(np.where(piece.present, np.arange(1, len(piece.times) + 1)[:, None], 0), axis=0)
        held = np.vstack([self._held, np.take_along_axis(np.vstack([self._held, piece.values]), newest, 0)])
        self._held = held[-1]
        return np.asarray(
            held[np.searchsorted(np.maximum.accumulate(piece.times), ticks + self._period * 1e-4, side="right")]
        )
