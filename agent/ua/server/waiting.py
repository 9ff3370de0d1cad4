"""The requests of one channel that wait for the store or for a password check, while the channel serves others."""

import asyncio
from collections import Counter, defaultdict
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import partial
from typing import Any

from agent.ua.wire import Codes, refusal


class Work(Enum):
    """What a request waits for."""

    COMMANDS = auto()
    HISTORY = auto()
    LOGIN = auto()


MOST_WAITING = {Work.COMMANDS: 10_000, Work.HISTORY: 50, Work.LOGIN: 10}
"""On one channel. Each command of a request counts."""


@dataclass(eq=False)
class WaitingRequest:
    """A request that is answered once its tasks have ended, and only once."""

    work: Work
    size: int
    session: object
    timeout: float
    """The client's hint, in seconds. Zero is none."""
    answer: Callable[[list[Any]], None]
    """Takes what each task has returned or raised."""
    fail: Callable[[int], None]
    tasks: list[asyncio.Task[Any]] = field(default_factory=list)
    timer: asyncio.TimerHandle | None = None


class WaitingRequests:
    """Runs a channel's waiting requests, bounds their number, and ends them with their session or the channel."""

    def __init__(self) -> None:
        self._requests: dict[WaitingRequest, None] = {}
        self._load: Counter[Work] = Counter()
        self._turns: dict[Work, asyncio.Lock] = defaultdict(asyncio.Lock)

    async def start_each(self, request: WaitingRequest, commands: Iterable[Coroutine[Any, Any, Any]]) -> None:
        """Returns once each command has run up to its first wait, and so has entered the engine.

        The channel reads its next request only then. That keeps the order, however long the store takes over each.
        """
        self._admit(request)
        for command in commands:
            request.tasks.append(asyncio.create_task(command))
            await asyncio.sleep(0)
            if request not in self._requests:
                return
        self._answer_when_done(request)

    def start_in_turn(self, request: WaitingRequest, run: Callable[[], Awaitable[Any]]) -> None:
        """It runs after the channel's earlier requests for the same work, so that one client crowds out no other."""

        async def in_turn() -> Any:
            async with self._turns[request.work]:
                return await run()

        self._admit(request)
        request.tasks.append(asyncio.create_task(in_turn()))
        self._answer_when_done(request)

    def has_any_of(self, session: object) -> bool:
        return any(request.session is session for request in self._requests)

    def end_those_of(self, session: object, code: int) -> None:
        for request in [each for each in self._requests if each.session is session]:
            self._end(request, code)

    async def close(self) -> None:
        tasks = [task for request in self._requests for task in request.tasks]
        for request in list(self._requests):
            self._end(request, Codes.BadSecureChannelClosed)
        await asyncio.gather(*tasks, return_exceptions=True)

    def _admit(self, request: WaitingRequest) -> None:
        if self._load[request.work] + request.size > MOST_WAITING[request.work]:
            raise refusal(Codes.BadTooManyOperations)
        self._load[request.work] += request.size
        self._requests[request] = None

    def _answer_when_done(self, request: WaitingRequest) -> None:
        asyncio.gather(*request.tasks, return_exceptions=True).add_done_callback(partial(self._answer, request))
        if request.timeout:
            request.timer = asyncio.get_running_loop().call_later(request.timeout, self._end, request, Codes.BadTimeout)

    def _answer(self, request: WaitingRequest, outcomes: asyncio.Future[list[Any]]) -> None:
        if request in self._requests:
            self._forget(request)
            request.answer(outcomes.result())

    def _end(self, request: WaitingRequest, code: int) -> None:
        """A command that has entered the engine stands, and is saved. Only the wait for that is given up."""
        self._forget(request)
        for task in request.tasks:
            task.cancel()
        request.fail(code)

    def _forget(self, request: WaitingRequest) -> None:
        del self._requests[request]
        self._load[request.work] -= request.size
        if request.timer is not None:
            request.timer.cancel()
