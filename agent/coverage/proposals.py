"""Limit alarms that may find what a signal's watchers miss, with limits from its healthy history."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from agent.config.values import duration_key
from agent.core.batch import Floats
from agent.coverage.faults import BIASED, DRIFTING, Fault, stuck_value
from agent.coverage.signals import Signal

_ROOM_IN_TIME = 3.0
_FEWEST_SAMPLES = 20
_ROOM_IN_VALUE = 0.25
"""Of the healthy range, on each side."""
_LONGEST_FLICKER_WINDOW = 5.0
_DELAY_FOR_A_NEW_STATE = "1h"
"""A state that the history lacks may well be healthy for a while, as manual operation is."""

Tables = Mapping[str, Mapping[str, Mapping[str, Any]]]
"""A part of a configuration: keys, by their table and its name."""


class Proposal(NamedTuple):
    """Tables to add, and the faults that they are meant for."""

    faults: Sequence[Fault]
    tables: Tables


class Proposer:
    """Writes the alarms for one signal. They get none of the names that are `taken`."""

    def __init__(self, signal: Signal, resolution: float, taken: frozenset[str]) -> None:
        self._signal = signal
        self._resolution = resolution
        self._taken = taken

    def proposals(self) -> Iterator[Proposal]:
        """The better ones first."""
        if self._signal.is_discrete:
            yield self._stuck(Fault.STUCK_ON, Fault.LATE_OFF)
            yield self._stuck(Fault.STUCK_OFF, Fault.LATE_ON)
            yield self._flickering()
        else:
            yield from self._frozen()
            yield self._out_of_range()

    def _stuck(self, fault: Fault, late: Fault) -> Proposal:
        signal = self._signal
        value = stuck_value(signal, fault)
        stays = signal.stays[signal.values == value]
        delay = self._beyond(stays) if len(stays) else _DELAY_FOR_A_NEW_STATE
        return Proposal([fault, late], self._alarm(fault.title().replace(" ", ""), equals=int(value), on_delay=delay))

    def _flickering(self) -> Proposal:
        signal = self._signal
        # No healthy stay is as short as this window, so two changes within it are a flicker.
        shortest_stay = signal.stays[1:-1].min(initial=np.inf)
        window = min(shortest_stay / 2, max(_LONGEST_FLICKER_WINDOW, 3 * self._resolution))
        tags = {}
        counted = signal.name
        if signal.states != (0, 1):
            counted = self._name("is_usual")
            tags[counted] = {"expression": f"{signal.name!r} == {signal.states[0]:.0f}"}
        counter = self._name("changes")
        tags[counter] = {"kind": "pulse_counter", "of": counted, "edge": "both"}
        alarm = self._alarm("Flickers", tag=counter, rate=duration_key(window), high=2)
        return Proposal([Fault.FLICKERING], {"tags": tags, **alarm})

    def _frozen(self) -> Iterator[Proposal]:
        signal = self._signal
        is_at_rest = signal.readings(signal.values) == 0
        in_use = signal.stays[~is_at_rest]
        if len(in_use) and signal.stays[is_at_rest].max(initial=0) > in_use.max():
            alarm = self._alarm("Frozen", frozen=self._beyond(in_use), enable=f"{signal.name!r} != 0")
            yield Proposal([Fault.FROZEN], alarm)
        yield Proposal([Fault.FROZEN], self._alarm("Frozen", frozen=self._beyond(signal.stays)))

    def _out_of_range(self) -> Proposal:
        readings = self._signal.readings(self._signal.values)
        low, high = float(readings.min()), float(readings.max())
        room = _ROOM_IN_VALUE * (high - low) or 0.01 * abs(high) or 0.01
        digits = 1 - math.floor(math.log10(room))
        limits = {"high": round(high + room, digits), "low": round(low - room, digits)}
        return Proposal([*BIASED, *DRIFTING], self._alarm("OutOfRange", **limits, deadband=round(room / 4, digits + 1)))

    def _alarm(self, suffix: str, **keys: object) -> Tables:
        return {"alarms": {self._name(suffix): {"tag": self._signal.name, **keys}}}

    def _name(self, suffix: str) -> str:
        return free_name(f"{self._signal.name}_{suffix}", self._taken)

    def _beyond(self, stays: Floats) -> str:
        return duration_key(max(_ROOM_IN_TIME * stays.max(), _FEWEST_SAMPLES * self._resolution))


def free_name(wanted: str, taken: frozenset[str]) -> str:
    names = (f"{wanted}{number if number > 1 else ''}" for number in range(1, len(taken) + 2))
    return next(name for name in names if name not in taken)
