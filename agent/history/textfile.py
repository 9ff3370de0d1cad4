"""Opens a file however it was saved, and gives its text in blocks of whole lines."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import IO, TYPE_CHECKING, cast

import numpy as np

from agent.config.history_settings import HistorySettings
from agent.core.encodings import FALLBACK, find_encoding
from agent.core.errors import InputError
from agent.history.problems import option
from agent.history.workbook import Sheet, check_size

if TYPE_CHECKING:
    from agent.history.parquet import ParquetTable

LONGEST_LINE = 2**20
MOST_PADDING = 100_000_000
_HEAD = 2**20
_SAMPLE = 2**16
_BLOCK = 2**21
_LINES_IN_A_CELL = 200
_GZIP, _ZIP, _OLD_EXCEL, _PARQUET = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
_READ_ERRORS = (OSError, EOFError, zlib.error, UnicodeError, zipfile.BadZipFile, NotImplementedError, RuntimeError)


class TextFile:
    def __init__(self, path: Path, settings: HistorySettings, names: Collection[str] = ()) -> None:
        """`names` are expected in it, which can settle its code page."""
        self.path = path
        self.progress = 0.0
        """The share that the latest reading has passed."""
        self.encoding, self.guessed = "", False
        self._sheet: Sheet | ParquetTable | None = None
        self._separator = settings.separator
        self._member: str | None = None
        with self._reporting():
            if path.exists() and not path.is_file() and not path.is_dir():
                raise InputError(f"{path} is a pipe or a device; history is read twice, so give a file")
            self._size = path.stat().st_size
            with path.open("rb") as raw:
                self._start = raw.read(4)
            if self._start == _OLD_EXCEL or (self._start == _ZIP and self._is_workbook()):
                self._sheet = Sheet(path, settings.sheet)
                return
            if self._start == _PARQUET and self._is_binary():
                from agent.history import parquet  # it is slow to import

                self._sheet = parquet.ParquetTable(path)
                return
            with self._opened() as (content, _):
                found = find_encoding(content.read(_SAMPLE), settings.encoding, names)
        if found is None:
            raise InputError(f"{path} is not a text file; export the history as CSV, xlsx or Parquet")
        self.encoding, self.guessed = found

    @property
    def is_workbook(self) -> bool:
        """Or a Parquet file: its cells are not text."""
        return self._sheet is not None

    @property
    def separator(self) -> str | None:
        """None if the text has to show it."""
        return "\t" if self.is_workbook else self._separator

    @cached_property
    def head(self) -> str:
        """Its first lines."""
        _, text = next(self.blocks(), (1, ""))
        return text[: text.find("\n", _HEAD) + 1 or None]

    @property
    def description(self) -> str:
        if self._sheet is not None:
            return self._sheet.description
        return f"{self.encoding} (a guess; see {option('encoding')})" if self.guessed else self.encoding

    @property
    def is_short(self) -> bool:
        """Reading it once more takes no time to speak of."""
        return len(self.head) < _BLOCK / 8

    def blocks(self) -> Iterator[tuple[int, str]]:
        """Each with the number of its first line. Lines end in a line feed, and no block ends inside a quoted cell."""
        line = 1
        for text, done in self._sheet.pieces() if self._sheet else self._pieces():
            self.progress = done
            if len(text) > LONGEST_LINE and len(text) - (start := text.rfind("\n", 0, -1) + 1) > LONGEST_LINE:
                raise InputError(
                    f"{self.path}, line {line + text.count(chr(10), 0, start)}: longer than {LONGEST_LINE:,} characters"
                )
            if text:
                yield line, text
            line += _line_feeds_in(text)

    def _pieces(self) -> Iterator[tuple[str, float]]:
        with self._reporting(), self._opened() as (content, raw):
            stream = io.TextIOWrapper(
                content, self.encoding, errors=FALLBACK if self.encoding == "utf-8" else "replace"
            )
            padding = 0
            while text := stream.read(_BLOCK):
                text += "" if text.endswith("\n") else stream.readline(LONGEST_LINE + 1)
                if '"' in text and text.count('"') % 2:
                    text += _rest_of_cell(stream)
                # A crash leaves nulls at the end, DOS a Ctrl-Z, and joining files their marks.
                padding += len(text)
                text = text.rstrip("\0\x1a").replace("\ufeff", "")
                if (padding := padding - len(text)) > MOST_PADDING:
                    raise InputError(f"{self.path} has over {MOST_PADDING:,} null characters; remove them")
                yield text if text.endswith("\n") else f"{text}\n", raw.tell() / max(self._size, 1)

    def _is_binary(self) -> bool:
        """A text may begin with a column PAR1."""
        with self.path.open("rb") as raw:
            return b"\0" in raw.read(_SAMPLE)

    def _is_workbook(self) -> bool:
        with zipfile.ZipFile(self.path) as archive:
            names = [
                each.filename for each in archive.infolist() if not each.is_dir() and "__MACOSX" not in each.filename
            ]
            if "xl/workbook.xml" in names:
                check_size(self.path, archive)
                return True
        if len(names) != 1:
            raise InputError(
                f"{self.path} is an archive of several files, or a kind of workbook that is not read; unpack it, "
                "or save it as xlsx or CSV"
            )
        self._member = names[0]
        return False

    @contextmanager
    def _opened(self) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
        """The content, and the file on disk."""
        with ExitStack() as stack:
            content: IO[bytes]
            content = raw = stack.enter_context(self.path.open("rb"))
            if self._member is not None:
                content = stack.enter_context(stack.enter_context(zipfile.ZipFile(raw)).open(self._member))
            elif self._start.startswith(_GZIP):
                content = cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=raw)))
            yield content, raw

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except _READ_ERRORS as error:
            raise InputError(f"cannot read {self.path}: {getattr(error, 'strerror', None) or error}") from None


def _line_feeds_in(text: str) -> int:
    """Several times as fast as `str.count`."""
    return int(np.count_nonzero(np.frombuffer(text.encode(errors="replace"), np.uint8) == ord("\n")))


def _rest_of_cell(stream: IO[str]) -> str:
    """A lone quotation mark, as for inches, never closes; then a few more lines do no harm."""
    rest = ""
    for _ in range(_LINES_IN_A_CELL):
        rest += (line := stream.readline(LONGEST_LINE + 1))
        if line.count('"') % 2 or not line.endswith("\n") or len(rest) > LONGEST_LINE:
            break
    return rest
