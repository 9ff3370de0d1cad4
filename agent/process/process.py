"""The detector for one process. It keeps its samples, commands and long computations in order."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from types import MappingProxyType

from agent.config.tag_settings import TagSettings
from agent.core.backlog import Backlog, Job, Work, Worker, breather, quick
from agent.core.batch import Batch
from agent.core.detector import Asset, Detector
from agent.core.reports import Output, Report
from agent.core.stream import Command, LearningLabel, SamplingPace
from agent.core.text import duration_text
from agent.process import nodes, teaching
from agent.process.explain import Explainer
from agent.process.memory import ProcessMemory
from agent.process.pacing import Pacer
from agent.process.settings import ProcessSettings
from agent.process.sight import Sight
from agent.process.supervisor import Supervisor

_BREAK = 4
"""A silence of this many periods between two rows ends a stretch of records."""
_LOOK_FOR_RESULTS_EVERY, _NOTICEABLY_BEHIND = 0.1, 10.0
"""Seconds."""


class Process(Asset, Detector):
    """Learns how measurements agree, and alarms when they do not."""

    family = "Processes"
    clocked = True
    save_every = 30.0
    actions = teaching.ACTIONS

    def __init__(
        self, name: str, settings: ProcessSettings, tags: Mapping[str, TagSettings] = MappingProxyType({})
    ) -> None:
        """`tags` has the descriptions and units for messages."""
        self.name = name
        self.settings = settings
        self.assets = (self,)
        self.tags = tuple(settings.tags)
        self.alarms = nodes.alarm_specs(name)
        self._shown = [each for each in settings.learned_tags if each != settings.recipe]
        self.output_specs = nodes.output_specs(self._shown)
        self.supervisor = Supervisor(name, settings, Explainer(tags))
        self.learning_label = LearningLabel()
        """For the next healthy history."""
        self._pacer = Pacer(settings)
        self._sight = Sight(self.alarms[1].name, self.supervisor, self._pacer)
        self._coming_pace: SamplingPace | None = self._pacer.pace
        self._coming_lesson = False
        self._follows = False
        """The next record follows the last one that was learned or judged."""
        self._was_manual = False
        self._backlog = Backlog()
        self._latest = -math.inf
        """The time up to which it has been fed, though some of that may still be in the backlog."""
        self._prepared: tuple[Command, Callable[[], None]] | None = None
        self._has_worker = False

    @property
    def automatic(self) -> bool | None:
        """None while that cannot be known."""
        return self._pacer.automatic

    @property
    def is_busy(self) -> bool:
        return self._backlog.is_busy

    @property
    def deadline(self) -> float:
        if self.is_busy or self.supervisor.reports:
            return self._latest + _LOOK_FOR_RESULTS_EVERY
        return self._pacer.due_by_the_clock(self.supervisor.period)

    @property
    def blind(self) -> str | None:
        if (oldest := self._backlog.oldest) is not None and self._latest - oldest > _NOTICEABLY_BEHIND:
            return f"Fitting its relations: the last {duration_text(self._latest - oldest)} will be judged afterwards"
        return self._sight.blind

    def use_worker(self, worker: Worker) -> None:
        self._backlog.worker = worker
        self._has_worker = True

    def go_on(self) -> list[Report]:
        self._backlog.go_on()
        return self.supervisor.take_reports()

    def feed(self, batch: Batch) -> list[Report]:
        return self._in_turn(float(batch.time[-1]), self._feed(batch))

    def advance(self, now: float) -> list[Report]:
        return self._in_turn(now, self._advance(now))

    def gap(self, now: float, reason: str) -> None:
        self._latest = now
        self._backlog.add(now, quick(partial(self._forget_values, reason)))

    def set_pace(self, pace: SamplingPace) -> None:
        self._backlog.add(self._latest, quick(partial(self._expect_pace, pace)))

    def lesson(self, now: float, begins: bool) -> list[Report]:
        self.supervisor.end_lesson(now)
        self._coming_lesson = begins
        self._follows = False
        return self.supervisor.take_reports()

    @contextmanager
    def preparing(self, now: float, command: Command) -> Iterator[Job]:
        def plan() -> None:
            self._prepared = command, teaching.planned(self.supervisor, now, command)

        self._latest = now
        self._backlog.is_held = True
        try:
            yield plan
        finally:
            self._backlog.is_held = False
            self._prepared = None

    def command(self, now: float, command: Command) -> list[Report]:
        watch = self.supervisor.watch
        if self._prepared is not None and self._prepared[0] is command:
            self._prepared[1]()
        else:
            teaching.planned(self.supervisor, now, command)()
        self._follows &= watch is self.supervisor.watch and watch is not None
        return self.supervisor.take_reports()

    def outputs(self, now: float) -> Mapping[str, Output]:
        is_manual = self.automatic is False
        return nodes.outputs(self.supervisor, self._shown, self.blind, is_manual=is_manual, is_fresh=self._follows)

    def snapshot(self, now: float) -> ProcessMemory:
        return self.supervisor.snapshot(unwatched=self._sight.unwatched)

    def restore(self, snapshot: ProcessMemory, now: float, *, standing: bool) -> list[Report]:
        if not standing:
            progress = replace(snapshot.progress, upset=None, unwatched=False, shifts=(), trace_every=0.0)
            snapshot = replace(snapshot, progress=progress, trace=())
        self._sight.unwatched = snapshot.progress.unwatched
        return self._in_turn(now, self.supervisor.restore(snapshot, now))

    def _in_turn(self, now: float, work: Work[None]) -> list[Report]:
        self._latest = now
        self._backlog.add(now, work)
        return self.supervisor.take_reports()

    def _feed(self, batch: Batch) -> Work[None]:
        pacer, times = self._pacer, batch.time
        pacer.gap_reason = None
        yield from self._begin_source(float(times[0]))
        values = batch.usable_values()
        done = 0
        # Only the samples up to each record's time matter, so those between two records are taken at once.
        while done < len(times):
            due = pacer.due(self.supervisor.period, times, done)
            end = int(times.searchsorted(due, side="right"))
            pacer.hold(batch.tag[done:end], values[done:end])
            if due <= times[-1]:
                yield from self._record(due)
            done = end

    def _advance(self, now: float) -> Work[None]:
        while (due := self._pacer.due_by_the_clock(self.supervisor.period)) <= now:
            yield from self._record(due)

    def _forget_values(self, reason: str) -> None:
        self._pacer.forget(reason)
        self._follows = False

    def _expect_pace(self, pace: SamplingPace) -> None:
        self._coming_pace = pace

    def _begin_source(self, now: float) -> Work[None]:
        """A pace or healthy history applies only once its source turns out to have this process's signals."""
        if self._coming_lesson:
            self._coming_lesson = False
            self.supervisor.begin_lesson(now, self.learning_label)
        if self._coming_pace is not None:
            self._pacer.pace, self._coming_pace = self._coming_pace, None
            yield from self.supervisor.set_source_period(now, self._pacer.source_period)

    def _record(self, now: float) -> Work[None]:
        supervisor, pacer = self.supervisor, self._pacer
        elapsed = 0.0 if pacer.last_record is None else now - pacer.last_record
        pacer.last_record = now
        automatic = pacer.automatic
        if automatic:
            begins = not self._follows or elapsed > _BREAK * supervisor.period
            # A record that may raise an alarm does not wait, since a flood depends on the order of its alarms.
            if self._has_worker and supervisor.can_wait:
                yield breather
            yield from supervisor.take(now, pacer.values, begins=begins, unsettled=self._was_manual)
        self._follows = bool(automatic)
        self._was_manual = automatic is False
        if not self._was_manual:
            supervisor.reports += self._sight.review(now, min(elapsed, _BREAK * supervisor.period))
