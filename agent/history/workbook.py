"""Reads one sheet of an Excel workbook as tab-separated text, so that it is understood as any other file is."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook

from agent.config.problems import suggestion
from agent.core.errors import InputError
from agent.core.text import listing
from agent.history.problems import option

LARGEST_UNPACKED = 512 * 2**20
MOST_CELLS = 20_000_000
_PIECE = 2**22
_ROWS_AT_ONCE = 2000
_COLUMN = re.compile(rb"""\sr=["']([A-Za-z]+)\d""")
_ROW = re.compile(rb"""\sr=["'][A-Za-z]*(\d{1,12})""")


def check_size(path: Path, archive: zipfile.ZipFile) -> None:
    """A workbook is held in memory as a full rectangle, so a small file can ask for a great deal."""
    if sum(each.file_size for each in archive.infolist()) > LARGEST_UNPACKED:
        raise InputError(f"{path} unpacks to over {LARGEST_UNPACKED >> 20} MB; save it as CSV, which has no such limit")
    for member in archive.infolist():
        rows = columns = 0
        with archive.open(member) as content:  # reading also proves the stated size
            tail = b""
            while piece := content.read(_PIECE):
                if b"sheetData" in piece or rows:
                    text, tail = tail + piece, piece[-32:]
                    rows = max(rows, 1, *map(int, set(_ROW.findall(text))))
                    columns = max([columns, *map(_column_number, set(_COLUMN.findall(text)))])
                if rows * columns > MOST_CELLS:
                    raise InputError(
                        f"{path} has a sheet of over {MOST_CELLS:,} cells; save it as CSV, which has no such limit"
                    )


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters[:8].upper())))


class Sheet:
    def __init__(self, path: Path, wanted: str | None) -> None:
        """Without a name, it is the sheet with the most cells."""
        try:
            with path.open("rb") as file:
                book = CalamineWorkbook.from_filelike(file)
            names = book.sheet_names
            if wanted is not None and wanted not in names:
                raise InputError(
                    f"{path} has no sheet {wanted!r}{suggestion(wanted, names) or f'; it has {listing(names)}'}"
                )
            sheets = map(book.get_sheet_by_name, names if wanted is None else [wanted])
            self._sheet = max(sheets, key=lambda sheet: sheet.height * sheet.width)
        except (CalamineError, ValueError) as error:
            raise InputError(
                f"cannot read the workbook {path}: {error}; save it as xlsx or CSV, without a password"
            ) from None
        self.description = f"sheet {self._sheet.name!r}"
        if wanted is None and len(names) > 1:
            self.description += f", the largest of {len(names)} (see {option('sheet')})"

    def pieces(self) -> Iterator[tuple[str, float]]:
        """Each with the share of the sheet that is done. Line numbers are row numbers."""
        out = io.StringIO()
        writer = csv.writer(out, delimiter="\t", lineterminator="\n")
        for number, row in enumerate(self._sheet.iter_rows() if self._sheet.height else (), start=1):
            writer.writerow([cell if type(cell) is float and cell % 1 else _text(cell) for cell in row])
            if not number % _ROWS_AT_ONCE:
                yield out.getvalue(), number / (self._sheet.total_height + 1)
                out.seek(0)
                out.truncate()
        yield out.getvalue(), 1.0


def _text(cell: Any) -> str:
    if isinstance(cell, str):
        return " ".join(cell.split("\n")).replace("\r", "")
    if isinstance(cell, datetime | time):
        return cell.isoformat(timespec="milliseconds")
    if isinstance(cell, date):
        return f"{cell.isoformat()}T00:00:00.000"
    if isinstance(cell, timedelta):
        return str(cell.total_seconds())
    return str(cell).removesuffix(".0")
