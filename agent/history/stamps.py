"""Parses dates and times of day, as arrays.

Cells that differ only in their digits have one shape. Each shape is parsed once, and its digits are read by position.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from agent.core.batch import Flags, Floats, Indices

_SHAPE = str.maketrans("012345678\n", "999999999 ")
_LONGEST = 64
_MONTH_NAMES = (
    "january januar janvier enero января",
    "february februar février febrero февраля",
    "march märz mrz mars marzo марта",
    "april avril abril апреля",
    "may mai mayo мая",
    "june juni juin junio июня",
    "july juli juillet julio июля",
    "august août agosto августа",
    "september septembre septiembre сентября",
    "october oktober octobre octubre октября",
    "november novembre noviembre ноября",
    "december dezember décembre diciembre декабря",
)
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3, "msk": 3}
_ZONES |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "akst": -9, "akdt": -8}
_ZONES |= {"hst": -10, "wet": 0, "west": 1, "sast": 2, "brt": -3, "sgt": 8, "hkt": 8, "jst": 9, "kst": 9}
_ZONES |= {"awst": 8, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
SHARED_ZONE_NAMES = ("cst", "ist", "bst", "ast", "adt", "gst")
"""Each stands for several zones, so such a time is read as one that names none."""
_WORD = r"[^\W\d_]{3,10}"
_DATES = (
    r"(?P<y>9999)(?P<mark>[-/. ]) ?(?P<m>99?)(?P=mark) ?(?P<d>99?)\.?",
    r"(?P<a>99?)(?P<mark>[-/.]) ?(?P<b>99?)(?P=mark) ?(?P<c>9999|99)\.?",
    rf"(?P<d>99?)(?:st|nd|rd|th)?[-/. ]*(?P<month>{_WORD})[-/., ]*(?P<y>9999|99)",
    rf"(?P<y>9999)[-/ ](?P<month>{_WORD})[-/ ](?P<d>99?)",
    rf"(?P<month>{_WORD})[-/. ]+(?P<d>99?)(?:st|nd|rd|th)?[-/, ]+(?P<y>9999|99)",
)
_HOUR_ALONE = r"(?= ?[ap]\.?m)|(?<![_-]9)(?<![_-]99)(?=\s*$)"
_CLOCK = rf"(?P<H>99?)(?:[:.h-](?P<M>99?)(?:[:.-](?P<S>99?)(?:[.,:](?P<f>9+))?)?|{_HOUR_ALONE})"
_AFTER = (
    r"(?:\s?(?P<half>[ap])\.?m\.?)?\s*(?P<zone>[a-z]{1,4})?(?:(?P<sign>[+-])(?P<zh>99?)(?::?(?P<zm>99))?)?(?: utc)?"
)
_BEFORE = r"\s*(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+|l?dtl?#|')?"
_FORMS = [
    re.compile(rf"{_BEFORE}{form}\s*", re.IGNORECASE)
    for form in (
        *(rf"{date}(?:(?:[T_-]|[,;]?\s+(?:at |- )?){_CLOCK}{_AFTER})?" for date in _DATES),
        rf"(?P<y>9999)(?P<m>99)(?P<d>99)(?:[T _-]?(?P<H>99):?(?P<M>99)(?::?(?P<S>99)(?:[.,]?(?P<f>9+))?)?{_AFTER})?",
        rf"(?P<H>9{{1,5}}):(?P<M>99)(?::(?P<S>99)(?:[.,:](?P<f>9+))?)?{_AFTER}",
    )
]
_ORDERS = {"dmy": ("c", "b", "a"), "mdy": ("c", "a", "b"), "ymd": ("a", "b", "c")}
"""Which of the three numbers are the year, the month and the day."""


class Stamps(NamedTuple):
    seconds: Floats
    """Since 1970, or since midnight where there is no date. NaN for a cell that is neither."""
    zoned: Flags
    """The cell names its zone, so `seconds` is UTC."""


@lru_cache(maxsize=4096)
def _form(shape: str) -> re.Match[str] | None:
    found = (form.fullmatch(shape) for form in _FORMS if len(shape) <= _LONGEST)
    return next((each for each in found if each and _is_known(each.groupdict())), None)


def _is_known(parts: dict[str, str | None]) -> bool:
    zone = (parts["zone"] or "z").casefold()
    return zone in (*_ZONES, *SHARED_ZONE_NAMES) and (not parts.get("month") or _month(parts["month"] or "") > 0)


def _month(word: str) -> int:
    start = unicodedata.normalize("NFC", word).casefold()
    return next(
        (n for n, names in enumerate(_MONTH_NAMES, 1) if any(name.startswith(start) for name in names.split())), 0
    )


def form_of(cell: str) -> dict[str, str] | None:
    """The parts that a cell has, in its shape."""
    form = _form(cell[: _LONGEST + 1].translate(_SHAPE))
    return form and {name: text for name, text in form.groupdict().items() if text}


def has_date(cell: str) -> bool:
    """A bare number does not count, though it may be a compact date."""
    form = form_of(cell)
    return (
        form is not None
        and ("y" in form or "c" in form)
        and not re.fullmatch(r"[\d.,]*", cell.strip().replace(".", "x", cell.count(".") > 1))
    )


def is_time_of_day(cell: str) -> bool:
    form = form_of(cell)
    return form is not None and "y" not in form and "c" not in form


def parse(cells: Sequence[str], order: str) -> Stamps:
    """`order` applies to dates of three numbers that do not begin with the whole year."""
    seconds, zoned = np.full(len(cells), np.nan), np.zeros(len(cells), dtype=bool)
    for shape, rows, text in _by_shape(cells):
        if (form := _form(shape)) is not None:
            digits = np.frombuffer(text.encode("ascii", "replace"), np.uint8).reshape(-1, len(shape))
            seconds[rows] = _seconds(form, digits, order)
            zoned[rows] = bool(form["sign"]) or (form["zone"] or "").casefold() in _ZONES
    return Stamps(seconds, zoned)


def _by_shape(cells: Sequence[str]) -> Iterator[tuple[str, Indices | slice, str]]:
    """Each shape with its rows, and their cells joined."""
    if not cells:
        return
    joined, first = "".join(cells), cells[0].translate(_SHAPE)
    if len(joined) == len(first) * len(cells) and joined.translate(_SHAPE) == first * len(cells):
        yield first, slice(None), joined
        return
    groups: dict[str, list[int]] = {}
    for row, cell in enumerate(cells):
        groups.setdefault(cell.translate(_SHAPE), []).append(row)
    for shape, rows in groups.items():
        yield shape, np.array(rows), "".join([cells[row] for row in rows])


def _seconds(form: re.Match[str], digits: np.ndarray, order: str) -> Floats:
    parts = form.groupdict()
    by_place = digits.T.copy() - np.uint8(ord("0"))

    def number(name: str, most: int = 9) -> np.ndarray:
        total = np.zeros(len(digits), dtype=np.int64)
        for at in range(*form.span(name))[:most] if parts.get(name) else ():
            total *= 10
            total += by_place[at]
        return total

    hour, minute, second = number("H"), number("M"), number("S")
    valid = (minute < 60) & (second <= 60)
    if parts["half"]:
        valid &= hour <= 12
        hour = hour % 12 + 12 * (parts["half"].lower() == "p")
    clock = 3600 * hour + 60 * minute + second
    offset = 3600 * _ZONES.get((parts["zone"] or "").casefold(), 0) + (3600 * number("zh") + 60 * number("zm")) * (
        -1 if parts["sign"] == "-" else 1
    )
    days: np.ndarray | int = 0
    if parts.get("y") or parts.get("c"):
        y, m, d = _ORDERS[order] if parts.get("c") else ("y", "m", "d")
        year, day = number(y), number(d)
        month = np.full(len(digits), _month(parts["month"])) if parts.get("month") else number(m)
        if len(parts[y]) <= 2:
            year += np.where(year < 70, 2000, 1900)
        months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
        first, following = (each.astype("datetime64[D]").astype(np.int64) for each in (months, months + 1))
        valid &= (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first) & (clock <= 86400)
        days = first + day - 1
    fraction = number("f") / 10 ** min(len(parts["f"] or ""), 9)
    return np.asarray(np.where(valid, 86400 * days + clock - offset + fraction, np.nan))
