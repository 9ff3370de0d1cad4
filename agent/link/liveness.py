"""Decides from a subscription's messages, and from their absence, whether it still works."""

from enum import Enum, auto
from typing import NamedTuple

LEAST_SILENCE = 4.0
_FIRST_MESSAGE = 20.0
"""A server that is slow to gather thousands of first values would only be slower for being asked again."""


class _Channel(Enum):
    CLOSED = auto()
    NEW = auto()
    IN_USE = auto()
    ONLY_KEEP_ALIVES = auto()


class Failure(NamedTuple):
    """Why a subscription is given up. Unless it is `final`, a new channel may revive it."""

    cause: str
    final: bool


class Liveness:
    """How long a subscription has shown no sampling, and what that means."""

    def __init__(self) -> None:
        self.silence = LEAST_SILENCE
        """After this long without a sign of sampling, the channel counts as dead."""
        self.quiet = 0.0
        self.age = 0.0
        self._channel = _Channel.CLOSED
        self._ever_answered = False

    @property
    def receiving(self) -> bool:
        return self._channel is not _Channel.CLOSED

    def open_channel(self) -> None:
        self._channel = _Channel.NEW
        self.quiet = 0.0

    def close_channel(self) -> None:
        self._channel = _Channel.CLOSED

    def note_message(self, *, shows_sampling: bool) -> None:
        self._ever_answered = True
        if shows_sampling:
            self.quiet = 0.0
        if self.receiving:
            self._channel = _Channel.ONLY_KEEP_ALIVES if self.quiet > self.silence / 2 else _Channel.IN_USE

    def pass_time(self, seconds: float, longest_interval: float) -> Failure | None:
        """`longest_interval` is the promised time between two signs of sampling."""
        self.quiet += seconds
        self.age += seconds
        self.silence = max(LEAST_SILENCE, 2 * longest_interval + 1)
        if self.quiet <= max(self.silence, 0.0 if self._ever_answered else _FIRST_MESSAGE):
            return None
        if self._channel is _Channel.ONLY_KEEP_ALIVES:
            return Failure("the server answers, but has stopped sampling", final=True)
        return Failure(f"no data and no keep-alive for {self.quiet:.0f} s", final=self._channel is _Channel.NEW)
