"""Notices that a server has stopped sampling for a moment, which is too short for its clock to show."""

from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from statistics import median

import numpy as np

from agent.core.batch import Floats

_ALIKE = 2 / 3
_ENOUGH = 10
_USUAL_SHARE = 0.25
_MISSING_SAMPLES = 100
"""A hole that would hold this many at its cycle's rate is not a quiet plant."""
_STEADY_WITHIN = 0.1
_STEADY_SHARE = 0.5
_LONGEST_CATCHING_UP = 2.0
_OFTEN = 15
_HEAVIEST = 3.0


class PauseFinder:
    """Finds holes in a server's sampling that are neither its habit nor a plant at rest."""

    def __init__(self, sampling: float, keep_alive: float) -> None:
        self.lag = 0.0
        """A server that is behind gathers a cycle up to this long before it sends it, so the next has older samples."""
        self._sampling = sampling
        self._keep_alive = keep_alive
        self._was_changing = False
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

    def forget_habits(self) -> None:
        """The cycles so far were measured by a clock that ran at another speed."""
        self.lag = 0.0
        self._silences.clear()
        self._idle_silences.clear()
        self._weights.clear()

    def find(
        self, previous: float, began: float, published: float, sampled: Floats, signs_of_life: Sequence[float] = ()
    ) -> tuple[float, float] | None:
        """Between two cycles' beginnings, with the later one's sample times. It lasts until the server keeps up.

        `signs_of_life` are the times between the two at which the server has sent something.
        """
        # A plant that was changing before and is busy again has hardly rested, whatever the keep-alives say.
        changing = bool(len(sampled)) and np.fmax.reduce(sampled) > began - self._least_if_busy
        if signs_of_life and not (self._was_changing and changing and len(sampled) > _MISSING_SAMPLES):
            previous, began = _longest_silence(previous, began, signs_of_life)
        self._was_changing = changing
        silence = began - previous
        found = None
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
        alike = sum(each > _ALIKE * silence for each in self._silences)
        idle = sum(each > _ALIKE * silence for each in self._idle_silences)
        return idle >= _ENOUGH or alike >= max(_ENOUGH, _USUAL_SHARE * len(self._silences))


def _longest_silence(start: float, end: float, signs_of_life: Sequence[float]) -> tuple[float, float]:
    marks = [start, *(time for time in signs_of_life if start < time < end), end]
    return max(pairwise(marks), key=lambda span: span[1] - span[0])
