"""Alarm states and journal entries as rows."""

from typing import Any

from agent.core.reports import AlarmEvent, AlarmState, Event, Flood, Life, Notice, Transition
from agent.store.codec import loaded_time, storable, stored_time
from agent.store.rows import Row

NOTICE = "notice"
_UNTOUCHED = AlarmState()
_OWN_COLUMNS = ("life", "present", "message", "since", "shelved_until", "gates")
_IN_JOURNAL_COLUMNS = ("life", "message", "since", "announced", "gates")


def _handling(state: AlarmState, without: tuple[str, ...]) -> Row:
    """The fields that have no column of their own, where they are not at their default."""
    fields = zip(state._fields, state, _UNTOUCHED, strict=True)
    handling = {name: value for name, value, default in fields if value != default and name not in without}
    return handling | {"flood": state.flood._asdict()} if state.flood else handling


def _loaded_handling(row: Row) -> dict[str, Any]:
    handling = dict(row["handling"] or {})
    if flood := handling.get("flood"):
        handling["flood"] = Flood(**flood)._replace(earlier=tuple(flood["earlier"]))
    return handling


def state_row(name: str, state: AlarmState) -> Row:
    columns = {column: getattr(state, column) for column in _OWN_COLUMNS}
    columns["message"] = storable(state.message)
    return {"name": name, **columns, "handling": _handling(state, _OWN_COLUMNS)}


def load_state(row: Row) -> AlarmState:
    own = (row["present"], row["message"], row["since"], row["shelved_until"], tuple(row["gates"]))
    return AlarmState(Life(row["life"]), *own, **_loaded_handling(row))


def journal_row(event: Event) -> Row:
    row = {
        "time": stored_time(event.time),
        "message": storable(event.message),
        "user_name": storable(event.user) or None,
    }
    if isinstance(event, Notice):
        empty = dict.fromkeys(("severity", "cause", "life", "comment"))
        return {**row, **empty, "source": storable(event.source), "state": NOTICE, "details": {}, "handling": {}}
    outcome = event.outcome._replace(flood=event.flood) if event.flood else event.outcome
    return row | {
        "source": storable(event.alarm),
        "state": event.state.value,
        "severity": event.severity,
        "cause": event.cause,
        "details": event.details,
        "life": event.after.value,
        "comment": storable(event.comment) or None,
        "handling": {"before": event.before.value, **_handling(outcome, _IN_JOURNAL_COLUMNS)},
    }


def load_event(row: Row) -> Event:
    time, user = loaded_time(row["time"]), row["user_name"] or ""
    if row["state"] == NOTICE:
        return Notice(time, row["source"], row["message"], user)
    handling = _loaded_handling(row)
    before = Life(handling.pop("before", Life.NORMAL))
    # An alarm that has left its flood by this event has no time of joining.
    flood = handling.get("flood") if "joined" in handling else handling.pop("flood", None)
    outcome = AlarmState(Life(row["life"]), message=row["message"], announced=time, **handling)
    facts = (row["message"], row["severity"], row["details"], before, outcome, row["cause"] or "")
    return AlarmEvent(time, row["source"], Transition(row["state"]), *facts, user, row["comment"] or "", flood)
