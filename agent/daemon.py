"""Wires the link, the engine, the server and the store together."""

import asyncio
import gc
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AsyncExitStack, closing, contextmanager

import structlog

from agent.alarms.system import BAD_TAGS, SOURCE_LOST, STORE_FAILING, WRITE_BACK_FAILING
from agent.config.load import store_path
from agent.config.settings import Settings
from agent.core.errors import InputError, PlantwatchError
from agent.core.reports import AlarmEvent, AlarmSpec, Event, Finding, JournalPage, JournalQuery, Transition
from agent.core.stream import Action, Advance, Command, Gap, Item
from agent.core.text import counted, iso_time, listing
from agent.engine import Changes, Engine
from agent.opcua_client import PlcLink
from agent.opcua_server.server import AlarmServer
from agent.security.keyring import Keyring
from agent.store.database import exclusive_use
from agent.store.journal import Journal
from agent.store.store import Store, read_snapshot
from agent.store.writer import StoreWriter
from agent.tuning import live
from agent.ua.server.host import Host
from agent.writeback.copies import destination, plan_copies
from agent.writeback.writer import WriteBack

log = structlog.get_logger()


def log_event(event: Event) -> None:
    if not isinstance(event, AlarmEvent):
        log.info(event.message, source=event.source)
        return
    write = log.warning if event.state is Transition.RAISED else log.info
    by = {"user": event.user} if event.user else {}
    write(f"{event.alarm} {event.state}", message=event.message, cause=event.cause, at=iso_time(event.time), **by)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """The standard nodes live for ever. Searching them for garbage would stall start-up, and alarms."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


class Daemon:
    def __init__(self, settings: Settings, on_event: Callable[[Event], None] = log_event, called: str = "") -> None:
        """`called` is the configuration's name, for the commands that messages suggest."""
        if settings.source is None:
            raise InputError("the daemon needs a [source]")
        self.ready = asyncio.Event()
        self._settings = settings
        self._source_url = settings.source.url
        self._store_path = store_path(settings)
        self._keyring = Keyring.of(settings, called)
        self._on_event = on_event
        self._engine = Engine.from_settings(settings, time.time())
        self._link = PlcLink(
            settings.source, {tag: settings.tag(tag) for tag in self._engine.tags}, self, self._keyring
        )
        self._server: AlarmServer
        self._writer: StoreWriter
        self._journal: Journal
        self._write_backs: list[WriteBack] = []
        self._reading = asyncio.Lock()
        self._connected = False
        self._heartbeat = 0
        self._store_problem: str | None = None

    async def run(self, stop: asyncio.Event) -> None:
        """Run until `stop` is set, then save everything."""
        settings = self._settings
        async with AsyncExitStack() as stack:
            stack.enter_context(exclusive_use(self._store_path))
            restored = self._engine.restore(await asyncio.to_thread(read_snapshot, self._store_path))
            self._server = AlarmServer(settings, self._engine, self._execute, self._read_journal)
            for name, copies in plan_copies(settings, self._server.space).items():
                url, access = destination(settings.writeback[name], settings)
                self._write_backs.append(WriteBack(url, access, self._keyring, copies, self._server.space))
            store = await asyncio.to_thread(Store, self._store_path)
            stack.callback(store.close)
            self._journal = stack.enter_context(closing(Journal(self._store_path)))
            first, raises = await asyncio.to_thread(self._journal.raises_since, time.time() - live.WINDOW)
            self._server.count_from(first or time.time(), raises)
            self._writer = StoreWriter(store, self._engine, self._note_store_health)
            self._writer.note(self._engine.assets.values(), ())
            self._emit(restored)
            host = Host(settings.server, self._server.space, self._keyring)
            with _collector_paused():
                await host.start()
            stack.push_async_callback(host.stop)
            log.info("serving", url=settings.server.url, source=self._source_url, store=str(self._store_path))
            self.ready.set()
            await self._work_until(stop, host)
        log.info("stopped")

    async def link_up(self) -> None:
        self._connected = True
        await self.deliver([Gap("waiting for the first values")])
        self._report(SOURCE_LOST, False, f"Connected to {self._source_url}")

    async def link_down(self, reason: str) -> None:
        self._connected = False
        await self.deliver([Gap("no connection to the PLC")])
        self._report(SOURCE_LOST, True, f"No data from {self._source_url}: {reason}")

    async def deliver(self, items: Sequence[Item]) -> None:
        self._emit([event for item in items for event in self._engine.apply(item)])

    async def bad_tags(self, problems: Mapping[str, str]) -> None:
        named = listing([f"{tag} ({why})" for tag, why in problems.items()], 10)
        message = f"{counted(len(problems), 'tag')} cannot be used: {named}" if problems else "Every tag is good"
        self._report(BAD_TAGS, bool(problems), message)

    async def _work_until(self, stop: asyncio.Event, host: Host) -> None:
        writer = asyncio.create_task(self._writer.run(), name="store")
        others = [
            asyncio.create_task(self._link.run(), name="link"),
            asyncio.create_task(host.run(), name="server"),
            asyncio.create_task(self._beat(), name="heartbeat"),
            asyncio.create_task(stop.wait(), name="stop"),
            *(asyncio.create_task(each.run(self._report_write_back), name="write-back") for each in self._write_backs),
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
        await asyncio.gather(*(each.finish() for each in self._write_backs))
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
            self._report(STORE_FAILING, problem is not None, problem or "The store can be written again")
            self._report_write_back()
            self._server.publish((), Changes(clocked, {}))
            self._server.refresh_metrics()
            self._writer.note(clocked, ())

    async def _execute(self, command: Command) -> str:
        events = self._engine.apply(command)
        notices = [event.message for event in events if not isinstance(event, AlarmEvent)]
        state = self._engine.book.states.get(command.target)
        if command.action is Action.ACKNOWLEDGE_ALL:
            notices = [f"acknowledged {counted(len(events), 'alarm')}"]
        self._emit(events)
        if (problem := await self._writer.flush()) is not None:
            raise PlantwatchError(f"done, but a restart would undo it: {problem}")
        return "; ".join(notices) or (f"{command.target} is now {state.life}" if state else "done")

    async def _read_journal(self, query: JournalQuery) -> JournalPage:
        async with self._reading:
            if query.after is None:
                await self._writer.flush()
            return await asyncio.to_thread(self._journal.page, query)

    def _note_store_health(self, problem: str | None) -> None:
        self._store_problem = problem

    def _report_write_back(self) -> None:
        problems = [each.problem for each in self._write_backs if each.problem]
        if problems or all(each.tried for each in self._write_backs):
            self._report(WRITE_BACK_FAILING, bool(problems), "; ".join(problems) or "Every value is written back")

    def _report(self, alarm: AlarmSpec, present: bool, message: str) -> None:
        self._emit(self._engine.record([Finding(time.time(), alarm.name, present, message)]))

    def _emit(self, events: Sequence[Event]) -> None:
        changes = self._engine.take_changes()
        self._writer.note(changes.assets, events)
        self._server.publish(events, changes)
        self._server.publish_health(self._connected, self._heartbeat)
        for event in events:
            self._on_event(event)
