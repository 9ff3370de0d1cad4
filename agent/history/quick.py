"""Parses a block of plain rows with Arrow, several times faster than cell by cell. Anything unusual is left alone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import csv

from agent.core.batch import Flags, Floats


class Parsed(NamedTuple):
    texts: list[list[str]]
    numbers: Floats
    """By (row, column), as `filled` is."""
    filled: Flags


class QuickParser:
    def __init__(
        self, width: int, separator: str, texts: Sequence[int], numeric: Sequence[int], free: Sequence[int] = ()
    ) -> None:
        """Each of the `texts` must begin with a digit, as a time does. The `free` ones, given after them, need not."""
        self._usable = separator != " " and separator.isascii() and {*texts, *free}.isdisjoint(numeric)
        self._usable &= bool(numeric or (texts and free))
        self._separator = separator
        self._texts, self._numeric = [str(at) for at in texts], [str(at) for at in numeric]
        self._free = [str(at) for at in free]
        self._names = [str(at) for at in range(width)]

    def parse(self, text: str, decimal: str | None) -> Parsed | None:
        """It lets go of the interpreter, so another thread can run it."""
        # 1.234 between semicolons may be a thousand, until another cell has shown the decimal mark.
        in_doubt = decimal == self._separator or (decimal is None and self._separator == ";" and "." in text)
        if not self._usable or (self._numeric and in_doubt):
            return None
        content = text.encode(errors="replace")
        if (switches := self._parse_switches(content)) is not None:
            return switches
        types = dict.fromkeys(self._texts + self._free, pa.string()) | dict.fromkeys(self._numeric, pa.float64())
        try:
            table = csv.read_csv(
                pa.py_buffer(content),
                csv.ReadOptions(use_threads=False, block_size=len(content) + 1, column_names=self._names),
                csv.ParseOptions(delimiter=self._separator, ignore_empty_lines=False),
                csv.ConvertOptions(
                    column_types=types, include_columns=list(types), null_values=[""], decimal_point=decimal or "."
                ),
                pa.system_memory_pool(),
            )
        except pa.ArrowException:
            return None
        if not table.num_rows or (b'"' in content and table.num_rows != content.count(b"\n")):
            return None
        (batch,) = table.to_batches()
        if not all(_begin_with_digits(batch.column(name)) for name in self._texts):
            return None
        free = [_strings(batch.column(name)) for name in self._free]
        if b'"' in content and any('"' in "".join(cells) for cells in free):
            return None  # Arrow keeps the quotation marks that follow a blank
        numbers, filled = _numbers([batch.column(name) for name in self._numeric], len(batch))
        return Parsed([_strings(batch.column(name)) for name in self._texts] + free, numbers, filled)

    def _parse_switches(self, content: bytes) -> Parsed | None:
        """In a history of switches each number is one digit, so each cell stands at the same place in every line."""
        width = content.find(b"\n") + 1
        if not width or len(content) % width or self._free or b'"' in content:
            return None
        lines = np.frombuffer(content, np.uint8).reshape(-1, width)
        ends = np.append(np.flatnonzero(lines[0] == ord(self._separator)), width - 1)
        starts, numeric = np.append(0, ends[:-1] + 1), list(map(int, self._numeric))
        if len(ends) != len(self._names) or (ends - starts != 1)[numeric].any():
            return None
        for mark in (ord(self._separator), ord("\n")):
            if not ((lines == mark) == (lines[0] == mark)).all():
                return None
        texts = list(map(int, self._texts))
        digits = lines.take(starts[numeric], axis=1) - np.uint8(ord("0"))
        if digits.max() > 9 or (lines[:, starts[texts]] - np.uint8(ord("0"))).max(initial=0) > 9:
            return None
        columns = (lines[:, [*range(starts[at], ends[at]), width - 1]] for at in texts)
        cells = [each.tobytes().decode().split("\n")[:-1] for each in columns]
        return Parsed(cells, digits.astype(np.float64), np.ones(digits.shape, dtype=bool))


def _numbers(columns: Sequence[pa.Array], rows: int) -> tuple[Floats, Flags]:
    """All columns at once: after each call into Arrow or numpy, this thread may have to wait for the interpreter."""
    filled = np.ones((rows, len(columns)), dtype=bool)
    if not columns:
        return np.empty(filled.shape), filled
    joined = pa.concat_arrays(columns, pa.system_memory_pool())
    bits, content = joined.buffers()
    numbers = np.frombuffer(content, np.float64, len(joined)).reshape(-1, rows).T.copy()
    if joined.null_count:
        filled[:] = (
            np.unpackbits(np.frombuffer(bits, np.uint8), count=len(joined), bitorder="little").reshape(-1, rows).T
        )
        numbers[~filled] = np.nan
    return numbers, filled


def _strings(column: pa.Array) -> list[str]:
    offsets = np.frombuffer(column.buffers()[1], np.int32, len(column) + 1)
    joined = np.insert(np.frombuffer(column.buffers()[2], np.uint8, offsets[-1]), offsets[1:-1], ord("\n"))
    return joined.tobytes().decode().split("\n")


def _begin_with_digits(column: pa.Array) -> bool:
    offsets = np.frombuffer(column.buffers()[1], np.int32, len(column) + 1)
    if not np.diff(offsets).all():
        return False
    return bool(np.all(np.frombuffer(column.buffers()[2], np.uint8)[offsets[:-1]] - np.uint8(ord("0")) < 10))
