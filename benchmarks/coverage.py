"""Prints how long `plantwatch coverage` takes, and how often it is right."""

import json
import os
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from agent.cli.coverage import study_with_progress
from agent.offline.workers import usable_cores
from agent.sim.export import write_csv
from testbed.trials.coverage import HOUR, Verdict, heater_verdicts, line_plant, line_verdicts

_STUDY = partial(study_with_progress, tell=lambda _: None)


def report_speed(seed: int) -> None:
    """The whole command, with no store, so that it learns too. One step is named a wait, as a planted blind spot."""
    plant, _, document = line_plant(seed)
    signals = json.dumps(document["machines"]["Line"]["signals"])
    planted = '{ "St1.B_Valve" = 1, "St1.B_Home" = 0, "St1.B_Out" = 0 }'
    with TemporaryDirectory() as folder:
        write_csv(Path(folder, "line.csv"), plant.run(HOUR))
        Path(folder, "line.toml").write_text(f"[machines.Line]\nsignals = {signals}\nwaits = [{planted}]\n")
        command = [sys.executable, "-m", "agent", "coverage", f"{folder}/line.toml", f"{folder}/line.csv", "--json"]
        began, before = time.perf_counter(), os.times()
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        seconds, after = time.perf_counter() - began, os.times()
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    lines = [json.loads(line) for line in printed.splitlines()]
    signals = sum(each["type"] == "signal" for each in lines)
    print(f"{signals} signals, an hour of history: {seconds:.1f} s on {usable_cores()} cores, {cpu:.1f} s of CPU time")
    spots = [each for each in lines if each["type"] == "blind spot" and "St1.B_Out" in each["names"]]
    print(f"the planted blind spot: {[(each['faults'], each['toml']) for each in spots] or 'NOT FOUND'}")


def report_line(seeds: range) -> None:
    _report(line_verdicts, seeds[:5], 40)


def report_heater(seeds: range) -> None:
    _report(heater_verdicts, seeds[:1], 100)


def _report(trial: Callable[..., Iterable[Verdict]], seeds: range, count: int) -> None:
    verdicts: list[Verdict] = []
    for seed in seeds:
        with TemporaryDirectory() as folder:
            verdicts += trial(Path(folder), seed, count, _STUDY)
    print("| faults | made | really missed | predicted right | said found, but missed | said missed, but found |")
    for kind in [*dict.fromkeys(each.kind for each in verdicts), None]:
        pairs = Counter((each.predicted, each.found) for each in verdicts if kind in (None, each.kind))
        missed, right = pairs[True, False] + pairs[False, False], pairs[True, True] + pairs[False, False]
        cells = (
            pairs.total(),
            missed,
            f"{right} ({right / pairs.total():.1%})",
            pairs[True, False],
            pairs[False, True],
        )
        print(f"| {kind or 'all'} | {' | '.join(map(str, cells))} |")
    print("wrong:", "; ".join(each.name for each in verdicts if each.predicted != each.found) or "none")
