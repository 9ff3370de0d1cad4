"""One real hour of a noisy water valve: the first half is the baseline, and faults go into the second."""

import csv
from pathlib import Path

from agent.core.stream import SamplingPace
from agent.sim.upsets import Upset
from testbed.rig import Rig, raised
from testbed.trials.valve_faults import CASES, WITHIN, Recording, told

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
    report_upsets(rows)


def report_upsets(rows: list[dict[str, float]]) -> None:
    print('faults in all four columns, steady = "0s": records to the alarm, and the first suspects')
    rig, recording = learned(rows, steady="0s"), Recording(rows)
    in_time = 0
    for fault, size in CASES:
        delays, findings = [], set()
        for start in FAULT_STARTS:
            alarm = told(rig.fork().feed(recording.with_upset(Upset(fault, size, start), start - 20, start + WITHIN)))
            delays.append(alarm and round(alarm.time - start + 1))
            if alarm:
                findings.add(f"{alarm.alarm.partition('.')[2]} {alarm.details['suspects'][0]}")
                in_time += alarm.time >= start
        print(f"  {fault} {size:g}: {delays} {sorted(findings)}")
    print(f"  within {WITHIN} records: {in_time} of {len(CASES) * len(FAULT_STARTS)}")
