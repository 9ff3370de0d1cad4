"""The four delay timers, after Taheri Kalani, Latif Shabgahi and Aliyari Shoorehdeli.

`step` is the one statement of their rules. What runs live is a table that is made from it.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from typing import NamedTuple

import numpy as np

from agent.core.batch import Flags, Indices


class Zone(IntEnum):
    """Where a sample lies. Only the zones timer tells near from middle and far."""

    FAR_INSIDE = 0
    MIDDLE_INSIDE = 1
    NEAR_INSIDE = 2
    DEADBAND = 3
    NEAR_BEYOND = 4
    MIDDLE_BEYOND = 5
    FAR_BEYOND = 6
    INVALID = 7


class TimerState(NamedTuple):
    alarm: bool = False
    memory: int = 0
    """A count; for m-of-n, the last samples as bits."""


@dataclass(frozen=True, slots=True)
class Timer:
    kind: str = "reset"
    n: int = 1
    m: int = 1
    penalty: int = 1

    def step(self, state: TimerState, zone: Zone) -> TimerState:
        """Clearing mirrors raising, and the count starts afresh at each switch. An invalid sample changes nothing."""
        if zone is Zone.INVALID:
            return state
        depth = Zone.DEADBAND - zone if state.alarm else zone - Zone.DEADBAND
        against = depth > 0  # the sample speaks for a switch
        if self.kind == "m-of-n":
            recent = state.memory << 1 | against
            switches, memory = recent.bit_count() >= self.m, recent % 2 ** (self.n - 1)
        elif against:
            memory = state.memory + 1
            switches = memory >= self.n + (3 - depth if self.kind == "zones" else 0)
        else:
            loss = {"reset": state.memory, "penalty": self.penalty, "zones": 1}[self.kind]
            switches, memory = False, max(state.memory - loss, 0)
        return TimerState(not state.alarm) if switches else TimerState(state.alarm, memory)


class TimerTable(NamedTuple):
    """States are numbered from 0: first the quiet one at rest, then the alarm at rest."""

    following: Indices
    """By (state, zone)."""
    alarm: Flags


@cache
def tabulate(timer: Timer) -> TimerTable:
    states = [TimerState(False), TimerState(True)]
    numbers = {state: number for number, state in enumerate(states)}
    following = []
    for state in states:  # grows as states are reached
        for zone in Zone:
            reached = timer.step(state, zone)
            if reached not in numbers:
                numbers[reached] = len(states)
                states.append(reached)
            following.append(numbers[reached])
    return TimerTable(
        np.array(following, dtype=np.intp).reshape(-1, len(Zone)), np.array([each.alarm for each in states])
    )
