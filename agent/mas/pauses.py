"""The latest pauses in a source's sampling, as one machine needs them."""

import math
from collections import deque

from agent.core.stream import Pause

_KEPT = 8
"""With several sources, a pause is told before the samples that lead up to it."""


class Pauses:
    def __init__(self) -> None:
        self._recent: deque[Pause] = deque(maxlen=_KEPT)
        self._last_end = -math.inf

    def add(self, pause: Pause) -> None:
        self._recent.append(pause)
        self._last_end = max(self._last_end, pause.end)

    def are_over(self, now: float) -> bool:
        return now > self._last_end

    def around(self, time: float) -> Pause | None:
        if self.are_over(time):
            return None
        return next((each for each in self._recent if each.start < time <= each.end), None)

    def deferred(self, deadline: float) -> float:
        """What seems overdue within a pause may have happened unseen."""
        while (pause := self.around(deadline)) and deadline < pause.end:
            deadline = pause.end
        return deadline
