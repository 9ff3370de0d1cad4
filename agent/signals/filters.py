"""Filters for many signals at once. Samples come as a block, indexed by (tick, signal); NaN is a skipped tick."""

import math
from abc import ABC, abstractmethod

import numpy as np

from agent.config.alarm_settings import FilterSettings
from agent.core.batch import Flags, Floats, Indices

Columns = Indices | slice
_SETTLED = 1e-12


class Filter(ABC):
    memory: int
    """The ticks after which a held input has no further effect."""

    @abstractmethod
    def apply(self, block: Floats, columns: Columns) -> Floats:
        """NaN where the input is, and until there are enough samples."""

    @abstractmethod
    def clear(self) -> None: ...


class _Windowed(Filter):
    """Each result is summed afresh in one fixed order, so it does not depend on how the ticks were cut into blocks."""

    def __init__(self, signals: int, window: int) -> None:
        self.memory = window
        self._past = np.full((window - 1, signals), np.nan)
        self._oldest = 0
        """The row of `_past`, which is a ring."""

    def clear(self) -> None:
        self._past.fill(np.nan)

    def apply(self, block: Floats, columns: Columns) -> Floats:
        skipped = np.isnan(block)
        if len(block) == 1 and isinstance(columns, slice) and self.memory > 1:
            return self._tick_all(block, skipped[0])
        if self._oldest:
            self._past, self._oldest = np.roll(self._past, -self._oldest, axis=0), 0
        order = np.argsort(skipped, axis=0, kind="stable") if len(block) > 1 and skipped.any() else None
        series = np.concatenate(
            [self._past[:, columns], block if order is None else np.take_along_axis(block, order, 0)]
        )
        result = self._combine([series[age : age + len(block)] for age in range(self.memory)])
        if order is not None:
            np.put_along_axis(result, order, result.copy(), 0)
        if skipped.any():
            newest = (~skipped).sum(axis=0) + np.arange(self.memory - 1)[:, None]
            self._past[:, columns] = np.take_along_axis(series, newest, 0)
        else:
            self._past[:, columns] = series[len(block) :]
        return result

    def _tick_all(self, block: Floats, skipped: Flags) -> Floats:
        """The live case, without copying the window."""
        past, oldest = self._past, self._oldest
        result = self._combine([*past[oldest:, None], *past[:oldest, None], block])
        kept = past[:, skipped] if skipped.any() else None
        past[oldest], self._oldest = block[0], (oldest + 1) % len(past)
        if kept is not None:
            past[:, skipped] = np.roll(kept, 1, axis=0)
        return result

    @abstractmethod
    def _combine(self, window: list[Floats]) -> Floats:
        """Oldest first."""


class _Mean(_Windowed):
    def __init__(self, signals: int, weights: list[int]) -> None:
        super().__init__(signals, len(weights))
        self._weights = weights

    def _combine(self, window: list[Floats]) -> Floats:
        # Summing differences keeps a value that sits exactly on a limit exactly there.
        newest = window[-1]
        total, difference = np.zeros(newest.shape), np.empty(newest.shape)
        for weight, older in zip(self._weights, window[:-1], strict=False):
            np.subtract(older, newest, out=difference)
            total += difference if weight == 1 else weight * difference
        total /= sum(self._weights)
        total += newest
        return total


class _Variance(_Mean):
    def _combine(self, window: list[Floats]) -> Floats:
        mean, total = super()._combine(window), np.zeros(window[-1].shape)
        for each in window:
            total += (each - mean) ** 2
        return total / (len(window) - 1)


class Difference(Filter):
    """The change over `ticks`, times `scale`."""

    def __init__(self, signals: int, ticks: int, scale: float) -> None:
        self.memory = ticks + 1
        self._past = np.full((ticks, signals), np.nan)
        self._scale = scale

    def clear(self) -> None:
        self._past.fill(np.nan)

    def apply(self, block: Floats, columns: Columns) -> Floats:
        # Skipped ticks keep their place here, or a rate would be taken over too long a time.
        series = np.concatenate([self._past[:, columns], block])
        self._past[:, columns] = series[len(block) :]
        return np.asarray(self._scale * (block - series[: len(block)]))


class _Recursive(Filter):
    def __init__(self, signals: int, weight: float, averages_input: bool) -> None:
        self.memory = 2 + (math.ceil(math.log(_SETTLED / 1e6) / math.log1p(-weight)) if weight < 1 else 0)
        self._weight = weight
        self._input = _Mean(signals, [1, 1]) if averages_input else None
        self._output = np.full(signals, np.nan)

    def clear(self) -> None:
        self._output.fill(np.nan)
        if self._input is not None:
            self._input.clear()

    def apply(self, block: Floats, columns: Columns) -> Floats:
        if self._input is not None:
            averaged = self._input.apply(block, columns)
            block = np.where(np.isnan(averaged), block, averaged)
        output, result = self._output[columns].copy(), np.empty(block.shape)
        close, usable = _SETTLED * np.abs(block), ~np.isnan(block)
        for tick, target in enumerate(block):
            way = target - output
            # Taking the target itself starts the filter, and lets it arrive at a held value.
            result[tick] = np.where(np.abs(way) > close[tick], output + self._weight * way, target)
            np.copyto(output, result[tick], where=usable[tick])
        self._output[columns] = output
        return result


def build_filter(settings: FilterSettings, signals: int, scan: float) -> Filter:
    window = settings.window
    match settings.kind:
        case "mean":
            return _Mean(signals, [1] * window)
        case "weighted":
            return _Mean(signals, list(range(1, window + 1)))
        case "variance":
            return _Variance(signals, [1] * window)
        case "exponential":
            return _Recursive(signals, settings.alpha or 2 / (window + 1), averages_input=False)
        case "lag":
            return _Recursive(signals, scan / (settings.lag + scan), averages_input=True)
