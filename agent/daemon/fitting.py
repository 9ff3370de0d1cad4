"""Keeps the detectors' long computations off the event loop, and gives them the rest of their work in slices."""

import asyncio
import math
import threading
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from contextvars import Context
from functools import partial
from typing import Any, NoReturn
from weakref import WeakKeyDictionary

from agent.core.backlog import Job, Promise, breather, way_giver
from agent.core.detector import Asset
from agent.core.errors import CommandRefusedError
from agent.core.stream import Command
from agent.engine import Engine

_PATIENCE, _LOOK_EVERY = 5.0, 0.02
_AFTERMATH = 5.0
_SLICE, _LONGEST_ROUND = 0.005, 0.05
_queues: WeakKeyDictionary[Asset, asyncio.Lock] = WeakKeyDictionary()
"""The commands for one asset keep their order while they wait."""


class _Slice:
    """The promise for every breather. It is kept while this round of the event loop is young."""

    def __init__(self, on_end: Callable[[], None]) -> None:
        self._on_end = on_end
        self._ends: float | None = None

    def done(self) -> bool:
        if self._ends is None:
            self._ends = time.perf_counter() + _SLICE
            asyncio.get_running_loop().call_soon(self._begin_round)
        if time.perf_counter() < self._ends:
            return True
        self._on_end()
        return False

    def result(self) -> None:
        return None

    def _begin_round(self) -> None:
        self._ends = None


def considerate(job: Job) -> Job:
    """For another thread. After each slice of its work, the job waits until the event loop has gone round."""
    loop = asyncio.get_running_loop()
    slice_ends = 0.0

    def give_way() -> None:
        nonlocal slice_ends
        if time.perf_counter() > slice_ends:
            gone_round = threading.Event()
            loop.call_soon_threadsafe(loop.call_soon, gone_round.set)  # this raises, and ends the job, after a stop
            gone_round.wait(_LONGEST_ROUND)
            slice_ends = time.perf_counter() + _SLICE

    def run() -> Any:
        way_giver.set(give_way)
        return job()

    return partial(Context().run, run)


class Fitting:
    """One thread for all detectors, so that a hundred which end their learning together take one core."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "fitting")
        self._can_go_on = asyncio.Event()
        self._slice = _Slice(self._can_go_on.set)
        self._last_work = -math.inf
        self._jobs: set[object] = set()

    def serve(self, engine: Engine) -> None:
        for detector in engine.detectors:
            detector.use_worker(self._take)

    def is_at_work(self) -> bool:
        """Whether anything is being learned, or was a moment ago."""
        return bool(self._jobs) or time.monotonic() - self._last_work < _AFTERMATH

    async def run(self, catch_up: Callable[[], None]) -> NoReturn:
        """Call `catch_up` whenever a detector that waits could go on."""
        while True:
            await self._can_go_on.wait()
            self._can_go_on.clear()
            catch_up()
            await asyncio.sleep(0)

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _take(self, job: Job) -> Promise:
        self._last_work = time.monotonic()
        if job is breather:
            return self._slice
        loop = asyncio.get_running_loop()

        def tell(promise: object) -> None:
            self._jobs.discard(promise)
            with suppress(RuntimeError):  # the loop has ended meanwhile
                loop.call_soon_threadsafe(self._can_go_on.set)

        promise = self._thread.submit(considerate(job))
        self._jobs.add(promise)
        promise.add_done_callback(tell)
        return promise


async def still_behind(engine: Engine) -> list[str]:
    """Give the assets a moment to catch up. Returns those that have not."""
    ends = time.monotonic() + _PATIENCE
    while (busy := [name for name, asset in engine.assets.items() if asset.is_busy]) and time.monotonic() < ends:
        await asyncio.sleep(_LOOK_EVERY)
    return busy


@asynccontextmanager
async def prepared(engine: Engine, command: Command) -> AsyncIterator[None]:
    """Inside, the command is quick. One that needs no preparing comes in at once, and keeps its place in the stream."""
    asset = engine.assets.get(command.target)
    if asset is None or command.action not in asset.actions:
        yield
        return
    async with AsyncExitStack() as stack:
        try:
            async with asyncio.timeout(_PATIENCE):
                await stack.enter_async_context(_queues.setdefault(asset, asyncio.Lock()))
                while asset.is_busy:
                    await asyncio.sleep(_LOOK_EVERY)
        except TimeoutError:
            raise CommandRefusedError(f"{asset.name} is fitting what it has learned; try again in a minute") from None
        if (job := stack.enter_context(asset.preparing(engine.now, command))) is not None:
            await asyncio.to_thread(considerate(job))
        yield
