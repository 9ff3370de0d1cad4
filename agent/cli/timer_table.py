"""`tune` without files: the exact indices of the four timers."""

import math
from collections.abc import Mapping
from statistics import NormalDist

import numpy as np

from agent.alarms.timers import Timer
from agent.cli.output import print_json, print_table, remark
from agent.core.batch import Floats
from agent.core.errors import InputError
from agent.core.text import duration_text
from agent.tuning.markov import indices, two_sided

_ZONE_EDGES = (-1.0, -0.5, 0.0, 0.0, 0.5, 1.0)
"""From the limit, in standard deviations of the normal data."""


def numbers(text: str, option: str, count: int, least: float = -math.inf, most: float = math.inf) -> list[float]:
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = []
    if len(values) != count or not all(least <= value <= most and math.isfinite(value) for value in values):
        bounds = (
            f" from {least:g} to {most:g}"
            if most < math.inf
            else f" of at least {least:g}"
            if least > -math.inf
            else ""
        )
        raise InputError(f"{option} takes {count} numbers{bounds}, with commas between")
    return values


def _gaussian_zones(text: str, limits: Mapping[str, float]) -> tuple[Floats, Floats]:
    mean, spread, fault_mean, fault_spread = numbers(text, "--gaussians", 4)
    if len(limits) != 1 or min(spread, fault_spread) <= 0:
        raise InputError("--gaussians needs deviations above 0, and either --high or --low")
    ((side, limit),) = limits.items()
    sign = 1 if side == "high" else -1
    edges = [sign * limit + spread * edge for edge in _ZONE_EDGES]
    remark(f"the zones' thresholds lie {spread / 2:g} and {spread:g} to either side of the limit")
    normal, abnormal = (
        np.diff([[0, *map(NormalDist(sign * m, s).cdf, edges), 1, 1]])
        for m, s in ((mean, spread), (fault_mean, fault_spread))
    )
    return normal, abnormal


def compare_timers(
    chances: str | None, gaussians: str | None, limits: Mapping[str, float], n: int, period: float, as_json: bool
) -> None:
    timers = {"none": Timer(), f"reset {n}": Timer("reset", n)}
    timers |= {f"penalty {each}, n = {n}": Timer("penalty", n, penalty=each) for each in range(n - 2, 0, -1)}
    timers |= {f"{m}-of-{n}": Timer("m-of-n", n, m) for m in range(max(2, n - 2), n)}
    if gaussians is not None:
        normal, abnormal = _gaussian_zones(gaussians, limits)
        timers |= {f"zones {each}": Timer("zones", each) for each in range(1, n + 1)}
    else:
        beyond, inside = numbers(chances or "", "--chances", 2, 0, 1)
        normal, abnormal = two_sided(beyond), two_sided(1 - inside)
    found = {name: indices(timer, normal, abnormal) for name, timer in timers.items()}
    rows = {name: [float(each[0]) for each in (*own, own.aad(period))] for name, own in found.items()}
    if not as_json:
        print_table(
            ("timer", "FAR", "MAR", "MTTA", "AAD"),
            [
                (name, f"{far:.4g}", f"{mar:.4g}", f"{mtta:.5g}", duration_text(aad))
                for name, (far, mar, mtta, aad) in rows.items()
            ],
        )
    for name, figures in rows.items() if as_json else ():
        print_json(
            {
                "timer": name,
                **{
                    key: value if math.isfinite(value) else None
                    for key, value in zip(("far", "mar", "mtta", "aad"), figures, strict=True)
                },
            }
        )
