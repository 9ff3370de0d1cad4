"""`plantwatch replay` on files of 10 million values, against pandas merely loading them and against the release."""

import os
import subprocess
import sys
import time
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks import released

_VALUES = 10_000_000
_ALARMS = """
[alarms.High]
tag = "t*"
high = 53.0
deadband = 0.5
filter = { kind = "mean", window = 6 }
timer = { kind = "penalty", n = 4, penalty = 2 }
"""


def _write(path: Path, columns: int, repeats: int = 1) -> None:
    """Noise around 50, in which each tag has one fault. A longer file repeats the values at later times."""
    import pandas as pd

    rows, random = _VALUES // columns, np.random.default_rng(0)
    values = random.normal(50, 1, (rows, columns))
    for column, start in enumerate(random.integers(0, rows - 100, columns)):
        values[start : start + 100, column] += 6
    lines = pd.DataFrame(values).to_csv(header=False, index=False, float_format="%.3f").splitlines()
    with path.open("w") as file:
        print("time", *(f"t{n}" for n in range(columns)), sep=",", file=file)
        for repeat in range(repeats):
            times = (np.datetime64("2026-01-01T00:00:00") + repeat * rows + np.arange(rows)).astype(str)
            file.writelines(f"{stamp},{line}\n" for stamp, line in zip(times, lines, strict=True))


# Each prints the seconds of its work after its imports, and its peak size.
TIMED = """
import sys, time
{imports}
began = time.perf_counter()
{work}
size = open("/proc/self/status").read().partition("VmHWM:")[2].split()[0]
print("\\n", time.perf_counter() - began, int(size) / 1024)
"""
PANDAS = TIMED.format(imports="import pandas", work="pandas.read_csv('wide.csv')")
_REPLAY = TIMED.format(
    imports="import agent.cli.replay, agent.cli.summaries, agent.offline.replay, rich.progress",
    work="agent.cli.app(['replay', 'plant.toml', 'wide.csv', '--json'], standalone_mode=False)",
)


def timed_run(script: str, folder: Path, times: int = 5) -> list[float]:
    """The medians of the work's seconds, the peak size, and the whole process's seconds."""
    runs = []
    for _ in range(times):
        began = time.perf_counter()
        done = subprocess.run([sys.executable, "-c", script], cwd=folder, capture_output=True, text=True, check=True)
        runs.append([*map(float, done.stdout.splitlines()[-1].split()), time.perf_counter() - began])
    return np.median(runs, axis=0).tolist()


def report() -> None:
    with TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "plant.toml").write_text(_ALARMS)
        for columns in (10, 1000, 100):
            _write(folder / "wide.csv", columns)
            os.sync()
            (loading, _, loader), (seconds, size, whole) = timed_run(PANDAS, folder), timed_run(_REPLAY, folder)
            print(f"{columns} tags: {seconds:.2f} s, {seconds / loading:.1f} times pandas' {loading:.2f} s; ", end="")
            print(f"as processes {whole:.2f} s, {whole / loader:.1f} times; {size:.0f} MB")
        _write(folder / "wide.csv", 100, repeats=10)
        seconds, larger, _ = timed_run(_REPLAY, folder, 1)
        print(f"100 tags, ten times the rows: {seconds:.1f} s; {larger:.0f} MB, {larger / size:.2f} times as much")


def report_line(rounds: int) -> None:
    """The line of 36 signals beside the release. Each has learned other hours of it."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        packages = {"release": released.export_release(folder / "release"), "today": released.TODAY}
        whole = released.write_line(folder / "whole.csv", 11 * released.LINE_ROWS).read_text().splitlines(keepends=True)
        header, lesson = whole[0], released.LINE_ROWS // 2
        spans = {"lesson": lesson, "minute": 480, "line": released.LINE_ROWS, "longer": 10 * released.LINE_ROWS}
        for part, rows in spans.items():
            start = 1 if part == "lesson" else 1 + lesson
            (folder / f"{part}.csv").write_text("".join([header, *whole[start : start + rows]]))

        def run(command: str, package: str, part: str) -> released.Run:
            config = released.write_line_configuration(folder / f"store of {package}")
            return released.run(packages[package], [command, config, folder / f"{part}.csv"], config.parent)

        for package in packages:
            run("learn", package, "lesson")
        jobs = list(product(packages, ("line", "minute")))
        runs = [[run("replay", *job) for job in jobs] for _ in range(rounds)]
        costs = np.median([[each[:2] for each in turn] for turn in runs], axis=0)
        (old, old_size), (old_start, _), (new, size), (new_start, _) = costs
        print(f"{released.LINE_ROWS:,} rows: {new:.2f} s and {size:.0f} MB, against {old:.2f} s and {old_size:.0f} MB")
        print(f"  alarms: {runs[0][2].output.count(' raised ')}, against {runs[0][0].output.count(' raised ')}")
        print(f"  as whole processes, {old / new:.1f} times as fast")
        print(f"  less the {new_start:.2f} s and {old_start:.2f} s that one minute of history takes, ", end="")
        print(f"{(old - old_start) / (new - new_start):.1f} times as fast", flush=True)
        seconds, larger, _ = run("replay", "today", "longer")
        print(f"ten times the rows: {seconds:.1f} s and {larger:.0f} MB, which is {larger / size:.2f} times as much")
