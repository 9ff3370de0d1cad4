"""Keeps what a machine is given in order while it waits for a worker."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from agent.core.backlog import Backlog, Work, Worker, breather, quick

_LOOK_FOR_RESULTS_EVERY, _NOTICEABLY_BEHIND = 0.1, 1.0
"""Seconds."""


class Turns:
    """A machine's backlog, and how far behind that leaves it."""

    def __init__(self) -> None:
        self._backlog = Backlog(most_at_once=math.inf)
        self._latest = -math.inf
        """The time up to which it has been fed, though some of that may still be in the backlog."""
        self._reached = -math.inf
        self.is_catching_up = False
        """The work in hand has had to wait."""

    @property
    def is_busy(self) -> bool:
        return self._backlog.is_busy

    @property
    def next_look(self) -> float:
        return self._latest + _LOOK_FOR_RESULTS_EVERY

    @property
    def reached(self) -> float:
        """While it is busy: all is done up to this time."""
        return self._reached

    @property
    def behind(self) -> float:
        """The seconds that are waiting. 0 if they are too few to tell of."""
        oldest = self._backlog.oldest
        seconds = 0.0 if oldest is None else abs(self._latest - oldest)  # time may restart after a gap
        return seconds if seconds > _NOTICEABLY_BEHIND else 0.0

    def use_worker(self, worker: Worker) -> None:
        self._backlog.worker = worker

    def take(self, until: float, work: Work[None]) -> None:
        """`work` brings the machine up to that time."""
        since = min(self._latest, until)
        if self._backlog.is_busy:
            work = self._later(since, work)
        else:
            self._reached, self.is_catching_up = since, False
        self._latest = until
        self._backlog.add(until, work)

    def in_order(self, step: Callable[[], None]) -> None:
        """It starts none of the work that waits, since its caller could not pass on the reports."""
        if self._backlog.is_busy:
            self._backlog.put_off(self._latest, quick(step))
        else:
            step()

    def go_on(self) -> None:
        self._backlog.go_on()

    @contextmanager
    def held(self, now: float) -> Iterator[None]:
        self._reached = self._latest = now
        self._backlog.is_held = True
        try:
            yield
        finally:
            self._backlog.is_held = False

    def _later(self, since: float, work: Work[None]) -> Work[None]:
        self._reached, self.is_catching_up = since, True
        yield breather
        yield from work
