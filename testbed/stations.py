"""The cycling stations of peers/plants.js: their tags, and healthy history to learn from."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

MEMBERS = [f"{cylinder}_{part}" for cylinder in "ABC" for part in ("Valve", "Home", "Out")]
_SAMPLING = 0.1
_VALVE, _HOME, _OUT = range(3)
_STROKES = [(0, 1), (1, 1), (2, 1), (2, 0), (1, 0), (0, 0)]
"""Each cylinder, and whether it goes out."""


def tags_of(station: int) -> list[str]:
    return [f"st{station}.{member}" for member in MEMBERS]


def _cycles(random: np.random.Generator, until: float) -> Iterator[tuple[float, int, int]]:
    """Time, signal and value. The strokes vary more than live ones, so that a busy host is no fault."""
    yield from ((0.0, signal, int(signal % 3 == _HOME)) for signal in range(len(MEMBERS)))
    now = 0.0
    while now < until:
        now += random.uniform(0.3, 3.0)
        for cylinder, out in _STROKES:
            yield now, 3 * cylinder + _VALVE, out
            now += random.uniform(0.2, 0.45)
            yield now, 3 * cylinder + (_HOME if out else _OUT), 0
            now += random.uniform(0.2, 0.45)
            yield now, 3 * cylinder + (_OUT if out else _HOME), 1


def write_history(path: Path, stations: int, seconds: float) -> None:
    """A row for each sample."""
    rows = round(seconds / _SAMPLING)
    by_tag = np.empty((stations, len(MEMBERS), rows), np.uint8)
    for station in range(stations):
        for time, signal, value in _cycles(np.random.default_rng(station), seconds):
            by_tag[station, signal, math.ceil(time / _SAMPLING) :] = ord("0") + value
    cells = np.full((rows, stations * len(MEMBERS), 2), ord(","), np.uint8)
    cells[:, :, 1] = by_tag.reshape(-1, rows).T
    with path.open("wb") as file:
        file.write(",".join(["t", *(tag for station in range(stations) for tag in tags_of(station))]).encode() + b"\n")
        file.writelines(b"%.1f%b\n" % (1.7e9 + row * _SAMPLING, cells[row].tobytes()) for row in range(rows))
