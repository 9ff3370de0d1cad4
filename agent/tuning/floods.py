"""What grouping leaves of a log's alarms: one entry for each flood, and another each time that it gets worse."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby

from agent.alarms.flood_areas import Area
from agent.alarms.floods import Floods, Step
from agent.config.plan import SEVERITIES
from agent.core.occurrence import AlarmLog, Occurrence
from agent.core.reports import Flood, Life


@dataclass(slots=True)
class PastFlood:
    """A flood with every raise that was a part of it, in time order."""

    flood: Flood
    raises: list[Occurrence] = field(default_factory=list)

    @property
    def members(self) -> Counter[str]:
        """How often each was raised, in the order in which they came."""
        return Counter(each.alarm for each in self.raises)

    def announcements(self, is_chosen: Callable[[float], bool]) -> Iterator[float]:
        """When it began, and each later instant at which it became more severe."""
        worst = -1.0
        chosen = (each for each in self.raises if is_chosen(each.start))
        for time, instant in groupby(chosen, key=lambda each: each.start):
            if (severity := max(map(severity_of, instant))) > worst:
                worst = severity
                yield time


class Grouping:
    """Raises sorted into floods and single alarms."""

    def __init__(self) -> None:
        self.floods: dict[str, PastFlood] = {}
        """By id, oldest first."""
        self._single: dict[str, list[Occurrence]] = defaultdict(list)

    def add(self, raised: Occurrence, flood: Flood | None) -> None:
        if flood is None:
            self._single[raised.alarm].append(raised)
            return
        key = flood.id
        if key not in self.floods:
            self.floods[key] = PastFlood(flood, self._take_earlier(flood))
        self.floods[key].raises.append(raised)

    def shown(self, is_chosen: Callable[[float], bool] = lambda _: True) -> list[float]:
        """The times of the entries that an operator is left with, of the raises whose times are chosen."""
        single = (each.start for own in self._single.values() for each in own)
        return [
            *filter(is_chosen, single),
            *(time for each in self.floods.values() for time in each.announcements(is_chosen)),
        ]

    def _take_earlier(self, flood: Flood) -> list[Occurrence]:
        """The last raise of each alarm that was shown by itself before the flood was known."""
        earlier = [self._single[alarm].pop() for alarm in flood.earlier if self._single[alarm]]
        return sorted(earlier, key=lambda each: each.start)


def severity_of(raised: Occurrence) -> float:
    return SEVERITIES.get(raised.priority, SEVERITIES["medium"]) if raised.severity is None else raised.severity


def group_log(log: AlarmLog, areas: Iterable[Area]) -> Grouping:
    """As the daemon would group these alarms, if nobody acknowledged any."""
    floods = Floods(areas)
    grouping = Grouping()
    for time, entries in groupby(_in_time_order(log.occurrences), key=lambda entry: entry[0]):
        instant = list(entries)
        steps = [
            Step(each.alarm, Life.UNACKED if begins else Life.RETURNED, arrives=begins) for _, begins, each in instant
        ]
        for (_, begins, each), flood in zip(instant, floods.follow(time, steps), strict=True):
            if begins:
                grouping.add(each, flood)
    return grouping


def _in_time_order(occurrences: Sequence[Occurrence]) -> list[tuple[float, bool, Occurrence]]:
    """Each beginning and each end. Within an instant, an alarm's end comes before its next beginning."""
    entries = []
    for each in sorted(occurrences, key=lambda each: each.start):
        entries.append((each.start, True, each))
        if each.end is not None:
            entries.append((max(each.end, each.start), False, each))
    return sorted(entries, key=lambda entry: entry[0])
