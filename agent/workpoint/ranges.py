"""The part of the operating range that the published algorithms look at, and their tolerances."""

from collections.abc import Mapping, Sequence

import numpy as np

from agent.workpoint.record import QUANTITIES, Record
from agent.workpoint.settings import Principle, Quantity, RegulatorSettings

Ranges = Mapping[Quantity, tuple[float, float]]

PRINCIPLES: dict[Principle, tuple[tuple[Quantity, Quantity, Quantity], Quantity]] = {
    "inlet-outlet-flow": (("inlet", "outlet", "flow"), "position"),
    "inlet-flow-drop": (("inlet", "flow", "drop"), "position"),
    "position-inlet-outlet": (("position", "inlet", "outlet"), "flow"),
    "position-inlet-drop": (("position", "inlet", "drop"), "flow"),
}
"""The key, and the value that is watched."""

RELATIVE_TOLERANCES: dict[Quantity, float] = {
    "position": 0.017,
    "flow": 0.0275,
    "inlet": 0.0026,
    "outlet": 0.0038,
    "drop": 0.008,
}
"""The thesis's tolerances as shares of its means, which carry over to any unit and size."""


def two_sigma_range(mean: float, deviation: float, least: float = -np.inf) -> tuple[float, float]:
    return max(mean - 2 * deviation, least), mean + 2 * deviation


def ranges_from_history(records: Sequence[Record], settings: RegulatorSettings) -> Ranges:
    """The configured ranges; for the other quantities the mean +/- 2 sd, cut by the process limits."""
    least = {"flow": settings.min_flow or 0.0, "drop": settings.min_drop or 0.0, "position": 0.0}
    ranges = {}
    for name in QUANTITIES:
        values = np.array([getattr(record, name) for record in records])
        # The small addition keeps a constant quantity inside its own range despite rounding.
        deviation = float(values.std()) + 1e-9 * float(np.abs(values).max())
        ranges[name] = two_sigma_range(float(values.mean()), deviation, least.get(name, -np.inf))
    return ranges | configured_ranges(settings)


def configured_ranges(settings: RegulatorSettings) -> dict[Quantity, tuple[float, float]]:
    return {name: (low, high) for name, (low, high) in settings.ranges.items()}


def within(record: Record, ranges: Ranges) -> bool:
    return all(low <= getattr(record, name) <= high for name, (low, high) in ranges.items())
