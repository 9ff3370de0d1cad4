"""Deals a history of any length out to a tape for each watcher, in bounded memory."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from agent.core.batch import EMPTY, Batch, Quality, preceding
from agent.core.routing import Router
from agent.core.stream import Advance, Command, Gap, Item, Pause, SamplingPace
from agent.coverage.tape import Mark, Tape
from agent.coverage.watchers import Watcher

MOST_SAMPLES = 10_000_000
"""On all tapes together."""
MOST_SAMPLES_EACH, MOST_INSTANTS_EACH = 2_000_000, 160_000
_STRETCHES = 8
"""A tape that is full keeps every second one of so many stretches."""
_ROWS_AT_ONCE = 100_000
_THINNED = Gap("the history was thinned")


class Taped(NamedTuple):
    """What is kept of one watcher's history."""

    tape: Tape
    share: float
    """Of its samples."""
    shifts: Sequence[tuple[float, float]] = ()
    """Where the history's time steps back, the tape's goes on: from when, and by how much, it is ahead."""

    def history_time(self, time: float) -> float:
        passed = bisect_right(self.shifts, (time, math.inf))
        return time - self.shifts[passed - 1][1] if passed else time


@dataclass(slots=True)
class _Stretch:
    number: int
    held: Batch
    """The values from before it."""
    pace: SamplingPace
    batches: list[Batch] = field(default_factory=list)
    marks: list[Mark] = field(default_factory=list)
    samples: int = 0
    instants: int = 0
    end: float = -math.inf


class _Taper:
    """Makes one tape."""

    def __init__(self, watcher: Watcher, room: int) -> None:
        self._watcher = watcher
        tags = watcher.tags
        self._bits = np.array([watcher.bits[tag].number if tag in watcher.bits else -1 for tag in tags], dtype=np.intp)
        self._is_category = np.isin(tags, list(watcher.settings.discrete_tags))
        self._room = room // _STRETCHES
        self._held = Batch.unknown(np.arange(len(tags)), -math.inf)
        self._pace = self._coming_pace = SamplingPace()
        self._stretches: list[_Stretch] = []
        self._current: _Stretch | None = None
        self._stride = 1
        self._offered = 0
        self._shifts: list[tuple[float, float]] = []
        self._reached = -math.inf
        self._flowing = False

    def feed(self, batch: Batch) -> None:
        if not self._flowing and batch.time[0] + self._shift <= self._reached:
            resumes = self._reached + 1.0
            self._shifts.append((resumes, resumes - float(batch.time[0])))
        if self._coming_pace != self._pace:
            self._pace = self._coming_pace
            self._mark(self._pace)
        self._flowing = True
        # As in the engine, a late sample counts as arriving now.
        times = np.maximum.accumulate(np.maximum(batch.time + self._shift, self._reached))
        batch = self._without_repeats(self._unpacked(replace(batch, time=times)))
        while len(batch):
            batch = batch[self._add(batch) :]
        self.advance(float(times[-1]) - self._shift)

    def advance(self, now: float) -> None:
        if self._flowing and self._current is not None:
            self._current.end = self._reached = max(now + self._shift, self._reached)

    def take(self, item: Gap | Pause | SamplingPace | Command) -> None:
        match item:
            case SamplingPace(tags=tags) | Pause(tags=tags) if tags and tags.isdisjoint(self._watcher.sources):
                return
            case SamplingPace():
                self._coming_pace = replace(item, tags=None)  # it applies only if its source has these tags
            case Pause(start, end):
                self._mark(Pause(start + self._shift, end + self._shift))
            case Command(target=target) if target in self._watcher.tags_and_states:
                self._mark(item)
            case Gap(reason) if self._flowing:
                self._mark(Gap(reason))
                self._held = Batch.unknown(self._held.tag, -math.inf)
                self._flowing = False

    def finish(self) -> Taped:
        batches = [EMPTY]
        marks: list[Mark] = []
        before: _Stretch | None = None
        for stretch in self._stretches:
            if before is not None and before.number + 1 != stretch.number:
                lost = math.nextafter(min(before.end, stretch.batches[0].time[0]), -math.inf)
                marks += (Mark(max(lost, batches[-1].time[-1]), each) for each in (_THINNED, stretch.pace))
                batches.append(replace(stretch.held, time=np.full(len(stretch.held), stretch.batches[0].time[0])))
            batches += stretch.batches
            marks += stretch.marks
            before = stretch
        pace, end = (self._stretches[0].pace, before.end) if before else (self._pace, 0.0)
        tape = Tape(self._watcher.tags, Batch.join(batches), sorted(marks, key=lambda mark: mark.time), pace, end)
        kept = sum(stretch.samples for stretch in self._stretches)
        return Taped(tape, kept / self._offered if self._offered else 1.0, self._shifts)

    @property
    def _shift(self) -> float:
        return self._shifts[-1][1] if self._shifts else 0.0

    def _mark(self, item: Gap | Pause | SamplingPace | Command) -> None:
        if self._current is not None and self._current.batches:
            self._current.marks.append(Mark(self._reached, item))

    def _add(self, batch: Batch) -> int:
        """Add as many whole instants as the present stretch has room for. Returns the number of their rows."""
        stretch = self._current
        is_full = stretch is None or stretch.samples >= self._room or stretch.instants >= self._most_instants
        if stretch is None or (is_full and batch.time[0] > stretch.end):
            stretch = self._begin_stretch()
        starts = np.flatnonzero(np.diff(batch.time, prepend=-np.inf))
        fitting = int(np.searchsorted(starts, self._room - stretch.samples))
        instants = max(min(fitting, self._most_instants - stretch.instants), 1)
        part = batch[: int(starts[instants])] if instants < len(starts) else batch
        if stretch.number % self._stride == 0:
            stretch.batches.append(part[np.arange(len(part))])  # a copy, which does not keep the whole batch alive
        stretch.samples += len(part)
        stretch.instants += instants
        stretch.end = float(part.time[-1])
        self._offered += len(part)
        self._held.value[part.tag] = part.value
        self._held.quality[part.tag] = part.quality
        return len(part)

    @property
    def _most_instants(self) -> int:
        return MOST_INSTANTS_EACH // _STRETCHES

    def _begin_stretch(self) -> _Stretch:
        number = self._current.number + 1 if self._current else 0
        self._current = _Stretch(number, self._held[self._held.quality != Quality.UNKNOWN], self._pace)
        if number % self._stride == 0:
            if len(self._stretches) == _STRETCHES:
                self._stride *= 2
                self._stretches = self._stretches[::2]
            self._stretches.append(self._current)
        return self._current

    def _unpacked(self, batch: Batch) -> Batch:
        if not self._watcher.bits:
            return batch
        bit = self._bits[batch.tag]
        with np.errstate(invalid="ignore"):
            bits = np.floor(np.trunc(batch.value) / 2.0**bit) % 2
        return replace(batch, value=np.where(bit >= 0, bits, batch.value))

    def _without_repeats(self, batch: Batch) -> Batch:
        """A wide file restates each category in every row, which tells its detector nothing."""
        if not self._is_category.any():
            return batch
        order = np.argsort(batch.tag, kind="stable")
        tag, value, quality = batch.tag[order], batch.value[order], batch.quality[order]
        first = np.diff(tag, prepend=-1) != 0
        repeats = self._is_category[tag] & (value == preceding(value, first, self._held.value[tag]))
        repeats &= quality == preceding(quality, first, self._held.quality[tag])
        return batch[np.sort(order[~repeats])]


