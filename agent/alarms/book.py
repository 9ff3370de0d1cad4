"""The state of every alarm: what drives it through the life cycle's table, and how alarms affect each other."""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from dataclasses import replace

from agent.alarms.lifecycle import TABLE, Trigger
from agent.config.nearest import nearest_hint
from agent.config.plan import Policy
from agent.config.values import parse_duration
from agent.core.errors import CommandRefusedError
from agent.core.reports import (
    AlarmEvent,
    AlarmSpec,
    AlarmState,
    Details,
    Finding,
    Flood,
    Life,
    Report,
    Suppression,
    Transition,
)
from agent.core.stream import Action, Command
from agent.core.text import duration_text

LONGEST_SHELVE = 30 * 86400.0
LONGEST_COMMENT = 1000
_CHATTER_RAISES, _CHATTER_SECONDS = 4, 60.0
_NO_POLICY = Policy()
COMMANDS = {
    Action.ACKNOWLEDGE: (Trigger.ACKNOWLEDGE, "acknowledged"),
    Action.CONFIRM_ALARM: (Trigger.CONFIRM, "confirmed"),
    Action.COMMENT: (Trigger.COMMENT, "commented on"),
    Action.RESET: (Trigger.RESET, "reset"),
    Action.SHELVE: (Trigger.SHELVE, "shelved"),
    Action.SHELVE_ONCE: (Trigger.SHELVE, "shelved until it next ends"),
    Action.UNSHELVE: (Trigger.UNSHELVE, "unshelved"),
    Action.OUT_OF_SERVICE: (Trigger.REMOVE, "taken out of service"),
    Action.IN_SERVICE: (Trigger.RESTORE, "put back in service"),
}


