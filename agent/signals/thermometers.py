"""Temperature sensors as tables of (signal, degC), fine enough that interpolating errs by under 0.001 K."""

from functools import cache

import numpy as np
import thermocouple_its90

from agent.core.batch import Floats

Curve = tuple[Floats, Floats]

# By alpha: the range in degC, and A, B, C. IEC 60751 gives the first; GOST 6651-2009 the others.
_METALS = {
    0.00385: ((-200, 850), (3.9083e-3, -5.775e-7, -4.183e-12)),
    0.00391: ((-200, 850), (3.9690e-3, -5.841e-7, -4.330e-12)),
    0.00428: ((-180, 200), (4.28e-3, -6.2032e-7, 8.5154e-10)),
    0.00426: ((-50, 200), (4.26e-3, 0.0, 0.0)),
}
_STEP = 0.25


@cache
def resistance_curve(alpha: float) -> Curve:
    """The signal is R / R0."""
    (lowest, highest), (a, b, c) = _METALS[alpha]
    t = np.arange(lowest - _STEP, highest + 2 * _STEP, _STEP)  # a step over, so that a table's rounded ends are inside
    cold = t < 0
    if alpha < 0.004:
        return 1 + a * t + b * t**2 + cold * c * (t - 100) * t**3, t
    return 1 + a * t + cold * (b * t * (t + 6.7) + c * t**3), t


@cache
def thermocouple_curve(letter: str) -> Curve:
    """The signal is mV against 0 degC, by NIST's ITS-90 functions."""
    couple = thermocouple_its90.get(letter)
    lowest, highest = couple.range
    # Below these the voltage hardly depends on temperature.
    lowest = 250.0 if letter == "B" else max(lowest, -230.0)
    t = np.linspace(lowest, highest, round((highest - lowest) / _STEP) + 1)
    return np.array([couple.emf(each) for each in t.tolist()]), t


def thermocouple_millivolts(letter: str, celsius: float) -> float:
    return thermocouple_its90.get(letter).emf(celsius)
