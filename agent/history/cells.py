"""Reads numbers, states and times out of cells."""

import math
import re
import unicodedata
from collections.abc import Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from agent.core.batch import Flags, Floats
from agent.core.text import LATEST_TIME

_STATES = {"true": 1.0, "on": 1.0, "yes": 1.0, "false": 0.0, "off": 0.0, "no": 0.0}
_STATES |= {"wahr": 1.0, "falsch": 0.0, "vrai": 1.0, "faux": 0.0}
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+(?:[eE][+-]?\d+)?")
_LIKE_A_NUMBER = re.compile(r"[^\w#]{0,3}\d")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})(?:[T ]+(\d{1,2})(:.*))?")
_UNIT_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_EARLIEST = -6e10
"""About the year 70."""


class CellError(ValueError):
    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


def _number(text: str, decimal_comma: bool) -> float:
    """NaN for a text such as "Bad" or "I/O Timeout". A number that cannot be read safely is an error."""
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    if decimal_comma and _DECIMAL_COMMA.fullmatch(text):
        text = text.replace(",", ".")
    try:
        return float(text)
    except ValueError:
        if _LIKE_A_NUMBER.match(text) and "#" not in text:
            raise
        return _STATES.get(text.casefold(), math.nan)


def read_numbers(cells: Sequence[str], decimal_comma: bool) -> tuple[Floats, Flags]:
    """The values, and which cells are filled."""
    try:
        return np.fromiter(map(float, cells), np.float64, len(cells)), np.ones(len(cells), dtype=bool)
    except ValueError:
        pass
    known = {}
    for cell in dict.fromkeys(cells):
        try:
            known[cell] = _number(cell.strip(), decimal_comma)
        except ValueError:
            problem = f"{cell[:40]!r} is not a plain number; export it without units or thousands separators"
            raise CellError(cells.index(cell), problem) from None
    with_comma, with_point = ([cell for cell in known if mark in cell and not math.isnan(known[cell])] for mark in ",.")
    if with_comma and with_point:
        problem = (
            f"{with_comma[0]!r} and {with_point[0]!r} cannot both be decimals; export it without thousands separators"
        )
        raise CellError(cells.index(with_comma[0]), problem)
    values = np.fromiter(map(known.__getitem__, cells), np.float64, len(cells))
    return values, np.fromiter(map(bool, map(str.strip, cells)), bool, len(cells))


def looks_like_time(cell: str) -> bool:
    return bool(_LIKE_A_NUMBER.match(cell.strip()))


class TimeReader:
    """Reads one file's times, in order. The first cell settles their form."""

    def __init__(self, first: str, zone: str, unit: str | None, decimal_comma: bool) -> None:
        self._zone = ZoneInfo(zone)
        self._decimal_comma = decimal_comma
        self._last, self._step = -math.inf, 0.0
        try:
            size = abs(_number(first.strip(), decimal_comma))
        except ValueError:
            size = math.nan
        self._scale: float | None = None
        self.form = f"ISO times ({zone} unless they say otherwise)"
        if not math.isnan(size):
            # Seconds would put these beyond the year 5000.
            unit = unit or ("s" if size < 1e11 else "ms" if size < 1e14 else "us" if size < 1e17 else "ns")
            self._scale, self.form = _UNIT_SECONDS[unit], f"times in {unit}"

    def read(self, cells: Sequence[str]) -> Floats:
        if self._scale is None:
            times = np.fromiter(map(self._date_time, cells), np.float64, len(cells))
        else:
            times = read_numbers(cells, self._decimal_comma)[0] * self._scale
        wrong = np.flatnonzero(~((times > _EARLIEST) & (times < LATEST_TIME)))
        if len(wrong):
            row = int(wrong[0])
            expected = "as 2026-01-31T08:15:00 or as seconds" if self._scale is None else "as numbers, like the first"
            raise CellError(row, f"{cells[row][:40]!r} is not a time; write times {expected}")
        return times

    def read_values(self, cells: Sequence[str]) -> tuple[Floats, Flags]:
        """For a tag that holds a date and time: NaN where a cell does not, and which cells are filled."""
        return np.array([self._date_time(cell) for cell in cells]), np.array([bool(cell.strip()) for cell in cells])

    def _date_time(self, cell: str) -> float:
        text = cell.strip().upper().removesuffix("UTC").rstrip()
        try:
            try:
                moment = datetime.fromisoformat(text)
            except ValueError:
                if (match := _YEAR_FIRST.fullmatch(text)) is None:
                    raise
                year, month, day, hour, rest = match.groups()
                moment = datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}T{hour or 0:0>2}{rest or ':00'}")
            if moment.tzinfo is None:
                moment = moment.replace(tzinfo=ZoneInfo("UTC") if cell.strip().endswith("UTC") else self._zone)
            time = moment.timestamp()
            if time < self._last - 60 or (time == self._last and self._step >= 1800):
                # When the clocks go back, an hour comes twice. At any other time this changes nothing.
                time = max(time, moment.replace(fold=1).timestamp())
        except (ValueError, OverflowError):
            return math.nan
        self._step, self._last = time - self._last, time
        return time
