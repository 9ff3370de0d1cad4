"""Filter, limit, deadband, timer and zones together, from labelled data.

The chains rank thousands of settings, but assume independent samples. So a short list is replayed, first on the
history that it was designed from, which chooses, and then on history that was held out, which only confirms.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from agent.alarms.timers import Timer, Zone
from agent.core.batch import Floats
from agent.core.errors import InputError
from agent.core.text import counted
from agent.tuning.design import Keys, Score, Series, Tuned, replay, rounded, spells
from agent.tuning.markov import indices

_FILTERS: tuple[Keys | None, ...] = (
    None,
    *({"kind": "mean", "window": window} for window in (3, 6, 12, 25, 60)),
    *({"kind": "exponential", "window": window} for window in (6, 25)),
    *({"kind": "variance", "window": window} for window in (10, 30, 100)),
)
_TIMERS = (
    Timer(),
    *(Timer("reset", n) for n in (2, 4, 8, 20)),
    *(Timer("penalty", n, penalty=penalty) for n, penalty in ((4, 1), (4, 2), (8, 1), (20, 1))),
    *(Timer("m-of-n", n, m) for m, n in ((2, 4), (3, 4), (4, 6))),
    *(Timer("zones", n) for n in (1, 2, 3, 6)),
)
_LIMITS_TRIED = 24
_DEADBANDS = (0.0, 0.5, 1.0)
"""In standard deviations of the filtered normal data, as the zones' width is."""
_ZONE_WIDTH = 0.5
_FEWEST_OF_EACH = 20
_DESIGN_SHARE = 0.6
_SHOWN = 5


@dataclass(frozen=True, slots=True)
class Goal:
    """Minimise a * FAR + b * MAR + c * AAD, within the bounds. Without `c`, a fault's mean length of delay counts 1."""

    a: float = 5.0
    b: float = 1.0
    c: float | None = None
    most_far: float = math.inf
    most_mar: float = math.inf
    most_aad: float = math.inf

    def excess(self, far: Floats | float, mar: Floats | float, aad: Floats | float) -> Floats:
        """0 within the bounds."""
        over = (
            np.maximum(value / max(bound, 1e-9) - 1, 0)
            for value, bound in ((far, self.most_far), (mar, self.most_mar), (aad, self.most_aad))
        )
        return np.asarray(sum(over, np.zeros(np.shape(far))))

    def cost(self, far: Floats | float, mar: Floats | float, aad: Floats | float, fault_seconds: float) -> Floats:
        aad = np.minimum(aad, 10 * fault_seconds)
        weighted = self.a * far + self.b * mar + (1 / fault_seconds if self.c is None else self.c) * aad
        return np.asarray(weighted + 1000 * self.excess(far, mar, aad))


class _Candidate(NamedTuple):
    cost: float
    keys: Keys
    predicted: Score


def split(series: Series) -> tuple[Series, Series, str]:
    """For design, for confirmation, and how they were parted."""
    assert series.abnormal is not None
    faults = spells(series.abnormal)
    if len(faults) > 1:
        first_held = min(max(round(_DESIGN_SHARE * len(faults)), 1), len(faults) - 1)
        cut = (faults[first_held - 1][1] + faults[first_held][0]) // 2
        return series[:cut], series[cut:], f"the last {counted(len(faults) - first_held, 'fault')} of {len(faults)}"
    early = np.zeros(len(series.values), dtype=bool)
    for start, end in (*faults, *spells(~series.abnormal)):
        early[start : start + round(_DESIGN_SHARE * (end - start))] = True
    return series[early], series[~early], "the last 40% of the only fault and of each normal stretch, which flatters"


def tune_jointly(name: str, series: Series, goal: Goal, before: Keys | None, held_out: Series | None = None) -> Tuned:
    design, check, how = split(series) if held_out is None else (series, held_out, "the files of --holdout")
    assert design.abnormal is not None
    known = np.isfinite(design.values)
    if min(np.count_nonzero(known & design.abnormal), np.count_nonzero(known & ~design.abnormal)) < _FEWEST_OF_EACH:
        raise InputError(
            f"{series.tag} needs at least {_FEWEST_OF_EACH} normal and as many abnormal samples to design from"
        )
    lengths = [end - start for start, end in spells(design.abnormal)]
    fault_seconds = design.period * float(np.mean(lengths))
    sides = [side for side in ("high", "low") if before is None or side in before]
    filters = [each for each in _FILTERS if each is None or 3 * each["window"] <= np.mean(lengths)]
    if before is not None:
        filters = [
            each for each in filters if each is None or each["kind"] != "variance"
        ]  # it must stay the same alarm
    short_list = [
        candidate for keys in filters for candidate in _best_of_each_kind(design, keys, sides, goal, fault_seconds)
    ]
    if not short_list:
        return Tuned(name, series.tag, None, ["It never changes here."])

    def cost(score: Score) -> float:
        # Of two that are in alarm equally long, the one that calls the operator less often.
        calls = (score.false_alarms + score.repeats) / len(design.values)
        return float(goal.cost(score.far, score.mar, score.aad, fault_seconds)) + 10 * goal.a * calls

    replayed = replay(design, [each.keys for each in short_list])
    ranked = sorted(zip(short_list, replayed, strict=True), key=lambda pair: cost(pair[1]))[:_SHOWN]
    (best, on_design), others = ranked[0], [pair[0].keys for pair in ranked]
    confirmed = replay(check, [*others, *([before] if before else [])])
    scores = [("before, held out", confirmed[-1])] if before else []
    scores += [("predicted", best.predicted), ("replayed", on_design), ("replayed, held out", confirmed[0])]
    notes = [f"Held out: {how}.", *_verdicts(goal, on_design, confirmed[0])]
    useless = on_design.far + on_design.mar > 0.7
    if useless:
        notes.append("No limit on this tag tells the faults from normal running.")
    trade_off = [(describe(keys), score) for keys, score in zip(others, confirmed, strict=False)]
    return Tuned(name, series.tag, None if useless else best.keys, notes, scores, trade_off)


