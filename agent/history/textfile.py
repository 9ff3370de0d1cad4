"""Opens a text file however it was saved, and refuses what is not text."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, cast

from agent.core.errors import InputError

LONGEST_LINE = 2**20
_SAMPLE = 2**16
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class TextFile:
    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path = path
        self.position = 0
        """Bytes of the file on disk that the latest reading has passed."""
        try:
            if path.exists() and not path.is_file() and not path.is_dir():
                raise InputError(f"{path} is a pipe or a device; history is read twice, so give a file")
            self.size = path.stat().st_size
            with path.open("rb") as raw:
                self._zipped = raw.read(2) == b"\x1f\x8b"
                raw.seek(0)
                sample = self._unpacked(raw).read(_SAMPLE)
        except (OSError, EOFError, zlib.error) as error:
            raise self._unreadable(error) from None
        self.encoding = self._detect(sample, encoding)

    def lines(self) -> Iterator[str]:
        try:
            with self.path.open("rb") as raw:
                text = io.TextIOWrapper(self._unpacked(raw), self.encoding, errors="replace", newline="")
                for number, line in enumerate(iter(lambda: text.readline(LONGEST_LINE + 1), ""), start=1):
                    if len(line) > LONGEST_LINE:
                        raise InputError(f"{self.path}, line {number}: longer than {LONGEST_LINE:,} characters")
                    if not number % 256:
                        self.position = raw.tell()
                    yield line
                self.position = self.size
        except (OSError, EOFError, zlib.error, UnicodeError) as error:
            raise self._unreadable(error) from None

    def _unpacked(self, raw: BinaryIO) -> BinaryIO:
        return cast(BinaryIO, gzip.GzipFile(fileobj=raw)) if self._zipped else raw

    def _unreadable(self, error: Exception) -> InputError:
        return InputError(f"cannot read {self.path}: {getattr(error, 'strerror', None) or error}")

    def _detect(self, sample: bytes, configured: str | None) -> str:
        if sample.startswith(_WORKBOOK_MARKS):
            raise InputError(f"{self.path} is a workbook or an archive; save the sheet as CSV")
        for mark, encoding in _MARKS:
            if sample.startswith(mark):
                return encoding
        if configured is not None:
            return configured
        if b"\0" in sample:
            even, odd = sample[::2].count(0), sample[1::2].count(0)
            if max(even, odd) < len(sample) / 4 or min(even, odd) > len(sample) / 20:
                raise InputError(f"{self.path} is not a text file; export the history as CSV")
            return "utf-16-be" if even > odd else "utf-16-le"
        try:
            codecs.getincrementaldecoder("utf-8")().decode(sample)
        except UnicodeDecodeError:
            # A wrong guess can only spoil column names, and that is reported as a missing column.
            return "cp1252"
        return "utf-8"
