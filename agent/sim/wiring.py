"""The way from a station's valves and switches to the module's variables."""

import heapq
import math
from collections.abc import Mapping
from random import Random

from agent.sim.process import Value


class Wiring:
    """Reports each change, some of them a sample late, and holds a dead switch at its wrong value."""

    def __init__(self, rest: Mapping[str, bool], random: Random, period: float, late_share: float) -> None:
        self.actual = dict(rest)
        """Each signal once all the changes that are on their way have arrived."""
        self.arrived = dict(rest)
        """Each signal as it would be reported if no switch were dead."""
        self.values: dict[str, Value] = dict(rest)
        self._random = random
        self._period = period
        self._late_share = late_share
        self._dead: Mapping[str, bool] = {}
        self._reports: list[tuple[float, int, str, bool]] = []
        self._reported_until: dict[str, float] = {}
        self._count = 0

    @property
    def next_event(self) -> float:
        return self._reports[0][0] if self._reports else math.inf

    def send(self, member: str, value: bool, time: float) -> None:
        late = self._period if self._random.random() < self._late_share else 0.0
        at = self._reported_until[member] = max(time + late, self._reported_until.get(member, 0.0))
        self._count += 1
        self.actual[member] = value
        heapq.heappush(self._reports, (at, self._count, member, value))

    def deliver(self, now: float) -> None:
        while self._reports and self._reports[0][0] <= now:
            _, _, member, value = heapq.heappop(self._reports)
            self.arrived[member] = value
            self.values[member] = self._dead.get(member, value)

    def set_dead(self, dead: Mapping[str, bool]) -> None:
        self._dead = dead
        self.values.update({**self.arrived, **dead})
