"""An analog transmitter, with the lag, noise and resolution of a real one."""

import math
from dataclasses import dataclass
from random import Random


def lagged(value: float, target: float, lag: float, seconds: float) -> float:
    """A first-order lag with the time constant `lag`, after `seconds`."""
    return target + (value - target) * math.exp(-seconds / lag)


@dataclass(frozen=True, slots=True)
class Datasheet:
    """What a transmitter measures, and how well."""

    unit: str
    low: float
    high: float
    lag: float
    """The time constant, in seconds."""
    noise: float
    """The standard deviation."""
    decimals: int
    cutoff: float = -math.inf
    """Below this it reads zero, as a flow meter does in a stopped line."""


class Transmitter:
    """Turns a true value into the reading that the PLC gets."""

    def __init__(self, datasheet: Datasheet, random: Random, period: float, value: float) -> None:
        self.reading = value
        self._datasheet = datasheet
        self._random = random
        self._period = period
        self._sensed = value

    def measure(self, value: float, error: float, frozen: bool) -> float:
        sheet = self._datasheet
        self._sensed = lagged(self._sensed, value, sheet.lag, self._period)
        # Drawn even while frozen, so that a fault leaves the noise of the other transmitters as it is.
        reading = self._sensed + error + self._random.gauss(0, sheet.noise)
        if reading < sheet.cutoff:
            reading = 0.0
        if not frozen:
            self.reading = round(min(max(reading, sheet.low), sheet.high), sheet.decimals)
        return self.reading
