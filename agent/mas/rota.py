"""Spreads the housekeeping of many machines over time, so that its cost does not grow with the plant."""

import math
from typing import NamedTuple

_SECONDS_FOR_EACH = 2.0
_LONGEST_ROUND = 600.0


class Rota(NamedTuple):
    """One machine's place among all. It has a turn in each round."""

    number: int = 0
    machines: int = 1

    @property
    def round_seconds(self) -> float:
        return min(_SECONDS_FOR_EACH * self.machines, _LONGEST_ROUND)

    def turn_from(self, time: float) -> float:
        """Its first turn at or after this time."""
        if math.isinf(time):
            return time
        seconds = self.round_seconds
        return time + (seconds * self.number / self.machines - time) % seconds
