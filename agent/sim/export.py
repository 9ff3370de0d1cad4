"""Writes simulated signals as a wide CSV file."""

import csv
from collections.abc import Iterable, Mapping
from pathlib import Path

from agent.core.errors import InputError
from agent.core.text import iso_time
from agent.sim.process import Value

START = 1767225600.0
"""2026-01-01T00:00:00Z"""


def write_csv(path: Path, rows: Iterable[tuple[float, Mapping[str, Value]]], start: float = START) -> int:
    """The first row names the columns. Each row is filled with the values that hold. Returns the number of rows."""
    count = 0
    held: dict[str, Value] = {}
    try:
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            for count, (time, changed) in enumerate(rows, start=1):
                held.update((name, int(value) if isinstance(value, bool) else value) for name, value in changed.items())
                if count == 1:
                    writer.writerow(["time", *held])
                writer.writerow([iso_time(start + time), *held.values()])
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    return count
