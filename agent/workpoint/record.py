"""One look at a regulator, and the reasons for not judging it."""

from enum import StrEnum
from typing import NamedTuple

from agent.workpoint.settings import Quantity

QUANTITIES: tuple[Quantity, ...] = ("position", "flow", "inlet", "outlet", "drop")
DENSE_SECONDS = 60.0
"""Records that are closer than this see the valve move, and the flow follow it."""


class Record(NamedTuple):
    """Position, flow and pressures are in their tags' own units; `drop` is in the inlet's."""

    time: float
    position: float
    flow: float
    inlet: float
    outlet: float
    drop: float
    inlet_bar: float
    """Absolute, as is `outlet_bar`."""
    outlet_bar: float
    kelvin: float


class Reason(StrEnum):
    NO_DATA = "no data"
    BAD_INPUT = "a transmitter is bad"
    FROZEN = "a transmitter is frozen"
    CLOSED = "the valve is closed"
    NO_FLOW = "the flow is too low"
    NO_DROP = "the pressure drop is reversed, zero or too small"
    TWIN_OPEN = "its twin is open too, or may be"
    MANUAL = "the regulator is in manual"
    STOPPED = "a stop condition is active"
    OFF_SETPOINT = "the setpoint is not reached"
    UNSTEADY = "not steady"
    LEARNING = "the baseline is being learned"
    SHORT_BASELINE = "the baseline is too short"
    OUTSIDE = "outside what the baseline covered"
    NEW_CELL = "too few records in this cell"


def percent_off(reading: float, expected: float) -> float:
    """The thesis's error, with its sign kept: relative to the reading."""
    return 100 * (reading - expected) / reading


def alike_periods(one: float, other: float) -> bool:
    """Whether records this far apart are about equally noisy and restless."""
    return max(one, other) <= 4 * min(one, other)
