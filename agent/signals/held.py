"""Discrete tags with state texts, and values that an operator or a higher system enters."""

import math
from collections.abc import Mapping
from dataclasses import replace

from agent.config.nearest import nearest_hint
from agent.config.tag_settings import TagSettings
from agent.core.errors import CommandRefusedError
from agent.core.reports import Notice, Output, OutputSpec, Report
from agent.core.stream import Action, Command
from agent.core.text import iso_time, listing
from agent.signals.computed import Computed
from agent.signals.memory import HeldMemory, TagMemory

_DISCRETE_OUTPUTS = (
    OutputSpec("Text", str, "The state's text"),
    OutputSpec("LastChange", str, "When the state last changed, in UTC"),
)


def number_in(text: str) -> float:
    try:
        number = float({"true": "1", "false": "0"}.get(text.strip().lower(), text))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise CommandRefusedError(f"{text[:40]!r} is not a number")
    return number


class HeldTag(Computed):
    def __init__(self, name: str, settings: TagSettings) -> None:
        super().__init__(name, [name] if settings.from_source else [])
        self._settings = settings
        self._discrete = settings.kind == "discrete"
        self._memory = HeldMemory()
        self.output_specs = (*self.output_specs, *(_DISCRETE_OUTPUTS if self._discrete else ()))
        if settings.takes_entries:
            self.actions = (Action.ENTER, Action.RELEASE)
            self.output_specs += (OutputSpec("Entered", bool, "The value was entered, and is not the PLC's"),)

    @property
    def deadline(self) -> float:
        memory, expires = self._memory, self._settings.expires
        return (
            math.inf
            if expires is None or memory.entered is None or math.isnan(self.value)
            else memory.entered_at + expires
        )

    def begin(self, now: float) -> list[Report]:
        if self._has_expired(now):
            self.on_deadline(now)
        elif self._memory.entered is not None or not self.inputs:
            self.on_inputs(now)
        return self.take_reports()

    def _has_expired(self, now: float) -> bool:
        expires = self._settings.expires
        return expires is not None and self._memory.entered is not None and self._memory.entered_at + expires <= now

    def on_inputs(self, now: float) -> None:
        memory, settings = self._memory, self._settings
        value = memory.entered
        if value is None:
            # An initial value stands in only until the first entry; an expired one must not fall back on it.
            fresh = settings.initial is not None and not memory.entered_at
            value = self.inputs[0] if self.inputs else float(settings.initial or 0) if fresh else math.nan
        if self._discrete and not self._is_state(value):
            value = math.nan
        self.emit(now, value)
        if self._discrete and not math.isnan(value) and value != memory.last_value:
            self._memory = replace(memory, last_value=value, last_change=now)
            if settings.events and memory.last_value is not None:
                change = f"changed from {self._text(memory.last_value)} to {self._text(value)}"
                self.reports.append(Notice(now, self.name, change))

    def on_deadline(self, now: float) -> None:
        self._memory = replace(self._memory, entered=None)
        self.reports.append(Notice(now, self.name, "the entered value has expired"))
        self.on_inputs(now)

    def command(self, now: float, command: Command) -> list[Report]:
        if command.action is Action.RELEASE:
            if self._memory.entered is None:
                raise CommandRefusedError(f"{self.name} has no entered value")
            self._memory, done = replace(self._memory, entered=None), "the entered value was released"
        else:
            value = self._accepted(command.argument)
            self._memory = replace(self._memory, entered=value, entered_at=now)
            origin = "from the higher system" if self._settings.source == "system" else "by hand"
            done = f"{self._text(value)} was entered {origin}"
        self.reports.append(Notice(now, self.name, done))
        self.on_inputs(now)
        return self.take_reports()

    def outputs(self, now: float) -> Mapping[str, Output]:
        outputs, memory = dict(super().outputs(now)), self._memory
        if self._discrete:
            current = outputs["Value"].current
            outputs["Text"] = Output(None if memory.last_value is None else self._text(memory.last_value), current)
            outputs["LastChange"] = Output(
                None if memory.last_change is None else iso_time(memory.last_change), current
            )
        if self.actions:
            outputs["Entered"] = Output(memory.entered is not None)
        return outputs

    def snapshot(self, now: float) -> HeldMemory:
        return self._memory

    def restore(self, snapshot: TagMemory, now: float, *, standing: bool) -> list[Report]:
        if isinstance(snapshot, HeldMemory):
            # A replay keeps entered constants, but today's override of a transmitter says nothing of its past.
            keeps_entry = self._settings.takes_entries and (standing or not self.inputs)
            memory = snapshot if standing else replace(snapshot, last_value=None, last_change=None)
            self._memory = memory if keeps_entry else replace(memory, entered=None)
        return []

    def _is_state(self, value: float) -> bool:
        return value.is_integer() and (not self._settings.states or str(int(value)) in self._settings.states)

    def _text(self, value: float) -> str:
        return self._settings.states.get(f"{value:.15g}", f"{value:.15g}")

    def _accepted(self, text: str) -> float:
        by_text = {state.casefold(): number for number, state in self._settings.states.items()}
        try:
            value = number_in(by_text.get(text.strip().casefold(), text))
        except CommandRefusedError as error:
            if not (texts := list(self._settings.states.values())):
                raise
            hint = nearest_hint(text.strip(), texts) or f"; it has {listing(texts, 12)}"
            raise CommandRefusedError(f"{error}, nor a state of {self.name}{hint}") from None
        low, high = self._settings.plausible or (-math.inf, math.inf)
        if not low <= value <= high:
            raise CommandRefusedError(f"{value:g} is outside the plausible range of {self.name}, {low:g} to {high:g}")
        if self._discrete and not self._is_state(value):
            raise CommandRefusedError(f"{value:g} is no state of {self.name}")
        return value
