"""The latest records of a process: to learn from on request, and for the report's charts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agent.core.batch import Flags, Floats
from agent.process.memory import TracePoint
from agent.process.record import Table, plain

_MOST_RECORDS = 4000
_MOST_POINTS = 400
_LONGEST_TRACE = 30 * 86400.0
_LEAD_UP = 60

Rows = NDArray[np.void]
"""With the fields of `Row`."""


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
        # One array, since a row of its own for each record would keep the garbage collector busy.
        by_signal = (float, len(names))
        fields = np.dtype(list(zip(Row._fields, (float, by_signal, by_signal, bool, bool), strict=True)))
        self._ring: Rows = np.zeros(_MOST_RECORDS, fields)
        self._added = 0
        self.trace = list(trace)
        self.trace_every = trace_every

    @property
    def rows(self) -> Rows:
        """Oldest first."""
        return self._latest(_MOST_RECORDS)

    def forget_rows(self) -> None:
        self._added = 0

    def add(self, row: Row, score: float) -> None:
        self._ring[self._added % _MOST_RECORDS] = row
        self._added += 1
        if self.trace and 0 <= row.time - self.trace[-1].time < self.trace_every:
            return
        if self.trace and row.time <= self.trace[-1].time:
            self.trace = [point for point in self.trace if point.time < row.time]
        self.trace.append(TracePoint.of(row.time, score, row.values, row.expected))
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

    def table(self, period: float, chosen: Flags, *, vouched: bool) -> Table:
        """`chosen` goes by `rows`."""
        rows = self.rows[chosen]
        begins = rows["begins"] | (np.diff(np.flatnonzero(chosen), prepend=-2) != 1)
        return Table(self._names, period, rows["time"], rows["values"], begins, np.full(len(rows), vouched))

    def lead_up(self, signals: Sequence[str]) -> dict[str, object]:
        """For an event's details."""
        rows = self._latest(_LEAD_UP)
        series = {
            name: {part: plain(rows[part][:, self._names.index(name)]) for part in ("values", "expected")}
            for name in signals
        }
        return {"times": rows["time"].tolist(), "series": series}

    def _latest(self, most: int) -> Rows:
        return self._ring[np.arange(max(self._added - most, 0), self._added) % _MOST_RECORDS]
