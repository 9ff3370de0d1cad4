"""A summary of repeated measurements, and how far the next one may plausibly lie."""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from agent.core.batch import Floats

# Standard deviations that a normal variable passes about once in 200,000 draws.
_SIGMAS = 4.4
_FEW = 16


@dataclass(frozen=True, slots=True)
class Series:
    size: int = 0
    least: float = 0.0
    most: float = 0.0
    mean: float = 0.0
    squares: float = 0.0
    """The sum of squared distances from the mean; `cubes` likewise."""
    cubes: float = 0.0

    def plus(self, value: float) -> "Series":
        if not self.size:
            return Series(1, value, value, value)
        size = self.size + 1
        step = (value - self.mean) / size
        gain = step * step * size * self.size
        return Series(
            size,
            min(self.least, value),
            max(self.most, value),
            self.mean + step,
            self.squares + gain,
            self.cubes + gain * step * (size - 2) - 3 * step * self.squares,
        )

    def plus_all(self, values: Floats) -> "Series":
        """As `plus` of each in turn, to the last bit."""
        if len(values) < _FEW:
            return reduce(Series.plus, values.tolist(), self)
        if not self.size:
            return self.plus(float(values[0])).plus_all(values[1:])
        # Only the mean depends on itself. The sums are added up in the order in which `plus` would.
        sizes = np.arange(self.size + 1.0, self.size + 1.0 + len(values))
        mean = self.mean
        pairs = zip(values.tolist(), sizes.tolist(), strict=True)
        means = np.fromiter([mean, *[mean := mean + (value - mean) / size for value, size in pairs]], float)
        steps = (values - means[:-1]) / sizes
        gains = steps * steps * sizes * (sizes - 1)
        squares = np.concatenate([[self.squares], gains]).cumsum()
        terms = np.empty(2 * len(values) + 1)
        terms[0], terms[1::2], terms[2::2] = self.cubes, gains * steps * (sizes - 2), -3 * steps * squares[:-1]
        cubes = terms.cumsum()
        least, most = min(self.least, float(values.min())), max(self.most, float(values.max()))
        return Series(self.size + len(values), least, most, mean, float(squares[-1]), float(cubes[-1]))

    @property
    def deviation(self) -> float:
        return math.sqrt(self.squares / (self.size - 1)) if self.size > 1 else 0.0

    def ceiling(self, least_margin: float) -> float:
        return self.most + self._margin(self.most - self.mean, self.cubes, least_margin)

    def floor(self, least_margin: float) -> float:
        return self.least - self._margin(self.mean - self.least, -self.cubes, least_margin)

    def _margin(self, extreme: float, cubes: float, least_margin: float) -> float:
        """The room to leave beyond the extreme that lies `extreme` from the mean. It shrinks with evidence."""
        deviation = self.deviation
        # Small samples understate the spread; this follows Student's t closely from about 8 values on.
        sigmas = _SIGMAS * (1 + 8 / self.size)
        if deviation > 1e-9:
            # Cornish-Fisher: a distribution that leans this way reaches further this way.
            skewness = min(max(cubes / self.size / deviation**3, 0.0), 1.0)
            sigmas += (_SIGMAS**2 - 1) * skewness / 6
        return max(sigmas * deviation - extreme, extreme / 2, least_margin)
