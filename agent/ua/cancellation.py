"""Makes a cancellation hold although a library swallows it, as `asyncio.wait_for` can before Python 3.12."""

import asyncio
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

_CANCEL_EVERY = 0.25


@contextmanager
def keeping_cancellation() -> Iterator[None]:
    """If the task is cancelled during the block, the block ends in CancelledError, whatever became of the first."""
    try:
        task = asyncio.current_task()
    except RuntimeError:  # there is no event loop
        task = None
    before = task.cancelling() if task else 0
    try:
        yield
    except Exception:
        if task is None or task.cancelling() <= before:
            raise
    if task is not None and task.cancelling() > before:
        raise asyncio.CancelledError


async def cancel_until_done(tasks: Iterable["asyncio.Task[Any]"], patience: float) -> set["asyncio.Task[Any]"]:
    """Cancels them before the first wait, and again while they go on. Returns those that outlast `patience`."""
    loop = asyncio.get_running_loop()
    deadline = loop.time() + patience
    running = set(tasks)
    while running:
        for task in running:
            task.cancel()
        ended, running = await asyncio.wait(running, timeout=_CANCEL_EVERY)
        for task in ended:
            ignore_outcome(task)
        if loop.time() >= deadline:
            break
    return running


def ignore_outcome(ended: "asyncio.Future[Any]") -> None:
    """Keeps asyncio from logging a failure that nobody waits for."""
    if not ended.cancelled():
        ended.exception()