def describe(keys: Keys) -> str:
    parts = [f"{side} {keys[side]:g}" for side in ("high", "low", "deadband") if side in keys]
    if "filter" in keys:
        parts.append(f"{keys['filter']['kind']} of {keys['filter'].get('window', '')}")
    if "timer" in keys:
        timer = keys["timer"]
        parts.append(f"{timer['m']}-of-{timer['n']}" if "m" in timer else f"{timer['kind']} {timer['n']}")
    return ", ".join(parts)


def _verdicts(goal: Goal, on_design: Score, held_out: Score) -> Iterator[str]:
    if goal.excess(*on_design[:3]) > 0:
        yield "WARNING: nothing meets the bounds; this comes nearest."
    elif goal.excess(*np.nan_to_num(held_out[:3])) > 0:
        yield "WARNING: it meets the bounds where it was designed, but not on the held-out history."
    elif held_out.far > 2 * on_design.far + 0.02 or held_out.mar > 2 * on_design.mar + 0.1:
        yield (
            "WARNING: not confirmed. It does clearly worse on the held-out history, "
            "so the plant varies more than this shows."
        )


def _best_of_each_kind(
    series: Series, smoothing: Keys | None, sides: list[str], goal: Goal, fault_seconds: float
) -> Iterator[_Candidate]:
    assert series.abnormal is not None
    filtered = series.filtered(smoothing)
    lag = series.period * ((smoothing["window"] - 1) / 2 if smoothing else 0)
    best: dict[object, _Candidate] = {}
    for side in sides:
        sign = 1 if side == "high" else -1
        normal, abnormal = (
            np.sort(sign * filtered[rows & np.isfinite(filtered)]) for rows in (~series.abnormal, series.abnormal)
        )
        if (
            not (len(normal) and len(abnormal))
            or not (spread := float(normal.std()) or float(abnormal.mean() - normal.mean()) / 4) > 0
        ):
            continue
        shares = np.linspace(0.02, 0.7, _LIMITS_TRIED // 2)
        between = np.linspace(
            np.median(normal), max(np.median(abnormal), np.quantile(normal, 0.999)), _LIMITS_TRIED // 2 + 2
        )[1:]
        limits = {rounded(float(each), spread) for each in (*between, *np.quantile(abnormal, shares))}
        cases = np.array(list(product(sorted(limits), (rounded(each * spread, spread) for each in _DEADBANDS))))
        width = rounded(_ZONE_WIDTH * spread, spread)
        # Where the data does not say, prefer the limit with the most room on both sides.
        off_centre = (
            1e-7 * np.abs(cases[:, 0] - cases[:, 1] / 2 - (normal[-1] + abnormal[len(abnormal) // 20]) / 2) / spread
        )
        for timer in _TIMERS:
            zoned = timer.kind == "zones"
            found = indices(
                timer, *(_chances(each, cases, width if zoned else math.inf) for each in (normal, abnormal))
            )
            aad = found.aad(series.period) + lag
            costs = (
                goal.cost(found.far, found.mar, aad, fault_seconds)
                + off_centre
                + np.where(zoned & (cases[:, 1] > 0), np.inf, 0)
            )
            at, kind = int(costs.argmin()), (timer.kind, timer.n == 1, timer.n >= 8)
            if kind not in best or costs[at] < best[kind].cost:
                keys = _keys(side, float(cases[at, 0]), float(cases[at, 1]), smoothing, timer, width)
                predicted = Score(float(found.far[at]), float(found.mar[at]), float(aad[at]))
                best[kind] = _Candidate(float(costs[at]), {**keys, "scan": series.scan}, predicted)
    yield from best.values()


def _chances(ordered: Floats, cases: Floats, width: float) -> Floats:
    """The share of the samples in each zone, for each (limit, deadband)."""
    limit, clear = cases[:, :1], cases[:, :1] - cases[:, 1:]
    edges = np.hstack([clear - 2 * width, clear - width, clear, limit, limit + width, limit + 2 * width])
    shares = np.diff(np.searchsorted(ordered, edges), prepend=0, append=len(ordered)) / len(ordered)
    return np.hstack([shares, np.zeros((len(cases), len(Zone) - shares.shape[1]))])


def _keys(side: str, outward: float, deadband: float, smoothing: Keys | None, timer: Timer, width: float) -> Keys:
    sign = 1 if side == "high" else -1
    limit = sign * outward + 0.0
    keys: dict[str, object] = {
        side: limit,
        **({"deadband": deadband} if deadband else {}),
        **({"filter": smoothing} if smoothing else {}),
    }
    above, below = ([float(f"{limit + way * step * width:.12g}") for step in (1, 2)] for way in (1, -1))
    extras: dict[str, Keys] = {
        "penalty": {"penalty": timer.penalty},
        "m-of-n": {"m": timer.m},
        "zones": {"above": above, "below": below},
    }
    return (
        keys
        if timer == Timer()
        else {**keys, "timer": {"kind": timer.kind, "n": timer.n, **extras.get(timer.kind, {})}}
    )
