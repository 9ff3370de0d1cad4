"""The first step for every value from the source: linearise it, and mark it invalid if it is implausible."""

from collections.abc import Sequence

import numpy as np

from agent.config.tag_settings import Linearisation, TagSettings
from agent.core.batch import Batch, Quality
from agent.signals.thermometers import Curve, resistance_curve, thermocouple_curve, thermocouple_millivolts

_UNDER_RANGE = 0.05
"""A square root's input may be this share of its span below zero, as a transmitter at rest is."""


class Conditioner:
    """Every form is u = (x - shift) / span; then a root or a curve of u; then a0 + u * (a1 + u * a2)."""

    def __init__(self, tags: Sequence[TagSettings]) -> None:
        self._curves: list[Curve] = []
        self._curve_numbers: dict[object, int] = {}
        forms = [self._form(tag.linearise) for tag in tags]
        self._shift, self._span, root, curve, self._a0, self._a1, self._a2 = np.array(forms).reshape(-1, 7).T
        self._root, self._curve = root.astype(bool), curve.astype(np.intp)
        self._low, self._high = np.array([tag.plausible or (-np.inf, np.inf) for tag in tags]).reshape(-1, 2).T
        self._linearises = any(tag.linearise for tag in tags)
        self._idle = not self._linearises and not any(tag.plausible for tag in tags)

    def apply(self, batch: Batch) -> Batch:
        if self._idle:
            return batch
        tag, value = batch.tag, batch.value
        if self._linearises:
            with np.errstate(all="ignore"):
                u = (value - self._shift[tag]) / self._span[tag]
                u = np.where(self._root[tag], np.sqrt(np.where((u < 0) & (u >= -_UNDER_RANGE), 0.0, u)), u)
                curve = self._curve[tag]
                for number in np.unique(curve[curve >= 0]).tolist():
                    rows, (signals, values) = curve == number, self._curves[number]
                    u[rows] = np.interp(u[rows], signals, values, left=np.nan, right=np.nan)
                value = self._a0[tag] + u * (self._a1[tag] + u * self._a2[tag])
        plausible = (value >= self._low[tag]) & (value <= self._high[tag])
        return Batch(
            tag, batch.time, value, np.where(plausible, batch.quality, np.maximum(batch.quality, Quality.BAD.value))
        )

    def _form(self, how: Linearisation | None) -> tuple[float, ...]:
        """shift, span, root, curve, a0, a1, a2"""
        if how is None:
            return (0, 1, False, -1, 0, 1, 0)
        if how.raw and how.to:
            return (how.raw[0], how.raw[1] - how.raw[0], how.kind == "sqrt", -1, how.to[0], how.to[1] - how.to[0], 0)
        if how.kind == "sqrt":  # 12-bit codes in and out: 64 * sqrt(x) + 0.5
            return (0, 4096, True, -1, 0.5, 4096, 0)
        if how.kind == "polynomial":
            return (0, 1, False, -1, *[*how.a, 0][:3])
        shift, span = 0.0, 1.0
        key: object = repr(how.points)
        if how.points:
            signals, values = np.array(how.points).T
            curve = (signals, values)
            shift = -float(np.interp(how.cold_junction, values, signals)) if how.kind == "thermocouple" else 0.0
        elif how.kind == "thermocouple":
            key, curve, shift = (
                how.type,
                thermocouple_curve(how.type),
                -thermocouple_millivolts(how.type, how.cold_junction),
            )
        else:
            key, curve, span = how.metal, resistance_curve(how.metal), how.r0
        if key not in self._curve_numbers:
            self._curve_numbers[key] = len(self._curves)
            self._curves.append(curve)
        return (shift, span, False, self._curve_numbers[key], 0, 1, 0)
