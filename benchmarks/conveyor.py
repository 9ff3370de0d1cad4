"""The real conveyor logs: learn log2, replay log1, as it is and with faults injected into it."""

import csv
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from agent.core.batch import Batch
from agent.core.stream import Advance, Gap, HealthyHistory
from agent.offline.replay import open_history, run_history
from testbed.rig import Rig, raised

WORDS = [f"O_w_{axis}_Axis_Ctrl" for axis in ("BLO", "BHL", "BHR", "BRU")] + ["O_w_HAR_Ctrl", "O_w_HAL_Ctrl"]
POWERS = [f"O_w_{axis}_power" for axis in ("BLO", "BHL", "BHR", "BRU", "HR", "HL")]
INJECTIONS = 200
AFTERMATH = 2.0
"""Seconds after a fault's end in which an alarm still counts for it."""
_SHORTEST_STEP = 0.3
_EXCERPT = 400


class Log(NamedTuple):
    time: np.ndarray
    values: np.ndarray
    """The words, then the powers."""

    def rows(self, which: slice | np.ndarray) -> "Log":
        return Log(self.time[which].copy(), self.values[which].copy())


class Injection(NamedTuple):
    log: Log
    healthy: Log
    start: float
    end: float


Detector = Callable[[Log], np.ndarray]
"""Gives the times at which it raises an alarm."""


def read_log(path: Path) -> Log:
    with path.open(newline="") as file:
        table = np.array(
            [[row[name] for name in ("timestamp", *WORDS, *POWERS)] for row in csv.DictReader(file)], float
        )
    return Log(table[:, 0], table[:, 1:])


def step_starts(log: Log) -> np.ndarray:
    return np.flatnonzero((np.diff(log.values[:, : len(WORDS)], axis=0) != 0).any(axis=1)) + 1


def frozen_word(log: Log, first: int, last: int, random: np.random.Generator) -> tuple[Log, float]:
    """A word that is about to change keeps its value for 10 s."""
    word = random.choice(np.flatnonzero(log.values[last, : len(WORDS)] != log.values[first, : len(WORDS)]))
    end = log.time[last] + 10
    log.values[(log.time >= log.time[first]) & (log.time < end), word] = log.values[first, word]
    return log, end


def _with_step_rows(log: Log, first: int, last: int, rows: np.ndarray) -> tuple[Log, float]:
    order = np.concatenate([np.arange(first), rows, np.arange(last, len(log.time))]).astype(int)
    time = log.time[0] + np.cumsum(np.diff(log.time, prepend=log.time[0])[order])
    return Log(time, log.values[order]), time[first + len(rows)]


def stretched_step(log: Log, first: int, last: int, _: np.random.Generator) -> tuple[Log, float]:
    """A step takes twice as long."""
    return _with_step_rows(log, first, last, np.repeat(np.arange(first, last), 2))


def dropped_step(log: Log, first: int, last: int, _: np.random.Generator) -> tuple[Log, float]:
    return _with_step_rows(log, first, last, np.array([]))


def power_surge(log: Log, first: int, last: int, _: np.random.Generator) -> tuple[Log, float]:
    """The drive that works hardest in a step draws twice the power."""
    drive = len(WORDS) + log.values[first:last, len(WORDS) :].mean(axis=0).argmax()
    log.values[first:last, drive] *= 2
    return log, log.time[last]


def injections(log: Log, fault: Callable, seed: int) -> list[Injection]:
    """Each into an excerpt of its own, at a step drawn from those that last 0.3 s or more."""
    random, starts = np.random.default_rng(seed), step_starts(log)
    steps = [
        (first, last)
        for first, last in pairwise(starts)
        if log.time[last] - log.time[first] >= _SHORTEST_STEP and _EXCERPT < first < len(log.time) - _EXCERPT
    ]
    made = []
    for first, last in random.choice(steps, INJECTIONS, replace=False):
        excerpt = slice(first - _EXCERPT, first + _EXCERPT)
        faulty, end = fault(log.rows(excerpt), _EXCERPT, _EXCERPT + last - first, random)
        made.append(Injection(faulty, log.rows(excerpt), log.time[first], end))
    return made


def plantwatch(folder: Path, analog: list[str]) -> Detector:
    rig = Rig({"machines": {"Conveyor": {"signals": WORDS, "analog": analog}}})
    files = open_history([folder / "log2.csv"], rig.settings, rig.engine)
    rig.pace = files[0].rhythm.pace
    rig.apply(HealthyHistory(begins=True))
    list(run_history(rig.engine, files))
    rig.apply(HealthyHistory(begins=False))

    def detect(log: Log) -> np.ndarray:
        tags = len(WORDS) + len(analog)
        row, tag = np.divmod(np.arange(len(log.time) * tags), tags)
        batch = Batch(tag, log.time[row], log.values[row, tag], np.zeros(len(row), np.uint8))
        events = rig.fork().apply(Gap("an excerpt"), batch, Advance(log.time[-1]))
        return np.array([event.time for event in raised(events)])

    return detect


def score(detect: Detector, log: Log, seed: int) -> list[str]:
    """A fault counts as found only if the same stretch gives no alarm without it."""

    def alarms_within(excerpt: Log, each: Injection) -> bool:
        times = detect(excerpt)
        return bool(((times >= each.start - 0.3) & (times <= each.end + AFTERMATH)).any())

    cells = [str(len(detect(log)))]
    for fault in (frozen_word, stretched_step, dropped_step, power_surge):
        made = injections(log, fault, seed)
        found = sum(alarms_within(each.log, each) and not alarms_within(each.healthy, each) for each in made)
        cells.append(f"{found / len(made):.0%}")
    return cells


def report(folder: Path, seed: int) -> None:
    from benchmarks import peers

    log = read_log(folder / "log1.csv")
    detectors = {"Plantwatch, six words": plantwatch(folder, []), "Plantwatch, with power": plantwatch(folder, POWERS)}
    detectors |= peers.available(read_log(folder / "log2.csv"))
    print(f"log1 has {len(step_starts(log)):,} changes; {INJECTIONS} injections of each kind")
    print("| detector | alarms on log1 | frozen word | stretched step | dropped step | power surge |")
    for name, detect in detectors.items():
        print(f"| {name} | {' | '.join(score(detect, log, seed))} |", flush=True)
