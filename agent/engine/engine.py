"""Routes batches to the detectors, keeps their deadlines, and turns their findings into alarm events.

The engine is deterministic, and how the stream is cut into batches makes no difference to its events.
"""

import math
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from itertools import pairwise, repeat
from typing import NamedTuple

import numpy as np

from agent.alarms.book import COMMANDS, AlarmBook
from agent.alarms.flood_areas import flood_areas
from agent.alarms.flood_book import FloodBook
from agent.config.nearest import nearest_hint
from agent.config.plan import Plan
from agent.config.settings import Settings
from agent.core.batch import EMPTY, Batch
from agent.core.detector import Asset, Detector
from agent.core.errors import CommandRefusedError
from agent.core.reports import AlarmState, Event, Notice, Report
from agent.core.stream import Action, Advance, Command, EndOfLog, Gap, HealthyHistory, Item, Pause, SamplingPace
from agent.core.system_alarms import SYSTEM_ALARMS
from agent.engine.wiring import Wiring, build_detectors
from agent.signals.conditioner import Conditioner

_NOTICES_FIRST = -2
_WORTH_NO_COPY = 50_000
"""The rows of a batch that is not copied just to put the open instant before it."""


@dataclass(frozen=True, slots=True)
class Snapshot:
    """What survives a restart. Assets are keyed by (family, name)."""

    assets: Mapping[tuple[str, str], object] = field(default_factory=dict)
    alarms: Mapping[str, AlarmState] = field(default_factory=dict)


class Changes(NamedTuple):
    """What is new for the store and the server since they last asked."""

    assets: list[Asset]
    """Those whose outputs or state may have changed."""
    sight: dict[str, bool]
    """Whether each alarm can be judged, where that has changed."""
    alarms: Set[str] = frozenset()
    """Those whose state may have changed."""
    floods: Set[str] = frozenset()
    """The lines whose flood may have changed."""


