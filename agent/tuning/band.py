"""Designs an alarm for a tag that has no limit yet, from normal data alone, or says why none would hold."""

import math

import numpy as np

from agent.core.batch import Floats
from agent.core.text import duration_text
from agent.tuning.design import Series, Tuned, replay, rounded

WINDOW = 10
SIGMAS = 4.0
_TIMER = {"kind": "penalty", "n": 3, "penalty": 1}
_BEYOND_THE_EXTREME = 1.25
_DEADBAND = 0.5
"""Of the distance from the centre to a limit."""
_FEWEST_INDEPENDENT = 30.0
_MOST_SLOW_SHARE = 0.5
_FEWEST_VALUES = 3
_LEAST_STEPS = 0.5


def independent_samples(values: Floats) -> float:
    """How many independent looks the series is worth: its length over its integrated autocorrelation time."""
    centred = values - values.mean()
    spectrum = np.fft.rfft(centred, 2 * len(values))
    correlation = np.fft.irfft(spectrum * spectrum.conj())[: len(values)]
    if correlation[0] <= 0:
        return float(len(values))
    ends = np.flatnonzero(correlation <= 0)
    return len(values) / max(2 * float(correlation[: ends[0] if len(ends) else None].sum() / correlation[0]) - 1, 1.0)


def design_band(name: str, series: Series) -> Tuned:
    levels = np.unique(series.values[np.isfinite(series.values)])
    if len(levels) < _FEWEST_VALUES:
        return Tuned(
            name,
            series.tag,
            None,
            ["It never changes here." if len(levels) < 2 else "It has only two values; see `equals`."],
        )
    smoothing = {"kind": "mean", "window": WINDOW}
    filtered = series.filtered(smoothing)
    filtered = filtered[np.isfinite(filtered)]
    looks = independent_samples(filtered)
    # Wander that is lost in the noise does no harm. Where it is most of the variance, the history must show its range.
    if looks < _FEWEST_INDEPENDENT and filtered.var() > _MOST_SLOW_SHARE * np.nanvar(series.values):
        span = duration_text(len(filtered) * series.period)
        why = f"It drifts too much for a fixed limit: {span} of history hold only {looks:.1f} independent levels."
        return Tuned(name, series.tag, None, [f"{why} Give more history, or use `reference` or `rate`."])
    centre, spread = float(filtered.mean()), float(filtered.std())
    # A spread that rests on few looks is itself uncertain, and no limit is finer than the transmitter.
    reach = max(
        SIGMAS * spread * (1 + 1 / math.sqrt(2 * looks)),
        _LEAST_STEPS * _step(series.values[np.isfinite(series.values)]),
    )
    above, below = (max(reach, _BEYOND_THE_EXTREME * float(np.max(sign * (filtered - centre)))) for sign in (1, -1))
    limits = {
        "high": rounded(centre + above, reach / 10, up=True),
        "low": rounded(centre - below, reach / 10, up=False),
    }
    keys = {
        **limits,
        "deadband": rounded(_DEADBAND * reach, reach / 10),
        "filter": smoothing,
        "timer": _TIMER,
        "scan": series.scan,
    }
    raw_centre, raw_spread = float(np.nanmean(series.values)), float(np.nanstd(series.values))
    plain, designed = replay(series, [{"high": raw_centre + 3 * raw_spread, "low": raw_centre - 3 * raw_spread}, keys])
    note = f"Its mean of {WINDOW} stays at {centre:.6g} with a standard deviation of {spread:.3g}."
    return Tuned(name, series.tag, keys, [note], [("plain limits at 3 sigma", plain), ("after", designed)])


def _step(values: Floats) -> float:
    """The smallest of the usual changes: for a coarse transmitter, its resolution."""
    levels = np.unique(values)
    gaps = np.diff(levels)
    return float(gaps[gaps >= 0.1 * gaps.max()].min()) if len(levels) < len(values) / 4 else 0.0
