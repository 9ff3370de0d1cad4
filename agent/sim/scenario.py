"""Runs a plant with faults that come and go at given times."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from agent.sim.process import Plant, Value


class Switch(NamedTuple):
    time: float
    fault: str
    on: bool


def run_with_faults(
    plant: Plant, seconds: float, switches: Iterable[Switch]
) -> Iterator[tuple[float, Mapping[str, Value]]]:
    """The switches must be in time order. A last, empty change marks the end, so that a final jam has a length."""
    last = 0.0
    for switch in [*(each for each in switches if each.time < seconds), None]:
        for last, changed in plant.run(seconds if switch is None else switch.time):
            yield last, changed
        if switch is not None:
            plant.set_fault(switch.fault, switch.on)
    if last < seconds:
        yield seconds, {}
