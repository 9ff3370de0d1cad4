"""Time, pulse and external counters, each with a preset that raises an alarm."""

import math
from collections.abc import Collection, Mapping, Sequence

from agent.config.tag_settings import TagSettings
from agent.config.values import parse_duration
from agent.core.errors import CommandRefusedError
from agent.core.reports import AlarmKind, AlarmSpec, Finding, Notice, Output, OutputSpec, Report
from agent.core.stream import Action, Command
from agent.core.text import duration_text
from agent.signals.computed import Computed, next_update
from agent.signals.held import number_in
from agent.signals.memory import CounterMemory, TagMemory


class Counter(Computed):
    """As it stands, one that the PLC keeps."""

    actions: Sequence[Action] = (Action.SET_PRESET,)
    output_specs = (
        OutputSpec("Value", float, "The count; seconds, for a time counter"),
        OutputSpec("Preset", float, "The count at which the alarm is raised"),
    )

    def __init__(self, name: str, settings: TagSettings) -> None:
        super().__init__(name, [settings.of or name])
        self.alarms = (
            AlarmSpec(
                f"{name}.Preset",
                250,
                "The counter has reached its preset",
                "Do what is due, then zero the counter",
                AlarmKind.MAINTENANCE,
            ),
        )
        self.settings = settings
        self.count = 0.0
        self.preset = settings.preset
        self.last_input: float | None = None
        self.reached = False

    @property
    def blind(self) -> str | None:
        return f"{self.tags[0]} is invalid" if math.isnan(self.inputs[0]) else None

    def on_inputs(self, now: float) -> None:
        if not self.blind:
            self.count = self.inputs[0]
        self.pass_on(now)

    def pass_on(self, now: float, *, check: bool = False) -> None:
        self.emit(now, math.nan if self.blind else self.count)
        reached = self.preset is not None and self.count >= self.preset
        if reached != self.reached and (check or not self.blind):
            self.reached = reached
            message = f"{self.name} is {'past' if reached else 'below'} its preset of {self.text(self.preset or 0)}"
            self.reports.append(Finding(now, self.alarms[0].name, reached, message, {"count": self.count}))

    def text(self, count: float) -> str:
        return f"{count:.15g}"

    def count_at(self, now: float) -> float:
        return self.count

    def catch_up(self, now: float) -> None:
        """Bring `count` up to this time."""

    def command(self, now: float, command: Command) -> list[Report]:
        preset = None if command.action is Action.ZERO else self._preset_in(command.argument)
        self.catch_up(now)
        if preset is None:
            self.reports.append(Notice(now, self.name, f"zeroed, from {self.text(self.count)}"))
            self.count = 0.0
        else:
            self.reports.append(Notice(now, self.name, f"the preset is now {self.text(preset)}"))
            self.preset = preset
        self.pass_on(now, check=True)
        return self.take_reports()

    def outputs(self, now: float) -> Mapping[str, Output]:
        return {"Value": Output(self.count_at(now), not self.blind), "Preset": Output(self.preset)}

    def snapshot(self, now: float) -> CounterMemory:
        kind = self.settings.kind
        assert kind == "time_counter" or kind == "pulse_counter" or kind == "external_counter"
        return CounterMemory(kind, self.count_at(now), self.preset, self.settings.preset, self.last_input)

    def restore(self, snapshot: TagMemory, now: float, *, standing: bool) -> list[Report]:
        if not isinstance(snapshot, CounterMemory) or snapshot.kind != self.settings.kind:
            return [Notice(now, self.name, "it was another kind of tag before, so it counts from 0")]
        if snapshot.configured_preset == self.settings.preset:
            self.preset = snapshot.preset
        if standing:
            self.count, self.last_input = snapshot.count, snapshot.last_input
        return []

    def resume(self, present: Collection[str]) -> None:
        self.reached = self.alarms[0].name in present

    def _preset_in(self, text: str) -> float:
        try:
            preset = parse_duration(text) if self.settings.kind != "pulse_counter" else number_in(text)
        except ValueError:
            preset = number_in(text)
        if preset <= 0:
            raise CommandRefusedError("a preset must be above 0")
        return preset


class PulseCounter(Counter):
    actions = (Action.SET_PRESET, Action.ZERO)

    def on_inputs(self, now: float) -> None:
        if not self.blind:
            # A level that differs after an outage proves one edge.
            level = float(bool(self.inputs[0]))
            edge = "rising" if level else "falling"
            if self.last_input not in (None, level) and self.settings.edge in (edge, "both"):
                self.count += 1
            self.last_input = level
        self.pass_on(now)


class TimeCounter(Counter):
    actions = (Action.SET_PRESET, Action.ZERO)
    clocked = True

    def __init__(self, name: str, settings: TagSettings, used: bool) -> None:
        super().__init__(name, settings)
        self._used = used
        self._running_since: float | None = None

    @property
    def deadline(self) -> float:
        since = self._running_since
        return (
            math.inf if since is None else min(self._preset_due(since), next_update(since) if self._used else math.inf)
        )

    def on_inputs(self, now: float) -> None:
        self.catch_up(now)
        self._running_since = now if self.inputs[0] == self.settings.value else None
        self.pass_on(now)

    def on_deadline(self, now: float) -> None:
        self.catch_up(now)
        self.pass_on(now)

    def catch_up(self, now: float) -> None:
        since = self._running_since
        if since is not None and now >= since:
            due = self._preset_due(since) <= now
            self.count = max(self.count + now - since, (self.preset or 0.0) if due else 0.0)  # despite rounding
            self._running_since = now

    def gap(self, now: float, reason: str) -> None:
        self.catch_up(now)
        self._running_since = None
        super().gap(now, reason)

    def text(self, count: float) -> str:
        return duration_text(count)

    def count_at(self, now: float) -> float:
        return self.count + (0.0 if self._running_since is None else max(now - self._running_since, 0.0))

    def _preset_due(self, since: float) -> float:
        return math.inf if self.preset is None or self.reached else since + max(self.preset - self.count, 0.0)
