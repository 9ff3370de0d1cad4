"""A filter window and limits from normal data alone.

After Tian, Shi, Wang and Li, "Alarm optimization of chemical processes based on data filtering function", 2015.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from agent.core.text import duration_text
from agent.tuning.design import Keys, Series, Tuned, replay, rounded, spells

WINDOWS = range(2, 16)
A = 0.2
_LASTING = 4
_SIGNS = {"high": 1, "low": -1}


class Choice(NamedTuple):
    window: int
    limits: Mapping[str, float]
    cost: float


def cost(window: int, shifts: Sequence[float], a: float, b: float) -> float:
    """Delay against the distance from the given limits."""
    return sum(a * b * window + (1 - a) * abs(shift) for shift in shifts)


def choices(series: Series, given: Mapping[str, float], a: float = A, b: float | None = None) -> list[Choice]:
    """For each window, the tightest limits that the history never reaches. They are never tighter than those given."""
    spread = float(np.nanstd(series.values))
    b = (max(map(abs, given.values())) or spread) / 10 if b is None else b
    found = []
    for window in WINDOWS:
        filtered, limits = series.filtered({"kind": "mean", "window": window}), {}
        for side, limit in given.items():
            sign = _SIGNS[side]
            extreme = float(np.nanmax(sign * filtered))
            limits[side] = (
                limit
                if extreme < sign * limit
                else sign * rounded(extreme + max(spread, abs(extreme)) * 1e-9, spread / 2, up=True)
            )
        found.append(Choice(window, limits, cost(window, [limits[side] - given[side] for side in given], a, b)))
    return found


def tune_window(name: str, series: Series, before: Keys, trips: Mapping[str, float], b: float | None = None) -> Tuned:
    given = {side: before[side] for side in _SIGNS if side in before}
    (old,) = replay(series, [before])
    if not old.false_alarms:
        return Tuned(
            name, series.tag, before, ["It never alarms on this history, so it stays as it is."], [("before", old)]
        )
    options = choices(series, given, b=b)
    best = min(options, key=lambda choice: choice.cost)
    # Each alarm then clears at the given limit.
    deadband = min(
        abs(best.limits[side] - given[side])
        for side in given
        if best.limits[side] != given[side] or best.limits == given
    )
    if len(given) == 2:
        deadband = min(deadband, (best.limits["high"] - best.limits["low"]) / 4)
    smoothing = {"deadband": float(f"{deadband:.6g}")} if deadband else {}
    keys = {**best.limits, **smoothing, "filter": {"kind": "mean", "window": best.window}, "scan": series.scan}
    others = [{**given, "filter": {"kind": "mean", "window": choice.window}} for choice in options]
    new, *scores = replay(series, [keys, *others])
    delay = series.period * (best.window - 1)
    trade_off = [
        (f"window {choice.window}", score._replace(aad=series.period * (choice.window - 1)))
        for choice, score in zip(options, scores, strict=True)
    ]
    notes = [
        f"The window of {best.window} costs least ({best.cost:.3g}), "
        f"and delays the alarm by up to {duration_text(delay)}."
    ]
    smooth = series.filtered({"kind": "mean", "window": WINDOWS[-1]})
    beyond = np.any([_SIGNS[side] * (smooth - limit) >= 0 for side, limit in given.items()], axis=0)
    if (longest := max((end - start for start, end in spells(beyond)), default=0)) > _LASTING * WINDOWS[-1]:
        notes.append(
            f"WARNING: the tag once stays beyond its limit for {duration_text(longest * series.period)}, "
            "which is no noise. "
            "If that was a fault, the new limit would hide it: tune on other history, or label it."
        )
    notes += _trip_warnings(series, given, best, trips)
    if any(_SIGNS[side] * (trips[side] - best.limits[side]) <= 0 for side in given.keys() & trips.keys()):
        return Tuned(name, series.tag, None, notes, [("before", old)])
    return Tuned(name, series.tag, keys, notes, [("before", old), ("after", new)], trade_off)


def _trip_warnings(
    series: Series, given: Mapping[str, float], best: Choice, trips: Mapping[str, float]
) -> Iterator[str]:
    for side in given.keys() & trips.keys():
        sign, limit = _SIGNS[side], best.limits[side]
        room, before = sign * (trips[side] - limit), sign * (trips[side] - given[side])
        # How far the tag has been seen to get ahead of its filtered value.
        lead = float(np.nanmax(sign * (series.values - series.filtered({"kind": "mean", "window": best.window}))))
        if room <= 0:
            yield f"WARNING: the {side} limit of {limit:g} is not before the trip at {trips[side]:g}."
        elif room < before / 2 or room <= lead:
            yield (
                f"WARNING: too little room before the trip at {trips[side]:g}: {room:.3g} of {before:.3g} is left, "
                f"and the tag has run {lead:.3g} ahead of its filter."
            )
