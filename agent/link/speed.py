"""Decides whether a server's clock runs at another speed than ours on purpose, as a simulator's can.

Such a clock is followed and not judged. So the speed must be declared by the server or proven by its messages, and
it counts only as long as that holds.
"""

import math
from collections import deque
from typing import NamedTuple

_LEAST_SPEED = 1.8
"""No real clock is this fast, however bad it is."""
_WINDOW = 1.0
_WINDOWS_TO_PROVE = 5
_WINDOWS_TO_WITHDRAW = 3
_AHEAD = 5.0
_LONGEST_BACKLOG = 60.0
"""A backlog that drains looks fast too. But it never reaches the future, or gains more than a subscription lives."""
_LEAST_GAIN = 0.02
_GAINING_MESSAGES = 3
_RECENT_MESSAGES = 5


class Speed(NamedTuple):
    """How many of the server's seconds pass in one of ours, and whether the server says so itself."""

    factor: float
    declared: bool


class SpeedProof:
    """The evidence that a server's clock is a simulator's."""

    def __init__(self) -> None:
        self.speed: Speed | None = None
        """None for an ordinary clock."""
        self._proven: float | None = None
        self._gains: deque[bool] = deque(maxlen=_RECENT_MESSAGES)
        self._window_published = math.nan
        self._window_arrived = math.nan
        self._fast_windows = 0
        self._slow_windows = 0
        self._gained = 0.0

    @property
    def gaining(self) -> bool:
        """The last few messages look fast. That proves nothing yet, but it is no string of clock steps either."""
        return sum(self._gains) >= _GAINING_MESSAGES

    def note_gain(self, gain: float, elapsed: float) -> None:
        """In `elapsed` seconds the server's clock has come this much further ahead of ours than ever before."""
        self._gains.append(gain > max(_LEAST_GAIN, (_LEAST_SPEED - 1) * elapsed))

    def take(self, published: float, wall: float, monotonic: float, declared: float | None) -> None:
        elapsed = monotonic - self._window_arrived
        if elapsed >= _WINDOW:
            self._judge_window(published - self._window_published, elapsed, published - wall)
        if not elapsed < _WINDOW:
            self._window_published = published
            self._window_arrived = monotonic
        if declared is not None:
            self.speed = None if declared == 1 else Speed(declared, declared=True)
        else:
            self.speed = None if self._proven is None else Speed(self._proven, declared=False)

    def _judge_window(self, passed: float, elapsed: float, ahead: float) -> None:
        if passed >= _LEAST_SPEED * elapsed:
            self._fast_windows += 1
            self._slow_windows = 0
            self._gained += passed - elapsed
        else:
            self._fast_windows = 0
            self._slow_windows += 1
            self._gained = 0.0
        if self._fast_windows >= _WINDOWS_TO_PROVE and (ahead > _AHEAD or self._gained > _LONGEST_BACKLOG):
            self._proven = passed / elapsed
        elif self._slow_windows >= _WINDOWS_TO_WITHDRAW:
            self._proven = None
