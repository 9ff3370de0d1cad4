"""The daemon's tasks. One that dies takes the daemon with it: better restarted than blind behind a heartbeat."""

import asyncio
from collections.abc import Coroutine
from typing import Any

import structlog

from agent.ua.cancellation import cancel_until_done

log = structlog.get_logger()
_TIME_TO_END = 3.0


class SupervisedTasks:
    """Tasks that must run until they are dismissed, each kept under its owner."""

    def __init__(self) -> None:
        self.casualty: asyncio.Future[asyncio.Task[Any]] = asyncio.get_running_loop().create_future()
        """The first task that has ended by itself."""
        self._tasks: dict[object, asyncio.Task[Any]] = {}

    def start(self, owner: object, work: Coroutine[Any, Any, Any]) -> None:
        self._tasks[owner] = task = asyncio.create_task(work, name=getattr(work, "__qualname__", None))
        task.add_done_callback(self._ended)

    async def dismiss(self, *owners: object) -> None:
        """They are cancelled before the first wait. One that will not end is left behind, and named in the log."""
        tasks = [self._tasks[owner] for owner in owners]
        for task in tasks:
            task.remove_done_callback(self._ended)
        for task in await cancel_until_done(tasks, _TIME_TO_END):
            log.error("a task does not end when it is cancelled", task=task.get_name())
        # Only now, so that `dismiss_all` still finds them if this call is cancelled.
        for owner in owners:
            self._tasks.pop(owner, None)

    async def dismiss_all(self) -> None:
        await self.dismiss(*self._tasks)

    def _ended(self, task: "asyncio.Task[Any]") -> None:
        if not self.casualty.done():
            self.casualty.set_result(task)
