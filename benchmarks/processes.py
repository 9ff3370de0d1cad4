"""Processes, with only `signals` set: on Tennessee Eastman, SKAB, and the simulated heater."""

import csv
from collections import Counter
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import numpy as np

from agent.sim.heater import SUMMER, TRANSMITTERS, WINTER, Fault
from benchmarks import skab
from testbed.rig import Rig
from testbed.trials.process import DAY, HEATER_PERIOD, HOUR, Run, feed, heater, judged, judged_on, learned

EASTMAN_FAULTS = (1, 6, 8, 11, 13, 16, 20)
EASTMAN_HEALTHY_ROWS = 160
PLANT_FAULTS = {
    "leak of 10%": Fault("Leak", 6 * HOUR, size=10),
    "leak of 5%": Fault("Leak", 6 * HOUR),
    "drifting t_return": Fault("t_return_Drifting", 6 * HOUR),
    "fouled exchanger": Fault("Fouling", 6 * HOUR),
}
DIRT = (
    Fault("Leak", 9 * HOUR, 9.33 * HOUR, size=20),
    Fault("t_return_Biased", 21 * HOUR, 21.33 * HOUR, size=6),
    Fault("water_flow_Frozen", 33 * HOUR, 33.33 * HOUR),
)
"""2% of two days."""


def read(path: Path, period: float, columns: slice, delimiter: str = ",") -> Run:
    with path.open(newline="") as file:
        header, *rows = csv.reader(file, delimiter=delimiter)
    return Run(header[columns], period, np.array([row[columns] for row in rows], dtype=float))


def report_eastman(data: Path) -> None:
    runs = [read(data / f"normal{number}.csv", 180.0, slice(1, None)) for number in (1, 2)]
    rig = learned(runs[0], runs[1]._replace(start=4 * DAY))
    found, false = [], []
    for fault in (*EASTMAN_FAULTS, 3):
        run = read(data / f"fault{fault:02}.csv", 180.0, slice(1, None))
        result = judged(rig, run)
        before, during = np.split(result.in_alarm, [EASTMAN_HEALTHY_ROWS])
        found += [during.mean()] if fault in EASTMAN_FAULTS else []
        false.append(before.mean())
        first = result.first_suspect_after(run.times[EASTMAN_HEALTHY_ROWS])
        print(f"fault {fault}: {during.mean():.1%} in alarm, {result.raises} raised, first suspect {first}")
    print(f"without fault 3: {np.mean(found):.1%} in alarm; before the faults: {np.mean(false):.2%}")


def skab_outcomes(path: Path) -> np.ndarray:
    """True and false positives, false and true negatives."""
    whole = read(path, 1.0, slice(1, 10), ";")
    run = Run(whole.names[:-1], 1.0, whole.values[:, :-1])
    alarm = judged(learned(run.rows(0, skab.LEARNED_ROWS)), run).in_alarm[skab.LEARNED_ROWS :]
    fault = whole.column("anomaly")[skab.LEARNED_ROWS :] > 0
    return np.array([np.sum(alarm & fault), np.sum(alarm & ~fault), np.sum(~alarm & fault), np.sum(~alarm & ~fault)])


def report_short_histories(path: Path) -> None:
    """SKAB's healthy run: 400 rows are learned, from every 250th on, and the next 1,000 are judged."""
    whole = read(path, 1.0, slice(1, 9), ";")
    length = skab.LEARNED_ROWS + 1000
    runs = [whole.rows(start, start + length) for start in range(0, len(whole.values) - length + 1, 250)]
    alarms = [judged(learned(run.rows(0, skab.LEARNED_ROWS)), run).in_alarm[skab.LEARNED_ROWS :] for run in runs]
    print(f"{sum(each.any() for each in alarms)} of {len(runs)} trials alarm; {np.mean(alarms):.1%} of the rows")


def _plant_faults(rig: Rig, seed: int, day: int) -> dict[str, float]:
    """The share of each fault's time that is in alarm."""
    runs = {name: heater(seed, 18 * HOUR, day, fault) for name, fault in PLANT_FAULTS.items()}
    return {name: judged(rig, run).in_alarm[run.times > 6 * HOUR].mean() for name, run in runs.items()}


def _faults_from(rig: Rig, seed: int, day: int, start: float) -> str:
    """`rig` has judged the healthy time before `start`. Each fault lasts 12 hours."""
    shares = []
    for name, fault in PLANT_FAULTS.items():
        run = heater(seed, start + 12 * HOUR, day, replace(fault, start=start)).rows(round(start / HEATER_PERIOD))
        shares.append(f"{name} {judged_on(deepcopy(rig), run, follows=True).in_alarm.mean():.0%}")
    return ", ".join(shares)


def report_seasons(seeds: Sequence[int]) -> None:
    for seed in seeds:
        season, opposite = (WINTER, SUMMER) if seed % 2 else (SUMMER, WINTER)
        rig = learned(heater(seed, 2 * DAY, season))
        own = judged(rig, heater(seed + 100, 2 * DAY, season)).in_alarm.mean()
        healthy = heater(seed + 100, 2 * DAY, opposite)
        early, late = rig.fork(), rig.fork()
        feed(early, healthy.rows(0, round(6 * HOUR / HEATER_PERIOD)))
        other = judged_on(late, healthy.rows(0, round(2 * DAY / HEATER_PERIOD))).in_alarm.mean()
        print(f"seed {seed}: healthy in alarm {own:.2%} in its season, {other:.2%} in the opposite")
        print(f"  after 6 hours there: {_faults_from(early, seed + 100, opposite, 6 * HOUR)}")
        print(f"  after 2 days there: {_faults_from(late, seed + 100, opposite, 2 * DAY)}", flush=True)


def report_transmitters(seeds: Sequence[int]) -> None:
    first: Counter[str] = Counter()
    wrong: Counter[str] = Counter()
    for seed in seeds:
        season = WINTER if seed % 2 else SUMMER
        rig = learned(heater(seed, 2 * DAY, season))
        healthy = heater(seed + 100, 5 * HOUR, season)
        start = next(time for time in healthy.times[healthy.column("running") > 0] if time > 2 * HOUR)
        for name in (f"{tag}_{how}" for tag in TRANSMITTERS for how in ("Frozen", "Biased")):
            run = heater(seed + 100, start + 2 * HOUR, season, Fault(name, start))
            suspect = judged(rig, run).first_suspect_after(start)
            tag, _, how = name.rpartition("_")
            first[how] += suspect == tag
            if suspect != tag:
                wrong[f"{name}: {suspect or 'not found'}"] += 1
    each = len(seeds) * len(TRANSMITTERS)
    print(*(f"{how}: first suspect in {count} of {each};" for how, count in first.items()), dict(wrong))


def report_dirty_history(seeds: Sequence[int]) -> None:
    shares = []
    for seed in seeds:
        season = WINTER if seed % 2 else SUMMER
        rigs = [learned(heater(seed, 2 * DAY, season, *dirt)) for dirt in ((), DIRT)]
        shares.append([np.mean([*_plant_faults(rig, seed + 100, season).values()]) for rig in rigs])
        stretches = [len(rig.engine.assets["P"].supervisor.knowledge.set_aside) for rig in rigs]
        print(f"seed {seed}: in alarm {shares[-1][0]:.1%} clean, {shares[-1][1]:.1%} dirty; set aside {stretches}")
    clean, dirty = np.mean(shares, axis=0)
    print(f"mean: {clean:.1%} clean, {dirty:.1%} dirty")
