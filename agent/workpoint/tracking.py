"""Checks that the position follows its command."""

import math
from dataclasses import dataclass

from agent.core.series import Series

_EVIDENCE = 100
_ENOUGH_EVIDENCE = 100_000
_LEAST_BAND = 0.05
"""Of the usual open position."""
_SIGMAS = 4.5
_FEWEST_RECORDS = 3


@dataclass(slots=True)
class TrackingState:
    healthy: Series = Series()
    """Position minus command, smoothed."""
    failing: bool = False


class TrackingWatch:
    def __init__(self, state: TrackingState, limit: float | None, delay: float) -> None:
        self._state = state
        self._limit = limit
        self._delay = delay
        self.interrupt()

    def interrupt(self) -> None:
        self._time = self._smoothed = math.nan
        self._doubt: tuple[float, float, int] | None = None
        """Since when the state has looked wrong, the position then, and the records since."""

    def take(self, time: float, position: float, command: float, usual_position: float, learning: bool) -> bool:
        """True if `failing` has changed."""
        state, error, dt = self._state, position - command, time - self._time
        weight = dt / (dt + self._delay / 3) if dt > 0 else 1.0
        self._smoothed = error if weight == 1 else self._smoothed + weight * (error - self._smoothed)
        self._time = time

        healthy = state.healthy
        known = healthy.size >= _EVIDENCE
        band = self._limit or max(_LEAST_BAND * usual_position, _SIGMAS * healthy.deviation)
        offset = healthy.mean if known and self._limit is None else 0.0
        off = self._smoothed - offset
        if usual_position and (not known or (learning and abs(off) < band and healthy.size < _ENOUGH_EVIDENCE)):
            # Until the scatter is known, a stroke under way must not pass for noise.
            reach = band if known else 4 * _LEAST_BAND * usual_position
            state.healthy = healthy.plus(offset + off) if abs(off) <= reach else healthy
        if not (known or self._limit):
            return False

        if (abs(off) > band / 2) if state.failing else (abs(off) <= band):
            self._doubt = None
            return False
        since, start, records = self._doubt or (time, position, 0)
        if not state.failing and (start - position) * math.copysign(1, off) > band / 2:
            since, start, records = time, position, 0  # a slow actuator, but on its way
        self._doubt = (since, start, records + 1)
        if time - since < self._delay or records + 1 < _FEWEST_RECORDS:
            return False
        if not state.failing and abs(error - offset) <= band:
            return False
        state.failing, self._doubt = not state.failing, None
        return True
