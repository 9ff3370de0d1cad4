"""The gate's rare branch must survive the cleaning of its history, and its long waits must not count as stops."""

from dataclasses import replace
from typing import NamedTuple

from agent.core.reports import AlarmEvent
from agent.core.stream import SamplingPace
from agent.sim.gate import Gate
from agent.sim.process import Plant
from testbed.rig import Rig, raised, rows_until
from testbed.trials.gate import PERIOD, SIGNALS, TRAFFIC
from testbed.trials.life.score import findings

OBSTACLE_SHARES = (1 / 5, 1 / 50)
_LEARNED_CYCLES = 500


class GateLifeResult(NamedTuple):
    """What fresh healthy cycles of the gate raised."""

    obstacles: int
    false: list[AlarmEvent]
    waits: int
    stops: list[AlarmEvent]


def gate_trial(obstacle_share: float, seed: int, cycles: int = 500) -> GateLifeResult:
    """The fresh cycles meet an obstacle in a fifth of cases, however rare it was in the history."""
    rig = Rig({"machines": {"Gate": {"signals": SIGNALS}}}, SamplingPace(PERIOD, PERIOD))
    gate = Gate(seed, replace(TRAFFIC, obstacle_chance=obstacle_share))
    plant = Plant([gate], PERIOD)
    rig.learn(rows_until(plant, lambda: gate.cycles >= _LEARNED_CYCLES))
    gate.obstacle_chance = TRAFFIC.obstacle_chance
    rows = list(rows_until(plant, lambda: gate.cycles >= _LEARNED_CYCLES + cycles))
    events = rig.feed(rows)
    obstacles = sum(bool(changed.get("Gate.Bell")) for _, changed in rows)
    # The gate waits for its button in each cycle, and for the release after each obstacle.
    return GateLifeResult(obstacles, findings(events), cycles + obstacles, raised(events, ".Stopped"))
