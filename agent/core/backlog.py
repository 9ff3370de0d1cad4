"""Lets a detector wait for a long computation without holding up the others, and with the same results.

A piece of work is a generator. It yields each long computation as a job, and is sent the job's result.
"""

from collections import deque
from collections.abc import Callable, Generator
from contextvars import ContextVar
from typing import Any, Protocol, TypeVar

_T = TypeVar("_T")

Job = Callable[[], Any]
"""It may run in another thread, so it changes nothing that outputs or snapshots read."""
Work = Generator[Job, Any, _T]

_MOST_AT_ONCE = 20
_MOST_WAITING = 20_000
"""With more pieces than this, breathers are skipped: a backlog must not grow for ever where time is short."""


def breather() -> None:
    """The job that is no work. A worker holds its result back while others should have their turn."""


way_giver: ContextVar[Callable[[], None]] = ContextVar("way_giver", default=breather)
"""What `give_way` does in this thread."""


def give_way() -> None:
    """A long job calls this every few milliseconds.

    Python hands its interpreter lock to a waiting thread only if the holder keeps it for a while. A job of many small
    numpy calls drops it and takes it back all the time, and so starves the event loop.
    """
    way_giver.get()()


class Promise(Protocol):
    """The result of a job that has been handed over."""

    def done(self) -> bool: ...

    def result(self) -> Any: ...


Worker = Callable[[Job], Promise]


class _AtOnce:
    """A job that runs when its result is asked for."""

    def __init__(self, job: Job) -> None:
        self.result = job

    def done(self) -> bool:
        return True


def _resume(work: Work[_T], promise: Promise | None) -> Job:
    """Returns the next job. The last one's error is raised where the work has yielded it."""
    try:
        result = promise and promise.result()
    except Exception as error:
        return work.throw(error)
    return work.send(result)


def at_once(work: Work[_T]) -> _T:
    """Do a piece of work to its end, in this thread."""
    promise = None
    while True:
        try:
            promise = _AtOnce(_resume(work, promise))
        except StopIteration as end:
            result: _T = end.value
            return result


def quick(step: Callable[[], None]) -> Work[None]:
    """A piece of work that has no job, but must wait its turn."""
    yield from ()
    step()


class Backlog:
    """Does pieces of work in the order in which they came. While one waits for a job, so do those after it."""

    def __init__(self, most_at_once: float = _MOST_AT_ONCE) -> None:
        """So many pieces are caught up with in one go. Work that takes breathers needs no such limit."""
        self._most_at_once = most_at_once
        self.worker: Worker = _AtOnce
        self.is_held = False
        """No work is done for now."""
        self._waiting: deque[tuple[float, Work[None]]] = deque()
        self._promise: Promise | None = None
        self._takes_breather = False

    @property
    def oldest(self) -> float | None:
        """The time of the first piece that is not done."""
        return self._waiting[0][0] if self._waiting else None

    @property
    def is_busy(self) -> bool:
        return bool(self._waiting) or self.is_held

    def add(self, time: float, work: Work[None]) -> None:
        self.put_off(time, work)
        self.go_on()

    def put_off(self, time: float, work: Work[None]) -> None:
        """Add a piece, and do nothing yet."""
        self._waiting.append((time, work))

    def go_on(self) -> None:
        finished = 0
        while self._waiting and finished < self._most_at_once and not self.is_held:
            if self._takes_breather and len(self._waiting) > _MOST_WAITING:
                self._promise = None
            if self._promise is not None and not self._promise.done():
                return
            promise, self._promise = self._promise, None
            try:
                job = _resume(self._waiting[0][1], promise)
                self._promise, self._takes_breather = self.worker(job), job is breather
            except StopIteration:
                self._waiting.popleft()
                finished += 1
