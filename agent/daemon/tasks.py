"""The daemon's tasks. One that dies takes the daemon with it: better restarted than blind behind a heartbeat."""

import asyncio
from collections.abc import Coroutine
from typing import Any


class SupervisedTasks:
    """Tasks that must run until they are dismissed, each kept under its owner."""

    def __init__(self) -> None:
        self.casualty: asyncio.Future[asyncio.Task[Any]] = asyncio.get_running_loop().create_future()
        """The first task that has ended by itself."""
        self._tasks: dict[object, asyncio.Task[Any]] = {}

    def start(self, owner: object, work: Coroutine[Any, Any, Any]) -> None:
        self._tasks[owner] = task = asyncio.create_task(work)
        task.add_done_callback(self._ended)

    async def dismiss(self, *owners: object) -> None:
        """They are cancelled before the first wait."""
        tasks = [self._tasks.pop(owner) for owner in owners]
        for task in tasks:
            task.remove_done_callback(self._ended)
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    async def dismiss_all(self) -> None:
        await self.dismiss(*self._tasks)

    def _ended(self, task: "asyncio.Task[Any]") -> None:
        if not self.casualty.done():
            self.casualty.set_result(task)
