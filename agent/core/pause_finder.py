"""Notices that a server has stopped sampling for a moment, which is too short for its clock to show."""

from collections import deque
from statistics import median

import numpy as np

from agent.core.batch import Floats

_ALIKE, _ENOUGH, _USUAL_SHARE = 2 / 3, 10, 0.25
_MISSING_SAMPLES = 100
"""A hole that would hold this many at its cycle's rate is not a quiet plant."""
_STEADY_WITHIN, _STEADY_SHARE = 0.1, 0.5
_LONGEST_CATCHING_UP = 2.0
_OFTEN, _HEAVIEST = 15, 3.0


class PauseFinder:
    def __init__(self, sampling: float, keep_alive: float) -> None:
        self.lag = 0.0
        """A server that is behind gathers a cycle up to this long before it sends it, so the next has older samples."""
        self._sampling, self._keep_alive = sampling, keep_alive
        self._least = 2 * keep_alive + 1.5 * sampling  # some servers send keep-alives a cycle or two late
        self._least_if_busy = min(self._least, 3.5 * sampling)
        self._silences: deque[float] = deque(maxlen=2000)
        self._idle_silences: deque[float] = deque(maxlen=200)
        """Zero for a cycle that has brought samples."""
        self._weights: deque[float] = deque(maxlen=50)
        """A pause counts once for each of its seconds, within bounds."""

    @property
    def often(self) -> bool:
        return sum(self._weights) >= _OFTEN

    def find(self, previous: float, began: float, published: float, sampled: Floats) -> tuple[float, float] | None:
        """Between two cycles' beginnings, with the later one's sample times. It lasts until the server keeps up."""
        silence, found = began - previous, None
        if silence > self._least_if_busy and (start := self._first_hole(previous, began, sampled)) is not None:
            usual = min(2 * median(self._silences or [0.0]), _LONGEST_CATCHING_UP)
            found = start, published + max(2 * self._sampling, usual)
        self.lag = max(self._silences[-1] - self._keep_alive, 0.0) if self._silences else 0.0
        self._silences.append(silence)
        self._idle_silences.append(0.0 if len(sampled) else silence)
        self._weights.append(min(max(silence, 1.0), _HEAVIEST) if found else 0.0)
        return found

    def _first_hole(self, start: float, end: float, sampled: Floats) -> float | None:
        """Where only the link has paused, the samples fill the silence, or are too few to tell."""
        silence = end - start
        marks = np.sort(np.r_[start, sampled[(sampled > start) & (sampled < end)], end])
        holes = np.diff(marks)
        starved = (holes > self._least_if_busy) & (holes * len(sampled) > _MISSING_SAMPLES * silence)
        large = holes > max(self._least, silence / 3)
        starved &= starved.any() and not self._is_timer(silence)
        large &= large.any() and not self._is_rhythm(silence)
        starts = marks[:-1][starved | large]
        return float(starts[0]) if len(starts) else None

    def _is_timer(self, silence: float) -> bool:
        """An overloaded server is always slow too, but never so evenly."""
        same = sum(abs(each - silence) <= _STEADY_WITHIN * silence for each in self._silences)
        return same >= max(_ENOUGH, _STEADY_SHARE * len(self._silences))

    def _is_rhythm(self, silence: float) -> bool:
        """The server is always this slow, or always when it has nothing to say."""
        alike, idle = (sum(each > _ALIKE * silence for each in kept) for kept in (self._silences, self._idle_silences))
        return idle >= _ENOUGH or alike >= max(_ENOUGH, _USUAL_SHARE * len(self._silences))
