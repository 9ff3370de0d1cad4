"""Turns a zone's wall-clock times into UTC. The order of the rows tells the two passes of a repeated hour apart."""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from agent.core.batch import Floats

_QUARTER = 900
"""Clocks change only on a quarter of an hour."""
_JITTER, _SPARSE = 60.0, 1800.0
_EPOCH = datetime.fromisoformat("1970-01-01")


class WallClock:
    def __init__(self, zone: str, backwards: bool = False) -> None:
        self._zone = ZoneInfo(zone)
        self._sign = -1 if backwards else 1
        self._last, self._step = math.nan, 0.0
        self._in_repeat = self._second_pass = False
        self._seen: set[str | None] = set()

    def to_utc(self, wall: Floats, series: Sequence[str] | None = None) -> Floats:
        """`series` names each row's tag, where one time has a row for each."""
        if self._zone.key == "UTC" or not len(wall):
            return wall
        quarters, place = np.unique(np.nan_to_num(wall) // _QUARTER, return_inverse=True)
        offset, later = np.array([self._offsets(each * _QUARTER) for each in quarters.tolist()])[place].T
        repeated = offset > later
        if not repeated.any():
            self._last, self._in_repeat = float(wall[-1]), False
            return np.asarray(wall - offset)
        for row in range(len(wall)):
            self._follow(float(wall[row]), bool(repeated[row]), series[row] if series else None)
            if repeated[row] and self._second_pass == (self._sign > 0):
                offset[row] = later[row]
        return np.asarray(wall - offset)

    def _follow(self, time: float, repeated: bool, name: str | None) -> None:
        step = self._sign * (time - self._last)
        if repeated and self._in_repeat:
            # In an hourly file the time does not step back: it comes twice.
            again = step == 0 and name in self._seen and self._step >= _SPARSE
            self._second_pass |= -3600 <= step < -_JITTER or again
        else:
            self._second_pass = False
        if step != 0:
            self._step = step
            self._seen.clear()
        self._seen.add(name)
        self._last, self._in_repeat = time, repeated

    def _offsets(self, wall: float) -> list[float]:
        moment = _EPOCH + timedelta(seconds=min(max(wall, -6e10), 2.5e11))
        return [(self._zone.utcoffset(moment.replace(fold=fold)) or timedelta()).total_seconds() for fold in (0, 1)]
