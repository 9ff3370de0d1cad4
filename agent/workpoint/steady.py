"""Lets through only the records of a regulator that has come to rest."""

import math
import sys
from dataclasses import dataclass

from agent.workpoint.record import Record

_LEAST_BAND = 0.03
_MOST_STRAYS, _SURE_DISTURBANCE = 2, 3.0
_BAND_PER_STEP = 5.0
"""The band is at least this many times the usual step between records, so noise alone is no disturbance."""


@dataclass(slots=True)
class Restlessness:
    """The usual relative step of flow and position from one record to the next."""

    records: int = 0
    flow: float = 0.0
    position: float = 0.0

    def learn(self, old: Record, new: Record) -> None:
        self.records += 1
        weight = max(1 / self.records, 0.002)
        for name in ("flow", "position"):
            usual = getattr(self, name)
            step = min(_apart(getattr(old, name), getattr(new, name)), 4 * usual + _LEAST_BAND / 3)
            setattr(self, name, usual + weight * (step - usual))

    def band(self, name: str) -> float:
        return max(_LEAST_BAND, _BAND_PER_STEP * float(getattr(self, name)))

    def bands_apart(self, record: Record, flow: float, position: float) -> float:
        return max(
            _apart(record.flow, flow) / self.band("flow"), _apart(record.position, position) / self.band("position")
        )


def _apart(one: float, other: float) -> float:
    return abs(math.log(max(one / other, sys.float_info.min)))


class SteadyGate:
    def __init__(self, hold: float, restlessness: Restlessness) -> None:
        self._hold = hold
        self._restlessness = restlessness
        self.interrupt()

    def interrupt(self) -> None:
        """A condition of steady state has failed; the hold starts again with the next record."""
        self._last: Record | None = None
        self._candidate: Record | None = None
        self._since = self._flow = self._position = math.nan
        self._strays = 0

    def admit(self, record: Record) -> Record | None:
        """The record that is now known to be steady. In sparse history that is the one before this."""
        if not self._hold:
            return record
        last, self._last = self._last, record
        candidate, self._candidate = self._candidate, None
        if last is None:
            self._restart(record)
            return None
        self._restlessness.learn(last, record)
        dt = record.time - last.time
        if dt >= self._hold:
            # Nothing is known of the hold itself, so both neighbours have to agree.
            self._restart(record)
            if self._restlessness.bands_apart(record, last.flow, last.position) > 1:
                return None
            self._candidate = record
            return candidate
        apart = self._restlessness.bands_apart(record, self._flow, self._position)
        self._strays = self._strays + 1 if apart > 1 else 0
        if self._strays:
            # A stray record or two is noise: it is left out, but does not cost a whole new hold.
            if self._strays > _MOST_STRAYS or apart > _SURE_DISTURBANCE:
                self._restart(record)
            return None
        weight = dt / (dt + self._hold / 3)
        self._flow += weight * (record.flow - self._flow)
        self._position += weight * (record.position - self._position)
        return record if record.time - self._since >= self._hold else None

    def _restart(self, record: Record) -> None:
        self._since, self._flow, self._position = record.time, record.flow, record.position
        self._strays = 0
