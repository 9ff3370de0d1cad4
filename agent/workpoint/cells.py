"""The published online method: a running mean for each visited cell of operating conditions."""

import math
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from agent.workpoint.events import EventStatistics, with_event
from agent.workpoint.ranges import PRINCIPLES, RELATIVE_TOLERANCES
from agent.workpoint.record import Record, percent_off
from agent.workpoint.settings import Quantity, RegulatorSettings

CELL_EVIDENCE = 5
_TREND_LENGTH = 5
_SCATTER_EVIDENCE = 20
_SIGMAS = 4.0
_POSITIVE_FORM = {"inlet": "inlet_bar", "outlet": "outlet_bar"}

CellKey = tuple[int, ...]


class Cell(NamedTuple):
    records: int
    mean: float


class CellReading(NamedTuple):
    expected: float
    error: float
    """Percent, with its sign."""
    is_event: bool


@dataclass(slots=True)
class CellResults:
    layout: str = ""
    """The search principle and tolerances that the cells were cut by."""
    judged: int = 0
    healthy: int = 0
    """The number of errors in `healthy_squares`: those judged during the baseline."""
    healthy_squares: float = 0.0
    recent_errors: tuple[float, ...] = ()
    events: EventStatistics = field(default_factory=dict)

    @property
    def trend(self) -> float | None:
        """The moving mean of the last five errors."""
        return sum(self.recent_errors) / len(self.recent_errors) if self.recent_errors else None


def layout_of(settings: RegulatorSettings) -> str:
    key, _ = PRINCIPLES[settings.search]
    return ", ".join(f"{name} +/- {settings.tolerances.get(name, 'relative')}" for name in key)


def twin_difference(mean: float, twin_mean: float) -> float:
    return 100 * (mean - twin_mean) / twin_mean


class CellMap:
    def __init__(self, settings: RegulatorSettings, cells: dict[CellKey, Cell], results: CellResults) -> None:
        self.cells = cells
        self.results = results
        self._settings = settings
        self._key, self.watched = PRINCIPLES[settings.search]
        self._full = False
        self._usable = {key for key, cell in cells.items() if cell.records >= CELL_EVIDENCE}

    @property
    def limit(self) -> float:
        if self._settings.limit is not None:
            return self._settings.limit
        results = self.results
        scatter = math.sqrt(results.healthy_squares / results.healthy) if results.healthy >= _SCATTER_EVIDENCE else 0
        return max(1.0, _SIGMAS * scatter)

    @property
    def knows_its_limit(self) -> bool:
        return self._settings.limit is not None or self.results.healthy >= _SCATTER_EVIDENCE

    def key_of(self, record: Record) -> CellKey:
        return tuple(self._index(name, record) for name in self._key)

    def take(self, record: Record, in_baseline: bool) -> CellReading | None:
        """Compare the record with its cell, then add it. None until the cell has enough records."""
        key, value = self.key_of(record), getattr(record, self.watched)
        cell = self.cells.get(key)
        if cell is None:
            if len(self.cells) < self._settings.max_cells or self._make_room():
                self.cells[key] = Cell(1, value)
            return None
        reading = self._judge(record, value, cell, in_baseline) if cell.records >= CELL_EVIDENCE else None
        # An event stays out of the mean, or a lasting fault would soon become the cell's normal.
        if reading is None or not reading.is_event:
            self.cells[key] = Cell(cell.records + 1, cell.mean + (value - cell.mean) / (cell.records + 1))
        if cell.records + 1 == CELL_EVIDENCE:
            self._usable.add(key)
        return reading

    def differences_from(self, twin: "CellMap") -> list[float]:
        """Percent, in each cell that both know well."""
        if self.results.layout != twin.results.layout:
            return []
        shared = sorted(self._usable & twin._usable)
        return [twin_difference(self.cells[key].mean, twin.cells[key].mean) for key in shared]

    def _judge(self, record: Record, value: float, cell: Cell, in_baseline: bool) -> CellReading:
        results, error = self.results, percent_off(value, cell.mean)
        is_event = abs(error) > self.limit and (self.knows_its_limit or not in_baseline)
        results.judged += 1
        results.recent_errors = (*results.recent_errors, abs(error))[-_TREND_LENGTH:]
        if is_event:
            results.events = with_event(results.events, record)
        elif in_baseline:
            results.healthy += 1
            results.healthy_squares += error**2
        return CellReading(cell.mean, error, is_event)

    def _index(self, name: Quantity, record: Record) -> int:
        if (tolerance := self._settings.tolerances.get(name)) is not None:
            return math.floor(float(getattr(record, name)) / (2 * tolerance))
        return math.floor(math.log(getattr(record, _POSITIVE_FORM.get(name, name))) / (2 * RELATIVE_TOLERANCES[name]))

    def _make_room(self) -> bool:
        """Drop the oldest cells that never became usable, up to a tenth of the cap."""
        if not self._full:
            thin = (key for key, cell in self.cells.items() if cell.records < CELL_EVIDENCE)
            dropped = list(islice(thin, self._settings.max_cells // 10))
            for key in dropped:
                del self.cells[key]
            self._full = not dropped
        return not self._full