class AlarmBook:
    def __init__(self, specs: Iterable[AlarmSpec], policies: Mapping[str, Policy]) -> None:
        self.specs: dict[str, AlarmSpec] = {}
        self._policies = policies
        self._children: dict[str, list[str]] = defaultdict(list)
        self._groups: dict[str, list[str]] = defaultdict(list)
        for spec in specs:
            policy = self.policy(spec.name)
            self.specs[spec.name] = spec._replace(
                severity=policy.severity or spec.severity, advice=policy.advice or spec.advice
            )
            if policy.parent is not None:
                self._children[policy.parent].append(spec.name)
            if policy.first_out is not None:
                self._groups[policy.first_out].append(spec.name)
        self.states = dict.fromkeys(self.specs, AlarmState())
        self.active: set[str] = set()
        self._changed: set[str] = set()
        self._details: dict[str, Details] = {}
        self._shelved: dict[str, float] = {}
        self._raises: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_CHATTER_RAISES))
        self._events: list[AlarmEvent] = []

    @property
    def deadline(self) -> float:
        return min(self._shelved.values(), default=math.inf)

    def is_news(self, report: Report) -> bool:
        if not isinstance(report, Finding):
            return True
        state = self.states[report.alarm]
        return report.present != state.present or (report.present and (report.anew or report.message != state.message))

    def entangled(self) -> set[str]:
        """The alarms that can hide another, or be hidden, and those that are named for one area's floods."""
        tied = (name for name, policy in self._policies.items() if policy.parent or policy.first_out or policy.gates)
        in_areas = (name for name, policy in self._policies.items() if isinstance(policy.flood, str))
        return {*tied, *in_areas, *self._children}

    def rank(self, report: Finding | Suppression) -> int:
        """The order within one instant, in which no alarm flashes up only to be suppressed: causes come first."""
        if isinstance(report, Suppression):
            return -1 if report.applies else 1000
        depth, name = 0, report.alarm
        while (parent := self.policy(name).parent) is not None:
            depth, name = depth + 1, parent
        return 500 + depth if report.present else 500 - depth

    def record(self, report: Finding | Suppression) -> list[AlarmEvent]:
        name, old = report.alarm, self.states[report.alarm]
        if isinstance(report, Suppression):
            gates = {*old.gates, report.cause} if report.applies else set(old.gates) - {report.cause}
            self._set(name, old._replace(gates=tuple(sorted(gates))))
        elif report.present or old.present:
            side, switched = report.side or old.side, old.switched if old.present == report.present else report.time
            self._set(name, old._replace(present=report.present, message=report.message, side=side, switched=switched))
            self._details[name] = report.details
            if report.present and report.anew and old.life is Life.ACKED:
                self._apply(name, report.time, Trigger.RENEW, "a new matter")
            elif report.present and old.present and old.life.active and report.message != old.message:
                self._announce(name, report.time, Transition.UPDATED, old.life, "a further finding")
            if old.one_shot and not report.present:
                self._apply(name, report.time, Trigger.UNSHELVE, "the condition has ended")
        self._settle(name, report.time)
        return self._take_events()

    def command(self, now: float, command: Command) -> list[AlarmEvent]:
        name, (trigger, done) = command.target, COMMANDS[command.action]
        if name not in self.states:
            raise CommandRefusedError(f"there is no alarm named {name[:200]}{nearest_hint(name, self.states)}")
        state = self.states[name]
        if (state.life, trigger) not in TABLE:
            raise CommandRefusedError(f"{name} is in the state '{state.life}', so it cannot be {done}")
        if trigger is Trigger.CONFIRM and state.confirmed:
            raise CommandRefusedError(f"{name} does not wait for a confirmation")
        if len(command.comment) > LONGEST_COMMENT or (trigger is Trigger.COMMENT and not command.comment):
            raise CommandRefusedError(f"a comment has 1 to {LONGEST_COMMENT:,} characters")
        once, seconds = command.action is Action.SHELVE_ONCE, None
        if trigger is Trigger.SHELVE:
            seconds = LONGEST_SHELVE if once else _shelve_seconds(command.argument)
            done = done if once else f"{done} for {duration_text(seconds)}"
        self._set(name, state._replace(user=command.user, comment=command.comment or state.comment))
        self._apply(name, now, trigger, done, seconds, once)
        self._events[-1] = replace(self._events[-1], comment=command.comment)
        self._settle(name, now)
        return self._take_events()

    def acknowledge_all(self, now: float, command: Command) -> list[AlarmEvent]:
        waiting = [name for name, state in self.states.items() if not state.life.acked]
        each = (replace(command, target=name, action=Action.ACKNOWLEDGE) for name in waiting)
        return [event for one in each for event in self.command(now, one)]

    def place(self, name: str, flood: Flood | None, joined: float | None) -> None:
        """Note the flood that an alarm is in, so that it is saved and shown with the rest of its state."""
        self._set(name, self.states[name]._replace(flood=flood, joined=joined))

    def take_changed(self) -> set[str]:
        """The alarms whose state may have changed, with or without an event."""
        changed, self._changed = self._changed, set()
        return changed

    def policy(self, name: str) -> Policy:
        return self._policies.get(name, _NO_POLICY)

    def expire(self, until: float) -> list[AlarmEvent]:
        while (time := self.deadline) <= until:
            name = min(self._shelved, key=lambda each: (self._shelved[each], each))
            self._apply(name, time, Trigger.UNSHELVE, "the shelving has expired")
            self._settle(name, time)
        return self._take_events()

    def restore(self, states: Mapping[str, AlarmState], now: float) -> list[AlarmEvent]:
        """The events are those that a changed configuration causes; a standing alarm is not announced anew."""
        known = [name for name in self.specs if name in states]
        for name in known:
            gates = tuple(gate for gate in states[name].gates if gate in self.policy(name).gates)
            self._set(name, states[name]._replace(gates=gates))
        for name in known:
            self._settle(name, now)
        return self._take_events()

    def _take_events(self) -> list[AlarmEvent]:
        events, self._events = self._events, []
        return events

    def _settle(self, name: str, now: float) -> None:
        """Take every transition that is due, for this alarm and then for those that it can hide."""
        waiting = deque([name])
        while waiting:
            name = waiting.popleft()
            moved = False
            while (due := self._due(name)) is not None:
                self._apply(name, now, *due)
                self._shelve_if_chattering(name, now, due[0])
                moved = True
            waiting += self._children.get(name, ())
            group = self.policy(name).first_out
            if group is not None and (moved or not waiting):
                waiting += (each for each in self._groups[group] if self._due(each) is not None)

    def _due(self, name: str) -> tuple[Trigger, str] | None:
        state = self.states[name]
        cause = state.gates[0] if state.gates else self._hidden_by(name)
        if cause is not None:
            due = (Trigger.SUPPRESS, cause)
        elif state.life is Life.SUPPRESSED:
            due = (Trigger.UNSUPPRESS, "the suppression has ended")
        elif state.present:
            due = (Trigger.RAISE, "first out" if self.policy(name).first_out else "the condition holds")
        else:
            due = (Trigger.LATCH if self.policy(name).latch else Trigger.RETURN, "the condition has ended")
        return due if (state.life, due[0]) in TABLE else None

    def _hidden_by(self, name: str) -> str | None:
        """An alarm that is already shown is never hidden by a later one."""
        policy, state = self.policy(name), self.states[name]
        if not state.present or state.life.active:
            return None
        parent = policy.parent
        while parent is not None and (parent in self.active or self.states[parent].present):
            if parent in self.active:
                return f"a consequence of {parent}"
            parent = self.policy(parent).parent
        first = (each for each in self._groups.get(policy.first_out or "", ()) if each in self.active)
        return next((f"{each} was first out" for each in first), None)

    def _shelve_if_chattering(self, name: str, now: float, trigger: Trigger) -> None:
        seconds = self.policy(name).auto_shelve
        if seconds is not None and trigger is Trigger.RAISE:
            raises = self._raises[name]
            raises.append(now)
            if len(raises) == _CHATTER_RAISES and 0 <= now - raises[0] <= _CHATTER_SECONDS:
                self._apply(name, now, Trigger.SHELVE, f"it chatters; shelved for {duration_text(seconds)}", seconds)
                raises.clear()

    def _apply(
        self, name: str, now: float, trigger: Trigger, cause: str, shelve_for: float | None = None, once: bool = False
    ) -> None:
        old = new = self.states[name]
        life, transition = TABLE[old.life, trigger]
        if trigger is Trigger.CONFIRM:
            new = old._replace(confirmed=True)
        elif trigger is not Trigger.COMMENT:
            confirmed = self._is_confirmed(name, trigger, life)
            until = shelve_for and now + shelve_for
            new = old._replace(life=life, since=now, shelved_until=until, one_shot=once, confirmed=confirmed)
        if transition is Transition.RAISED:
            new = new._replace(comment="", user="")  # they were about the occurrence before
        self._set(name, new)
        self._announce(name, now, transition, old.life, cause)

    def _is_confirmed(self, name: str, trigger: Trigger, life: Life) -> bool:
        """An acknowledged alarm can be confirmed. Unless its policy insists, its end does that too."""
        if life is Life.NORMAL and not self.policy(name).confirm:
            return True
        if trigger is Trigger.ACKNOWLEDGE:
            return False
        return self.states[name].confirmed or not (life.acked and (life.active or life is Life.NORMAL))

    def _announce(self, name: str, now: float, transition: Transition, before: Life, cause: str) -> None:
        state, severity = self.states[name], self.specs[name].severity
        self.states[name] = state = state._replace(serial=state.serial + 1, announced=now)
        message = f"First out: {state.message}" if cause == "first out" else state.message
        details = self._details.get(name, {})
        self._events.append(AlarmEvent(now, name, transition, message, severity, details, before, state, cause))

    def _set(self, name: str, state: AlarmState) -> None:
        self.states[name] = state
        self._changed.add(name)
        (self.active.add if state.life.active else self.active.discard)(name)
        if state.shelved_until is None:
            self._shelved.pop(name, None)
        else:
            self._shelved[name] = state.shelved_until


def _shelve_seconds(text: str) -> float:
    try:
        seconds = parse_duration(text)
    except ValueError as error:
        raise CommandRefusedError(str(error)) from None
    if not 0 < seconds <= LONGEST_SHELVE:
        raise CommandRefusedError(
            f"shelving lasts at most {duration_text(LONGEST_SHELVE)}; take it out of service instead"
        )
    return seconds
