"""Starts, reloads and stops the parts, and passes what the engine says on to them."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack
from functools import partial
from typing import Any, NoReturn

import structlog

from agent.config.load import store_place
from agent.config.settings import Settings
from agent.core.errors import InputError, PlantwatchError
from agent.core.reports import (
    AlarmEvent,
    AlarmSpec,
    Event,
    Finding,
    JournalPage,
    JournalQuery,
    Notice,
    Output,
    Report,
    Transition,
)
from agent.core.stream import Action, Advance, Command, Gap, Item
from agent.core.system_alarms import OVERLOADED, RECORDER_FAILING, RELOAD_FAILED, STORE_FAILING, WRITE_BACK_FAILING
from agent.core.text import counted, iso_time, listing
from agent.daemon import systemd
from agent.daemon.drafts import drop_used_draft, with_its_draft
from agent.daemon.fitting import Fitting, prepared, still_behind
from agent.daemon.load import LoadMeter
from agent.daemon.memory import building_for_long, keep_tidy
from agent.daemon.past import read_page, read_past
from agent.daemon.recording import StreamRecording
from agent.daemon.reloading import Coming, prepare, take_over
from agent.daemon.sources import Arrangement, Sources
from agent.daemon.tasks import SupervisedTasks
from agent.engine import Changes, Engine
from agent.notify.notifier import Notifier
from agent.opcua_server.server import AlarmServer
from agent.security.keyring import Keyring
from agent.store.places import check_whole
from agent.store.store import Store, read_outbox
from agent.store.writer import StoreWriter
from agent.ua.known_servers import close_all_leftovers
from agent.ua.server.host import Host
from agent.writeback.copies import Copy, destination, plan_copies, source_written_to
from agent.writeback.writer import WriteBack

log = structlog.get_logger()
_BEAT = 1.0
_SPARE_STANDSTILL = 10.0
_TIME_FOR_A_WRITE = 12.0


def log_event(event: Event) -> None:
    if not isinstance(event, AlarmEvent):
        log.info(event.message, source=event.source)
        return
    write = log.warning if event.state is Transition.RAISED else log.info
    facts = {"alarm": event.alarm, "state": event.state.value, "severity": event.severity, "message": event.message}
    by = {"user": event.user} if event.user else {}
    write(f"{event.alarm} {event.state}", **facts, cause=event.cause, at=iso_time(event.time), **by)


def _has_failed(task: "asyncio.Task[Any]") -> bool:
    return task.cancelled() or task.exception() is not None


class Daemon:
    def __init__(
        self,
        settings: Settings,
        on_event: Callable[[Event], None] = log_event,
        called: str = "",
        reread: Callable[[], Settings] | None = None,
    ) -> None:
        """`called` is the configuration's name, for the commands that messages suggest. `reread` serves a reload."""
        if not settings.all_sources:
            raise InputError("the daemon needs a [source]")
        self.ready, self.reload_wanted = asyncio.Event(), asyncio.Event()
        self._settings, self._reread = settings, reread or (lambda: settings)
        self._place = store_place(settings)
        self._keyring = Keyring.of(settings, called)
        self._on_event = on_event
        self._engine = Engine.from_settings(settings, time.time())
        self._sources = Sources(self._keyring, self)
        self._load = LoadMeter()
        self._fitting = Fitting()
        self._recording = StreamRecording()
        self._server: AlarmServer
        self._writer: StoreWriter
        self._host: Host
        self._notifier: Notifier
        self._write_backs: list[WriteBack] = []
        self._retiring: list[WriteBack] = []
        """Those that a reload is finishing, in case a stop cuts it short."""
        self._reading = asyncio.Lock()
        self._events: Counter[str] = Counter()
        self._heartbeat = 0
        self._progress = time.monotonic()
        self._stopping = False

    async def run(self, stop: asyncio.Event) -> None:
        """Run until `stop` is set, then save everything."""
        settings, self._tasks = self._settings, SupervisedTasks()
        async with AsyncExitStack() as stack:
            # A store that cannot be written does not keep the daemon from alarming. One that cannot be read does.
            store = await asyncio.to_thread(Store, self._place, at_once=False)
            stack.callback(store.close)
            stack.callback(self._fitting.close)
            await asyncio.to_thread(check_whole, self._place)
            self._fitting.serve(self._engine)
            restored = self._engine.restore(await asyncio.to_thread(store.load))
            past = await asyncio.to_thread(read_past, self._place)
            self._notifier = Notifier(await asyncio.to_thread(read_outbox, self._place))
            self._writer = StoreWriter(store, self._engine, settings.store, self._notifier.take_changed)
            await self._recording.prepare(settings)
            stack.push_async_callback(self._recording.stop)
            self._recording.follow(settings, self._engine.tags, "the daemon has started")
            with building_for_long():
                self._server = AlarmServer(settings, self._engine, self._execute, self._read_journal)
                self._server.count_from(past.since, past.raises)
                copies = plan_copies(settings, self._server.space)
                self._host = Host(settings.server, self._server.space, self._keyring)
                await self._host.start()
            stack.push_async_callback(self._host.stop)
            self._engage([*past.absence, *restored], copies)
            self._report(RELOAD_FAILED, None, "The daemon has been restarted")
            sources = [link.url for link in self._sources.links.values()]
            log.info("serving", url=settings.server.url, source=", ".join(sources), store=str(self._place))
            systemd.notify("READY=1")
            self.ready.set()
            await self._work_until(stop)
        log.info("stopped")

    def apply(self, items: Sequence[Item], arrived: float | None = None) -> None:
        self._progress = began = time.monotonic()
        self._recording.note(items)
        self._emit(self._engine.apply_all(items))
        self._load.note_work(began, arrived)

    def record(self, reports: Sequence[Report]) -> None:
        """A finding that only repeats what stands is dropped, or it would be a write to the disk every second."""
        if news := list(filter(self._engine.book.is_news, reports)):
            self._emit(self._engine.record(news))
        else:
            self._publish_health()

    def doubt(self, names: frozenset[str]) -> None:
        self._server.doubt(names)

    def _catch_up(self) -> None:
        began = time.monotonic()
        self._emit(self._engine.catch_up())
        self._load.note_work(began, None)

    def _engage(
        self, events: Sequence[Event], copies: dict[str, list[Copy]], planned: Arrangement | None = None
    ) -> list[object]:
        """Set a new engine to work. Returns the parts that it has no use for."""
        settings, old = self._settings, self._write_backs
        started, retired = self._sources.arrange(settings, self._engine, planned)
        self._write_backs = []
        for name, own in copies.items():
            url, access = destination(table := settings.writeback[name], settings)
            address = partial(self._address, source_written_to(table, settings), url)
            self._write_backs.append(WriteBack(address, access, self._keyring, own, self._server.space))
        self._emit(events)
        self._notifier.arrange(settings, self._engine)
        for link in self._sources.links.values():
            link.restate()
        self._sources.review()
        self._publish_figures(0.0)
        for link in started:
            self._tasks.start(link, link.run())
        for each in self._write_backs:
            self._tasks.start(each, each.run(self._report_write_back))
        return [*retired, *old]

    def _address(self, source: str | None, otherwise: str) -> str | None:
        link = self._sources.links.get(source or "")
        return otherwise if link is None else link.url if link.modules.chosen else None

    async def _work_until(self, stop: asyncio.Event) -> None:
        writer, tasks = asyncio.create_task(self._writer.run(), name="store"), self._tasks
        for work in (
            self._host.run(),
            self._beat(),
            self._fitting.run(self._catch_up),
            self._reload_when_wanted(),
            self._export(),
            self._notifier.run(self.record),
            keep_tidy(self._fitting.is_at_work),
            stop.wait(),
        ):
            tasks.start(work, work)
        try:
            watched: list[asyncio.Future[Any]] = [writer, tasks.casualty]
            await asyncio.wait(watched, return_when=asyncio.FIRST_COMPLETED)
        finally:
            systemd.notify("STOPPING=1")
            await self._stop(writer)

    async def _stop(self, writer: "asyncio.Task[None]") -> None:
        """Every step has a time limit, and the store does not wait for any server."""
        casualty = self._tasks.casualty
        failed = casualty.result() if casualty.done() and _has_failed(casualty.result()) else None
        await self._tasks.dismiss_all()
        self._writer.stop()
        if failed is None:  # after a failure the engine may be unsound, and is fed nothing more
            self._stopping = True
            self.apply([Gap("the daemon is stopping")])
        leaving = asyncio.create_task(self._leave_servers())
        try:
            await self._save_last(writer, failed)
        finally:
            await leaving

    async def _leave_servers(self) -> None:
        await asyncio.gather(*(each.finish() for each in (*self._retiring, *self._write_backs)))
        await close_all_leftovers()

    async def _save_last(self, writer: "asyncio.Task[None]", failed: "asyncio.Task[Any] | None") -> None:
        """`failed` is the task whose failure has stopped the daemon."""
        await asyncio.wait([writer], timeout=_TIME_FOR_A_WRITE)
        if not writer.done():
            raise PlantwatchError(f"the last changes are lost: {self._writer.problem or 'the store does not answer'}")
        writer.result()
        if failed is not None:
            await self._writer.flush()
            if failed.cancelled():
                raise PlantwatchError(f"the task {failed.get_name()} was cancelled, and the daemon needs it")
            failed.result()
        if (problem := await self._writer.finish()) is not None:
            raise PlantwatchError(f"the last changes are lost: {problem}")

    async def _beat(self) -> NoReturn:
        self._load, changes = LoadMeter(), 0
        while True:
            await asyncio.sleep(_BEAT)
            links, engine = self._sources.links.values(), self._engine
            if not self._sources.flowing:
                self.apply([Advance(time.time())])  # so that shelves expire, and commands have the right time
            # Whoever relies on the heartbeat must learn of an engine that is neither fed nor told of a gap.
            if time.monotonic() - self._progress < max(link.patience for link in links) + _SPARE_STANDSTILL:
                self._heartbeat += 1
                systemd.notify("WATCHDOG=1", f"STATUS={self._server.summary()}")
            self._load.beat(_BEAT)
            self._sources.review()
            self._report(OVERLOADED, self._load.problem, "The daemon keeps up again")
            if self._writer.tried or self._writer.problem:
                self._report(STORE_FAILING, self._writer.problem, "The store can be written again")
            if self._recording.is_known:
                self._report(RECORDER_FAILING, self._recording.problem, "Nothing keeps samples from being recorded")
            self._report_write_back()
            before, changes = changes, sum(link.changes for link in links)
            self._publish_figures(max(changes - before, 0) / _BEAT)
            self._server.publish((), Changes(engine.clocked, {}))
            self._writer.note(engine.clocked)

    def _publish_figures(self, rate: float) -> None:
        figures = {"ChangesPerSecond": rate, "Load": self._load.share, "StoreBacklog": self._writer.backlog}
        self._server.publish_figures({name: Output(each) for name, each in figures.items()}, self._sources.outputs())

    async def _export(self) -> NoReturn:
        while True:
            monitoring = self._settings.monitoring
            if monitoring.textfile is not None:
                from agent.daemon.textfile import Parts, write_textfile

                name, blind = self._settings.store.name or "", self._server.blind_count
                parts = Parts(name, self._engine, self._sources, self._writer, self._load, blind, self._events)
                await write_textfile(monitoring.textfile, parts, self._notifier)
            await asyncio.sleep(monitoring.every if monitoring.textfile else _BEAT)

    async def _reload_when_wanted(self) -> NoReturn:
        while True:
            await self.reload_wanted.wait()
            self.reload_wanted.clear()
            systemd.notify_reloading()
            try:
                with building_for_long():
                    await self._reload()
                self._report(RELOAD_FAILED, None, "The configuration is in force")
            except PlantwatchError as error:
                self._report(RELOAD_FAILED, " ".join(str(error).split())[:2000], "")
            systemd.notify("READY=1")

    async def _reload(self) -> None:
        """Everything that can fail comes before anything is replaced."""
        await self._writer.flush()
        if (coming := await asyncio.to_thread(prepare, self._reread, self._settings, self._engine.assets)) is None:
            log.info("the configuration has not changed")
            return
        await self._recording.prepare(coming.settings)
        settings, engine, old = coming.settings, coming.engine, self._engine
        engine.now = old.now
        server, copies, planned = await asyncio.to_thread(self._parts_for, coming)
        behind = await still_behind(old)
        self._fitting.serve(engine)
        events = take_over(coming, old)

        server.show_restored()
        server.succeed(self._server)
        self._settings, self._engine, self._server = settings, engine, server
        self._writer.follow(engine, settings.store)
        self._recording.follow(settings, engine.tags, "the configuration was reloaded")
        self._emit(())  # no client may see the new nodes before they show that nothing is judged yet
        self._host.move_to(server.space)
        dropped = sorted(old.book.active - engine.book.specs.keys())
        text = f"; these active alarms are no longer in it: {listing(dropped, 20)}" if dropped else ""
        text += f"; the samples that were waiting for {listing(behind)} are dropped" if behind else ""
        notice = Notice(time.time(), "System", f"the configuration is reloaded{text}")
        retired = self._engage([notice, *events], copies, planned)
        self._retiring = [each for each in retired if isinstance(each, WriteBack)]
        await self._tasks.dismiss(*retired)
        await asyncio.gather(*(each.finish() for each in self._retiring))
        self._retiring = []

    def _parts_for(self, coming: Coming) -> tuple[AlarmServer, dict[str, list[Copy]], Arrangement]:
        """It blocks, and touches nothing that is running."""
        settings, engine = coming.settings, coming.engine
        server = AlarmServer(settings, engine, self._execute, self._read_journal)
        server.publish((), engine.take_changes())
        return server, plan_copies(settings, server.space), self._sources.plan(settings, engine)

    async def _execute(self, command: Command) -> str:
        command = await with_its_draft(command, self._settings)
        async with prepared(self._engine, command):
            events = self._engine.apply(command)
        self._recording.note([command])
        notices = [event.message for event in events if not isinstance(event, AlarmEvent)]
        state = self._engine.book.states.get(command.target)
        if command.action is Action.ACKNOWLEDGE_ALL:
            notices = [f"acknowledged {counted(len(events), 'alarm')}"]
        elif command.action is Action.ACKNOWLEDGE and command.target in self._engine.floods.lines:
            members = [event.alarm for event in events if isinstance(event, AlarmEvent)]
            notices = [f"acknowledged {counted(len(members), 'alarm')} of the flood: {listing(members, 12)}"]
        self._emit(events)
        if (problem := await self._writer.flush([command.target])) is not None:
            raise PlantwatchError(f"done, but a restart would undo it: {problem}")
        await drop_used_draft(command, self._settings)
        return "; ".join(notices) or (f"{command.target} is now {state.life}" if state else "done")

    async def _read_journal(self, query: JournalQuery) -> JournalPage:
        async with self._reading:
            if query.after is None:
                await self._writer.flush(())
            return await asyncio.to_thread(read_page, self._place, query)

    def _report_write_back(self) -> None:
        problems = [each.problem for each in self._write_backs if each.problem]
        if problems or all(each.tried for each in self._write_backs):
            self._report(WRITE_BACK_FAILING, "; ".join(problems), "Every value is written back")

    def _report(self, alarm: AlarmSpec, problem: str | None, all_is_well: str) -> None:
        self.record([Finding(time.time(), alarm.name, bool(problem), problem or all_is_well)])

    def _publish_health(self) -> None:
        self._server.publish_health(self._sources.connected and not self._stopping, self._heartbeat)

    def _emit(self, events: Sequence[Event]) -> None:
        changes = self._engine.take_changes()
        if not (events or any(changes)):
            self._publish_health()
            return
        self._server.publish(events, changes)
        self._publish_health()
        self._notifier.note(events)
        self._writer.note(changes.assets, events, changes.alarms)
        for event in events:
            self._events[event.state.value if isinstance(event, AlarmEvent) else "notice"] += 1
            self._on_event(event)
