"""Keeps the address space in step with the engine, and sends the events."""

import struct
import time
from collections.abc import Awaitable, Callable, Iterable, Mapping
from typing import NoReturn

from agent.config.settings import Settings
from agent.core.detector import Asset
from agent.core.errors import CommandRefusedError
from agent.core.reports import AlarmEvent, AlarmState, JournalPage, JournalQuery, Notice, Output, Transition
from agent.core.reports import Event as EngineEvent
from agent.core.system_alarms import BAD_TAGS, CLOCK_WRONG, PLC_STOPPED, SERVER_DEGRADED, SOURCE_LOST, SYSTEM_ALARMS
from agent.core.text import counted
from agent.engine import Changes, Engine
from agent.opcua_server.alarm import Alarm, Condition, event_id
from agent.opcua_server.catalogue import Catalogue, Shown
from agent.opcua_server.commands import Commands, Execute
from agent.opcua_server.flood_lines import AlarmSpace, FloodLines
from agent.tuning.live import LiveMetrics
from agent.tuning.rates import priority_of
from agent.ua.server.base_events import Basics, base_members
from agent.ua.server.model import Event, HistoryPage, HistoryQuery, ObjectNode, Shape
from agent.ua.server.space import Space
from agent.ua.wire import Codes, Ids, refusal

ReadJournal = Callable[[JournalQuery], Awaitable[JournalPage]]
_NOTICE = Shape(Ids.BaseEventType, base_members(Ids.BaseEventType))
_NOTICE_SEVERITY = 50
_MARK = struct.Struct("<dq")
_MOST_NAMES_IN_A_QUERY = 500
_PAGE = 500


