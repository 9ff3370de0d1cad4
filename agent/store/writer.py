"""Saves from a thread of its own, so that a slow or failing disk never holds up an alarm."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

import structlog

from agent.config.store_settings import StoreSettings
from agent.core.detector import Asset
from agent.core.errors import PlantwatchError
from agent.core.reports import AlarmEvent, Event, Notice
from agent.core.text import counted, duration_text, iso_time
from agent.engine import Engine
from agent.store.journal import LastSeen
from agent.store.store import Outbox, Store

log = structlog.get_logger()
_T = TypeVar("_T")

LONGEST_BACKLOG = 100_000
_EVENTS_AT_ONCE, _PRUNED_AT_ONCE = 2000, 2000
_PAUSE = 0.7
"""Between two writes, so that a stream of events shares its commits."""
_LOOK_EVERY, _SIGN_OF_LIFE_EVERY, _PRUNE_EVERY = 1.0, 10.0, 3600.0
_RETRY_AFTER = 1.0
_SLOWEST_WRITE = 10.0


class StoreWriter:
    def __init__(
        self, store: Store, engine: Engine, settings: StoreSettings, take_outbox: Callable[[], Outbox] = dict
    ) -> None:
        """`take_outbox` gives the channels that have changed. They are saved together with the alarms' states."""
        self.tried = False
        self.dropped = 0
        self._store, self._engine, self._settings = store, engine, settings
        self._thread = ThreadPoolExecutor(1, "store")
        self._events: deque[Event] = deque()
        self._lacking: tuple[int, float] = (0, 0.0)
        """How many events were dropped since the journal last said so, and the time of the first."""
        self._being_written = 0
        self._alarms: set[str] = set()
        self._take_outbox = take_outbox
        self._outbox: Outbox = {}
        self._due: dict[str, float] = {}
        """When each changed asset must be saved, on the monotonic clock."""
        self._failure: str | None = None
        self._began = math.inf
        self._last_write = self._last_pruning = -math.inf
        self._prune_before: float | None = None
        self._wake = asyncio.Event()
        self._lock = asyncio.Lock()
        self._stopping = False

    @property
    def problem(self) -> str | None:
        if time.monotonic() - self._began > _SLOWEST_WRITE:
            return f"a write to the store {self._store.place} has taken over {duration_text(_SLOWEST_WRITE)}"
        return self._failure

    @property
    def backlog(self) -> int:
        return len(self._events) + self._being_written

    def note(self, assets: Iterable[Asset], events: Sequence[Event] = (), alarms: Iterable[str] = ()) -> None:
        """Events are written at once, with the assets that they are about. Other changes follow in their own time."""
        now, due, engine = time.monotonic(), self._due, self._engine
        for asset in assets:
            if asset.name not in due:
                # Each at its own moment of the period, so that fifty machines never hold up the alarms together.
                due[asset.name] = now + asset.save_every - (now + hash(asset.name) % 1009 / 10) % asset.save_every
        self._alarms.update(alarms)
        if not events:
            return
        for event in events:
            about = engine.book.specs[event.alarm].source if isinstance(event, AlarmEvent) else event.source
            if about in due:
                due[about] = now
        self._events += events
        self._wake.set()
        self._trim()

    def follow(self, engine: Engine, settings: StoreSettings) -> None:
        """Go on with an engine that has taken over the old one's state."""
        self._engine, self._settings, self._last_pruning = engine, settings, -math.inf
        self._alarms.intersection_update(engine.book.states)
        self._due = {name: due for name, due in self._due.items() if name in engine.assets}

    async def run(self) -> None:
        """Runs until `stop`. Cancelling it could leave a write's outcome unknown."""
        while not self._stopping:
            if await self._write(time.monotonic()) is not None:
                await asyncio.sleep(0 if self._stopping else _RETRY_AFTER)
            elif len(self._events) < _EVENTS_AT_ONCE:
                await self._prune()
                await asyncio.sleep(_PAUSE)
                with suppress(TimeoutError):
                    async with asyncio.timeout(_LOOK_EVERY - _PAUSE):
                        await self._wake.wait()

    def stop(self) -> None:
        self._stopping = True
        self._wake.set()

    async def flush(self, assets: Iterable[str] | None = None) -> str | None:
        """Make the events so far durable, with these assets or else all. Returns why that failed, or None."""
        for name in self._due.keys() & (self._due if assets is None else assets):
            self._due[name] = -math.inf
        try:
            async with asyncio.timeout(_SLOWEST_WRITE + 1) as limit:
                for _ in range(len(self._events) // _EVENTS_AT_ONCE + 2):
                    problem = await asyncio.shield(self._write(time.monotonic()))
                    if problem is not None or not self._events:
                        break
                    limit.reschedule(asyncio.get_running_loop().time() + _SLOWEST_WRITE + 1)
        except TimeoutError:
            return self.problem or "the store does not answer"
        return problem

    async def finish(self) -> str | None:
        """After `run` has ended: save everything, and mark the stop as orderly."""
        problem = await self.flush() or await self._write(math.inf, running=False)
        self._thread.shutdown(wait=False)
        return problem

    async def _write(self, until: float, *, running: bool = True) -> str | None:
        async with self._lock:
            self._wake.clear()
            names = [name for name, due in self._due.items() if due <= until]
            outbox = self._outbox = {**self._outbox, **self._take_outbox()}
            idle = not (names or self._events or self._alarms or outbox or self._failure)
            if idle and until - self._last_write < _SIGN_OF_LIFE_EVERY:
                return None
            assets = [self._engine.assets[name] for name in names]
            alarms, self._alarms = self._alarms, set()
            (count, since), self._lacking = self._lacking, (0, 0.0)
            events = [self._events.popleft() for _ in range(min(len(self._events), _EVENTS_AT_ONCE))]
            preface: list[Event] = []
            if count:
                text = (
                    f"gap: the journal lacks {counted(count, 'event')} since {iso_time(since)}: the store was failing"
                )
                preface.append(Notice(events[0].time, "System", text))
            for name in names:
                del self._due[name]
            snapshot, seen = self._engine.snapshot(assets, alarms), LastSeen(time.time(), running)
            self._being_written = len(events)
            try:
                await self._in_thread(lambda: self._store.save(snapshot, [*preface, *events], seen, outbox))
                self._failure, self._last_write = None, time.monotonic()
                self._outbox = {}
            except PlantwatchError as error:
                self._failure = str(error)
                self._lacking = (count + self._lacking[0], since if count else self._lacking[1])
                self._events.extendleft(reversed(events))
                self._alarms |= alarms & self._engine.book.states.keys()
                self._due |= dict.fromkeys(self._engine.assets.keys() & names, -math.inf)
                self._trim()
            finally:
                self._being_written = 0
            self.tried = True
            return self._failure

    async def _prune(self) -> None:
        """A little at a time, between the writes."""
        store, settings = self._store, self._settings
        async with self._lock:
            with suppress(PlantwatchError):  # the next write will tell
                if time.monotonic() - self._last_pruning > _PRUNE_EVERY:
                    by_count = await self._in_thread(lambda: store.oldest_to_keep(settings.max_entries))
                    self._prune_before, self._last_pruning = (
                        max(by_count, time.time() - settings.keep),
                        time.monotonic(),
                    )
                if (before := self._prune_before) is None:
                    return
                if count := await self._in_thread(lambda: store.prune(before, _PRUNED_AT_ONCE)):
                    log.info("pruned the journal", entries=count, before=iso_time(before))
                self._prune_before = before if count == _PRUNED_AT_ONCE else None

    async def _in_thread(self, work: Callable[[], _T]) -> _T:
        self._began = time.monotonic()
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, work)
        finally:
            self._began = math.inf

    def _trim(self) -> None:
        while len(self._events) > LONGEST_BACKLOG:
            oldest, (count, since) = self._events.popleft(), self._lacking
            self._lacking = (count + 1, since if count else oldest.time)
            self.dropped += 1
