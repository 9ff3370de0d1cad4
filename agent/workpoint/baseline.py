"""Collects a bounded sample of healthy records, however long and dense the baseline is."""

from dataclasses import dataclass, field

import numpy as np

from agent.core.batch import Flags
from agent.workpoint.record import Record
from agent.workpoint.screening import CLOSED_SHARE

FEWEST_RECORDS = 30
RUN_LENGTH = 512
_MOST_KEPT = 12_000


@dataclass(slots=True)
class BaselinePool:
    """Keeps every `stride`-th record for the curve, and every `stride`-th unbroken run for the noise."""

    seconds: float = 0.0
    offered: int = 0
    stride: int = 1
    records: dict[int, Record] = field(default_factory=dict)

    def add(self, record: Record) -> None:
        if self._keeps(self.offered):
            self.records[self.offered] = record
        self.offered += 1
        if len(self.records) > _MOST_KEPT:
            self.stride *= 2
            self.records = {number: each for number, each in self.records.items() if self._keeps(number)}

    def trustworthy(self) -> dict[int, Record]:
        """Leaves out what only hindsight shows: a valve that was shut, and a position that was frozen."""
        if not self.records:
            return {}
        table = Record(*np.array(list(self.records.values())).T)
        position, need = np.asarray(table.position), np.log(table.flow / np.sqrt(table.drop))
        keep = (position > CLOSED_SHARE * np.quantile(position, 0.9)) & ~_stuck(position, need)
        return {number: record for (number, record), kept in zip(self.records.items(), keep, strict=True) if kept}

    def _keeps(self, number: int) -> bool:
        return number % self.stride == 0 or number // RUN_LENGTH % self.stride == 0


def _stuck(position: np.ndarray, need: np.ndarray) -> Flags:
    """Runs of one position over which the required opening varied about as much as it does anywhere."""
    run = np.cumsum(np.diff(position, prepend=np.nan) != 0) - 1
    length = np.bincount(run)
    spread = np.sqrt(np.bincount(run, (need - (np.bincount(run, need) / length)[run]) ** 2) / length)
    return np.asarray(((length >= 6) & (spread > max(0.3 * need.std(), 0.05)))[run])
