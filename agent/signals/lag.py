"""The first-order lag filter on a regulator's inputs, one value at a time."""

import math

_SETTLED_AFTER = 5
"""Lags, by when the filter has reached a held input."""


def lag_step(output: float, old_input: float, new_input: float, dt: float, lag: float, gain: float = 1.0) -> float:
    return output + dt / (lag + dt) * (gain * (old_input + new_input) / 2 - output)


class LagFilter:
    """The published step suits a PLC's scan. Across a longer silence it would mix two operating points."""

    def __init__(self, lag: float) -> None:
        self._lag = lag
        self._time = -math.inf
        self._input = self._output = math.nan

    def put(self, time: float, value: float) -> None:
        dt = time - self._time
        if 0 < dt < _SETTLED_AFTER * self._lag and not math.isnan(self._output):
            self._output = lag_step(self._output, self._input, value, dt, self._lag)
        else:
            self._output = value
        self._time, self._input = time, value

    def at(self, time: float) -> float:
        return self._output if time - self._time < _SETTLED_AFTER * self._lag else self._input
