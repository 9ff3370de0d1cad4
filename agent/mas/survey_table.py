"""A survey as columns, so that it can be worked on along time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agent.core.backlog import give_way
from agent.core.batch import Floats, Indices
from agent.mas.agents import Levels
from agent.mas.columns import places_by

_ROWS_AT_ONCE = 2000
"""Making an array of a long list would keep the other threads waiting."""
_NONE = np.empty(0, dtype=np.intp)


class SurveyRow(NamedTuple):
    time: float
    values: Mapping[str, int | None]
    """The signals that changed; None for unusable."""
    levels: Levels
    """The analog signals since the row before."""


@dataclass(frozen=True, eq=False)
class SurveyTable:
    """The rows of a survey. An edge is one value in a row, and `row`, `signal` and `value` have an entry for each."""

    names: Sequence[str]
    time: Floats
    levels: Sequence[Levels]
    row: Indices
    signal: Indices
    value: Floats
    """NaN for unusable."""

    @classmethod
    def of(cls, rows: Sequence[SurveyRow]) -> "SurveyTable":
        if len(rows) > _ROWS_AT_ONCE:
            return cls.join([cls.of(rows[at : at + _ROWS_AT_ONCE]) for at in range(0, len(rows), _ROWS_AT_ONCE)])
        give_way()
        numbers: dict[str, int] = {}
        signal = [numbers.setdefault(name, len(numbers)) for row in rows for name in row.values]
        return cls(
            tuple(numbers),
            np.array([row.time for row in rows], dtype=float),
            [row.levels for row in rows],
            np.repeat(np.arange(len(rows)), np.array([len(row.values) for row in rows], dtype=np.intp)),
            np.array(signal, dtype=np.intp),
            np.array([value for row in rows for value in row.values.values()], dtype=float),
        )

    @classmethod
    def join(cls, tables: Sequence["SurveyTable"]) -> "SurveyTable":
        numbers: dict[str, int] = {}
        signals, rows, levels = [], [], list[Levels]()
        for table in tables:
            renumbered = np.array([numbers.setdefault(name, len(numbers)) for name in table.names], dtype=np.intp)
            signals.append(renumbered[table.signal])
            rows.append(table.row + len(levels))
            levels += table.levels
        time = np.concatenate([each.time for each in tables])
        value = np.concatenate([each.value for each in tables])
        return cls(tuple(numbers), time, levels, np.concatenate(rows), np.concatenate(signals), value)

    def __len__(self) -> int:
        return len(self.time)

    def __iter__(self) -> Iterator[SurveyRow]:
        for time, levels, (start, end) in zip(self.time.tolist(), self.levels, pairwise(self._bounds), strict=True):
            edges = zip(self.signal[start:end].tolist(), self.value[start:end].tolist(), strict=True)
            yield SurveyRow(time, {self.names[signal]: whole(value) for signal, value in edges}, levels)

    def edges_of(self, name: str) -> Indices:
        return self._edges.get(name, _NONE)

    def edges_among(self, names: Sequence[str]) -> tuple[Indices, Indices]:
        """The edges of these signals in order, and the position of each one's signal among them."""
        give_way()
        own = [self.edges_of(name) for name in names]
        edges = np.concatenate([_NONE, *own])
        order = np.argsort(edges, kind="stable")
        return edges[order], np.repeat(np.arange(len(own)), [len(each) for each in own] or 0)[order]

    def held(self, name: str, rows: Indices) -> Floats:
        """A signal's value at each of these rows."""
        edges = self.edges_of(name)
        return np.append(np.nan, self.value[edges])[np.searchsorted(self.row[edges], rows, side="right")]

    @cached_property
    def earlier(self) -> Indices:
        """For each edge, the one before it of the same signal. -1 if there is none."""
        earlier = np.full(len(self.row), -1)
        for edges in self._edges.values():
            earlier[edges[1:]] = edges[:-1]
        return earlier

    @cached_property
    def value_before(self) -> Floats:
        return np.append(self.value, np.nan)[self.earlier]

    @cached_property
    def hash_step(self) -> NDArray[np.uint64]:
        """Summed over the edges of any set of signals, these give a hash of their joint value."""
        hashes = _scrambled(self.value, self.signal)
        return hashes - np.append(hashes, np.uint64(0))[self.earlier]

    @cached_property
    def _edges(self) -> dict[str, Indices]:
        return {self.names[self.signal[edges[0]]]: edges for edges in places_by(self.signal)}

    @property
    def _bounds(self) -> list[int]:
        bounds: list[int] = np.searchsorted(self.row, np.arange(len(self) + 1)).tolist()
        return bounds


def whole(value: float) -> int | None:
    """A value as a row has it."""
    return int(value) if value == value else None


def _scrambled(value: Floats, signal: Indices) -> NDArray[np.uint64]:
    """0 for an unusable value, so that a signal counts the same before its first value as after a gap."""
    unusable = np.isnan(value)
    bits = np.where(unusable, 0, value).astype(np.int64).view(np.uint64)
    hashes = _mixed(bits + _mixed(signal.astype(np.uint64) + np.uint64(1)))
    return np.where(unusable, np.uint64(0), hashes)


def _mixed(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The finishing step of SplitMix64, by Steele, Lea and Flood, with Stafford's constants."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
