"""The floods that the report lists, each with its members."""

from typing import NamedTuple

from agent.core.text import duration_text
from agent.tuning.floods import Grouping, PastFlood, severity_of

_MOST_FLOODS = 50
_MOST_MEMBERS = 100


class ShownMember(NamedTuple):
    """One alarm of a flood."""

    alarm: str
    after: str
    """The time from the flood's beginning to its first raise."""
    raises: int
    severity: int


class ShownFlood(NamedTuple):
    """A flood as one entry."""

    time: float
    first: str
    cause: str
    tied: int
    severity: int
    members: list[ShownMember]
    size: int
    """The number of its alarms, which may be more than are listed."""


def shown_floods(grouping: Grouping) -> list[ShownFlood]:
    """The latest, newest first."""
    return [_shown(each) for each in reversed(list(grouping.floods.values())[-_MOST_FLOODS:])]


def _shown(past: PastFlood) -> ShownFlood:
    flood = past.flood
    counts = past.members
    members: dict[str, ShownMember] = {}
    for each in past.raises:
        if each.alarm not in members and len(members) < _MOST_MEMBERS:
            after = duration_text(max(each.start - flood.began, 0.0))
            members[each.alarm] = ShownMember(each.alarm, after, counts[each.alarm], int(severity_of(each)))
    severity = int(max(map(severity_of, past.raises)))
    return ShownFlood(flood.began, flood.first, flood.cause, flood.tied, severity, [*members.values()], len(counts))