def make_tapes(items: Iterable[Item], tags: Sequence[str], watchers: Sequence[Watcher]) -> list[Taped]:
    """The batches among `items` are numbered as `tags` are."""
    number = {tag: at for at, tag in enumerate(tags)}
    router = Router(len(tags), [[number[tag] for tag in watcher.sources] for watcher in watchers])
    room_for_a_tag = MOST_SAMPLES // max(sum(len(watcher.tags) for watcher in watchers), 1)
    tapers = [_Taper(each, min(room_for_a_tag * len(each.tags), MOST_SAMPLES_EACH)) for each in watchers]
    waiting: list[Batch] = []
    rows = 0
    now = -math.inf

    def deal() -> None:
        """A recording has tiny batches, and dealing out each by itself would take most of the time."""
        nonlocal rows
        for at, share in router.route(Batch.join([EMPTY, *waiting])):
            tapers[at].feed(share)
        waiting.clear()
        rows = 0

    for item in items:
        match item:
            case Batch() if len(item):
                waiting.append(item)
                rows += len(item) + 100  # even an empty batch takes room
                now = max(now, float(item.time[-1]))
                if rows >= _ROWS_AT_ONCE:
                    deal()
            case Advance(time):
                now = max(now, time)
            case Gap() | Pause() | SamplingPace() | Command():
                deal()
                for taper in tapers:
                    taper.advance(now)
                    taper.take(item)
                now = -math.inf if isinstance(item, Gap) else now
    deal()
    for taper in tapers:
        taper.advance(now)
    return [taper.finish() for taper in tapers]
