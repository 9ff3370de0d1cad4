"""Limit alarms: the timers' error rates against the published ones, and the engine's speed."""

from itertools import count
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from agent.core.batch import Batch
from agent.core.stream import Advance, SamplingPace
from benchmarks.speed import best_times
from testbed.oracle import PlainLimit
from testbed.rig import Rig

ROWS = SamplingPace(1.0, 1.0, rows_are_records=True, row_period=1.0)
# Means that put 14.86% of normal samples beyond a limit of 1, and 12.04% of abnormal ones inside it.
_TABLE_MEANS = (1 + NormalDist().inv_cdf(0.1486), 1 - NormalDist().inv_cdf(0.1204))
_ZONES = {"kind": "zones", "above": [1.5, 2.0], "below": [0.5, 0.0]}
_TAGS = 10_000


class Reference(NamedTuple):
    timer: dict
    means: tuple[float, float]
    far: float
    mar: float


REFERENCES = {
    "reset 4": Reference({"kind": "reset", "n": 4}, _TABLE_MEANS, 0.00251, 0.00102),
    "penalty 2": Reference({"kind": "penalty", "n": 4, "penalty": 2}, _TABLE_MEANS, 0.00247, 0.00100),
    "penalty 1": Reference({"kind": "penalty", "n": 4, "penalty": 1}, _TABLE_MEANS, 0.00290, 0.00116),
    "2-of-4": Reference({"kind": "m-of-n", "m": 2, "n": 4}, _TABLE_MEANS, 0.08826, 0.06221),
    "3-of-4": Reference({"kind": "m-of-n", "m": 3, "n": 4}, _TABLE_MEANS, 0.02421, 0.01339),
    "zones 1": Reference({**_ZONES, "n": 1}, (0, 2), 0.05068, 0.05068),
    "zones 2": Reference({**_ZONES, "n": 2}, (0, 2), 0.01642, 0.01642),
    "zones 3": Reference({**_ZONES, "n": 3}, (0, 2), 0.00446, 0.00446),
}


def _bank(tags: int, pace: SamplingPace, **alarm: object) -> Rig:
    return Rig({"tags": {f"t{number}": {} for number in range(tags)}, "alarms": {"High": {"tag": "t*", **alarm}}}, pace)


def share_in_alarm(timer: dict, mean: float, seed: int, rows: int, tags: int = 40) -> tuple[float, float]:
    """Over independent normal signals of unit variance, with its standard error."""
    rig, warm_up = _bank(tags, ROWS, high=1.0, timer=timer), 200
    row, tag = np.divmod(np.arange((warm_up + rows) * tags), tags)
    values = np.random.default_rng(seed).normal(mean, 1, len(row))
    active = dict.fromkeys((f"High.t{number}" for number in range(tags)), 0.0)
    for event in rig.apply(Batch(tag, row - float(warm_up), values, np.zeros(len(row), np.uint8)), Advance(rows)):
        active[event.alarm] += (rows - max(event.time, 0)) * (1 if event.after.active else -1)
    shares = np.array(list(active.values())) / rows
    return float(shares.mean()), float(shares.std(ddof=1) / np.sqrt(tags))


def report_timers(seed: int) -> None:
    seeds = count(seed)
    for name, (timer, (normal, abnormal), far, mar) in REFERENCES.items():
        (false, error), (right, other) = (
            share_in_alarm(timer, mean, next(seeds), 100_000) for mean in (normal, abnormal)
        )
        print(f"{name}: FAR {false:.5f} +/- {error:.5f} ({far}), MAR {1 - right:.5f} +/- {other:.5f} ({mar})")


def report_speed() -> None:
    for label, shuffled in (("tags in order, one timestamp a scan", False), ("any order, own timestamps", True)):
        print(f"{label}: ", end="")
        _compare_speed(shuffled)


def _compare_speed(shuffled: bool, scans: int = 100) -> None:
    """Each scan of 10,000 values is a batch of its own, as live. One tag in a hundred hovers at its limit."""
    random = np.random.default_rng(0)
    values = random.normal(np.where(np.arange(_TAGS) % 100, 30.0, 33.85), 1.0, (scans, _TAGS))
    timer, smoothing = {"kind": "penalty", "n": 4, "penalty": 2}, {"kind": "mean", "window": 6}
    rig, seconds = _bank(_TAGS, SamplingPace(), high=34.0, deadband=0.3, filter=smoothing, timer=timer), count(1)
    plain = [PlainLimit(34.0, 0.3, 6, 4, 2) for _ in range(_TAGS)]
    tag, quality, switches = np.arange(_TAGS), np.zeros(_TAGS, np.uint8), [0, 0]
    age = np.zeros(_TAGS)
    if shuffled:
        tag, age = random.permutation(_TAGS), np.linspace(0.9, 0, _TAGS)
        values = np.ascontiguousarray(values[:, tag])

    def engine() -> None:
        for scan in values:
            now = float(next(seconds))
            switches[0] += len(rig.apply(Batch(tag, now - age, scan, quality), Advance(now)))

    def loop() -> None:
        for scan in values:
            for number, value, status in zip(tag.tolist(), scan.tolist(), quality.tolist(), strict=True):
                switches[1] += plain[number].take(value, status == 0)

    fast, slow = best_times(engine, loop)
    print(f"engine {values.size / fast:,.0f} values per CPU-second; a plain loop {values.size / slow:,.0f}: ", end="")
    print(f"{slow / fast:.1f} times as many. Switches: {switches[0]:,} and {switches[1]:,}")
