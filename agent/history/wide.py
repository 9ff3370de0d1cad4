"""A file with a column for each tag."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import compress

import numpy as np

from agent.config.history_settings import HistorySettings
from agent.core.batch import Flags, Floats
from agent.core.errors import InputError
from agent.core.text import counted, listing, printable
from agent.history import names as known
from agent.history.chunks import Chunk, Column
from agent.history.clock import Clock
from agent.history.columns import ROW_NUMBERS, counts_rows, has_values, value_columns
from agent.history.grid import Block, Grid
from agent.history.quality import Qualities, is_quality_word
from agent.history.series import MANY_REPEATS, Keys, SeriesFinder
from agent.history.sorting import Spill
from agent.history.survey import restart_step
from agent.history.time_columns import find_time_columns

_QUALITY_OF = re.compile(r"(.+?)[\s._:/-]+(?:quality|validity)", re.IGNORECASE)
_NIAGARA_TITLE = re.compile(r"history:/?([^\n,;]+)")
_MOST_SURVEYS = 3
_ROWS_IN_CACHE = 512
_LINES_BEFORE = 200


class WideTable:
    """A table with one time for each row."""

    layout = "wide"
    holds_values = False
    """Whether a tag that a row lacks has certainly kept its value."""

    def __init__(
        self, grid: Grid, settings: HistorySettings, wanted: Mapping[str, Column], times: tuple[int, ...] = ()
    ) -> None:
        self._grid, self._settings = grid, settings
        self._asked = {tag: column.name for tag, column in wanted.items()}
        self._in_header = {at for found in known.match(grid.names, self._asked).values() for at in found}
        self.clock = Clock(grid, times or find_time_columns(grid, settings, self._in_header), settings)
        self._timing = {*self.clock.columns, *self.clock.spare_columns}
        self.names = known.numbered(["" if at in self._timing else name for at, name in enumerate(grid.names)])
        self.units = grid.header.units
        self.remarks: list[str] = []
        self._quality_of = self._find_qualities()
        self._spill: Spill | None = None
        self._wrapped = False
        self._surveys_left = _MOST_SURVEYS if self.clock.columns and settings.layout is None and not times else 0
        if (value := self._lone_value()) is not None:
            self._name_after_the_file(value)

    def numeric_places(self) -> list[int]:
        qualities = set(self._quality_of.values())
        return [
            at
            for at, name in enumerate(self.names)
            if at not in qualities
            and name
            and (at or known.key(name) not in (*ROW_NUMBERS, "seqno"))
            and has_values(self._grid.header.column(at))
        ]

    def find_series(self) -> Keys | None:
        """The columns that show this not to be a wide table after all. It also finds out whether the rows wrap."""
        if not self.clock.columns:
            return None
        finder, file = self._finder, self._grid.file
        counter = self._grid.header.column(0)[:3]
        # Reading the times twice is slow. Without a sign in the first rows, `_watch` takes over.
        if (
            np.any(self.clock.first_steps <= 0)
            or (finder.texts and not self._in_header)
            or (0 not in self._timing and counts_rows(counter) and int(counter[0]) > 2)
            or (file.is_short and len(self._grid.header.sample) < file.head.count("\n") - self._grid.header.line)
        ):
            rows = finder.survey()
            self._surveys_left *= not rows.complete
            self._wrapped = rows.is_wrapped and not self.clock.backwards
            if not self._wrapped and (keys := finder.by_times(rows)):
                return keys
        return finder.by_values()

    def refusal(self, keys: Keys) -> InputError:
        return self._finder.refusal(keys)

    @cached_property
    def _finder(self) -> SeriesFinder:
        return SeriesFinder(self._grid, self.clock, {*self._in_header, *self._quality_of.values()})

    def _find_qualities(self) -> dict[int, int]:
        """The column of qualities for each column that has one."""
        grid = self._grid
        index = {known.plain(known.split_unit(name)[0]): at for at, name in enumerate(grid.names)}
        owners = ((at, _QUALITY_OF.fullmatch(name)) for at, name in enumerate(grid.names))
        named = {index[known.plain(owner[1])]: at for at, owner in owners if owner and known.plain(owner[1]) in index}
        worded = [
            at
            for at, cell in enumerate(grid.header.sample[0] if grid.header.sample else ())
            if known.key(grid.names[at]) == "quality"
            or (is_quality_word(cell) and all(map(is_quality_word, grid.header.column(at))))
        ]
        worded = [at for at in worded if at not in self._in_header]
        if named or not worded:
            return named
        values = value_columns(grid, {*self._timing, *worded})
        # Beside a weight, Good and Bad are more likely the part's. Only a plain Value may have a lone one.
        if len(values) > 1 and [at + 1 for at in values] == worded:
            return {at: at + 1 for at in values}
        if len(values) == 1 and known.key(grid.names[values[0]]) in known.VALUE:
            return {values[0]: worded[0]}
        return {}

    def _lone_value(self) -> int | None:
        """The column of a file that holds one tag, and calls it just Value."""
        at = known.first_named(self.names, known.VALUE)
        return at if at is not None and self.numeric_places() == [at] else None

    def _name_after_the_file(self, at: int) -> None:
        """The name that is asked for wins. Otherwise a title's does, since several such files are several tags."""
        title = _NIAGARA_TITLE.match(self._grid.file.head)
        titles = [title[1].strip(), title[1].strip().rpartition("/")[2]] if title else []
        stem = re.sub(r"(?:\.(?:csv|tsv|txt|xlsx?|parquet|gz|zip))+$", "", self._grid.path.name, flags=re.IGNORECASE)
        asked = [name for name in (*titles, stem, self.names[at]) if known.match([name], self._asked)]
        self.names[at] = [*asked, *titles, self.names[at]][0]

    def select(self, places: Sequence[int], columns: Sequence[Column]) -> None:
        self._places, self._columns = places, columns
        self._recipes = [at for at, column in zip(places, columns, strict=True) if column.kind == "recipe"]
        self._is_number = np.array([column.kind != "recipe" for column in columns], dtype=bool)
        self._others = list(compress(places, self._is_number))
        self._grid.numbers.study(map(self._grid.header.column, self._others))
        if self._grid.numbers.decimal is None:
            numeric = [at for at in self.numeric_places() if at not in self._recipes]
            self._grid.numbers.study(map(self._grid.header.column, numeric[:200]))
        names = self._grid.names
        self._qualities = {
            at: Qualities(names[own], self._settings.good_quality)
            for at in places
            if (own := self._quality_of.get(at)) is not None
        }
        self._quality_columns = [self._quality_of[at] for at in self._qualities]
        if self.clock.backwards:
            self.remarks.append("newest first, and read oldest first")
        if self._wrapped:
            self.remarks.append("a ring buffer that has wrapped, read from its oldest row")
        if self._asked and (texts := [names[at] for at in self._finder.texts if at not in places]):
            self.remarks.append(f"{counted(len(texts), 'column')} of text not read: {printable(listing(texts))}")
        if renamed := [self.names[at] for at in places if self.names[at].startswith(f"{names[at]} #")]:
            self.remarks.append(f"columns that share a name are numbered: {printable(listing(renamed))}")

    def chunks(self) -> Iterator[Chunk]:
        if not (self.clock.backwards or self._wrapped):
            return self._as_written()
        if self._spill is None:
            self._spill = Spill()
            for chunk in self._as_written():
                row, tag = np.nonzero(chunk.filled)
                self._spill.add(chunk.times[row], tag, chunk.values[row, tag])
        return self._spill.chunks(np.arange(len(self._places)), len(self._places), self.clock.backwards)

    def _as_written(self) -> Iterator[Chunk]:
        self.clock.restart()
        texts = [*self.clock.columns, *self._quality_columns]
        last = np.nan
        plain = all(column.kind in ("number", "whole", "recipe") for column in self._columns)
        for block in self._grid.blocks(
            self.clock.check,
            texts if plain else [*texts, *self._others],
            self._others if plain else (),
            free=self._recipes,
        ):
            chunk = self._chunk(block)
            self._watch(block, np.diff(chunk.times, prepend=last))
            last = chunk.times[-1]
            yield chunk

    def _watch(self, block: Block, steps: Floats) -> None:
        """A second series may begin far down the file. By then the tags have their names, so it can only be refused."""
        steps = -steps if self.clock.backwards else steps
        if not self._surveys_left or not np.any(steps <= 0):
            return
        restarts = steps < -restart_step(steps)
        if restarts.any() or np.mean(steps <= 0) >= MANY_REPEATS / 2:
            self._surveys_left -= 1
            row = int(np.argmax(restarts if restarts.any() else steps <= 0))
            finder = self._finder
            if finder.has_candidates and (keys := finder.by_times(finder.survey(block.lines[row] - _LINES_BEFORE))):
                raise self.refusal(keys)

    def _spoiled(self, block: Block, at: int) -> Flags:
        """The rows in which the column's quality is not good."""
        if at not in self._qualities:
            return np.zeros(len(block.lines), dtype=bool)
        with self._grid.reading(block, self._quality_of[at]):
            return ~self._qualities[at].good(block.cells[self._quality_of[at]])

    def _chunk(self, block: Block) -> Chunk:
        grid, shape = self._grid, (len(block.lines), len(self._places))
        times = self.clock.read(block)
        if block.numbers is None or self._recipes:
            values, filled = np.empty(shape), np.ones(shape, dtype=bool)
            if block.numbers is not None:
                values[:, self._is_number], filled[:, self._is_number] = block.numbers
        else:
            values, filled = block.numbers
        with_fractions = _with_fractions(values) if any(each.kind == "whole" for each in self._columns) else ()
        for number, (at, column) in enumerate(zip(self._places, self._columns, strict=True)):
            if block.numbers is None or column.kind == "recipe":
                with grid.reading(block, at):
                    values[:, number], filled[:, number] = column.read(block.cells[at], grid.numbers, self.clock)
            elif column.kind == "whole" and number in with_fractions:
                with grid.reading(block, at):
                    column.check(values[:, number])
            if at in self._qualities:
                bad = self._spoiled(block, at)
                values[bad, number], filled[bad, number] = np.nan, True
        return Chunk(times, values, filled, np.zeros(len(times), dtype=bool))


def _with_fractions(values: Floats) -> set[int]:
    """The columns that may hold one. Going through them one by one takes several times as long."""
    found = set[int]()
    for start in range(0, len(values), _ROWS_IN_CACHE):
        rows = values[start : start + _ROWS_IN_CACHE]
        if (is_broken := np.floor(rows) < rows).any():
            found.update(np.flatnonzero(is_broken.any(axis=0)).tolist())
    return found
