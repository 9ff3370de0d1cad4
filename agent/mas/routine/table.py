"""The moves of all groups as the rows of one table, with the trend of each step."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agent.core.batch import Flags, Floats, Indices
from agent.mas.routine.moves import Move
from agent.mas.routine.pulses import Effect, MissedPulses
from agent.mas.trend import SMOOTHING, StepKey, StepTrend, TrendRule, smoothed

Codes = NDArray[np.int64]
"""A code stands for a group's values, or for the edges of a change. It is a sum with random weights, modulo 2**64."""

_SHUFFLE = np.int64(0x5851F42D4C957F2D)
_NO_MOVE = {"low": math.inf, "pulse_slot": -1.0}
_NO_TREND = TrendRule(scale=0.0, mean=0.0, rise=math.inf, reach=0.0)


class MoveColumns(NamedTuple):
    """Some rows of the table."""

    low: Floats
    high: Floats
    span_low: Floats
    span_high: Floats
    fixed_limit: Floats
    usual_limit: Floats
    span_limit: Floats
    pulse_slot: Floats
    """-1 if there is none."""
    is_marked: Floats
    scale: Floats
    mean: Floats
    reach: Floats
    pulse_effect: Floats
    """Its number in `MissedPulses`."""
    trend_row: Floats
    """The forms that one step has with different pulses share the trend in this row."""
    least_rise: Floats
    most_rise: Floats
    """While the trend's rise stays between these, the step neither starts nor stops slowing."""


_WIDTH = len(MoveColumns._fields)
_OF_THE_GROUP, _OF_THE_TREND = map(MoveColumns._fields.index, ("pulse_effect", "least_rise"))


def keys_of(before: Codes, state: Codes, after: Codes, edges: Codes) -> Codes:
    keys: Codes = ((before * _SHUFFLE + state) * _SHUFFLE + after) * _SHUFFLE + edges
    return keys


def _own_columns(move: Move, slots: Sequence[int]) -> tuple[float, ...]:
    rule = move.trend or _NO_TREND
    windows = (move.window.low, move.window.high, move.span.low, move.span.high)
    pulse_slot = -1 if move.pulse is None else slots[move.pulse]
    return (*windows, *move.limit, pulse_slot, move.marked_for is not None, rule.scale, rule.mean, rule.reach)


def _step_of(move: Move) -> StepKey:
    return move.old.id, move.new.current


def _trend_of(move: Move, trends: Mapping[StepKey, StepTrend]) -> tuple[float, float, float]:
    if (rule := move.trend) is None:
        return 0.0, -math.inf, math.inf
    if (trend := trends.get(_step_of(move))) is None:
        return rule.mean, -math.inf, rule.rise
    return (trend.seconds, rule.rise / 2, math.inf) if trend.slowing else (trend.seconds, -math.inf, rule.rise)


