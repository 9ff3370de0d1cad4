"""A timer's exact performance on independent samples, after Taheri Kalani, Latif Shabgahi and Aliyari Shoorehdeli.

The chain is the very table that runs live. Each function takes many cases at once: chances are by (case, zone).
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from agent.alarms.timers import Timer, TimerTable, Zone, tabulate
from agent.core.batch import Floats

_MOST_TO_ELIMINATE = 300
_MOST_STEPS = 20_000
_NEVER = 1e300
_SWITCHED = -1


class Indices(NamedTuple):
    far: Floats
    """The steady chance of being in alarm on normal data."""
    mar: Floats
    """The steady chance of not being in alarm on abnormal data."""
    mtta: Floats
    """The mean number of samples from the fault to the alarm."""

    def aad(self, period: float) -> Floats:
        return period * (self.mtta - 1)


def two_sided(beyond: float) -> Floats:
    """One case, with no deadband and no zones."""
    chances = np.zeros((1, len(Zone)))
    chances[0, [Zone.NEAR_BEYOND, Zone.NEAR_INSIDE]] = beyond, 1 - beyond
    return chances


def indices(timer: Timer, normal: Floats, abnormal: Floats) -> Indices:
    """The count starts afresh at each switch, so the share of time in a state follows from the two mean stays."""
    table, both = tabulate(timer), np.concatenate([normal, abnormal])
    stay = _by_elimination if timer.kind != "m-of-n" or len(table.alarm) <= _MOST_TO_ELIMINATE else _by_stepping
    with np.errstate(all="ignore"):
        quiet, alarmed = (
            np.nan_to_num(stay(table, start, both), nan=_NEVER, posinf=_NEVER).clip(1, _NEVER) for start in (0, 1)
        )
    cases, mtta = len(normal), quiet[len(normal) :]
    far, mar = (alarmed / (quiet + alarmed))[:cases], (quiet / (quiet + alarmed))[cases:]
    return Indices(
        np.where(quiet[:cases] >= _NEVER, 0.0, far),
        np.where(mtta >= _NEVER, 1.0, mar),
        np.where(mtta >= _NEVER, math.inf, mtta),
    )


def _by_elimination(table: TimerTable, start: int, chances: Floats) -> Floats:
    """The row sum of (I - Q)^-1. Taking out one state at a time needs no subtraction, so 1e-30 stays exact."""
    states = np.flatnonzero(table.alarm == table.alarm[start]).tolist()
    moves: dict[int, dict[int, Floats]] = {state: {} for state in states}
    entries = defaultdict(set)
    for state in states:
        for zone, reached in enumerate(table.following[state].tolist()):
            target = reached if reached in moves else _SWITCHED
            moves[state][target] = moves[state].get(target, 0.0) + chances[:, zone]
            entries[target].add(state)
    samples = {state: np.ones(len(chances)) for state in states}
    for state in reversed(states[1:]):
        onward = moves.pop(state)
        onward.pop(state, None)
        leaving = np.maximum(sum(onward.values()), 1 / _NEVER)
        for before in entries[state] & moves.keys():
            share = moves[before].pop(state) / leaving
            samples[before] = samples[before] + share * samples[state]
            for target, chance in onward.items():
                moves[before][target] = moves[before].get(target, 0.0) + share * chance
                entries[target].add(before)
    return np.asarray(samples[start] / moves[start].get(_SWITCHED, np.zeros(len(chances))))


def _by_stepping(table: TimerTable, start: int, chances: Floats) -> Floats:
    """For thousands of states: step until the chance of a switch has settled, and add the geometric rest."""
    stays, result = table.alarm == table.alarm[start], []
    for case in chances:
        where, total, alive, hazard = np.zeros(len(stays)), 0.0, 1.0, 0.0
        where[start] = 1.0
        for _ in range(_MOST_STEPS):
            total += alive
            reached = sum(
                np.bincount(table.following[:, zone], where * case[zone], len(stays)) for zone in np.flatnonzero(case)
            )
            hazard, left = float(np.sum(reached, where=~stays)), np.where(stays, reached, 0.0)
            alive *= float(left.sum())
            before, where = where, left / max(float(left.sum()), 1e-300)
            if alive < 1e-15 or np.allclose(where, before, rtol=1e-10, atol=0):
                break
        result.append(total + (alive / hazard if hazard else math.inf if alive else 0.0))
    return np.array(result)
