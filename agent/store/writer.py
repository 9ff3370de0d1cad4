"""Saves from a thread of its own, so that a slow or failing disk never holds up an alarm."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterable

from agent.core.detector import Asset
from agent.core.reports import Event, Notice
from agent.core.text import counted
from agent.engine import Engine
from agent.store.store import Store, StoreError

_SAVE_EVERY = 2.0
_RETRY_AFTER = 1.0
_LONGEST_BACKLOG = 100_000


class StoreWriter:
    def __init__(self, store: Store, engine: Engine, on_health: Callable[[str | None], None]) -> None:
        """`on_health` hears after each attempt why it failed, or None."""
        self._store = store
        self._engine = engine
        self._on_health = on_health
        self._events: deque[Event] = deque()
        self._dropped = 0
        self._unsaved: dict[str, Asset] = {}
        self._wake = asyncio.Event()
        self._lock = asyncio.Lock()
        self._stopping = False

    def note(self, assets: Iterable[Asset], events: Iterable[Event]) -> None:
        """Events are written at once; assets with them, or within a few seconds."""
        self._unsaved.update((asset.name, asset) for asset in assets)
        for event in events:
            self._events.append(event)
            self._wake.set()
        while len(self._events) > _LONGEST_BACKLOG:
            self._events.popleft()
            self._dropped += 1

    async def run(self) -> None:
        """Runs until `stop`. Cancelling it could leave a write's outcome unknown."""
        while not self._stopping:
            try:
                async with asyncio.timeout(_SAVE_EVERY):
                    await self._wake.wait()
            except TimeoutError:
                pass
            if await self.flush() is not None and not self._stopping:
                await asyncio.sleep(_RETRY_AFTER)

    def stop(self) -> None:
        self._stopping = True
        self._wake.set()

    async def flush(self) -> str | None:
        """Make everything noted so far durable. Returns why that failed, or None."""
        async with self._lock:
            self._wake.clear()
            assets, self._unsaved = self._unsaved, {}
            events, self._events = self._events, deque()
            dropped, self._dropped = self._dropped, 0
            lost = f"the journal lacks {counted(dropped, 'event')} from before this time: the store was failing"
            preface = [Notice(events[0].time, "System", lost)] if dropped else []
            problem = None
            try:
                await asyncio.to_thread(self._store.save, self._engine.snapshot(assets.values()), [*preface, *events])
            except StoreError as error:
                problem = str(error)
                self._dropped += dropped
                self._events.extendleft(reversed(events))
                self.note(assets.values(), ())
            self._on_health(problem)
            return problem