class MoveTable:
    """Row 0, whose key is 0, is for every change that is no move. No dwell fits it."""

    def __init__(self) -> None:
        self.moves: dict[int, Move] = {}
        self._rows = np.array([[_NO_MOVE.get(name, 0.0) for name in MoveColumns._fields]])
        self._trend = np.zeros(1)
        self._has_moved = np.zeros(1, dtype=bool)
        self.missed = MissedPulses()
        self._keys: Codes = np.zeros(1, np.int64)
        self._row_of: dict[int, int] = {}
        self._recent_rows = np.zeros(1, np.int32)
        """By some bits of the key. It spares most lookups in the dictionary, which is slow out of the cache."""
        self._free: list[int] = []

    def add(self, keys: Sequence[int], moves: Sequence[Move], slots: Sequence[int]) -> list[int]:
        """Returns their rows. `slots` are those of their group's signals."""
        while len(self._free) < len(moves):
            self._grow()
        rows = [self._free.pop() for _ in moves]
        self._row_of.update(zip(keys, rows, strict=True))
        self.moves.update(zip(rows, moves, strict=True))
        if rows:
            self._keys[rows] = keys
            self._rows[rows, :_OF_THE_GROUP] = [_own_columns(move, slots) for move in moves]
        return rows

    def finish(self, rows: list[int]) -> frozenset[int]:
        """Once all the moves of a group are added. Returns the positions of the pulses that it can miss."""
        moves = [self.moves[row] for row in rows]
        pulses = frozenset(pulse.position for move in moves for pulse in move.due_pulses)
        trend_rows = dict(zip(map(_step_of, moves), rows, strict=True))
        if rows:
            effects = [self.missed.effects.number(Effect(move.due_pulses, move.touched & pulses)) for move in moves]
            self._rows[rows, _OF_THE_GROUP] = effects
            self._rows[rows, _OF_THE_GROUP + 1] = [trend_rows[_step_of(move)] for move in moves]
        return pulses

    def remove(self, keys: Iterable[int]) -> None:
        for key in keys:
            row = self._row_of.pop(key)
            del self.moves[row]
            self._keys[row] = 0
            self._free.append(row)

    def find(self, keys: Codes) -> tuple[Indices, MoveColumns]:
        places = (keys >> 32) & (len(self._recent_rows) - 1)
        rows = self._recent_rows[places].astype(np.intp)
        if len(others := (self._keys[rows] != keys).nonzero()[0]):
            found = np.fromiter(map(self._row_of.get, keys[others].tolist(), repeat(0)), np.intp, len(others))
            rows[others] = self._recent_rows[places[others]] = found
        return rows, MoveColumns._make(self._rows.take(rows, axis=0).T)

    def trends_after(self, move: MoveColumns, dwell: Floats, *, may_repeat: bool) -> tuple[Floats, Flags]:
        """Each step's trend after each of these moves, and whether that is as slow or as normal as it was."""
        rows, seconds = move.trend_row.astype(np.intp), dwell * move.scale
        trends = self._trend[rows]
        if may_repeat:
            trends = _in_turn(rows.tolist(), trends.tolist(), seconds.tolist(), move.reach.tolist())
        else:
            trends += SMOOTHING * np.minimum(np.maximum(seconds - trends, -move.reach), move.reach)
        rise = trends - move.mean
        return trends, (move.least_rise < rise) & (rise <= move.most_rise)

    def note_trends(self, trend_row: Floats, seconds: Floats) -> None:
        rows = trend_row.astype(np.intp)
        self._trend[rows] = seconds
        self._has_moved[rows] = True

    def load_trends(self, rows: Indices, trends: Mapping[StepKey, StepTrend]) -> None:
        if len(rows):
            columns = np.array([_trend_of(self.moves[row], trends) for row in rows.tolist()])
            self._trend[rows] = columns[:, 0]
            self._rows[rows, _OF_THE_TREND:] = columns[:, 1:]

    def save_trends(self, rows: Indices, trends: dict[StepKey, StepTrend]) -> None:
        """Those that have moved since the last call. None has started or stopped slowing."""
        rows = rows[self._has_moved[rows]]
        self._has_moved[rows] = False
        for row, seconds in zip(rows.tolist(), self._trend[rows].tolist(), strict=True):
            move = self.moves[row]
            if move.trend is not None:
                old = trends.get(step := _step_of(move))
                trends[step] = move.trend.at(seconds, slowing=old is not None and old.slowing)

    def _grow(self) -> None:
        size = len(self._rows)
        more = size // 2 + 64
        self._rows = np.concatenate([self._rows, np.zeros((more, _WIDTH))])
        self._keys = np.concatenate([self._keys, np.zeros(more, np.int64)])
        self._recent_rows = np.zeros(1 << (8 * len(self._rows)).bit_length(), np.int32)
        self._trend = np.concatenate([self._trend, np.zeros(more)])
        self._has_moved = np.concatenate([self._has_moved, np.zeros(more, dtype=bool)])
        self._free += reversed(range(size, size + more))


def _in_turn(rows: list[int], before: list[float], lengths: list[float], reaches: list[float]) -> Floats:
    """A step's trend builds on its last one, which numpy cannot do along time."""
    latest = dict(zip(rows, before, strict=True))
    trends = []
    for row, seconds, reach in zip(rows, lengths, reaches, strict=True):
        latest[row] = trend = smoothed(latest[row], seconds, reach)
        trends.append(trend)
    return np.array(trends)
