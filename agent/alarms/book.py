"""The state of every alarm."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from agent.core.errors import CommandRefusedError
from agent.core.reports import AlarmEvent, AlarmSpec, Finding, Transition

# (active, condition present) -> what happens. A condition that stays absent is no event.
_TRANSITIONS = {
    (False, True): Transition.RAISED,
    (True, True): Transition.UPDATED,
    (True, False): Transition.CLEARED,
}


@dataclass(frozen=True, slots=True)
class AlarmState:
    active: bool = False
    acked: bool = True
    message: str = ""
    since: float | None = None
    """When it was last raised or cleared."""


class AlarmBook:
    def __init__(self, specs: Iterable[AlarmSpec]) -> None:
        self.specs = {spec.name: spec for spec in specs}
        self.states = dict.fromkeys(self.specs, AlarmState())
        self.active: set[str] = set()

    def record(self, finding: Finding) -> AlarmEvent | None:
        state = self.states[finding.alarm]
        transition = _TRANSITIONS.get((state.active, finding.present))
        if transition is None or (transition is Transition.UPDATED and finding.message == state.message):
            return None
        self._set(
            finding.alarm,
            AlarmState(
                active=finding.present,
                acked=state.acked and transition is not Transition.RAISED,
                message=finding.message,
                since=state.since if transition is Transition.UPDATED else finding.time,
            ),
        )
        severity = self.specs[finding.alarm].severity
        return AlarmEvent(finding.time, finding.alarm, transition, finding.message, severity, finding.details)

    def acknowledge(self, name: str, now: float) -> AlarmEvent:
        state = self.states.get(name)
        if state is None:
            raise CommandRefusedError(f"there is no alarm named {name}")
        if state.acked:
            raise CommandRefusedError(f"{name} has nothing to acknowledge")
        self._set(name, replace(state, acked=True))
        return AlarmEvent(now, name, Transition.ACKNOWLEDGED, state.message, self.specs[name].severity)

    def restore(self, states: Mapping[str, AlarmState]) -> None:
        for name in states.keys() & self.specs.keys():
            self._set(name, states[name])

    def _set(self, name: str, state: AlarmState) -> None:
        self.states[name] = state
        if state.active:
            self.active.add(name)
        else:
            self.active.discard(name)
