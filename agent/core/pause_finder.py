"""Notices that a server has stopped sampling for a moment, which is too short for its clock to show."""

from collections import deque
from statistics import median

import numpy as np

from agent.core.batch import Floats

_ALIKE, _ENOUGH, _USUAL_SHARE = 2 / 3, 10, 0.25
_OFTEN = 15


class PauseFinder:
    def __init__(self, sampling: float, keep_alive: float) -> None:
        self._sampling = sampling
        self._least = 2 * keep_alive + 1.5 * sampling  # some servers send keep-alives a cycle or two late
        self._silences: deque[float] = deque(maxlen=2000)
        self._idle_silences: deque[float] = deque(maxlen=200)
        """Zero for a cycle that has brought samples."""
        self._paused: deque[bool] = deque(maxlen=50)

    @property
    def often(self) -> bool:
        return sum(self._paused) >= _OFTEN

    def find(self, previous: float, published: float, sampled: Floats) -> tuple[float, float] | None:
        """Between two cycles, with the times of the later one's samples. It lasts until the server has caught up."""
        silence, found = published - previous, None
        if silence > self._least and not self._is_rhythm(silence):
            # Where only the link has paused, the samples fill the silence.
            marks = np.sort(np.r_[previous, sampled[(sampled > previous) & (sampled < published)], published])
            at = int(np.diff(marks).argmax())
            if marks[at + 1] - marks[at] > max(self._least, silence / 3):
                found = float(marks[at]), published + 2 * max(self._sampling, median(self._silences or [0.0]))
        self._silences.append(silence)
        self._idle_silences.append(0.0 if len(sampled) else silence)
        self._paused.append(found is not None)
        return found

    def _is_rhythm(self, silence: float) -> bool:
        """The server is always this slow, or always when it has nothing to say."""
        alike, idle = (sum(each > _ALIKE * silence for each in kept) for kept in (self._silences, self._idle_silences))
        return idle >= _ENOUGH or alike >= max(_ENOUGH, _USUAL_SHARE * len(self._silences))
