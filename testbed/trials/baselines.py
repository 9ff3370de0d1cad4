"""Baselines that do not cover what comes after them: a well whose pressure falls, and a short run on a rig."""

import math
from collections.abc import Iterator
from random import Random

from agent.core.stream import SamplingPace
from agent.sim.hourly import YEAR, Ageing, random_valve
from testbed.rig import Rig
from testbed.water_loop import EACH_SECOND, TAGS, WaterLoop, water_valve

DAY = 86400.0


def falling_well(seed: int, ageing: Ageing, years: float = 3.0) -> Iterator[tuple[float, dict[str, float]]]:
    """Daily records. In three years the pressure falls from 110 to 40 bar, and the choke opens to keep up the flow."""
    random = Random(seed)
    valve = random_valve(random)
    for day in range(int(years * 365)):
        time = day * DAY
        inlet = 110 * math.exp(-time / (3 * YEAR)) * random.gauss(1, 0.01)
        outlet = random.gauss(28, 0.5)
        flow = 120_000 * math.exp(-time / (9 * YEAR)) * random.gauss(1, 0.08)
        position = valve.position_for(flow, inlet, outlet, 40.0) * (1 + ageing.drift_at(time) / 100)
        row = {"x": round(position, 2), "q": flow * random.gauss(1, 0.01), "a": inlet, "b": outlet}
        yield time, row | {"x": 0.0, "q": 0.0} if random.random() < 0.03 else row


def well_rig(**settings: object) -> Rig:
    return Rig(
        {"regulators": {"V": {**TAGS, "steady": "0s", **settings}}}, SamplingPace(DAY, DAY, rows_are_records=True)
    )


def after_a_short_baseline(seed: int, baseline: int, seconds: int, **settings: object) -> list:
    """The events of a healthy water loop."""
    loop, rig = WaterLoop(seed), Rig(water_valve(**settings), EACH_SECOND)
    loop.run(60)
    rig.learn(loop.run(baseline))
    return rig.feed(loop.run(seconds))
