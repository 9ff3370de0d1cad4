"""Runs a command of today's package and of the released one on the same file: a history of the line of 36 signals."""

import io
import json
import os
import subprocess
import sys
import tarfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from agent.sim.export import write_csv
from agent.sim.line import LineStation, signals_of
from agent.sim.process import Plant, Value
from testbed.trials.line import PERIOD, STATIONS

RELEASE = "fdfc1b1"
TODAY = Path(__file__).parents[1]
LINE_ROWS = 288_000
"""Ten hours."""
_MEASURED = """
import resource, runpy, sys
try:
    runpy.run_module("agent", run_name="__main__")
finally:
    used = resource.getrusage(resource.RUSAGE_SELF)
    size = open("/proc/self/status").read().partition("VmHWM:")[2].split()[0]
    print("\\n", used.ru_utime + used.ru_stime, int(size) / 1024, file=sys.stderr)
"""


class Run(NamedTuple):
    """What a whole process has cost, with its imports, and what it has printed."""

    cpu_seconds: float
    peak_megabytes: float
    output: str


def export_release(folder: Path) -> Path:
    """Returns the folder that holds the released package."""
    archive = subprocess.run(["git", "archive", RELEASE, "agent"], cwd=TODAY, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder, TODAY / "agent"], check=True)
    return folder


def run(package: Path, arguments: Sequence[str | Path], folder: Path) -> Run:
    """`plantwatch` with these arguments, in `folder`. `package` is TODAY, or what `export_release` has returned."""
    environment = os.environ | {"PYTHONPATH": str(package), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", _MEASURED, *arguments]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"plantwatch {arguments[0]} has failed: {done.stderr}")
    seconds, size = map(float, done.stderr.splitlines()[-1].split())
    return Run(seconds, size, done.stdout)


def write_line_configuration(folder: Path) -> Path:
    """The store lies beside it, so each package needs a folder of its own."""
    signals = sorted(signal for name in STATIONS for signal in signals_of(name))
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "plant.toml"
    path.write_text(f"machines.Line.signals = {json.dumps(signals)}\n")
    return path


def write_line(path: Path, rows: int = LINE_ROWS, seed: int = 0) -> Path:
    """A healthy history with a row for each sample, whether or not anything has changed."""
    write_csv(path, _samples(rows, seed))
    return path


def _samples(rows: int, seed: int) -> Iterator[tuple[float, Mapping[str, Value]]]:
    plant = Plant([LineStation(name, 4 * seed + n, PERIOD) for n, name in enumerate(STATIONS)], PERIOD)
    row = 0
    for time, changed in plant.run(rows * PERIOD):
        while row < min(round(time / PERIOD), rows):
            yield row * PERIOD, {}
            row += 1
        if row < rows:
            yield time, changed
            row += 1
    yield from ((each * PERIOD, {}) for each in range(row, rows))
