"""Wires the link, the engine, the server and the store together."""

import asyncio
import gc
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AsyncExitStack, contextmanager

import structlog

from agent.alarms.system import BAD_TAGS, SOURCE_LOST, STORE_FAILING
from agent.config.load import store_path
from agent.config.settings import Settings
from agent.core.errors import InputError, PlantwatchError
from agent.core.reports import AlarmEvent, AlarmSpec, Event, Finding, Transition
from agent.core.stream import Advance, Command, Gap, Item
from agent.core.text import counted, iso_time, listing
from agent.engine import Changes, Engine
from agent.opcua_client import PlcLink
from agent.opcua_server.server import AlarmServer
from agent.store.database import exclusive_use
from agent.store.store import Store, read_snapshot
from agent.store.writer import StoreWriter

log = structlog.get_logger()


def log_event(event: Event) -> None:
    if not isinstance(event, AlarmEvent):
        log.info(event.message, source=event.source)
        return
    write = log.warning if event.state is Transition.RAISED else log.info
    write(f"{event.alarm} {event.state}", message=event.message, cause=event.cause, at=iso_time(event.time))


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Nodes are millions of objects that live for ever. Searching them for garbage would stall start-up, and alarms."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


class Daemon:
    def __init__(self, settings: Settings, on_event: Callable[[Event], None] = log_event) -> None:
        if settings.source is None or settings.server is None:
            raise InputError("the daemon needs a [source] and a [server]")
        self.ready = asyncio.Event()
        self._source_url, self._server_url = settings.source.url, settings.server.url
        self._store_path = store_path(settings)
        self._on_event = on_event
        self._engine = Engine.from_settings(settings, time.time())
        self._link = PlcLink(settings.source, {tag: settings.tag(tag) for tag in self._engine.tags}, self)
        self._server = AlarmServer(settings.server.url, self._engine, self._execute)
        self._writer: StoreWriter
        self._connected = False
        self._heartbeat = 0
        self._store_problem: str | None = None

    async def run(self, stop: asyncio.Event) -> None:
        """Run until `stop` is set, then save everything."""
        async with AsyncExitStack() as stack:
            stack.enter_context(exclusive_use(self._store_path))
            restored = self._engine.restore(await asyncio.to_thread(read_snapshot, self._store_path))
            with _collector_paused():
                await self._server.build()
            await self._server.publish((), self._engine.take_changes())
            await self._server.publish_health(False, 0)
            store = await asyncio.to_thread(Store, self._store_path)
            stack.callback(store.close)
            self._writer = StoreWriter(store, self._engine, self._note_store_health)
            self._writer.note(self._engine.assets.values(), ())
            await self._server.start()
            stack.push_async_callback(self._server.stop)
            await self._emit(restored)
            log.info("serving", url=self._server_url, source=self._source_url, store=str(self._store_path))
            self.ready.set()
            await self._work_until(stop)
        log.info("stopped")

    async def link_up(self) -> None:
        self._connected = True
        await self.deliver([Gap("waiting for the first values")])
        await self._report(SOURCE_LOST, False, f"Connected to {self._source_url}")

    async def link_down(self, reason: str) -> None:
        self._connected = False
        await self.deliver([Gap("no connection to the PLC")])
        await self._report(SOURCE_LOST, True, f"No data from {self._source_url}: {reason}")

    async def deliver(self, items: Sequence[Item]) -> None:
        await self._emit([event for item in items for event in self._engine.apply(item)])

    async def bad_tags(self, problems: Mapping[str, str]) -> None:
        named = listing([f"{tag} ({why})" for tag, why in problems.items()], 10)
        message = f"{counted(len(problems), 'tag')} cannot be used: {named}" if problems else "Every tag is good"
        await self._report(BAD_TAGS, bool(problems), message)

    async def _work_until(self, stop: asyncio.Event) -> None:
        writer = asyncio.create_task(self._writer.run(), name="store")
        others = [
            asyncio.create_task(self._link.run(), name="link"),
            asyncio.create_task(self._beat(), name="heartbeat"),
            asyncio.create_task(stop.wait(), name="stop"),
        ]
        try:
            # A task that dies takes the daemon with it: better restarted than blind behind a healthy heartbeat.
            ended, _ = await asyncio.wait([writer, *others], return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in others:
                task.cancel()
            await asyncio.gather(*others, return_exceptions=True)
            self._writer.stop()
            await writer
        for task in ended:
            task.result()
        self._connected = False
        await self.deliver([Gap("the daemon is stopping")])
        if (problem := await self._writer.flush()) is not None:
            raise PlantwatchError(f"the last changes are lost: {problem}")

    async def _beat(self) -> None:
        clocked = [asset for asset in self._engine.assets.values() if asset.clocked]
        while True:
            await asyncio.sleep(1)
            self._heartbeat += 1
            if not self._connected:
                await self.deliver([Advance(time.time())])  # so that commands are journalled at the right time
            problem = self._store_problem
            await self._report(STORE_FAILING, problem is not None, problem or "The store can be written again")
            await self._server.publish((), Changes(clocked, {}))
            self._writer.note(clocked, ())

    async def _execute(self, command: Command) -> str:
        events = self._engine.apply(command)
        await self._emit(events)
        if (problem := await self._writer.flush()) is not None:
            raise PlantwatchError(f"done, but a restart would undo it: {problem}")
        notices = [event.message for event in events if not isinstance(event, AlarmEvent)]
        state = self._engine.book.states.get(command.target)
        return "; ".join(notices) or (f"{command.target} is now {state.life}" if state else "done")

    def _note_store_health(self, problem: str | None) -> None:
        self._store_problem = problem

    async def _report(self, alarm: AlarmSpec, present: bool, message: str) -> None:
        await self._emit(self._engine.record([Finding(time.time(), alarm.name, present, message)]))

    async def _emit(self, events: Sequence[Event]) -> None:
        changes = self._engine.take_changes()
        self._writer.note(changes.assets, events)
        await self._server.publish([event for event in events if isinstance(event, AlarmEvent)], changes)
        await self._server.publish_health(self._connected, self._heartbeat)
        for event in events:
            self._on_event(event)
