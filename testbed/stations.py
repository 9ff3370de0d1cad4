"""The cycling stations of peers/plants.js: their tags, and healthy history to learn from."""

from collections.abc import Iterator, Sequence

import numpy as np

from agent.core.batch import Batch

MEMBERS = [f"{cylinder}_{part}" for cylinder in "ABC" for part in ("Valve", "Home", "Out")]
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


def history(tags: Sequence[str], stations: int, seconds: float) -> Batch:
    """`tags` are the engine's."""
    number = {tag: at for at, tag in enumerate(tags)}
    parts = []
    for station in range(stations):
        time, signal, value = np.array(list(_cycles(np.random.default_rng(station), seconds))).T
        own = np.array([number[tag] for tag in tags_of(station)])
        parts.append(Batch(own[signal.astype(int)], time, value, np.zeros(len(time), np.uint8))[time <= seconds])
    whole = Batch.join(parts)
    return whole[np.argsort(whole.time, kind="stable")]
