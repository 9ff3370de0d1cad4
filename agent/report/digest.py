"""Reads a stream of events once, and keeps what the report shows of it."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from agent.core.occurrence import AlarmLog
from agent.core.reports import AlarmEvent, Event, Notice, Transition
from agent.mas.recorder import TIMELINE

MOST_EPISODES = 50
_MOST_NOTICES = 30


@dataclass(slots=True)
class Episode:
    raised: AlarmEvent
    ended: AlarmEvent | None = None


class Digest:
    def __init__(self, events: Iterable[Event]) -> None:
        self.episodes: dict[str, deque[Episode]] = defaultdict(lambda: deque(maxlen=MOST_EPISODES))
        """The latest of each alarm that has timelines."""
        self.last_raise: dict[str, AlarmEvent] = {}
        self.notices: deque[Notice] = deque(maxlen=_MOST_NOTICES)
        self.log = AlarmLog.of_events(self._noting(events))
        self.counts = Counter(each.alarm for each in self.log.occurrences)

    def _noting(self, events: Iterable[Event]) -> Iterator[Event]:
        for event in events:
            if isinstance(event, Notice):
                self.notices.append(event)
            elif event.state is Transition.RAISED:
                self.last_raise[event.alarm] = event
                if event.alarm.endswith(".Abnormal") or TIMELINE in event.details:
                    self.episodes[event.alarm].append(Episode(event))
            elif not event.after.active and (own := self.episodes.get(event.alarm)) and own[-1].ended is None:
                own[-1].ended = event
            yield event
