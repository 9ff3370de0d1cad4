"""The gate: false alarms on healthy cycles, and each kind of fault."""

from collections import Counter
from typing import NamedTuple

from agent.core.stream import SamplingPace
from agent.sim.gate import TAGS, Gate, Traffic
from agent.sim.process import Plant
from testbed.rig import Rig, raised, rows_until

PERIOD = 0.125
SIGNALS = [f"Gate.{member}" for member in TAGS.values()]
TRAFFIC = Traffic(shortest_wait=2.0, longest_wait=4 * 3600.0)
FAULTS = ("Jam", "StickyClosedSwitch", "StickyOpenSwitch", "Slow", "Fast", "DoubleCommand", "IgnoreObstacle")


class GateResult(NamedTuple):
    """The figures of one trial; `found` counts the alarms for each kind of fault."""

    agents: int
    false_alarms: int
    found: Counter[str]


def learned_gate(seed: int, cycles: int = 200, *, with_current: bool = False) -> Rig:
    analog = ["Gate.MotorCurrent"] * with_current
    rig = Rig({"machines": {"Gate": {"signals": SIGNALS, "analog": analog}}}, SamplingPace(PERIOD, PERIOD))
    gate = Gate(seed, TRAFFIC, with_current=with_current)
    rig.learn(rows_until(Plant([gate], PERIOD), lambda: gate.cycles >= cycles))
    return rig


def run_fault(rig: Rig, seed: int, fault: str, *, with_current: bool = False) -> list:
    """The events of one faulty cycle after a healthy one, and of three more after the repair."""
    gate = Gate(seed, Traffic(8.0, 60.0), with_current=with_current)
    plant = Plant([gate], PERIOD)
    rig.attach(plant)
    events = rig.feed(rows_until(plant, lambda: gate.cycles >= 1, PERIOD))
    if fault == "IgnoreObstacle":
        gate.obstacle_chance = 1.0
    plant.set_fault(f"Gate.{fault}", True)
    repair = plant.now + 300
    events += rig.feed(rows_until(plant, lambda: gate.cycles >= 2 or plant.now > repair), None)
    events += rig.run(plant, 1.0)
    plant.set_fault(f"Gate.{fault}", False)
    return events + rig.feed(rows_until(plant, lambda: gate.cycles >= 5))


def trial(seed: int, healthy_cycles: int = 1000, repeats: int = 5) -> GateResult:
    rig = learned_gate(seed)
    gate = Gate(seed + 10_000, TRAFFIC)
    plant = Plant([gate], PERIOD)
    rig.attach(plant)
    false_alarms = raised(rig.feed(rows_until(plant, lambda: gate.cycles >= healthy_cycles)))
    found = Counter(
        fault
        for fault in FAULTS
        for repeat in range(repeats)
        if raised(run_fault(rig.fork(), 100 * seed + repeat, fault), ".Abnormal")
    )
    return GateResult(rig.engine.assets["Gate"].outputs(0)["AgentCount"].value, len(false_alarms), found)
