"""A production line of stations that run side by side, each at its own pace.

A station clamps a part, works it with two more cylinders and lets it go. Each cylinder has a valve and two limit
switches. The module reports some changes a sample late, and can miss the short pulse that counts a part.
"""

import heapq
import math
from collections.abc import Iterator
from random import Random

from agent.sim.process import Value

CYLINDERS = ("A", "B", "C")
FAULTS = {"Stuck": "stops in mid-stroke", "Slow": "takes 80% longer", "Flicker": "its switch drops out for a moment"}
_SEQUENCES = ("A+ B+ B- C+ C- A-", "A+ B+ C+ C- B- A-", "A+ B+ A- C+ B- C-")
_STUCK_POLL = 0.5


def signals_of(station: str, *, with_pulse: bool = False) -> list[str]:
    members = [f"{cylinder}_{part}" for cylinder in CYLINDERS for part in ("Valve", "Home", "Out")]
    return [f"{station}.{member}" for member in members + ["PartDone"] * with_pulse]


class LineStation:
    def __init__(self, name: str, seed: int, period: float, late_share: float = 0.2, *, with_pulse: bool = False):
        self.name = name
        self.faults = {f"{cylinder}_{fault}": False for cylinder in CYLINDERS for fault in FAULTS}
        self.values: dict[str, Value] = {
            signal.partition(".")[2]: signal.endswith("Home") for signal in signals_of(name, with_pulse=with_pulse)
        }
        self.cycles = 0
        self.stretch = dict.fromkeys(CYLINDERS, 1.0)
        """A factor on each cylinder's stroke time."""
        self._random = random = Random(seed)
        self._period = period
        self._late_share = late_share
        self._with_pulse = with_pulse
        self._strokes = [
            (step[0], step[1] == "+", random.uniform(0.8, 2.5)) for step in random.choice(_SEQUENCES).split()
        ]
        self._mean_wait = random.uniform(0.5, 4.0)
        self._now = self._resume = 0.0
        self._reports: list[tuple[float, int, str, bool]] = []
        self._reported_until: dict[str, float] = {}
        self._count = 0
        self._program = self._run()

    @property
    def next_event(self) -> float:
        return min(self._resume, self._reports[0][0] if self._reports else math.inf)

    def scan(self, now: float) -> None:
        while self._resume <= now:
            self._now = self._resume
            self._resume += next(self._program)
        while self._reports and self._reports[0][0] <= now:
            _, _, member, value = heapq.heappop(self._reports)
            self.values[member] = value

    def _set(self, member: str, value: bool, after: float = 0.0) -> None:
        late = self._period if self._random.random() < self._late_share else 0.0
        at = self._reported_until[member] = max(self._now + after + late, self._reported_until.get(member, 0.0))
        self._count += 1
        heapq.heappush(self._reports, (at, self._count, member, value))

    def _run(self) -> Iterator[float]:
        """The station's program. It yields the seconds to its next step."""
        random = self._random
        while True:
            yield 0.5 + random.expovariate(1 / self._mean_wait)
            for cylinder, out, seconds in self._strokes:
                leaves, reaches = (f"{cylinder}_{end}" for end in (("Home", "Out") if out else ("Out", "Home")))
                seconds *= random.gauss(1.0, 0.03) * self.stretch[cylinder]
                seconds *= 1.8 if self.faults[f"{cylinder}_Slow"] else 1.0
                self._set(f"{cylinder}_Valve", out)
                yield 0.15 * seconds
                self._set(leaves, False)
                yield 0.4 * seconds
                while self.faults[f"{cylinder}_Stuck"]:
                    yield _STUCK_POLL
                self._flicker(cylinder)
                yield 0.45 * seconds
                self._set(reaches, True)
            if self._with_pulse:
                self._set("PartDone", True, after=0.3)
                self._set("PartDone", False, after=0.3 + random.uniform(0.3, 2.2) * self._period)
            self.cycles += 1

    def _flicker(self, moving: str) -> None:
        """A loose switch drops out when another cylinder shakes the frame."""
        for cylinder in CYLINDERS:
            if cylinder != moving and self.faults[f"{cylinder}_Flicker"]:
                switch = f"{cylinder}_{'Out' if self.values[f'{cylinder}_Out'] else 'Home'}"
                self._set(switch, False)
                self._set(switch, True, after=self._random.uniform(2.0, 3.0) * self._period)
