"""Streams the rows below a header as blocks of columns."""

import csv
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from agent.config.history_settings import HistorySettings
from agent.core.batch import Flags, Floats
from agent.core.errors import InputError
from agent.history.header import find_header, rows_of
from agent.history.numbers import Numbers
from agent.history.preambles import described_header
from agent.history.problems import CellError
from agent.history.quick import Parsed, QuickParser
from agent.history.textfile import LONGEST_LINE, TextFile

_MOST_DOUBTFUL_ROWS = 12
"""Below the header (units) or at the end (totals)."""
_BLOCKS_AHEAD = 2
MOST_IDLE_LINES, MOST_IDLE_CHARACTERS = 1_500_000, 50_000_000
"""Without data. A spreadsheet may write a million empty rows."""

RowCheck = Callable[[list[str]], str | None]
"""Why a row is no data. An empty text means that it needs no mention."""


@dataclass(frozen=True, slots=True)
class Block:
    lines: Sequence[int]
    cells: Mapping[int, Sequence[str]]
    numbers: tuple[Floats, Flags] | None = None
    """The numeric columns, and which cells are filled, if all were plain. They are not in `cells` then."""


class Grid:
    def __init__(
        self, file: TextFile, settings: HistorySettings, wanted: Mapping[str, str], recipes: Collection[str] = ()
    ) -> None:
        self.file, self.path = file, file.path
        self.header = header = described_header(file) or find_header(file, wanted, recipes)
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

    def blocks(
        self,
        check: RowCheck,
        texts: Sequence[int],
        numeric: Sequence[int] = (),
        *,
        padded: bool = False,
        free: Sequence[int] = (),
        marker: str = "",
    ) -> Iterator[Block]:
        """With `numeric` or `free` columns, the `texts` must be times: then a plain block skips the slow way.

        A `padded` row may lack its last cells. The `free` columns hold any text, either way. A block that has the
        `marker` in it goes the slow way, on which `check` sees each row.
        """
        self.skipped.clear()
        if self.header.line > 1:
            self.skipped["above the header"] = self.header.line - 1
        sorter = _RowSorter(self, check, 0 if padded else max((*texts, *free, *numeric), default=0) + 1)
        idle = IdleLines(self.path)
        for line, text, parsed in self._parsed_ahead(
            QuickParser(len(self.names), self.header.separator, texts, numeric, free)
        ):
            if parsed is not None and not sorter.doubtful and not (marker and marker in text):
                sorter.seen_data = True
                lines = range(line, line + len(parsed.numbers))
                cells = dict(zip((*texts, *free), parsed.texts, strict=True))
                yield Block(lines, cells, (parsed.numbers, parsed.filled))
                continue
            is_blank = not text.strip(f"{self.header.separator} \t\n")
            kept = [] if is_blank else sorter.data_rows(line, text)
            idle.count(line, text, len(kept))
            if kept:
                columns = list(zip(*(row for _, row in kept), strict=False))
                yield Block([number for number, _ in kept], {at: columns[at] for at in (*texts, *free, *numeric)})
        if sorter.doubtful:
            self.skipped["after the data" if sorter.seen_data else "without data"] += len(sorter.doubtful)

    def _parsed_ahead(self, parser: QuickParser) -> Iterator[tuple[int, str, Parsed | None]]:
        """The next blocks are parsed on other cores while the caller works on this one."""
        coming: deque[tuple[int, str, str | None, Future[Parsed | None]]] = deque()

        def oldest() -> tuple[int, str, Parsed | None]:
            line, text, decimal, parsed = coming.popleft()
            return line, text, parsed.result() if decimal == self.numbers.decimal else None

        with ThreadPoolExecutor(_BLOCKS_AHEAD) as pool:
            for number, (line, text) in enumerate(self.file.blocks()):
                if line <= self.header.line:
                    line, text = self.header.line + 1, "".join(text.split("\n", self.header.line)[self.header.line :])
                coming.append((line, text, self.numbers.decimal, pool.submit(parser.parse, text, self.numbers.decimal)))
                if len(coming) > _BLOCKS_AHEAD or not number:  # many a caller wants only the first block
                    yield oldest()
            while coming:
                yield oldest()


class IdleLines:
    """Refuses a file that goes on and on without data, as a small compressed one can for minutes."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lines = self._characters = 0

    def count(self, line: int, text: str, rows: int) -> None:
        """Of a block that begins at `line`. Each of its `rows` of data makes up for a few lines without."""
        self._lines = max(self._lines + text.count("\n") - 10 * rows, 0)
        self._characters = max(self._characters + len(text) - LONGEST_LINE * rows, 0)
        if self._lines > MOST_IDLE_LINES or self._characters > MOST_IDLE_CHARACTERS:
            raise InputError(
                f"{self._path}, at or after line {line:,}: over {MOST_IDLE_LINES:,} lines, or "
                f"{MOST_IDLE_CHARACTERS:,} characters, are empty or hold no data; remove them"
            )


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
                if not any(row):
                    continue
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
                whole = row if len(row) >= width else row + [""] * (width - len(row))
                problem = check(whole)
                if problem is None and len(row) >= self._needed:
                    self._take_data()
                    kept.append((begins, whole))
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
        elif row[0].startswith(("#", "//END")) and not row[0].startswith("###"):
            self._grid.skipped["of comment"] += 1
        else:
            self.doubtful.append((line, problem))
            if len(self.doubtful) > _MOST_DOUBTFUL_ROWS:
                raise self._error()

    def _error(self) -> InputError:
        return InputError(f"{self._grid.path}, line {self.doubtful[0][0]}: {self.doubtful[0][1]}")
