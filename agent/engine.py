"""Routes batches to the detectors, keeps their deadlines, and turns their findings into alarm events.

The engine is deterministic, and how the stream is cut into batches makes no difference to its events.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from agent.alarms.book import AlarmBook, AlarmState
from agent.alarms.system import SYSTEM_ALARMS
from agent.config.settings import Settings
from agent.core.batch import EMPTY, Batch
from agent.core.detector import Asset, Detector
from agent.core.errors import CommandRefusedError
from agent.core.reports import Event, Notice, Report
from agent.core.stream import Action, Advance, Command, Gap, Item, Lesson, Pace
from agent.mas.machine import Machine
from agent.workpoint.station import build_stations


@dataclass(frozen=True, slots=True)
class Snapshot:
    """What survives a restart. Assets are keyed by (family, name)."""

    assets: Mapping[tuple[str, str], object] = field(default_factory=dict)
    alarms: Mapping[str, AlarmState] = field(default_factory=dict)


class Engine:
    def __init__(self, detectors: Sequence[Detector], now: float = 0.0) -> None:
        self.detectors = tuple(detectors)
        self.tags = tuple(dict.fromkeys(tag for detector in detectors for tag in detector.tags))
        self.assets = {asset.name: asset for detector in detectors for asset in detector.assets}
        self.book = AlarmBook([*SYSTEM_ALARMS, *(spec for asset in self.assets.values() for spec in asset.alarms)])
        self._detector_of = {asset.name: number for number, each in enumerate(detectors) for asset in each.assets}
        self.now = now
        self._closed = -math.inf  # the detectors have seen everything up to here
        self._open_instant = EMPTY
        self._deadlines = np.full(len(detectors), np.inf)
        self._touched = set(range(len(detectors)))

        # Every (tag, detector, the detector's own index for the tag), grouped by tag.
        index = {tag: number for number, tag in enumerate(self.tags)}
        routes = sorted(
            (index[tag], number, slot)
            for number, detector in enumerate(detectors)
            for slot, tag in enumerate(detector.tags)
        )
        route_tag, self._route_detector, self._route_slot = np.array(routes, dtype=np.intp).reshape(-1, 3).T
        self._route_count = np.bincount(route_tag, minlength=len(self.tags))
        self._route_start = np.cumsum(self._route_count) - self._route_count

    @classmethod
    def from_settings(cls, settings: Settings, now: float = 0.0) -> "Engine":
        machines = [Machine(name, machine) for name, machine in settings.machines.items()]
        return cls([*machines, *build_stations(settings)], now)

    @property
    def next_deadline(self) -> float:
        """The earliest time at which an `Advance` could cause an event."""
        waiting = self._open_instant.time[0] if len(self._open_instant) else math.inf
        return float(self._deadlines.min(initial=waiting))

    def apply(self, item: Item) -> list[Event]:
        match item:
            case Batch():
                return self.record(self._feed(item))
            case Advance(time):
                return self.record(self._advance(time))
            case Command():
                return self._command(item)
        reports = self._close_open_instant()
        for number, detector in enumerate(self.detectors):
            match item:
                case Gap(reason):
                    detector.gap(self.now, reason)
                    self._closed = -math.inf
                case Pace():
                    detector.set_pace(item)
                case Lesson(begins):
                    reports += detector.lesson(self.now, begins)
            self._touch(number)
        return self.record(reports)

    def record(self, reports: Iterable[Report]) -> list[Event]:
        """Put findings through the life cycle. The daemon reports its own troubles here too."""
        events = (report if isinstance(report, Notice) else self.book.record(report) for report in reports)
        return [event for event in events if event is not None]

    def take_touched(self) -> list[Asset]:
        """The assets whose outputs or state may have changed since the last call."""
        touched, self._touched = self._touched, set()
        return [asset for number in sorted(touched) for asset in self.detectors[number].assets]

    def snapshot(self, assets: Iterable[Asset] | None = None) -> Snapshot:
        chosen = self.assets.values() if assets is None else assets
        return Snapshot({(each.family, each.name): each.snapshot() for each in chosen}, dict(self.book.states))

    def restore(self, snapshot: Snapshot, *, standing: bool = True) -> list[Event]:
        """Take up a snapshot. Without `standing`, alarms start out clear, as a replay needs."""
        if standing:
            self.book.restore(snapshot.alarms)
        reports: list[Report] = []
        for name, asset in self.assets.items():
            if (state := snapshot.assets.get((asset.family, name))) is not None:
                reports += asset.restore(state, self.now, standing=standing)
                self._touch(self._detector_of[name])
        return self.record(reports)

    def _feed(self, batch: Batch) -> list[Report]:
        if not len(batch):
            return []
        batch = Batch.join([self._open_instant, batch])
        # A late sample counts as arriving now: time never runs backwards, and no value is dropped.
        time = np.maximum.accumulate(np.maximum(batch.time, math.nextafter(self._closed, math.inf)))
        batch = replace(batch, time=time)
        # The next batch may hold more of the last instant, so that one waits.
        self.now = float(time[-1])
        cut = int(np.searchsorted(time, self.now))
        self._open_instant = batch[cut:]
        return self._run(batch[:cut], math.nextafter(self.now, -math.inf))

    def _advance(self, time: float) -> list[Report]:
        if time <= self._closed or (len(self._open_instant) and time < self.now):
            return []
        batch, self._open_instant = self._open_instant, EMPTY
        self.now = time
        return self._run(batch, time)

    def _close_open_instant(self) -> list[Report]:
        return self._advance(self.now) if len(self._open_instant) else []

    def _run(self, batch: Batch, until: float) -> list[Report]:
        reports: list[tuple[int, Report]] = []
        for number, share in self._route(batch):
            reports += ((number, report) for report in self.detectors[number].feed(share))
            self._touch(number)
        for number in np.flatnonzero(self._deadlines <= until).tolist():
            reports += ((number, report) for report in self.detectors[number].advance(until))
            self._touch(number)
        self._closed = until
        reports.sort(key=lambda entry: (entry[1].time, entry[0]))
        return [report for _, report in reports]

    def _route(self, batch: Batch) -> Iterable[tuple[int, Batch]]:
        if not len(batch):
            return
        copies = self._route_count[batch.tag]
        row = np.repeat(np.arange(len(batch)), copies)
        route = np.repeat(self._route_start[batch.tag] - (np.cumsum(copies) - copies), copies) + np.arange(len(row))
        order = np.argsort(self._route_detector[route], kind="stable")
        route = route[order]
        routed = replace(batch[row[order]], tag=self._route_slot[route])
        detector = self._route_detector[route]
        starts = np.flatnonzero(np.diff(detector, prepend=-1)).tolist()
        for start, end in zip(starts, [*starts[1:], len(route)], strict=True):
            yield int(detector[start]), routed[start:end]

    def _command(self, command: Command) -> list[Event]:
        # The open instant stays open: a refusal must not swallow the events that closing it would give.
        if command.action is Action.ACKNOWLEDGE:
            return [self.book.acknowledge(command.target, self.now)]
        asset = self.assets.get(command.target)
        if asset is None or command.action not in asset.actions:
            raise CommandRefusedError(f"nothing named {command.target} can do {command.action}")
        reports = asset.command(self.now, command.action, command.argument)
        self._touch(self._detector_of[asset.name])
        return self.record(reports)

    def _touch(self, number: int) -> None:
        self._deadlines[number] = self.detectors[number].deadline
        self._touched.add(number)
