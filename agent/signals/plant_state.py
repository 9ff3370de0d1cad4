"""The state of a piece of plant, such as stopped, starting or running. As a tag, it is the state's number."""

import math
from collections.abc import Mapping

from agent.config.alarm_settings import StateSettings
from agent.config.nearest import nearest_hint
from agent.core.errors import CommandRefusedError
from agent.core.expression import Expression
from agent.core.reports import Notice, Output, OutputSpec, Report
from agent.core.stream import Action, Command
from agent.signals.computed import Computed
from agent.signals.memory import StateMemory, TagMemory


class PlantState(Computed):
    family = "States"
    output_specs = (
        OutputSpec("State", str, "The state that limits and suppression go by"),
        OutputSpec("Proposed", str, "The state that the tags suggest, while it waits to be confirmed"),
    )

    def __init__(self, name: str, settings: StateSettings) -> None:
        texts = {state: f"{settings.tag!r} == {at}" for at, state in enumerate(settings.names)} if settings.tag else {}
        self._tests = {state: Expression(text) for state, text in (texts or settings.when).items()}
        super().__init__(name, list(dict.fromkeys(tag for test in self._tests.values() for tag in test.tags)))
        self._settings = settings
        self._automatic = bool(self._tests) and not settings.confirm
        self.actions = () if self._automatic else (Action.SET_STATE, *[Action.CONFIRM] * settings.confirm)
        self._state: str | None = None
        self._proposed: str | None = None

    def begin(self, now: float) -> list[Report]:
        if not self._automatic:
            self._pass_on(now, known=True)
        return []

    def on_inputs(self, now: float) -> None:
        values = dict(zip(self.tags, self.inputs, strict=True))
        results = {state: test.evaluate([values[tag] for tag in test.tags]) for state, test in self._tests.items()}
        valid = not any(map(math.isnan, results.values()))
        found = next((state for state, holds in results.items() if holds), None) if valid else None
        if self._automatic:
            if found not in (None, self._state):
                self._become(now, found, "is now")
            # Between two conditions the state stays; a tag with a number that names no state is unknown.
            self._pass_on(now, known=valid and (found is not None or not self._settings.tag))
        elif (proposed := None if found == self._state else found) != self._proposed:
            self._proposed = proposed
            if proposed is not None:
                self.reports.append(Notice(now, self.name, f"{proposed} is proposed, and waits to be confirmed"))

    def command(self, now: float, command: Command) -> list[Report]:
        state = self._proposed if command.action is Action.CONFIRM else command.argument
        if state is None:
            raise CommandRefusedError(f"no state is proposed for {self.name}")
        if state not in self._settings.names:
            names = self._settings.names
            raise CommandRefusedError(
                f"{self.name} has no state {state[:40]!r}; it has {', '.join(names)}{nearest_hint(state, names)}"
            )
        self._become(now, state, "was confirmed as" if command.action is Action.CONFIRM else "was set to")
        self._pass_on(now, known=True)
        self.on_inputs(now)
        return self.take_reports()

    def outputs(self, now: float) -> Mapping[str, Output]:
        known = not self._automatic or not math.isnan(self.value)
        return {"State": Output(self._state, known), "Proposed": Output(self._proposed or "")}

    def snapshot(self, now: float) -> StateMemory:
        return StateMemory(state=self._state)

    def restore(self, snapshot: TagMemory, now: float, *, standing: bool) -> list[Report]:
        wanted = standing or not self._automatic
        if wanted and isinstance(snapshot, StateMemory) and snapshot.state in self._settings.names:
            self._state = snapshot.state
        return []

    def _become(self, now: float, state: str | None, how: str) -> None:
        self._state = state
        self.reports.append(Notice(now, self.name, f"the state {how} {state}"))

    def _pass_on(self, now: float, known: bool) -> None:
        number = float(self._settings.names.index(self._state)) if known and self._state is not None else math.nan
        self.emit(now, number)
