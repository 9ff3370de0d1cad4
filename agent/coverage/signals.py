"""What a signal is, as far as its settings and its healthy samples show."""

from functools import cached_property

import numpy as np

from agent.config.settings import Settings
from agent.core.batch import Batch, Floats, Quality
from agent.coverage.tape import Tape
from agent.signals.conditioner import Conditioner

_LARGEST_VALUE = 1e30
"""A larger one is a PLC's mark for having no value."""
_STRAY_SHARE = 0.001
_MOST_STATES = 8
_LEAST_SAMPLES_IN_A_STATE = 20


class Signal:
    """One tag of a tape. Its values are raw, as the source gives them."""

    def __init__(self, name: str, settings: Settings, tape: Tape) -> None:
        self.name = name
        self._tag = tag = settings.tag(name)
        self.unit = tag.unit or ""
        self._conditioner = Conditioner([tag])
        self._end = tape.end
        trace = tape.trace(name)
        good = (trace.quality == Quality.GOOD) & (np.abs(self.readings(trace.value)) < _LARGEST_VALUE)
        times, values = trace.time[good], trace.value[good]
        changed = np.diff(values, prepend=np.nan) != 0
        self.times: Floats = times[changed]
        """Of its first good value, and of each change after it."""
        self.values: Floats = values[changed]
        is_declared = tag.kind in ("discrete", "text") or name in settings.discrete_tags | settings.recipe_tags
        self.is_discrete = is_declared or self._looks_discrete(len(tape.instants))

    @property
    def changes(self) -> bool:
        return len(self.values) > 1

    @property
    def stays(self) -> Floats:
        """For how long each of `values` held."""
        return np.diff(self.times, append=self._end)

    @cached_property
    def states(self) -> tuple[float, float]:
        """Off and on. For a category, these are the two values that it has for longest."""
        values, which = np.unique(self.values, return_inverse=True)
        if np.isin(values, (0, 1)).all():
            return 0.0, 1.0
        if len(values) == 1:
            return 0.0, float(values[0])
        off, on = values[np.argsort(-np.bincount(which, self.stays), kind="stable")[:2]].tolist()
        return off, on

    @cached_property
    def span(self) -> tuple[float, float]:
        """Its lowest and highest value, but for a few strays."""
        low, high = np.quantile(self.values, [_STRAY_SHARE, 1 - _STRAY_SHARE], method="nearest").tolist()
        return low, high

    @cached_property
    def scale(self) -> float:
        """An error of this size is gross."""
        low, high = self.span
        return max(2 * (high - low), abs(low), abs(high)) or 1.0

    @cached_property
    def plausible(self) -> tuple[float, float]:
        """A faulty value stays within these, since one beyond them is invalid, and is not judged at all."""
        if not (self._tag.plausible or self._tag.linearise):
            return -np.inf, np.inf
        tried = np.linspace(self.values.min() - 2 * self.scale, self.values.max() + 2 * self.scale, 100_001)
        valid = np.append(tried[np.isfinite(self.readings(tried))], self.values)
        return float(valid.min()), float(valid.max())

    def value_at(self, times: Floats) -> Floats:
        return self.values[np.maximum(np.searchsorted(self.times, times, side="right") - 1, 0)]

    def readings(self, raw: Floats) -> Floats:
        """In the tag's unit, and NaN where invalid."""
        zeros = np.zeros(len(raw), dtype=np.intp)
        return self._conditioner.apply(Batch(zeros, raw, raw, zeros.astype(np.uint8))).usable_values()

    @cached_property
    def gain(self) -> float:
        """What a raw error of 1 comes to in the tag's unit, at its usual value."""
        if not self._tag.linearise:
            return 1.0
        raw = np.clip(np.median(self.values) + np.array([-1e-3, 1e-3]) * self.scale, *self.plausible)
        low, high = self.readings(raw).tolist()
        return (high - low) / float(np.ptp(raw)) if high != low else 1.0

    def _looks_discrete(self, instants: int) -> bool:
        values = np.unique(self.values)
        if self.unit or self._tag.linearise or not len(values):
            return False
        if np.isin(values, (0, 1)).all():
            return True
        keeps_its_states = len(self.values) * _LEAST_SAMPLES_IN_A_STATE <= instants
        is_code = bool((values == np.round(values)).all()) and 1 < len(values) <= _MOST_STATES
        return is_code and keeps_its_states
