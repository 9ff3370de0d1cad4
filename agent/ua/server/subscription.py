"""One subscription: its publishing cycle, keep-alives, lifetime and retransmission queue."""

import asyncio
import math
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from asyncua import ua

from agent.ua.server.items import DataItem, Item
from agent.ua.wire import LAST_SEQUENCE_NUMBER

_FASTEST_MS, _SLOWEST_MS = 10.0, 600_000.0
_LONGEST_SILENCE_MS, _LONGEST_LIFE_MS = 60_000.0, 600_000.0
_MOST_PER_MESSAGE = 500
_EVENT_WEIGHT = 10
"""An event has dozens of fields. Small messages keep the event loop free for alarms."""
_KEPT_FOR_REPUBLISH = 20
_MOST_QUEUED = 100_000


class Subscription:
    """A client's monitored items, and the numbered messages that carry their notifications."""

    def __init__(self, number: int, on_cycle: Callable[["Subscription"], None]) -> None:
        self.number = number
        self.on_cycle = on_cycle
        self.items: dict[int, Item] = {}
        self.polled: set[DataItem] = set()
        self.unacknowledged: dict[int, ua.NotificationMessage] = {}
        self.enabled = True
        self.due = False
        """It has a message, and waits for a publish request."""
        self.starved = 0
        """Cycles since the client last showed interest."""
        self.queued = 0
        self.interval, self.keep_alive, self.lifetime = 1000.0, 10, 30
        self._most = _MOST_PER_MESSAGE
        self._waiting: dict[Item, None] = {}
        self._sequence = 1
        self._silent = math.inf
        self._timer: asyncio.TimerHandle | None = None

    @property
    def crowded(self) -> bool:
        return self.queued > _MOST_QUEUED

    def revise(self, wanted: ua.CreateSubscriptionParameters | ua.ModifySubscriptionParameters) -> None:
        asked = wanted.RequestedPublishingInterval
        self.interval = min(asked, _SLOWEST_MS) if asked > _FASTEST_MS else _FASTEST_MS
        self.keep_alive = max(min(wanted.RequestedMaxKeepAliveCount or 10, int(_LONGEST_SILENCE_MS / self.interval)), 1)
        longest = int(_LONGEST_LIFE_MS / self.interval)
        self.lifetime = max(min(wanted.RequestedLifetimeCount, longest), 3 * self.keep_alive)
        self._most = min(wanted.MaxNotificationsPerPublish or _MOST_PER_MESSAGE, _MOST_PER_MESSAGE)
        self._schedule()

    def wake(self, item: Item) -> None:
        if item.mode is ua.MonitoringMode.Reporting:
            self._waiting[item] = None

    def resend(self) -> None:
        """Have every data item that reports send a value, unless it has one queued."""
        for item in self.items.values():
            if isinstance(item, DataItem) and item.mode is ua.MonitoringMode.Reporting and not item.queue:
                item.restate()

    def remove(self, number: int) -> None:
        item = self.items.pop(number)
        item.set_mode(ua.MonitoringMode.Disabled)
        item.stop()
        self._waiting.pop(item, None)
        self.polled.discard(item)

    def close(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
        for number in list(self.items):
            self.remove(number)

    def next_message(self) -> ua.PublishResult:
        message = ua.NotificationMessage(
            self._sequence, datetime.now(UTC), self._notifications() if self.enabled else []
        )
        if message.NotificationData:
            self.unacknowledged[self._sequence] = message
            if len(self.unacknowledged) > _KEPT_FOR_REPUBLISH:
                del self.unacknowledged[next(iter(self.unacknowledged))]
            self._sequence = self._sequence % LAST_SEQUENCE_NUMBER + 1
        self.due, self._silent, self.starved = self.enabled and bool(self._waiting), 0, 0
        return ua.PublishResult(self.number, list(self.unacknowledged), self.due, message)

    def last_word(self, code: ua.StatusCode) -> ua.PublishResult:
        message = ua.NotificationMessage(self._sequence, datetime.now(UTC), [ua.StatusChangeNotification(code)])
        return ua.PublishResult(self.number, [], False, message)

    def _notifications(self) -> list[object]:
        changes: list[Any] = []
        events: list[Any] = []
        while self._waiting and len(changes) + len(events) < self._most:
            if len(changes) + _EVENT_WEIGHT * len(events) >= _MOST_PER_MESSAGE:
                break
            item = next(iter(self._waiting))
            if item.queue and item.mode is ua.MonitoringMode.Reporting:
                self.queued -= 1
                taken = item.take()
                (changes if isinstance(taken, ua.MonitoredItemNotification) else events).append(taken)
            if not item.queue or item.mode is not ua.MonitoringMode.Reporting:
                del self._waiting[item]
        found: list[object] = [ua.DataChangeNotification(changes)] if changes else []
        return [*found, ua.EventNotificationList(events)] if events else found

    def _schedule(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(self.interval / 1000, self._cycle)

    def _cycle(self) -> None:
        self._schedule()
        for item in self.polled:
            item.look()
        self._silent += 1
        self.starved += 1
        self.due = self.due or self._silent >= self.keep_alive or (self.enabled and bool(self._waiting))
        self.on_cycle(self)
