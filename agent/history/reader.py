"""Streams a wide CSV file, a column a tag, as the engine's items."""

import csv
import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from operator import itemgetter
from pathlib import Path

import numpy as np

from agent.config.settings import Settings
from agent.core.batch import Batch, Flags, Floats, Quality
from agent.core.errors import InputError
from agent.core.stream import Advance, Gap, Item
from agent.core.text import counted, duration_text
from agent.history.cells import CellError, TimeReader, looks_like_time, read_numbers
from agent.history.layout import find_layout
from agent.history.rhythm import find_rhythm
from agent.history.textfile import LONGEST_LINE, TextFile

_CELLS_PER_CHUNK = 200_000
_MOST_ROWS_PER_CHUNK = 20_000
_LAST_ROW_HOLDS = 5
_MOST_ROWS_WITHOUT_TIME = 5
"""Below the header (units) or at the end (totals)."""
_SEPARATOR_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}

csv.field_size_limit(LONGEST_LINE)


@dataclass(frozen=True, slots=True)
class _Chunk:
    times: Floats
    values: Floats
    """Indexed by (row, tag), as `filled` is."""
    filled: Flags


class HistoryFile:
    """Opening one checks its header and first rows, so most mistakes show before any work is done."""

    def __init__(self, path: Path, settings: Settings, tags: Sequence[str], needs: Sequence[Collection[str]]) -> None:
        """Batches number tags as `tags` does. `needs` lists the tags of each asset or alarm to be served."""
        self.text = TextFile(path, settings.history.encoding)
        self.path = path
        self._settings = settings.history
        needed = set[str]().union(*needs)
        wanted = {tag: settings.tag(tag).column or tag for tag in tags if tag in needed}
        self._layout = find_layout(self.text, wanted, needs, settings.history.time_column)
        self.tags = [tag for tag in tags if tag in self._layout.columns]
        self._numbers = np.flatnonzero(np.isin(tags, self.tags))
        self._discrete = np.isin(self.tags, list(settings.discrete_tags))
        self._holds_time = [settings.tag(tag).kind == "datetime" for tag in self.tags]
        self.counts: Counter[str] = Counter()

        first = next(self._chunks(), None)
        if first is None:
            raise InputError(f"{path} has no rows below its header on line {self._layout.header_line}")
        self._check_first(first)
        self.starts = float(first.times[0])
        changes = _changes(first)
        analog = first.filled[:, ~self._discrete].any(axis=1)
        lively = bool(analog.any() and changes[analog][:, ~self._discrete].any(axis=1).mean() > 0.5)
        discrete_changes = np.asarray(changes[:, self._discrete].any(axis=1)) if self._discrete.any() else None
        self.rhythm = find_rhythm(first.times, discrete_changes, lively)
        # Where a scan fills a column in nearly every row, an empty cell is a lost value. Elsewhere it is a held one.
        self._always_filled = (first.filled.mean(axis=0) > 0.8) & (self.rhythm.period is not None)

    def items(self) -> Iterator[Item]:
        """The whole file. The caller decides what lies between this one and the next."""
        self.counts.clear()
        yield self.rhythm.pace
        gap = self._settings.gap or self.rhythm.gap
        jitter = 2 * self.rhythm.pace.resolution if self._discrete.any() else self.rhythm.pace.resolution / 2
        last, unusable = math.nan, np.zeros(len(self.tags), dtype=np.int64)
        held: dict[int, float] = {}
        for chunk in self._chunks():
            steps = np.diff(chunk.times, prepend=last)
            breaks = np.flatnonzero((steps > gap) | (steps < -jitter)).tolist()
            present = chunk.filled | self._always_filled
            unusable += (present & ~np.isfinite(chunk.values)).sum(axis=0)
            for start, end in zip([0, *breaks], [*breaks, len(steps)], strict=True):
                if self.rhythm.period is not None and not self._always_filled.all():
                    _hold_through(chunk.values[start:end], present[start:end], held)
                row, tag = np.nonzero(present[start:end])
                values = chunk.values[start + row, tag]
                quality = np.where(np.isfinite(values), Quality.GOOD, Quality.BAD).astype(np.uint8)
                yield Batch(self._numbers[tag], chunk.times[start + row], values, quality)
                last = float(chunk.times[end - 1]) if end > start else last
                if end < len(steps):
                    self.counts["gap" if steps[end] > 0 else "step back"] += 1
                    held.clear()
                    yield Advance(last)
                    yield Gap("rows are missing" if steps[end] > 0 else "time has stepped back")
            self.counts["row"] += len(steps)
            self.counts["bad value"] = int(unusable.sum())
        if self.counts["row"] > 10 and self.counts["step back"] > self.counts["row"] / 4:
            raise InputError(f"{self.path}: the rows are not in time order; sort them, oldest first")
        # In a log of changes the last row holds too, and a machine needs a moment to judge it.
        settles = self.rhythm.period is None and self._discrete.any()
        yield Advance(last + settles * _LAST_ROW_HOLDS * self.rhythm.pace.skew)

    def summary(self) -> str:
        """What was understood, once `items` has run."""
        period, counts = self.rhythm.period, self.counts
        parts = [
            f"{counted(counts['row'], 'row')} {f'every {duration_text(period)}' if period else 'logged on change'}",
            f"{self.text.encoding}, {_SEPARATOR_NAMES[self._layout.separator]}",
            f"{self._time_form} from column {'+'.join(self._layout.names[at] for at in self._layout.time_columns)!r}",
        ]
        if counts["gap"]:
            gap = duration_text(self._settings.gap or self.rhythm.gap)
            parts.append(f"{counted(counts['gap'], 'gap')} of over {gap} (see [history] gap)")
        if counts["step back"]:
            parts.append(f"time steps back {counted(counts['step back'], 'time')}")
        parts += [counted(counts[what], what) for what in ("bad value", "skipped line") if counts[what]]
        return f"{self.path}: {'; '.join(parts)}"

    def _check_first(self, first: _Chunk) -> None:
        steps = np.diff(first.times)
        if len(steps) > 10 and np.mean(steps < 0) > 0.25:
            raise InputError(f"{self.path}: the rows are not in time order; sort them, oldest first")
        if len(steps) > 10 and not steps.any():
            raise InputError(f"{self.path}: every row has the same time; set [history] time_column to the right one")
        for at in np.flatnonzero(first.filled.any(axis=0) & np.isnan(first.values).all(axis=0)).tolist():
            if first.filled[:, at].sum() < _MOST_ROWS_PER_CHUNK:
                name = self._layout.names[self._layout.columns[self.tags[at]]]
                raise InputError(f"{self.path}: column {name} holds no numbers, and no states such as TRUE or OFF")

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each data row with its line number."""
        layout = self._layout
        reader = csv.reader(islice(self.text.lines(), layout.header_line, None), delimiter=layout.separator)
        width, time_column = len(layout.names), layout.time_columns[0]
        needed = max(*layout.columns.values(), *layout.time_columns) + 1
        doubtful: list[tuple[int, str]] = []
        seen_data = False
        try:
            for row in reader:
                line = layout.header_line + reader.line_num
                if len(row) > width and any(cell.strip() for cell in row[width:]):
                    raise InputError(
                        f"{self.path}, line {line}: {len(row)} cells under a header of {width}; "
                        "if these are decimal commas, separate the cells with semicolons"
                    )
                if len(row) >= needed and looks_like_time(row[time_column]):
                    if doubtful and seen_data:
                        raise InputError(f"{self.path}, line {doubtful[0][0]}: {doubtful[0][1]}; mend or remove it")
                    seen_data, doubtful = True, []
                    yield line, row
                elif any(cell.strip() for cell in row):
                    self.counts["skipped line"] += 1
                    if [cell.strip() for cell in row] == layout.names or row[0].startswith("#"):
                        continue
                    problem = f"only {len(row)} of {width} cells" if len(row) < needed else ""
                    doubtful.append((line, problem or f"{row[time_column][:40]!r} is not a time"))
                    if len(doubtful) > _MOST_ROWS_WITHOUT_TIME:
                        hint = "" if problem else "; write times as 2026-01-31T08:15:00, or set [history] time_column"
                        raise InputError(f"{self.path}, line {doubtful[0][0]}: {doubtful[0][1]}{hint}")
        except csv.Error as error:
            raise InputError(f"{self.path}, line {layout.header_line + reader.line_num}: {error}") from None

    def _chunks(self) -> Iterator[_Chunk]:
        layout, settings = self._layout, self._settings
        decimal_comma = layout.separator != ","
        pick = itemgetter(*layout.time_columns, *(layout.columns[tag] for tag in self.tags))
        rows = ((line, pick(row)) for line, row in self._rows())
        clock: TimeReader | None = None
        size = min(max(_CELLS_PER_CHUNK // len(self.tags), 2000), _MOST_ROWS_PER_CHUNK)
        while part := list(islice(rows, size)):
            columns = list(zip(*(cells for _, cells in part), strict=True))
            stamps: Sequence[str] = columns.pop(0)
            if len(layout.time_columns) == 2:
                stamps = [f"{day.strip()} {time.strip()}" for day, time in zip(stamps, columns.pop(0), strict=True)]
            clock = clock or TimeReader(stamps[0], settings.timezone, settings.time_unit, decimal_comma)
            self._time_form = clock.form
            values = np.empty((len(part), len(columns)))
            filled = np.empty(values.shape, dtype=bool)
            column = layout.time_columns[0]
            try:
                times = clock.read(stamps)
                for at, cells in enumerate(columns):
                    column = layout.columns[self.tags[at]]
                    if self._holds_time[at]:
                        values[:, at], filled[:, at] = TimeReader("", settings.timezone, None, False).read_values(cells)
                    else:
                        values[:, at], filled[:, at] = read_numbers(cells, decimal_comma)
                    if self._discrete[at]:
                        _require_whole(values[:, at], cells)
            except CellError as error:
                name = layout.names[column]
                raise InputError(f"{self.path}, line {part[error.row][0]}, column {name}: {error}") from None
            yield _Chunk(times, values, filled)


def _hold_through(values: Floats, present: Flags, held: dict[int, float]) -> None:
    """Fill empty cells with the value before, since in a scanned file every row is a sample. `held` carries over."""
    for at in range(values.shape[1] if len(values) else 0):
        if at in held and not present[0, at]:
            values[0, at], present[0, at] = held[at], True
        source = np.maximum.accumulate(np.where(present[:, at], np.arange(len(values)), -1))
        values[:, at], present[:, at] = values[source, at], source >= 0
        if present[-1, at]:
            held[at] = float(values[-1, at])


def _require_whole(values: Floats, cells: Sequence[str]) -> None:
    broken = np.flatnonzero(np.isfinite(values) & (values != np.round(values)))
    if len(broken):
        problem = f"{cells[broken[0]]!r} is not a whole number; list a measurement under `analog`, not `signals`"
        raise CellError(int(broken[0]), problem)


def _changes(chunk: _Chunk) -> Flags:
    """Which filled cells differ from their column's last filled one."""
    changes = np.zeros(chunk.filled.shape, dtype=bool)
    for at in range(chunk.filled.shape[1]):
        rows = np.flatnonzero(np.isfinite(chunk.values[:, at]))
        changes[rows[1:], at] = chunk.values[rows[1:], at] != chunk.values[rows[:-1], at]
    return changes
