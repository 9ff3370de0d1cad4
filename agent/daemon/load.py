"""How busy the event loop is, and how long data takes from its arrival to the alarm nodes."""

import math
import time
from bisect import bisect_left

from agent.core.text import duration_text

DELAY_BOUNDS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.03, 0.05, 0.1, 0.25, 1.0, 5.0, math.inf)
_LONGEST_STALL = 2.0
_MOST_CPU, _MOST_IN_ENGINE = 0.9, 0.7
_BEATS_TO_RAISE, _BEATS_TO_CLEAR = 5, 10


class LoadMeter:
    def __init__(self) -> None:
        self.share = 0.0
        """Of the last beat, in which the loop was at work."""
        self.problem: str | None = None
        self.delays = [0] * len(DELAY_BOUNDS)
        self.total_delay = 0.0
        self._wall, self._cpu = time.monotonic(), time.thread_time()
        self._in_engine = 0.0
        self._busy_beats = self._calm_beats = 0

    def note_work(self, began: float, arrived: float | None) -> None:
        now = time.monotonic()
        self._in_engine += now - began
        if arrived is not None:
            self.delays[bisect_left(DELAY_BOUNDS, now - arrived)] += 1
            self.total_delay += now - arrived

    def beat(self, period: float) -> None:
        wall, cpu = time.monotonic(), time.thread_time()
        elapsed = max(wall - self._wall, period)
        # Where other programs take the CPU, only the wall clock shows that the engine is never idle.
        on_cpu, in_engine = (cpu - self._cpu) / elapsed, self._in_engine / elapsed
        self._wall, self._cpu, self._in_engine, self.share = wall, cpu, 0.0, min(max(on_cpu, in_engine), 1.0)
        busy, stalled = on_cpu > _MOST_CPU or in_engine > _MOST_IN_ENGINE, elapsed - period > _LONGEST_STALL
        self._busy_beats = self._busy_beats + 1 if busy else 0
        self._calm_beats = 0 if busy or stalled else self._calm_beats + 1
        if self._calm_beats >= _BEATS_TO_CLEAR:
            self.problem = None
        elif self._busy_beats >= _BEATS_TO_RAISE:
            self.problem = "The daemon is busy all the time, and falls behind"
        elif stalled and self.problem is None:
            self.problem = f"The daemon stood still for {duration_text(elapsed - period)}"
