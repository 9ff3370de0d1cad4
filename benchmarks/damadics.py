"""One real hour of a noisy water valve: the first half is the baseline, and faults go into the second."""

import csv
from pathlib import Path

from agent.core.stream import SamplingPace
from testbed.rig import Rig, raised

BASELINE = 1800
FAULT_STARTS = range(1900, 3301, 200)


def learned(rows: list[dict[str, float]], **optional: str) -> Rig:
    valve = {"position": "X", "flow": "F", "inlet": "P1", "outlet": "P2", "fluid": "liquid", "baseline": "30m"}
    document = {"tags": {"P1": {"unit": "kPa"}, "P2": {"unit": "kPa"}}, "regulators": {"Valve": valve | optional}}
    rig = Rig(document, SamplingPace(1.0, 1.0, rows_are_records=True))
    rig.learn((row["t"], row) for row in rows[:BASELINE])
    return rig


def report(path: Path) -> None:
    with path.open(newline="") as file:
        rows = [{name: float(value) for name, value in row.items()} for row in csv.DictReader(file)]
    faults = {
        "position 5% high": lambda row, _: row["X"] * 1.05,
        "position 5% low": lambda row, _: row["X"] * 0.95,
        "stem stuck": lambda _, start: rows[start]["X"],
    }
    for label, optional in (
        ("four tags", {}),
        ('steady = "0s"', {"steady": "0s"}),
        ("with command", {"command": "CV"}),
    ):
        rig = learned(rows, **optional)
        healthy = rig.fork()
        alarms = raised(healthy.feed((row["t"], row) for row in rows[BASELINE:]))
        outputs = healthy.engine.assets["Valve"].outputs(0)
        print(f"{label}: {len(alarms)} alarms as it is; {outputs['Judged'].value} of 1,800 records judged; ", end="")
        print(f"scatter {outputs['Scatter'].value:.1f}%")
        for name, position in faults.items():
            delays = []
            for start in FAULT_STARTS:
                faulty = ({**row, "X": position(row, start)} if row["t"] >= start else row for row in rows[BASELINE:])
                alarms = raised(rig.fork().feed((row["t"], row) for row in faulty))
                delays.append(round(alarms[0].time - start) if alarms else None)
            print(f"  {name}: seconds to the alarm {delays}")