class AlarmServer:
    def __init__(self, settings: Settings, engine: Engine, execute: Execute, read_journal: ReadJournal) -> None:
        self.space = AlarmSpace()
        self.space.retained = lambda: [alarm.now.event() for alarm in self._retained]
        self.space.history = self._history
        self._engine, self._read_journal = engine, read_journal
        self._health: dict[str, Output] = {}
        self._health_facts: tuple[bool, int, int, int] | None = None
        self._figures: Mapping[str, Output] = {}
        self._sources: Mapping[str, Mapping[str, Output]] = {}
        self._doubted: frozenset[str] = frozenset()
        shown = Shown(
            lambda: {**self._health, **self._figures},
            self._metrics_now,
            lambda name: self._sources.get(name, {}),
            self._outputs_of,
        )
        self._catalogue = Catalogue(self.space, settings, engine, Commands(execute), shown)
        self.count_from(engine.now, ())
        self._alarms = self._catalogue.alarms
        self._retained = dict.fromkeys(alarm for alarm in self._alarms.values() if alarm.now.retained)
        self._blind: set[str] = set()
        """As the engine has it."""
        self._overdue: set[str] = set()
        self._flood_lines = FloodLines(engine.floods, self._catalogue.flood_lines, self._tell)
        self._flood_lines.update(engine.floods.lines.keys(), {}, engine.now)

    @property
    def blind_count(self) -> int:
        return len(self._blind | self._overdue) if self._overdue else len(self._blind)

    def summary(self) -> str:
        active = self._engine.book.active
        troubles = [spec.name for spec in SYSTEM_ALARMS if spec.name in active]
        return "; ".join([f"{counted(len(active), 'active alarm')}, {self.blind_count:,} not judged", *troubles])

    def count_from(self, since: float, raises: Iterable[tuple[float, str]]) -> None:
        """Begin the metrics with what the journal has."""
        priorities = {name: priority_of(spec.severity) for name, spec in self._engine.book.specs.items()}
        self._metrics = LiveMetrics(priorities, since)
        for time_raised, alarm in raises:
            self._metrics.raised(alarm, time_raised)

    def show_restored(self) -> None:
        """Before it serves: the engine has been restored since these nodes were made."""
        engine = self._engine
        for name, alarm in self._alarms.items():
            if (state := engine.book.states[name]) is not alarm.now.state:
                alarm.show(state, state.message, state.announced or engine.now)
                self._tell(alarm, False)
        self._flood_lines.update(engine.floods.lines.keys(), {}, engine.now)

    def succeed(self, old: "AlarmServer") -> None:
        """Go on with the old one's metrics, and tell its clients of the alarms that they can forget."""
        old._metrics.priorities, self._metrics = self._metrics.priorities, old._metrics
        kept = self._alarms.keys() | {alarm.name for alarm in self._retained}
        for alarm in [alarm for alarm in old._retained if alarm.name not in kept]:
            alarm.show(AlarmState(serial=alarm.now.state.serial + 1), "It is no longer configured", time.time())
            old._tell(alarm, True)

    def doubt(self, names: frozenset[str]) -> None:
        """These assets and alarms wait for data that is overdue, so that what the engine last said may not hold."""
        changed, self._doubted = names ^ self._doubted, names
        if not changed:
            return
        specs, assets, before = self._engine.book.specs, self._engine.assets, self._overdue
        self._overdue = {name for name, spec in specs.items() if name in names or spec.source in names}
        sight = {name: name not in self._blind for name in before ^ self._overdue}
        self.publish((), Changes([assets[name] for name in changed if name in assets], sight))

    def publish_figures(self, figures: Mapping[str, Output], sources: Mapping[str, Mapping[str, Output]]) -> None:
        self._figures, self._sources, catalogue = figures, sources, self._catalogue
        for panel in (catalogue.system, catalogue.metrics, *catalogue.sources):
            panel.outdate(time.time())
            self.space.changed(panel)

    def _outputs_of(self, asset: Asset) -> Mapping[str, Output]:
        outputs = asset.outputs(self._engine.now)
        if asset.name in self._doubted:
            return {name: output._replace(current=False) for name, output in outputs.items()}
        return outputs

    def _metrics_now(self) -> Mapping[str, Output]:
        book, now = self._engine.book, self._engine.now
        return self._metrics.outputs(now, (book.states[name].switched or now for name in book.active))

    def publish(self, events: Iterable[EngineEvent], changes: Changes) -> None:
        now, states = time.time(), self._engine.book.states
        sight = {name: sees and name not in self._overdue for name, sees in changes.sight.items()}
        for name, sees in changes.sight.items():
            (self._blind.discard if sees else self._blind.add)(name)
            if sight[name]:
                self._amend(self._alarms[name], True, now)
        # Each event is shown in turn, so that a subscriber also sees an alarm that came and went in one batch.
        for event in events:
            if isinstance(event, Notice):
                self.space.announce(self._notice(event))
                continue
            alarm = self._alarms[event.alarm]
            if event.state is Transition.RAISED:
                self._metrics.raised(event.alarm, event.time)
            was_retained = alarm.now.retained
            alarm.show(event.outcome, event.message, event.time)
            self._tell(alarm, was_retained or bool(event.user))
        for name in (*changes.alarms, *sight):
            alarm = self._alarms[name]
            if (sees := sight.get(name, alarm.now.sees)) != alarm.now.sees or alarm.now.state is not states[name]:
                self._amend(alarm, sees, now, fresh=True)
        self._flood_lines.update(changes.floods, sight, now)
        for asset in changes.assets:
            panel = self._catalogue.panels[asset.name]
            panel.outdate(now)
            self.space.changed(panel)

    def publish_health(self, connected: bool, heartbeat: int) -> None:
        book = self._engine.book
        if (facts := (connected, heartbeat, len(book.active), self.blind_count)) == self._health_facts:
            return
        self._health_facts = facts
        known, now = connected or bool(book.active), time.time()
        self._health = {
            "Connected": Output(connected),
            "Heartbeat": Output(heartbeat % 2**32),
            "AnyActive": Output(bool(book.active), known),
            "ActiveCount": Output(len(book.active), known),
            "BlindCount": Output(self.blind_count),
        }
        self._catalogue.system.outdate(now)
        self.space.changed(self._catalogue.system)
        # Without the link nothing is known of the PLC; before the first attempt, nothing of the link.
        for spec in (BAD_TAGS, PLC_STOPPED, SERVER_DEGRADED, CLOCK_WRONG):
            self._amend(self._alarms[spec.name], connected, now)
        self._amend(self._alarms[SOURCE_LOST.name], connected or book.states[SOURCE_LOST.name].present, now)

    def _amend(self, alarm: Alarm, sees: bool, now: float, *, fresh: bool = False) -> None:
        old = alarm.now
        state = self._engine.book.states[alarm.name] if fresh else old.state
        if sees == old.sees and state.present == old.state.present and state.flood == old.state.flood:
            alarm.now = old if state is old.state else old._replace(state=state)
        else:
            alarm.amend(state, sees, now)
            self._tell(alarm, False)

    def _tell(self, alarm: Alarm, of_interest: bool) -> None:
        """Part 9 sends no event for a condition that no client needs to hold."""
        self.space.changed(alarm)
        if is_retained := alarm.now.retained:
            self._retained[alarm] = None
        else:
            self._retained.pop(alarm, None)
        if (of_interest or is_retained) and self.space.has_listeners:
            self.space.announce(alarm.now.event())

    def _notice(self, notice: Notice, severity: int = _NOTICE_SEVERITY) -> Event:
        source = self._catalogue.panels.get(notice.source, self._catalogue.system)
        message = f"{notice.message} (by {notice.user})" if notice.user else notice.message
        number = event_id(f"{notice.source}\0{message}", 0, notice.time)
        return Event(
            _NOTICE, Basics(number, notice.time, source, notice.source, message, severity), frozenset(source.lineage())
        )

    def _from_journal(self, entry: EngineEvent) -> Event:
        if not isinstance(entry, AlarmEvent):
            return self._notice(entry)
        if (alarm := self._alarms.get(entry.alarm)) is None:  # it is no longer configured
            return self._notice(
                Notice(entry.time, entry.alarm, f"{entry.state}: {entry.message}", entry.user), entry.severity
            )
        return Condition(alarm, entry.outcome, entry.message, entry.severity, entry.time).event()

    async def _history(self, query: HistoryQuery) -> HistoryPage:
        after = _MARK.unpack(query.after) if query.after and len(query.after) == _MARK.size else None
        if query.after and not (after and 0 <= after[0] < 2**37):
            raise refusal(Codes.BadContinuationPointInvalid)
        earliest, latest = (
            min(moment.timestamp(), 2**37) if moment else None for moment in (query.earliest, query.latest)
        )
        sources = _sources_under(query.notifier) if query.notifier not in (None, self._catalogue.system) else None
        entries = await self._read_journal(JournalQuery(earliest, latest, query.backwards, after, sources, _PAGE))
        page: list[tuple[bytes, Event | None]] = []
        for number, entry in entries:
            event = self._from_journal(entry)
            page.append((_MARK.pack(entry.time, number), event if query.notifier in (None, *event.notifiers) else None))
        return HistoryPage(page, len(entries) < _PAGE)


def _sources_under(notifier: ObjectNode | None) -> tuple[str, ...] | None:
    """The journal's names for all that a notifier reports, if they are few enough for a query."""
    things = [notifier, *notifier.children] if notifier else []
    names = {each.name for thing in things for each in (thing, *thing.conditions)}
    return tuple(names) if len(names) <= _MOST_NAMES_IN_A_QUERY else None


def idle_space(settings: Settings, engine: Engine) -> Space:
    """The nodes that a daemon would have."""

    async def refuse(_: object) -> NoReturn:
        raise CommandRefusedError("no daemon is running")

    return AlarmServer(settings, engine, refuse, refuse).space
