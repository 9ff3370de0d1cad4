"""Compares a detector's events with the truth of a story."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from agent.core.reports import AlarmEvent, Transition
from testbed.rig import raised
from testbed.trials.life.story import Spell

_CYLINDER = re.compile(r"(St\d\.[ABC]|clamp|press|eject)_")
_FIRST_WORDS = 60


@dataclass(frozen=True, slots=True)
class LifeResult:
    """The figures of one trial, and the cases behind them."""

    changes: int
    faults: list[Spell]
    upsets: list[Spell]
    missed: list[Spell]
    false: list[AlarmEvent]
    messages: int
    """Findings in the time of a fault."""
    misnamed: list[tuple[Spell, AlarmEvent]]
    """Those of them that do not begin with the faulty cylinder."""
    sessions: int
    session_raises: int
    rests: int
    rests_told: int
    stray_stops: list[AlarmEvent]
    """Raises of Stopped outside the time of any fault or upset."""
    events: list[AlarmEvent]

    @property
    def told(self) -> int:
        return len(self.faults) - len(self.missed)


def findings(events: Iterable[AlarmEvent]) -> list[AlarmEvent]:
    """An event that only rewords a standing alarm is no finding."""
    return [
        event
        for event in events
        if event.alarm.endswith(".Abnormal")
        and event.state in (Transition.RAISED, Transition.UPDATED)
        and "restated" not in event.details
    ]


def suspects(event: AlarmEvent) -> list[str]:
    """The first two; or all of `signals` for a detector that ranks none."""
    if "suspects" in event.details:
        return list(event.details["suspects"])[:2]
    return list(event.details.get("signals", ()))


def tells(event: AlarmEvent, fault: Spell) -> bool:
    return event.time in fault and any(name.startswith(f"{fault.cylinder}_") for name in suspects(event))


def names_first(event: AlarmEvent, fault: Spell) -> bool:
    first = _CYLINDER.search(event.message[:_FIRST_WORDS])
    return first is not None and fault.cylinder.endswith(first[1])


def score(events: list[AlarmEvent], spells: Sequence[Spell], changes: int, *, quiet: bool) -> LifeResult:
    """With `quiet`, an upset excuses no finding."""
    found = findings(events)
    faults = [spell for spell in spells if spell.cylinder]
    upsets = [spell for spell in spells if not spell.cylinder]
    sessions = [spell for spell in upsets if spell.name == "Manual"]
    rests = [spell for spell in upsets if spell.name == "Starved"]
    stops = raised(events, ".Stopped")
    messages = [(fault, event) for fault in faults for event in found if event.time in fault]
    return LifeResult(
        changes=changes,
        faults=faults,
        upsets=upsets,
        missed=[fault for fault in faults if not any(tells(event, fault) for event in found)],
        false=[event for event in found if not _within(event, faults if quiet else spells)],
        messages=len(messages),
        misnamed=[(fault, event) for fault, event in messages if not names_first(event, fault)],
        sessions=len(sessions),
        session_raises=sum(_within(event, sessions) for event in raised(events)),
        rests=len(rests),
        rests_told=sum(any(event.time in rest for event in stops) for rest in rests),
        stray_stops=[event for event in stops if not _within(event, spells)],
        events=events,
    )


def _within(event: AlarmEvent, spells: Iterable[Spell]) -> bool:
    return any(event.time in spell for spell in spells)
