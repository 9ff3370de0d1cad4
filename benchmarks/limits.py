"""Limit alarms: the timers' error rates against the published ones, and the engine's speed."""

from itertools import count

import numpy as np

from agent.core.batch import Batch
from agent.core.stream import Advance, SamplingPace
from benchmarks.speed import best_times
from testbed.oracle import PlainLimit
from testbed.trials.timers import REFERENCES, bank, share_in_alarm

_TAGS = 10_000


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
    rig, seconds = bank(_TAGS, SamplingPace(), high=34.0, deadband=0.3, filter=smoothing, timer=timer), count(1)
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
