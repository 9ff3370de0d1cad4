"""Chooses the few columns that predict another, by what they do for data that they were not fitted on.

The modes of a process choose together. One mode alone is seen for too short a time to tell a cause from a signal that
happened to move with it.
"""

import math
from collections.abc import Sequence

import numpy as np

from agent.core.batch import Flags, Floats, Indices
from agent.process.regression import RIDGE, Folds

_MOST_TERMS = 14
_ROWS_FOR_A_TERM = 25
_LEAST_GAIN = 0.03
_HELPS_IN = 0.79
"""The share of the blocks."""
_CHANCE = 8
"""The independent samples that one further column uses up."""
_OWN_GAIN, _THIN_MODE = 0.7, 1000
"""By how much a mode's own choice must lower the logarithm of the error, and the rows at which it takes twice that."""


class Chooser:
    """Chooses columns for some tables that have the same columns."""

    def __init__(self, tables: Sequence[Folds], signal_of: Indices) -> None:
        """`signal_of` has the signal that each column comes from."""
        self._tables = tables
        self._signal_of = signal_of
        self._chosen: dict[tuple[int, bytes], list[int]] = {}

    def columns_for(self, table: Folds, target: int, allowed: Flags) -> Indices:
        """The common choice, unless this table follows other laws than the rest."""
        own = table.varying(self._choose([table], target, allowed))
        if len(self._tables) == 1:
            return own
        key = target, allowed.tobytes()
        if key not in self._chosen:
            self._chosen[key] = self._choose(self._tables, target, allowed)
        common = table.varying(self._chosen[key])[: 1 + len(table.table) // _ROWS_FOR_A_TERM]
        gain = table.log_error(target, common) - table.log_error(target, own)
        return own if gain > _OWN_GAIN * (1 + _THIN_MODE / len(table.table)) else common

    def _choose(self, tables: Sequence[Folds], target: int, allowed: Flags) -> list[int]:
        """Adds the best column again and again, and then keeps as many as the evidence bears."""
        tables = [each for each in tables if each.varies[target]]
        if not tables:
            return [0]
        chosen = _best_first(tables, target, allowed)
        best, least = chosen, math.inf
        for count in range(len(chosen), 0, -1):
            if (cost := _cost(tables, target, chosen[:count], least)) <= least:
                best, least = chosen[:count], cost
        return self._without_stand_ins(tables, target, best, least)

    def _without_stand_ins(self, tables: Sequence[Folds], target: int, columns: list[int], cost: float) -> list[int]:
        """A signal that was chosen early may only have stood in for one that came later."""
        for signal in dict.fromkeys(self._signal_of[columns[1:]].tolist()):
            rest = [column for column in columns if self._signal_of[column] != signal]
            if (without := _cost(tables, target, rest, cost + _LEAST_GAIN)) < cost + _LEAST_GAIN:
                columns, cost = rest, without
        return columns


def _shares(tables: Sequence[Folds]) -> Floats:
    rows = np.array([len(each.table) for each in tables], dtype=float)
    shares: Floats = rows / rows.sum()
    return shares


def _best_first(tables: Sequence[Folds], target: int, allowed: Flags) -> list[int]:
    chosen = [0]
    allowed = allowed.copy()
    allowed[[0, target]] = False
    most = min(_MOST_TERMS, max(len(each.table) for each in tables) // _ROWS_FOR_A_TERM)
    shares = _shares(tables)
    while len(chosen) <= most and allowed.any():
        gains, blocks_helped, rows_helped = np.zeros((3, len(allowed)))
        for table, share in zip(tables, shares, strict=True):
            errors, with_each = table.errors(target, table.varying(chosen))
            least = RIDGE * len(table.table)
            ratios = (np.maximum(with_each.sum(axis=0), 0.0) + 2 * least) / (max(errors.sum(), 0.0) + least)
            gains -= share * np.log(ratios) * table.varies
            blocks_helped += share * np.where(table.varies, (with_each < errors[:, None]).mean(axis=0), _HELPS_IN)
            rows_helped += share * (~table.varies | (ratios < 1 - _LEAST_GAIN / 2))
        # Two drifts always agree in some blocks, so a column must help in nearly all, and in most modes.
        gains[~allowed | (blocks_helped <= _HELPS_IN) | (rows_helped < 0.5)] = 0.0
        if gains[best := int(gains.argmax())] < _LEAST_GAIN:
            break
        chosen.append(best)
        allowed[best] = False
    return chosen


def _cost(tables: Sequence[Folds], target: int, columns: Sequence[int], most: float) -> float:
    """Infinite if it is plainly over `most`."""
    error = float(_shares(tables) @ [each.log_error(target, each.varying(columns)) for each in tables])
    if error > most:
        return math.inf
    # A slow miss has few independent samples, so that chance alone lets some column fit it well.
    samples = sum(each.samples_in_misses(target, each.varying(columns)) for each in tables)
    return error + _CHANCE * (len(columns) - 1) / samples
