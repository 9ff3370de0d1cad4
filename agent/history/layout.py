"""Finds a wide file's separator, header row, time column and tag columns."""

import csv
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

from agent.config.rules import suggestion
from agent.core.errors import InputError
from agent.core.text import listing
from agent.history.cells import looks_like_time
from agent.history.textfile import TextFile

_SEPARATORS = ",;\t|"
_MOST_TITLE_LINES = 50
_TIME_NAMES = ("timestamp", "datetime", "dateandtime", "timestring", "time", "date", "ts", "t", "seconds", "epoch")


@dataclass(frozen=True, slots=True)
class Layout:
    separator: str
    header_line: int
    names: list[str]
    time_columns: tuple[int, ...]
    """One, or a date and a time of day."""
    columns: Mapping[str, int]
    """By tag."""


def _plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).split()).casefold()


def _without_unit(name: str) -> str:
    return re.sub(r"\s*[(\[][^)\]]*[)\]]$", "", _plain(name))


def _cells(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        return []


def _places(names: list[str], wanted: Mapping[str, str]) -> dict[str, list[int]]:
    """For each tag, the columns that fit best: by exact name, else ignoring case, else ignoring a unit."""
    places: dict[str, list[int]] = {}
    for name_form, wanted_form in ((str, str), (_plain, _plain), (_without_unit, _plain)):
        index: dict[str, list[int]] = {}
        for at, name in enumerate(names):
            index.setdefault(name_form(name), []).append(at)
        for tag, column in wanted.items():
            if tag not in places and (found := index.get(wanted_form(column))):
                places[tag] = found
    return places


def find_layout(
    file: TextFile, wanted: Mapping[str, str], needs: Sequence[Collection[str]], time_column: str | None
) -> Layout:
    """`wanted` gives each tag's column name. The header is the first line that has the most of them.

    `needs` lists each asset's or alarm's tags. A file may leave one out, but not serve it by halves.
    """
    best: tuple[tuple[int, int], int, str, list[str], dict[str, list[int]]] | None = None
    for number, line in enumerate(islice(file.lines(), _MOST_TITLE_LINES), start=1):
        for separator in _SEPARATORS:
            names = _cells(line, separator)
            places = _places(names, wanted)
            score = (len(places), len(names))
            if any(names) and (best is None or score > best[0]):
                best = (score, number, separator, names, places)
        if best is not None and len(best[4]) == len(wanted):
            break
    if best is None:
        raise InputError(f"{file.path} is empty")
    _, number, separator, names, places = best
    where = f"{file.path}, line {number}"

    if not places:
        raise InputError(
            f"{file.path} has none of the columns {listing(list(wanted.values()))}. It needs a header row, and a "
            f"column for each tag; it has {listing([name[:40] for name in names], 10)}"
        )
    served = {tag for tags in needs if places.keys() >= set(tags) for tag in tags}
    halves = [tags for tags in needs if (places.keys() - served).intersection(tags)]
    if missing := [wanted[tag] for tag in wanted if tag not in places and any(tag in tags for tags in halves)]:
        hint = suggestion(missing[0], names) or f"; the columns are {listing(names, 12)}."
        if file.encoding == "cp1252":
            hint += " The file is not UTF-8: if its names look garbled, set [history] encoding."
        raise InputError(f'{where}: no column {listing(missing)}{hint} Name another with column = "..." in [tags]')
    for tag, found in places.items():
        if len(found) > 1:
            numbers = " and ".join(str(at + 1) for at in found)
            raise InputError(f"{where}: columns {numbers} could both be {wanted[tag]}; rename or remove one")
    columns = {tag: found[0] for tag, found in places.items()}
    return Layout(separator, number, names, _time_columns(where, names, set(columns.values()), time_column), columns)


def value_columns(file: TextFile, time_column: str | None) -> list[str]:
    """The names of all columns but the time's. With no tag to look for, the line with the most names is the header."""
    lines = (_cells(line, separator) for line in islice(file.lines(), _MOST_TITLE_LINES) for separator in _SEPARATORS)
    names = max(lines, key=lambda cells: sum(1 for cell in cells if cell and not looks_like_time(cell)), default=[])
    times = _time_columns(str(file.path), names, set(), time_column)
    return [name for at, name in enumerate(names) if name and at not in times]


def _time_columns(where: str, names: list[str], taken: set[int], configured: str | None) -> tuple[int, ...]:
    if configured is not None:
        if found := _places(names, {"": configured}).get(""):
            return (found[0],)
        raise InputError(f"{where}: no column {configured}, which [history] time_column names")
    keys = {at: re.sub(r"[\W_]", "", _without_unit(name)) for at, name in enumerate(names) if at not in taken}
    first = {key: at for at, key in reversed(keys.items())}
    if "date" in first and "time" in first:
        return first["date"], first["time"]
    named = [first[name] for name in _TIME_NAMES if name in first]
    named += [at for at, key in keys.items() if key.startswith(("time", "date"))]
    if named:
        return (named[0],)
    if 0 in taken:
        raise InputError(f"{where}: no time column; call it time, or name it in [history] time_column")
    return (0,)
