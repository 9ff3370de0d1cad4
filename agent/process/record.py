"""The healthy records that a process has learned. They are kept, so that it can learn on top of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from agent.core.backlog import Work
from agent.core.batch import Flags, Floats, Indices

_CHUNK = 256
_MOST_VALUES = 600_000
_FEWEST_KEPT, _MOST_KEPT = 3_000, 12_000


@dataclass(frozen=True, slots=True)
class Chunk:
    """Consecutive records. It never changes, so the store writes it once, and versions share it."""

    key: str
    follows: bool
    """Its first record comes right after the last one of the chunk before."""
    vouched: bool
    """Someone has said that it is normal, so it is never set aside."""
    width: int
    data: bytes

    @classmethod
    def of(cls, rows: Floats, *, follows: bool, vouched: bool) -> "Chunk":
        """Each row is a time, and then the values."""
        data = packed(rows)
        key = blake2b(data + bytes([follows, vouched]), digest_size=8).hexdigest()
        return cls(key, follows, vouched, rows.shape[1], data)

    @property
    def rows(self) -> Floats:
        return np.frombuffer(self.data).reshape(-1, self.width)


class Table(NamedTuple):
    """Records in the order in which they were learned."""

    names: Sequence[str]
    period: float
    times: Floats
    values: Floats
    """By record and signal."""
    begins: Flags
    """The records that follow no other."""
    vouched: Flags


@dataclass(frozen=True, slots=True)
class Record:
    """All that was learned from, at one period."""

    names: tuple[str, ...]
    period: float = 0.0
    """The seconds between two records; 0 while there is none."""
    chunks: tuple[Chunk, ...] = ()

    def __len__(self) -> int:
        return sum(len(chunk.data) // (8 * chunk.width) for chunk in self.chunks)

    @classmethod
    def of(cls, table: Table) -> "Record":
        rows = np.column_stack([table.times, table.values])
        edges = table.begins | (np.diff(table.vouched, prepend=False) != 0) | (np.arange(len(rows)) % _CHUNK == 0)
        starts = np.flatnonzero(edges).tolist()
        chunks = (
            Chunk.of(rows[start:end], follows=not table.begins[start], vouched=bool(table.vouched[start]))
            for start, end in zip(starts, [*starts[1:], len(rows)], strict=False)
        )
        return cls(tuple(table.names), table.period, tuple(chunks))

    @property
    def table(self) -> Table:
        parts = [chunk.rows for chunk in self.chunks]
        rows = np.concatenate([np.empty((0, 1 + len(self.names))), *parts])
        lengths = np.array([len(part) for part in parts], dtype=np.intp)
        begins = np.zeros(len(rows), dtype=bool)
        begins[np.cumsum(lengths) - lengths] = [not chunk.follows for chunk in self.chunks]
        vouched = np.repeat(np.array([chunk.vouched for chunk in self.chunks], dtype=bool), lengths)
        return Table(self.names, self.period, rows[:, 0], rows[:, 1:], begins, vouched)

    @property
    def is_full(self) -> bool:
        return len(self) > min(max(_MOST_VALUES // (1 + len(self.names)), _FEWEST_KEPT), _MOST_KEPT)

    def plus(self, other: "Record") -> "Record":
        return Record(self.names, other.period, (*self.chunks, *other.chunks))

    def thinned(self, step: int) -> "Record":
        """One record in `step`, at that many times the period."""
        table = self.table
        kept = np.flatnonzero(records_since(table.begins) % step == 0)
        period = self.period * step
        return Record.of(
            Table(self.names, period, table.times[kept], table.values[kept], table.begins[kept], table.vouched[kept])
        )

    def with_names(self, names: Sequence[str]) -> "Record":
        """A signal that is new has no values."""
        table = self.table
        columns = dict(zip(self.names, table.values.T, strict=True))
        values = np.array([columns.get(name, np.full(len(table.times), np.nan)) for name in names]).T
        return Record.of(table._replace(names=names, values=values))


class Recorder:
    """Adds to a record, one row at a time."""

    def __init__(self, record: Record) -> None:
        self._sealed = record
        self._open: list[Floats] = []
        self._follows = False

    @property
    def period(self) -> float:
        return self._sealed.period

    @property
    def record(self) -> Record:
        if not self._open:
            return self._sealed
        chunk = Chunk.of(np.array(self._open), follows=self._follows, vouched=False)
        return self._sealed.plus(Record(self._sealed.names, self.period, (chunk,)))

    def add(self, time: float, values: Floats, *, begins: bool) -> Work[None]:
        """A full record is thinned to every second row."""
        if begins or len(self._open) >= _CHUNK:
            yield from self._seal()
            self._follows = not begins
        self._open.append(np.concatenate([[time], values]))

    def keep_up_with(self, period: float) -> Work[None]:
        """A source may have fewer rows than the record."""
        if not self.period:
            self._sealed = Record(self._sealed.names, period)
        elif (step := step_for(self.period, period)) > 1:
            yield from self._seal()
            self._sealed = yield partial(self._sealed.thinned, step)

    def _seal(self) -> Work[None]:
        self._sealed = self.record
        self._open = []
        if self._sealed.is_full:
            self._sealed = yield partial(self._sealed.thinned, 2)


def packed(values: Floats) -> bytes:
    """There are many NaNs, and the store keeps one."""
    return np.where(np.isnan(values), np.nan, values).tobytes()


def plain(values: Floats) -> list[float | None]:
    """None stands for a value that is not known."""
    numbers: list[float | None] = values.tolist()
    for place in np.isnan(values).nonzero()[0].tolist():
        numbers[place] = None
    return numbers


def step_for(period: float, source_period: float) -> int:
    """How many records of this period lie between two values of the source."""
    return max(round(source_period / period), 1)


def records_since(marks: Flags, first: int = 0) -> Indices:
    """For each record, how many lie between the last mark and it. `first` is that number for the first record."""
    numbers = np.arange(len(marks))
    return numbers - np.maximum.accumulate(np.where(marks, numbers, -first))
