"""The error rates of the limit alarms' timers on Gaussian noise, and the published rates."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from agent.core.batch import Batch
from agent.core.stream import Advance, SamplingPace
from testbed.rig import Rig

ROWS = SamplingPace(1.0, 1.0, rows_are_records=True, row_period=1.0)
# Means that put 14.86% of normal samples beyond a limit of 1, and 12.04% of abnormal ones inside it.
_TABLE_MEANS = (1 + NormalDist().inv_cdf(0.1486), 1 - NormalDist().inv_cdf(0.1204))
_ZONES = {"kind": "zones", "above": [1.5, 2.0], "below": [0.5, 0.0]}


class Reference(NamedTuple):
    """A timer, the means of its normal and abnormal signal, and its published false and missed alarm rates."""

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


def bank(tags: int, pace: SamplingPace, **alarm: object) -> Rig:
    return Rig({"tags": {f"t{number}": {} for number in range(tags)}, "alarms": {"High": {"tag": "t*", **alarm}}}, pace)


def share_in_alarm(timer: dict, mean: float, seed: int, rows: int, tags: int = 40) -> tuple[float, float]:
    """Over independent normal signals of unit variance, with its standard error."""
    rig, warm_up = bank(tags, ROWS, high=1.0, timer=timer), 200
    row, tag = np.divmod(np.arange((warm_up + rows) * tags), tags)
    values = np.random.default_rng(seed).normal(mean, 1, len(row))
    active = dict.fromkeys((f"High.t{number}" for number in range(tags)), 0.0)
    for event in rig.apply(Batch(tag, row - float(warm_up), values, np.zeros(len(row), np.uint8)), Advance(rows)):
        active[event.alarm] += (rows - max(event.time, 0)) * (1 if event.after.active else -1)
    shares = np.array(list(active.values())) / rows
    return float(shares.mean()), float(shares.std(ddof=1) / np.sqrt(tags))
