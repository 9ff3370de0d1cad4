"""The limits on monitored items, which the subscriptions of clients that have gone do not use up."""

import structlog

from agent.ua.server import precedence
from agent.ua.server.items import EventItem, Item
from agent.ua.server.session import Session
from agent.ua.server.sessions import Sessions
from agent.ua.server.space import Space
from agent.ua.server.subscription import Subscription
from agent.ua.wire import Codes, refusal

log = structlog.get_logger()
_MOST_EVENT_ITEMS = 1000
_Held = list[tuple[Session, Subscription]]


class ItemRoom:
    """The room that is left for the new items of one request."""

    def __init__(self, sessions: Sessions, space: Space, most: int, asker: Session) -> None:
        holders = sessions.with_ended()
        self._space = space
        self._asker = asker
        self._free = most - sum(each.item_count for each in holders)
        self._has_refused = False
        self._spare: _Held = [
            (holder, subscription)
            for holder in precedence.abandoned(holders, for_anonymous=asker.anonymous)
            if holder is not asker
            for subscription in holder.subscriptions.values()
        ]
        self._spare_for_events = self._spare.copy()

    def take(self, item: Item) -> None:
        """Raises BadTooManyMonitoredItems if no room can be made."""
        if isinstance(item, EventItem) and self._space.listener_count >= _MOST_EVENT_ITEMS:
            self._delete_one(self._spare_for_events, EventItem, f"at most {_MOST_EVENT_ITEMS:,} may be for events")
        if self._free <= 0:
            self._delete_one(self._spare, Item, "see [server] max_items")
        self._free -= 1

    def _delete_one(self, spare: _Held, holding: type[Item], limit: str) -> None:
        while spare:
            holder, subscription = spare.pop(0)
            if any(isinstance(each, holding) for each in subscription.items.values()):
                count = len(subscription.items)
                log.warning(
                    f"deleted an abandoned subscription to make room; {limit}", items=count, **holder.describe()
                )
                holder.expire(subscription)
                self._free += count
                return
        if not self._has_refused:
            log.warning(f"refused monitored items; {limit}", **self._asker.describe())
            self._has_refused = True
        raise refusal(Codes.BadTooManyMonitoredItems)
