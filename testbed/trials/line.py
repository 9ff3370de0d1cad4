"""Four unsynchronised stations, given as one flat list of 36 signals."""

from collections import Counter
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

from agent.core.stream import SamplingPace
from agent.sim.line import CYLINDERS, FAULTS, LineStation, signals_of
from agent.sim.process import Plant
from testbed.rig import Rig, raised, rows_until

PERIOD = 0.125
STATIONS = ("St1", "St2", "St3", "St4")


class LineResult(NamedTuple):
    """The figures of one trial; the counters are by kind of fault."""

    groups: int
    agents: int
    changes: int
    false_alarms: int
    injected: Counter[str]
    found: Counter[str]
    named: Counter[str]


def learned_line(
    seed: int, cycles: int = 200, *, with_pulse: bool = False, names: Sequence[str] = STATIONS
) -> tuple[Rig, Plant, list[LineStation]]:
    stations = [LineStation(name, 4 * seed + n, PERIOD, with_pulse=with_pulse) for n, name in enumerate(names)]
    signals = sorted(signal for name in names for signal in signals_of(name, with_pulse=with_pulse))
    rig = Rig({"machines": {"Line": {"signals": signals}}}, SamplingPace(PERIOD, PERIOD))
    plant = Plant(stations, PERIOD)
    rig.learn(rows_until(plant, lambda: min(station.cycles for station in stations) >= cycles))
    return rig, plant, stations


def inject(rig: Rig, plant: Plant, station: LineStation, fault: str) -> list:
    """The alarms raised by a fault that lasts for one cycle, or 20 s longer if it stops the station."""
    start = station.cycles + 1
    rig.feed(rows_until(plant, lambda: station.cycles >= start, PERIOD))
    plant.set_fault(fault, True)
    deadline = plant.now + 60
    events = rig.feed(rows_until(plant, lambda: station.cycles > start or plant.now > deadline, PERIOD))
    plant.set_fault(fault, False)
    return raised(events + rig.run(plant, 90.0), ".Abnormal")


def trial(
    seed: int, healthy_seconds: float = 6 * 3600.0, *, with_pulse: bool = False, cycles: int = 200, stride: int = 1
) -> LineResult:
    """It learns `cycles`. Of the faults of all cylinders, it injects every `stride`th."""
    rig, plant, stations = learned_line(seed, cycles, with_pulse=with_pulse)
    rig.changes = 0
    false_alarms, changes = len(raised(rig.run(plant, healthy_seconds))), rig.changes
    injected, found, named = Counter[str](), Counter[str](), Counter[str]()
    for station, cylinder, kind in list(product(stations, CYLINDERS, FAULTS))[::stride]:
        alarms = inject(rig, plant, station, f"{station.name}.{cylinder}_{kind}")
        injected[kind] += 1
        found[kind] += bool(alarms)
        named[kind] += bool(alarms) and f"{station.name}.{cylinder}_" in alarms[0].message
    outputs = rig.engine.assets["Line"].outputs(0)
    groups, agents = outputs["GroupCount"].value, outputs["AgentCount"].value
    return LineResult(groups, agents, changes, false_alarms, injected, found, named)


def slowing_trial(seed: int, names: Sequence[str] = STATIONS) -> tuple[int | None, int | None]:
    """The cycles after which Slowing and Abnormal are raised, when one cylinder slows by 0.1% a cycle."""
    rig, plant, stations = learned_line(seed, names=names)
    station = stations[seed % len(stations)]
    first = {}
    for cycle in range(1, 1000):
        station.stretch[CYLINDERS[seed % 3]] = 1.001**cycle
        done = station.cycles + 1
        for alarm in raised(rig.feed(rows_until(plant, lambda done=done: station.cycles >= done, 1.0))):
            first.setdefault(alarm.alarm, cycle)
        if len(first) == 2:
            break
    return first.get("Line.Slowing"), first.get("Line.Abnormal")
