"""Times, durations and lists as people read them."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
LATEST_TIME = 2.5e11
"""About the year 9890."""
_UNITS = ((86400.0, "d"), (3600.0, "h"), (60.0, "min"))


def to_datetime(time: float) -> datetime:
    return _EPOCH + timedelta(seconds=time)


def iso_time(time: float) -> str:
    moment = _EPOCH + timedelta(milliseconds=round(time * 1000))
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def duration_text(seconds: float) -> str:
    if math.isinf(seconds):
        return "no limit"
    for size, unit in _UNITS:
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.2f} s" if seconds < 10 else f"{seconds:.1f} s"


def duration_range_text(low: float, high: float) -> str:
    first, last = duration_text(low), duration_text(high)
    if first == last:
        return last
    number, unit = first.split(" ", 1)
    return f"{number if last.endswith(f' {unit}') else first} to {last}"


def span_text(start: float, end: float) -> str:
    return f"from {iso_time(start)} to {iso_time(end)} ({duration_text(max(end - start, 0))})"


def listing(names: Sequence[str], most: int = 6) -> str:
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def counted(count: int, noun: str, plural: str | None = None) -> str:
    word = noun if count == 1 else plural or f"{noun}s"
    return f"{count:,} {word}"


def shared_prefix(signals: tuple[str, ...]) -> str:
    """The folder that all the names begin with, which a diagram can do without."""
    folder = signals[0].rpartition(".")[0]
    return f"{folder}." if folder and all(name.startswith(f"{folder}.") for name in signals) else ""


def printable(text: str) -> str:
    """For names that a peer or a file chose: no control character reaches a terminal or a log."""
    return text if text.isprintable() else "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def as_cell(text: str) -> str:
    """A spreadsheet runs a cell that begins like a formula; the apostrophe keeps it text."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r", "\n")) else text
