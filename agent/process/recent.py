"""The latest records of a process: to learn from on request, and for the report's charts."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from agent.core.batch import Floats
from agent.process.memory import TracePoint
from agent.process.record import Table

_MOST_RECORDS = 4000
_MOST_POINTS = 400
_LONGEST_TRACE = 30 * 86400.0
_LEAD_UP = 60


class Row(NamedTuple):
    """One record, and what was expected of it."""

    time: float
    values: Floats
    expected: Floats
    begins: bool
    in_upset: bool


class Recent:
    """Keeps the latest records whole, and a thinned trace of a longer time."""

    def __init__(self, names: Sequence[str], trace: Sequence[TracePoint] = (), trace_every: float = 0.0) -> None:
        self._names = list(names)
        self.rows: deque[Row] = deque(maxlen=_MOST_RECORDS)
        self.trace = list(trace)
        self.trace_every = trace_every

    def add(self, row: Row, score: float) -> None:
        self.rows.append(row)
        if self.trace and 0 <= row.time - self.trace[-1].time < self.trace_every:
            return
        if self.trace and row.time <= self.trace[-1].time:
            self.trace = [point for point in self.trace if point.time < row.time]
        self.trace.append(TracePoint(row.time, score, _plain(row.values), _plain(row.expected)))
        if len(self.trace) <= _MOST_POINTS:
            return
        span = self.trace[-1].time - self.trace[0].time
        if span > _LONGEST_TRACE:
            del self.trace[0]
        else:
            self.trace_every = max(
                2 * self.trace_every, 2 * float(np.median(np.diff([each.time for each in self.trace])))
            )
            del self.trace[1::2]

    def table(self, period: float, chosen: Callable[[Row], bool], *, vouched: bool) -> Table:
        numbers = np.array([number for number, row in enumerate(self.rows) if chosen(row)], dtype=np.intp)
        listed = list(self.rows)
        rows = [listed[number] for number in numbers]
        begins = np.array([row.begins for row in rows], dtype=bool) | (np.diff(numbers, prepend=-2) != 1)
        values = np.array([row.values for row in rows]).reshape(-1, len(self._names))
        return Table(
            self._names, period, np.array([row.time for row in rows]), values, begins, np.full(len(rows), vouched)
        )

    def lead_up(self, signals: Sequence[str]) -> dict[str, object]:
        """For an event's details."""
        rows = [self.rows[-back] for back in range(min(_LEAD_UP, len(self.rows)), 0, -1)]
        series = {}
        for name in signals:
            signal = self._names.index(name)
            values, expected = np.array([(row.values[signal], row.expected[signal]) for row in rows]).T
            series[name] = {"values": list(_plain(values)), "expected": list(_plain(expected))}
        return {"times": [row.time for row in rows], "series": series}


def _plain(values: Floats) -> tuple[float | None, ...]:
    return tuple(None if math.isnan(value) else value for value in values.tolist())
