"""The flow coefficient that given conditions require, by IEC 60534-2-1. Pressures are absolute, in bar."""

import math

import numpy as np

from agent.core.batch import Floats

_N9 = 2460.0
"""For Kv, bar, and m3/h at 0 degC and 1 atm."""


def clipped(values: Floats | float, low: Floats | float, high: Floats | float) -> Floats | float:
    """As np.clip, which is slow for the single record that is judged live."""
    if isinstance(values, float) and isinstance(low, float) and isinstance(high, float):
        return min(max(values, low), high)
    return np.minimum(np.maximum(values, low), high)


def gas_kv(
    flow: Floats | float,
    inlet: Floats | float,
    outlet: Floats | float,
    kelvin: Floats | float,
    xt: Floats | float,
    molar_mass: float = 17.0,
    compressibility: float = 1.0,
    gamma: float = 1.3,
) -> Floats:
    """The defaults are natural gas. Another gas changes Kv by a constant, and the fitted xT."""
    choked = gamma / 1.4 * xt
    ratio = clipped((inlet - outlet) / inlet, -math.inf, choked)
    expansion = 1 - ratio / (3 * choked)
    kv: Floats = flow / (_N9 * inlet * expansion * np.sqrt(ratio / (molar_mass * kelvin * compressibility)))
    return kv


def liquid_kv(flow: Floats | float, inlet: Floats | float, outlet: Floats | float) -> Floats:
    """For water in m3/h. Another liquid or unit changes it by a constant."""
    kv: Floats = flow / np.sqrt(inlet - outlet)
    return kv
