"""PRONTO's two days: a process beside the tuned bands, PCA and an isolation forest, all learned from the same rows."""

import csv
import json
import re
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.skab import plantwatch
from testbed.trials.process import Run, judged, learned

MEASUREMENTS = slice(12, -1)
AIR_FLOWS = np.array([20, 50, 100, 120, 150, 200])
WATER_FLOWS = np.array([0.1, 0.5, 1.0, 2.0, 3.5])
"""The test matrix. A pair of them is an operating mode."""
_SHORTEST_MODE = 200
_LEARNED_SHARE = 0.6

Detector = Callable[[Sequence[Run], Run], np.ndarray]
"""Learns the first, and says which rows of the second are in alarm."""


def _read(path: Path) -> tuple[Run, np.ndarray]:
    with path.open(newline="") as file:
        header, *rows = csv.reader(file)
    run = Run(header[MEASUREMENTS], 1.0, np.array([row[MEASUREMENTS] for row in rows], dtype=float), 1.7e9)
    return run, np.array([row[-1] for row in rows])


def _nearest(flow: np.ndarray, choices: np.ndarray) -> list[float]:
    steady = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(flow, 60, "edge"), 121), axis=1)
    return choices[np.abs(steady[:, None] - choices).argmin(axis=1)].tolist()


def _learned_spans(run: Run, labels: np.ndarray) -> Iterator[tuple[int, int]]:
    """The earlier part of each stretch that is labelled normal and has one operating mode."""
    modes = zip(
        _nearest(run.column("AirIn"), AIR_FLOWS), _nearest(run.column("WaterIn"), WATER_FLOWS), labels, strict=True
    )
    start = 0
    for (*_, label), rows in groupby(modes):
        length = sum(1 for _ in rows)
        if label == "Normal" and length >= _SHORTEST_MODE:
            yield start, start + int(_LEARNED_SHARE * length)
        start += length


def _process(healthy: Sequence[Run], run: Run) -> np.ndarray:
    return judged(learned(*healthy), run).in_alarm


def _bands(healthy: Sequence[Run], run: Run) -> np.ndarray:
    with TemporaryDirectory() as name:
        folder = Path(name)
        for file, parts in (("healthy.csv", healthy), ("day.csv", [run])):
            with (folder / file).open("w", newline="") as out:
                writer = csv.writer(out)
                writer.writerow(["time", *run.names])
                for part in parts:
                    times = (datetime.fromtimestamp(time, UTC).isoformat() for time in part.times)
                    writer.writerows([time, *row] for time, row in zip(times, part.values.tolist(), strict=True))
        bands = plantwatch("tune", folder / "healthy.csv")
        if "[alarms" not in re.sub(r"#.*", "", bands):
            print("  (tune takes every signal to drift, and designs no band)")
            return np.zeros(len(run.values), dtype=bool)
        (folder / "bands.toml").write_text(bands)
        events = plantwatch("replay", folder / "bands.toml", folder / "day.csv", "--json").splitlines()
    active = np.zeros(len(run.values), dtype=int)
    for event in map(json.loads, events):
        step = {"raised": 1, "cleared": -1}.get(event["state"], 0)
        active[run.times >= datetime.fromisoformat(event["time"]).timestamp()] += step
    return active > 0


def _over_healthy_rows(scorer: Callable[[np.ndarray], Callable[[np.ndarray], np.ndarray]]) -> Detector:
    """The limit of each statistic is its 99th percentile on the learned rows, as is usual for these methods."""

    def detect(healthy: Sequence[Run], run: Run) -> np.ndarray:
        rows = np.concatenate([each.values for each in healthy])
        centre, scale = rows.mean(axis=0), np.maximum(rows.std(axis=0), 1e-9)
        score = scorer((rows - centre) / scale)
        limits = np.quantile(score((rows - centre) / scale), 0.99, axis=0)
        return (score((run.values - centre) / scale) > limits).any(axis=1)

    return detect


def _pca(rows: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Hotelling's T squared and the squared prediction error, with the components that hold 95% of the variance."""
    from sklearn.decomposition import PCA

    pca = PCA(0.95).fit(rows)

    def score(values: np.ndarray) -> np.ndarray:
        inside = pca.transform(values)
        left = values - pca.inverse_transform(inside)
        return np.column_stack([(inside**2 / pca.explained_variance_).sum(axis=1), (left**2).sum(axis=1)])

    return score


def _forest(rows: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    from sklearn.ensemble import IsolationForest

    forest = IsolationForest(random_state=0).fit(rows)
    return lambda values: -forest.score_samples(values)[:, None]


DETECTORS: dict[str, Detector] = {
    "process": _process,
    "bands": _bands,
    "PCA": _over_healthy_rows(_pca),
    "isolation forest": _over_healthy_rows(_forest),
}


def report(data: Path) -> None:
    for day in (2, 4):
        run, labels = _read(data / f"Testday{day}_merged.csv")
        spans = list(_learned_spans(run, labels))
        unseen = np.ones(len(labels), dtype=bool)
        for start, end in spans:
            unseen[start:end] = False
        print(f"day {day}: {(~unseen).sum():,} rows learned in {len(spans)} modes; the share of the others in alarm:")
        for name, detect in DETECTORS.items():
            alarm = detect([run.rows(*span) for span in spans], run)
            shares = (f"{label} {alarm[unseen & (labels == label)].mean():.1%}" for label in dict.fromkeys(labels))
            print(f"  {name}: {', '.join(shares)}; raised {np.sum(np.diff(alarm.astype(int), prepend=0) > 0)} times")
