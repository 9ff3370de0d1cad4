"""Streams the rows below a header as blocks of columns."""

import csv
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from agent.config.settings import HistorySettings
from agent.core.batch import Floats
from agent.core.errors import InputError
from agent.history.header import find_header, rows_of
from agent.history.numbers import Numbers
from agent.history.problems import CellError
from agent.history.textfile import TextFile

_MOST_DOUBTFUL_ROWS = 12
"""Below the header (units) or at the end (totals)."""
_LONGEST_KEY = 48
_SWAP_MARKS = str.maketrans(",.", ".,")

RowCheck = Callable[[list[str]], str | None]
"""Why a row is no data. An empty text means that it needs no mention."""


@dataclass(frozen=True, slots=True)
class Block:
    lines: Sequence[int]
    cells: Mapping[int, Sequence[str]]
    numbers: Floats | None = None
    """By (row, column), if every cell of the numeric columns was a plain number. They are not in `cells` then."""


class Grid:
    def __init__(self, file: TextFile, settings: HistorySettings, wanted: Mapping[str, str]) -> None:
        self.file, self.path = file, file.path
        self.header = header = find_header(file, wanted)
        self.names = header.names
        self.numbers = Numbers(settings.decimal, header.separator)
        self.skipped: Counter[str] = Counter()
        """Lines of the latest reading, by cause."""
        self.where = f"{self.path}, line {header.line}"

    @contextmanager
    def reading(self, block: Block, column: int) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            name = self.names[column] or column + 1
            raise InputError(f"{self.path}, line {block.lines[error.row]}, column {name}: {error}") from None

    def blocks(self, check: RowCheck, texts: Sequence[int], numeric: Sequence[int] = ()) -> Iterator[Block]:
        """With `numeric` columns, the `texts` must be times: then a block that is all digits skips the slow way."""
        self.skipped.clear()
        if self.header.line > 1:
            self.skipped["above the header"] = self.header.line - 1
        sorter = _RowSorter(self, check, max((*texts, *numeric), default=0) + 1)
        for line, text in self.file.blocks():
            if line <= self.header.line:
                line, text = self.header.line + 1, "".join(text.split("\n", self.header.line)[self.header.line :])
            if numeric and not sorter.doubtful and (block := self._quickly(line, text, texts, numeric)):
                sorter.seen_data = True
                yield block
            elif kept := sorter.data_rows(line, text):
                columns = list(zip(*(row for _, row in kept), strict=False))
                yield Block([number for number, _ in kept], {at: columns[at] for at in (*texts, *numeric)})
        if sorter.doubtful:
            self.skipped["after the data" if sorter.seen_data else "without data"] += len(sorter.doubtful)

    def _quickly(self, line: int, text: str, texts: Sequence[int], numeric: Sequence[int]) -> Block | None:
        separator, decimal = self.header.separator, self.numbers.decimal
        swapped = decimal == ","
        if separator == " " or (swapped and separator == ",") or (decimal is None and separator == ";" and "." in text):
            return None
        lines = (text.translate(_SWAP_MARKS) if swapped else text).split("\n")[:-1]
        kinds = (
            dict.fromkeys(range(len(self.names)), "U1")
            | dict.fromkeys(numeric, "f8")
            | dict.fromkeys(texts, f"U{_LONGEST_KEY}")
        )
        try:
            with warnings.catch_warnings(action="ignore"):
                layout = np.dtype([(f"c{at}", kind) for at, kind in kinds.items()])
                table = np.loadtxt(lines, layout, comments=None, delimiter=separator, quotechar='"', ndmin=1)
        except ValueError:
            return None
        if not 0 < len(table) == len(lines) or set(texts) & set(numeric):
            return None
        if not all(np.char.isdigit(table[f"c{at}"].astype("U1")).all() for at in texts):
            return None
        cells = {at: table[f"c{at}"].tolist() for at in texts}
        if swapped:
            cells = {at: "\n".join(own).translate(_SWAP_MARKS).split("\n") for at, own in cells.items()}
        distinct = list(dict.fromkeys(numeric))
        values = structured_to_unstructured(table[[f"c{at}" for at in distinct]], copy=True)
        order = slice(None) if len(distinct) == len(numeric) else [distinct.index(at) for at in numeric]
        return Block(range(line, line + len(lines)), cells, np.ascontiguousarray(values[:, order]))


class _RowSorter:
    """A row that is no data may stand before or after the data. Amid it, it is an error."""

    def __init__(self, grid: Grid, check: RowCheck, needed: int) -> None:
        self._grid, self._check, self._needed = grid, check, needed
        self.doubtful: list[tuple[int, str]] = []
        self.seen_data = False

    def data_rows(self, first_line: int, text: str) -> list[tuple[int, list[str]]]:
        grid, check, kept = self._grid, self._check, []
        reader, width, line = rows_of(text, grid.header.separator), len(grid.names), first_line - 1
        begins = first_line
        try:
            for row in reader:
                begins, line = line + 1, first_line - 1 + reader.line_num
                if (
                    line > begins
                    and sum(cell.count(grid.header.separator) for cell in row if "\n" in cell) >= width - 1
                ):
                    raise InputError(f"{grid.path}, line {begins}: a quotation mark is not closed; mend the line")
                if len(row) > width and any(cell.strip() for cell in row[width:]) and not row[0].startswith("#"):
                    raise InputError(
                        f"{grid.path}, line {line}: {len(row)} cells under a header of {width}; "
                        "if these are decimal commas, separate the cells with semicolons"
                    )
                problem = check(row if len(row) >= width else row + [""] * (width - len(row)))
                if problem is None and len(row) >= self._needed:
                    self._take_data()
                    kept.append((begins, row))
                elif problem != "" and any(cell.strip() for cell in row):
                    self._doubt(begins, row, problem or f"only {len(row)} of {width} cells; mend or remove it")
        except csv.Error as error:
            raise InputError(f"{grid.path}, line {begins}: {error}") from None
        return kept

    def _take_data(self) -> None:
        if self.doubtful:
            if self.seen_data:
                raise self._error()
            self._grid.skipped["below the header"] += len(self.doubtful)
            self.doubtful = []
        self.seen_data = True

    def _doubt(self, line: int, row: list[str], problem: str) -> None:
        if [cell.strip() for cell in row] == self._grid.names:
            self._grid.skipped["repeating the header"] += 1 + len(self.doubtful)
            self.doubtful, self.seen_data = [], False  # joined exports bring their titles and units along
        elif row[0].startswith("#") and not row[0].startswith("###"):
            self._grid.skipped["of comment"] += 1
        else:
            self.doubtful.append((line, problem))
            if len(self.doubtful) > _MOST_DOUBTFUL_ROWS:
                raise self._error()

    def _error(self) -> InputError:
        return InputError(f"{self._grid.path}, line {self.doubtful[0][0]}: {self.doubtful[0][1]}")
