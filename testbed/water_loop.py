"""A pumped water line under flow control, with what makes a real valve hard to judge.

The trim is equal-percentage or shuts before the end of its travel, and the linkage has play. The pump's head falls
with the flow, and the outlet is close to the atmosphere. The meter is damped, and noisy at zero. Values are coarse,
and may be sent only when they have changed by a dead band.
"""

import math
from random import Random

from agent.core.stream import SamplingPace
from agent.sim.upsets import Upset

TAGS = {"position": "x", "flow": "q", "inlet": "a", "outlet": "b"}
EACH_SECOND = SamplingPace(1.0, 1.0, rows_are_records=True)
_USUAL_KV = 20.0
_USUAL_FLOW = 40.0
_STROKE = 4.0
"""Points a second."""
_RESOLUTIONS = {"x": 0.1, "q": 0.1, "a": 0.01, "b": 0.002}


def water_valve(**settings: object) -> dict:
    return {"regulators": {"V": {**TAGS, "fluid": "liquid", "steady": "0s", **settings}}}


class WaterLoop:
    """The seed chooses the trim, the play, the meter's damping, how much the loop hunts, and the dead band."""

    def __init__(self, seed: int) -> None:
        self._random = random = Random(seed)
        self.equal_percentage = seed % 2 == 0
        self.hunting = 0.12 if seed % 4 < 2 else 0.0
        self.dead_band = 3 if seed % 3 == 2 else 0
        """In steps of each value's resolution."""
        self.play = random.uniform(0.2, 1.0)
        self.damping = random.uniform(1.0, 5.0)
        self.now = 0.0
        self.load = 1.0
        """Scales the demand."""
        self.pump_runs = True
        self.shut = False
        self.upset: Upset | None = None
        self._demand = _USUAL_FLOW
        self._demand_until = 0.0
        self._head = 5.0
        self._command = self._stem = self._plug = 60.0
        self._metered = _USUAL_FLOW
        self._sent: dict[str, float] = {}

    def run(self, seconds: int) -> list[tuple[float, dict[str, float]]]:
        return [self._second() for _ in range(seconds)]

    def _kv(self, opening: float) -> float:
        if self.equal_percentage:
            return _USUAL_KV * 40 ** ((opening - 60) / 100) * min(opening / 2, 1.0)
        return _USUAL_KV * max(opening - 8, 0.0) / 42

    def _second(self) -> tuple[float, dict[str, float]]:
        random, upset = self._random, self.upset
        self.now += 1
        if self.now >= self._demand_until:
            self._demand = _USUAL_FLOW * random.uniform(0.7, 1.3)
            self._demand_until = self.now + random.uniform(60, 240)
        if self.shut:
            self._command = 0.0
        elif self.pump_runs:
            error = (self.load * self._demand - self._sent.get("q", _USUAL_FLOW)) / _USUAL_FLOW
            self._command = min(max(self._command + 3 * min(max(error, -1), 1) * (abs(error) > 0.01), 0.0), 100.0)
        target = min(self._command * (1 + self.hunting * random.gauss(0, 0.3)), 100.0)
        if not (self.pump_runs or self.shut):
            target = self._stem
        target = upset.stem(target) if upset else target
        self._stem += min(max(target - self._stem, -_STROKE), _STROKE)
        self._plug = min(max(self._plug, self._stem - self.play / 2), self._stem + self.play / 2) * (self._stem > 0)

        self._head += ((5.0 if self.pump_runs else 0.0) - self._head) / 6
        kv = self._kv(self._plug) + (upset.leak(self._stem) * _USUAL_KV if upset else 0.0)
        pump_loss, line_loss = 0.9 / _USUAL_FLOW**2, 0.1 / _USUAL_FLOW**2
        flow = kv * math.sqrt(self._head / (1 + kv**2 * (pump_loss + line_loss)))
        self._metered += (flow - self._metered) / self.damping
        # The meter takes the root of a noisy differential pressure.
        squared = self._metered**2 * random.gauss(1, 0.01) + random.gauss(0, (0.03 * _USUAL_FLOW) ** 2)
        values = {
            "x": self._stem + random.gauss(0, 0.03),
            "q": math.sqrt(max(squared, 0.0)),
            "a": self._head - pump_loss * flow**2 + random.gauss(0.02, 0.015),
            "b": line_loss * flow**2 + random.gauss(-0.03, 0.004),
        }
        if upset:
            for tag, quantity in (("q", "Flow"), ("a", "Inlet"), ("b", "Outlet")):
                values[tag] = upset.reading(quantity, values[tag])
        for tag, value in values.items():
            step = _RESOLUTIONS[tag]
            if tag not in self._sent or abs(value - self._sent[tag]) >= self.dead_band * step:
                self._sent[tag] = round(value / step) * step
        return self.now, {**self._sent, "cmd": self._command}
