"""Event statistics: under which conditions a valve misbehaves."""

from collections.abc import Mapping

from agent.core.series import Series
from agent.workpoint.record import QUANTITIES, Record
from agent.workpoint.settings import Quantity

EventStatistics = Mapping[Quantity, Series]


def with_event(statistics: EventStatistics, record: Record) -> EventStatistics:
    return {name: statistics.get(name, Series()).plus(getattr(record, name)) for name in QUANTITIES}


def event_count(statistics: EventStatistics) -> int:
    return statistics["position"].size if statistics else 0


def statistics_text(statistics: EventStatistics) -> str:
    parts = (
        f"{name} mean {each.mean:.5g}, sd {each.deviation:.3g}, {each.least:.5g} to {each.most:.5g}"
        for name, each in statistics.items()
    )
    return "; ".join(parts) or "no events"
