"""The tags behind each of a regulator's findings, likeliest first."""

import math
from collections.abc import Sequence

import numpy as np

from agent.core.reports import Details
from agent.workpoint.record import Record
from agent.workpoint.settings import Quantity, RegulatorSettings

_MEASURED = ("position", "flow", "inlet", "outlet")
_WEIGHT = 0.01
_JUMP_SIGMAS = 4.0
_LEAST_SPREAD = 0.002


class RecentValues:
    """The mean and the variance of each measurement over the latest healthy records."""

    def __init__(self, records: Sequence[Record]) -> None:
        table = np.array([[getattr(record, name) for name in _MEASURED] for record in records])
        self._means: list[float] = table.mean(axis=0).tolist()
        self._variances: list[float] = table.var(axis=0).tolist()

    def learn(self, record: Record) -> None:
        for at, value in enumerate((record.position, record.flow, record.inlet, record.outlet)):
            step = value - self._means[at]
            self._means[at] += _WEIGHT * step
            self._variances[at] += _WEIGHT * (step * step - self._variances[at])

    def jumped(self, record: Record) -> list[str]:
        """The quantities that have left their recent values, the furthest first."""
        distances = {}
        for name, mean, variance in zip(_MEASURED, self._means, self._variances, strict=True):
            spread = max(math.sqrt(variance), _LEAST_SPREAD * abs(mean), 1e-12)
            distances[name] = abs(getattr(record, name) - mean) / spread
        jumped = sorted(
            (name for name in _MEASURED if distances[name] > _JUMP_SIGMAS), key=lambda name: -distances[name]
        )
        if "flow" in jumped:  # a real change of flow moves the pressures too
            jumped.sort(key=lambda name: name in ("inlet", "outlet"))
        return jumped


def naming(*tags: str | None) -> Details:
    """As part of an event's details."""
    return {"suspects": list(dict.fromkeys(filter(None, tags)))}


def of_deviation(settings: RegulatorSettings, watched: Quantity = "position") -> Details:
    """What is off comes first. A wrong reading of any other measurement would move the work point instead."""
    off = [settings.inlet, settings.outlet] if watched == "drop" else [getattr(settings, watched)]
    return naming(*off, *settings.measurements)


def of_quantities(settings: RegulatorSettings, first: Sequence[str] = ()) -> Details:
    """The tags of these quantities, and then the other measurements."""
    return naming(*(getattr(settings, name) for name in first), *settings.measurements)


def of_wear(settings: RegulatorSettings, drifting_twin: RegulatorSettings | None) -> Details:
    """Two valves hardly wear alike, so then the transmitters that they share come first."""
    shared = [tag for tag in settings.measurements if drifting_twin and tag in drifting_twin.measurements]
    return naming(*shared, *settings.measurements)