class Engine:
    """Takes one ordered stream of samples and commands, and gives alarm events."""

    def __init__(self, plan: Plan, now: float = 0.0) -> None:
        self.detectors: Sequence[Detector] = build_detectors(plan)
        self.wiring = Wiring(self.detectors)
        self.tags = self.wiring.source_tags
        """What batches number."""
        self.assets = {asset.name: asset for detector in self.detectors for asset in detector.assets}
        self.clocked = [asset for asset in self.assets.values() if asset.clocked]
        specs = (spec for detector in self.detectors for spec in detector.alarm_specs())
        self.book = AlarmBook([*SYSTEM_ALARMS, *specs], plan.policies)
        self.floods = FloodBook(self.book, flood_areas(plan, self.book.specs.values()))
        self.now = now
        self._conditioner = Conditioner([plan.settings.tag(tag) for tag in self.tags])
        self._detector_of = {asset.name: n for n, each in enumerate(self.detectors) for asset in each.assets}
        self._closed = -math.inf  # the detectors have seen everything up to here
        self._open_instant = EMPTY
        self._flowing = False
        self._deadlines = np.full(len(self.detectors), np.inf)
        self._stage_members = [np.array(stage.members) for stage in self.wiring.stages]
        self._pools = [stage.pool for stage in self.wiring.stages if stage.pool is not None]
        self._sight: dict[str, bool] = {}
        self._touched = set(range(len(self.detectors)))

    @classmethod
    def from_settings(cls, settings: Settings, now: float = 0.0) -> "Engine":
        return cls(Plan(settings), now)

    @property
    def next_deadline(self) -> float:
        """The earliest time at which an `Advance` could cause an event."""
        waiting = self._open_instant.time[0] if len(self._open_instant) else math.inf
        return float(min(waiting, self.book.deadline, self._detectors_deadline))

    @property
    def _detectors_deadline(self) -> float:
        pooled = min((pool.deadline for pool in self._pools), default=math.inf)
        return float(self._deadlines.min(initial=pooled))

    def apply_all(self, items: Sequence[Item]) -> list[Event]:
        """As `apply` would one by one. A batch that an `Advance` closes goes through the detectors in one pass."""
        events: list[Event] = []
        for item, following in pairwise([*items, None]):
            if isinstance(item, Batch) and len(item) and isinstance(following, Advance):
                events += self._feed(self._conditioner.apply(item), following.time)
            elif item is not None:
                events += self.apply(item)
        return events

    def apply(self, item: Item) -> list[Event]:
        match item:
            case Batch():
                return self._feed(self._conditioner.apply(item)) if len(item) else []
            case Advance(time):
                return self._advance(float(time))
            case Command():
                return self._command(item)
        events = self._advance(self.now) if len(self._open_instant) else []
        for number, detector in enumerate(self.detectors):
            match item:
                case Gap(reason):
                    detector.gap(self.now, reason)
                    self._closed = -math.inf
                    self._flowing = False
                case SamplingPace(tags=tags) if self._needs_any(number, tags):
                    detector.set_pace(item)
                case Pause(tags=tags) if self._needs_any(number, tags):
                    detector.pause(item)
                case EndOfLog(until):
                    events += self.record(detector.end_log(self.now, until))
                case HealthyHistory(begins):
                    events += self.record(detector.lesson(self.now, begins))
            self._touch(number)
        return events

    def catch_up(self) -> list[Event]:
        """Let the detectors that wait for their worker go on. No time passes."""
        events: list[Event] = []
        for number in sorted({self._detector_of[each.name] for each in self.clocked if each.is_busy}):
            detector = self.detectors[number]
            events += self.record(reports := detector.go_on())
            # A hundred may be waiting for their turn, and have nothing new to show until it has come.
            if reports or not any(asset.is_busy for asset in detector.assets):
                self._touch(number)
        return events

    def record(self, reports: Iterable[Report]) -> list[Event]:
        """Put findings through the life cycle. The daemon reports its own troubles here too."""
        return self.floods.mark([event for report in reports for event in self._events_of(report)])

    def take_changes(self) -> Changes:
        if not self._touched:
            return Changes([], {}, self.book.take_changed(), self.floods.take_changed())
        touched = [self.detectors[number] for number in sorted(self._touched)]
        self._touched = set()
        assets = [asset for detector in touched for asset in detector.take_changed_assets()]
        told = (entry for detector in touched for entry in detector.take_sight().items())
        sight = {name: sees for name, sees in told if self._sight.get(name) is not sees}
        self._sight |= sight
        return Changes(assets, sight, self.book.take_changed(), self.floods.take_changed())

    def snapshot(self, assets: Iterable[Asset] | None = None, alarms: Iterable[str] | None = None) -> Snapshot:
        chosen = self.assets.values() if assets is None else assets
        memories = {(each.family, each.name): each.snapshot(self.now) for each in chosen}
        states = dict(self.book.states) if alarms is None else {name: self.book.states[name] for name in alarms}
        return Snapshot({key: each for key, each in memories.items() if each is not None}, states)

    def restore(self, snapshot: Snapshot, *, standing: bool = True) -> list[Event]:
        """Take up a snapshot. Without `standing`, alarms and counters start afresh, as a replay needs."""
        events: list[Event] = []
        if standing:
            caused = self.book.restore(snapshot.alarms, self.now)
            self.floods.restore()
            events += self.floods.mark(caused)
            present = {name for name, state in snapshot.alarms.items() if state.present}
            for detector in self.detectors:
                detector.resume(present)
        for name, asset in self.assets.items():
            if (state := snapshot.assets.get((asset.family, name))) is not None:
                events += self.record(asset.restore(state, self.now, standing=standing))
                self._touch(self._detector_of[name])
        return events

    def _events_of(self, report: Report) -> Sequence[Event]:
        return [report] if isinstance(report, Notice) else self.book.record(report)

    def _needs_any(self, detector: int, tags: frozenset[str] | None) -> bool:
        return tags is None or not tags.isdisjoint(self.wiring.sources_of(detector))

    def _feed(self, batch: Batch, complete_until: float = -math.inf) -> list[Event]:
        events: list[Event] = []
        if not self._flowing:
            self._flowing = True
            now = max(float(batch.time[0]), math.nextafter(self._closed, math.inf))
            for number, detector in enumerate(self.detectors):
                events += self.record(detector.begin(now))
                batch = Batch.join([self._products_of(number), batch]) if detector.produces else batch
                self._touch(number)
        return events + self._take_in(batch, complete_until)

    def _take_in(self, batch: Batch, complete_until: float = -math.inf) -> list[Event]:
        events: list[Event] = []
        if len(batch) > _WORTH_NO_COPY and len(self._open_instant) and batch.time[0] > self.now:
            events = self._advance(self.now)
        if len(self._open_instant):
            batch = Batch.join([self._open_instant, batch])
        # A late sample counts as arriving now: time never runs backwards, and no value is dropped.
        time = batch.time
        earliest = math.nextafter(self._closed, math.inf)
        if time[0] < earliest or (time[1:] < time[:-1]).any():
            time = np.maximum.accumulate(np.maximum(time, earliest))
            batch = replace(batch, time=time)
        self.now = float(time[-1])
        if self.now <= complete_until:
            self._open_instant = EMPTY
            self.now = float(complete_until)
            return events + self._run(batch, self.now)
        # The next batch may hold more of the last instant, so that one waits.
        cut = int(np.searchsorted(time, self.now))
        self._open_instant = batch[cut:]
        return events + self._run(batch[:cut], math.nextafter(self.now, -math.inf))

    def _advance(self, time: float) -> list[Event]:
        if time <= self._closed or (len(self._open_instant) and time < self.now):
            return []
        batch = self._open_instant
        self._open_instant = EMPTY
        self.now = time
        return self._run(batch, time)

    def _run(self, batch: Batch, until: float) -> list[Event]:
        idle = not len(batch) and self._detectors_deadline > until
        reports = [] if idle else self._detect(batch, until)
        self._closed = until
        events: list[Event] = []
        for _, report in sorted(reports, key=self._place_in_order):
            events += self.book.expire(math.nextafter(report.time, -math.inf))
            events += self._events_of(report)
        return self.floods.mark([*events, *self.book.expire(until)])

    def _detect(self, batch: Batch, until: float) -> list[tuple[int, Report]]:
        """Each report with its detector's number. What a stage computes joins the batch for the next."""
        reports: list[tuple[int, Report]] = []
        for (stage, router, pool), members in zip(self.wiring.stages, self._stage_members, strict=True):
            ran = set()
            shares = router.route(batch)
            results: Iterable[tuple[int, list[Report]]]
            if pool is None:
                results = ((at, self.detectors[stage[at]].feed(share)) for at, share in shares)
            else:
                results = pool.run(next(shares, (0, EMPTY))[1], until)
            for at, found in results:
                ran.add(number := stage[at])
                reports += zip(repeat(number), found)
                self._touch(number, is_changed=not self.detectors[number].has_only_noted)
            for number in members[self._deadlines[members] <= until].tolist():
                ran.add(number)
                reports += zip(repeat(number), self.detectors[number].advance(until))
                self._touch(number)
            if products := [self._products_of(number) for number in sorted(ran) if self.detectors[number].produces]:
                batch = Batch.join([batch, *products])
                batch = batch[np.argsort(batch.time, kind="stable")]
        return reports

    def _place_in_order(self, entry: tuple[int, Report]) -> tuple[float, int, int]:
        number, report = entry
        rank = _NOTICES_FIRST if isinstance(report, Notice) else self.book.rank(report)
        return report.time, rank, number

    def _products_of(self, number: int) -> Batch:
        samples = self.detectors[number].take_samples()
        return replace(samples, tag=self.wiring.products[number][samples.tag])

    def _command(self, command: Command) -> list[Event]:
        # The open instant stays open: a refusal must not swallow the events that closing it would give.
        events: list[Event] = []
        if command.action in COMMANDS or command.action is Action.ACKNOWLEDGE_ALL:
            return self.floods.mark([replace(event, user=command.user) for event in self._alarm_command(command)])
        asset = self.assets.get(command.target)
        if asset is None or command.action not in asset.actions:
            able = (name for name, each in self.assets.items() if command.action in each.actions)
            hint = nearest_hint(command.target, able)
            raise CommandRefusedError(f"nothing named {command.target} can do {command.action}{hint}")
        events += (replace(event, user=command.user) for event in self.record(asset.command(self.now, command)))
        number = self._detector_of[asset.name]
        self._touch(number)
        products = self._products_of(number)
        # While no data flows, `begin` will pass the new value on.
        return events + self._take_in(products) if len(products) and self._flowing else events

    def _alarm_command(self, command: Command) -> Sequence[Event]:
        if command.action is Action.ACKNOWLEDGE_ALL:
            return self.book.acknowledge_all(self.now, command)
        if command.target in self.floods.lines:
            return self.floods.command(self.now, command)
        return self.book.command(self.now, command)

    def _touch(self, number: int, *, is_changed: bool = True) -> None:
        self._deadlines[number] = self.detectors[number].deadline
        if is_changed:
            self._touched.add(number)
