"""SKAB under its protocol: design on each file's first 400 rows, judge the rest, pool the rows."""

import csv
import json
import subprocess
import sys
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

LEARNED_ROWS = 400
DEVELOPED_ON = range(8)


def plantwatch(*arguments: object) -> str:
    return subprocess.run(
        [sys.executable, "-m", "agent", *map(str, arguments)], capture_output=True, text=True, check=True
    ).stdout


def _band_outcomes(path: Path) -> np.ndarray:
    """True and false positives, false and true negatives. It uses the commands, as an engineer would."""
    with TemporaryDirectory() as folder:
        config = Path(folder, "alarms.toml")
        config.write_text(plantwatch("tune", path, "--rows", LEARNED_ROWS))
        events = plantwatch("replay", config, path, "--json").splitlines()
    with path.open() as file:
        rows = list(csv.DictReader(file, delimiter=";"))[LEARNED_ROWS:]
    times = np.array([datetime.fromisoformat(row["datetime"]).replace(tzinfo=UTC).timestamp() for row in rows])
    active = np.zeros(len(rows), dtype=int)
    for event in map(json.loads, events):
        active[times >= datetime.fromisoformat(event["time"]).timestamp()] += {"raised": 1, "cleared": -1}.get(
            event["state"], 0
        )
    alarm, fault = active > 0, np.array([float(row["anomaly"]) > 0 for row in rows])
    return np.array([np.sum(alarm & fault), np.sum(alarm & ~fault), np.sum(~alarm & fault), np.sum(~alarm & ~fault)])


def report(data: Path, outcomes_of: Callable[[Path], np.ndarray] = _band_outcomes) -> None:
    outcomes = {int(path.stem): outcomes_of(path) for path in data.glob("*.csv")}
    groups = {"developed on": DEVELOPED_ON, "the others": outcomes.keys() - DEVELOPED_ON, "all": outcomes}
    for name, numbers in groups.items():
        hits, false, missed, quiet = sum(outcomes[number] for number in numbers)
        f1 = hits / (hits + (false + missed) / 2)
        print(
            f"{name} ({len(numbers)} files): F1 {f1:.3f}, false alarms {false / (false + quiet):.1%}, "
            f"missed {missed / (missed + hits):.1%}"
        )
