"""The subscription and monitored item services. A session sees only its own subscriptions."""

import secrets
from collections.abc import Callable, Iterable, Sequence
from itertools import count
from typing import Any

from asyncua import ua

from agent.security.users import ANONYMOUS
from agent.ua.server.base_events import server_event
from agent.ua.server.items import DataItem, EventItem, Item, Sources
from agent.ua.server.session import Session
from agent.ua.server.sessions import Sessions
from agent.ua.server.subscription import Subscription
from agent.ua.wire import Codes, Ids, refusal, status

MOST_SUBSCRIPTIONS = 50
"""For each session."""
_MOST_EVENT_ITEMS = 1000
_MOST_POLLED = 100
REFRESH_METHODS = {Ids.ConditionType_ConditionRefresh: 1, Ids.ConditionType_ConditionRefresh2: 2}
"""With the number of their arguments."""


def _verdicts(numbers: Iterable[int], work: Callable[[int], object]) -> list[ua.StatusCode]:
    results = []
    for number in numbers:
        try:
            work(number)
            results.append(status())
        except ua.UaStatusCodeError as error:
            results.append(status(error.code))
    return results


def _item(subscription: Subscription, number: int) -> Item:
    if number not in subscription.items:
        raise refusal(Codes.BadMonitoredItemIdInvalid)
    return subscription.items[number]


class Monitoring:
    def __init__(self, sources: Sources, sessions: Sessions, most_items: int) -> None:
        self._sources = sources
        self._sessions = sessions
        self._most_items = most_items
        # A client that outlives a restart must not find its old number in use.
        self._numbers = count(secrets.randbits(30) + 1)

    def create_subscription(
        self, wanted: ua.CreateSubscriptionParameters, session: Session
    ) -> ua.CreateSubscriptionResult:
        if len(session.subscriptions) >= MOST_SUBSCRIPTIONS:
            raise refusal(Codes.BadTooManySubscriptions)
        made = Subscription(next(self._numbers), lambda _: None)
        made.enabled = wanted.PublishingEnabled
        made.revise(wanted)
        session.adopt(made)
        return ua.CreateSubscriptionResult(made.number, made.interval, made.lifetime, made.keep_alive)

    def modify_subscription(
        self, wanted: ua.ModifySubscriptionParameters, session: Session
    ) -> ua.ModifySubscriptionResult:
        found = session.subscription(wanted.SubscriptionId)
        found.revise(wanted)
        return ua.ModifySubscriptionResult(found.interval, found.lifetime, found.keep_alive)

    def set_publishing_mode(
        self, wanted: ua.SetPublishingModeParameters, session: Session
    ) -> ua.SetPublishingModeResult:
        def switch(number: int) -> None:
            session.subscription(number).enabled = wanted.PublishingEnabled

        return ua.SetPublishingModeResult(_verdicts(wanted.SubscriptionIds, switch))

    def delete_subscriptions(self, wanted: ua.DeleteSubscriptionsParameters, session: Session) -> list[ua.StatusCode]:
        def delete(number: int) -> None:
            found = session.subscription(number)
            found.close()
            session.release(found)

        return _verdicts(wanted.SubscriptionIds, delete)

    def republish(self, wanted: ua.RepublishParameters, session: Session) -> ua.NotificationMessage:
        message = session.subscription(wanted.SubscriptionId).unacknowledged.get(wanted.RetransmitSequenceNumber)
        if message is None:
            raise refusal(Codes.BadMessageNotAvailable)
        return message

    def transfer(self, wanted: ua.TransferSubscriptionsParameters, session: Session) -> ua.TransferSubscriptionsResult:
        def move(number: int) -> None:
            owner = next((each for each in self._sessions if number in each.subscriptions), None)
            if owner is None:
                raise refusal(Codes.BadSubscriptionIdInvalid)
            certificate = session.channel.certificate
            same_application = certificate is not None and certificate == owner.channel.certificate
            if owner.user != session.user or (session.user == ANONYMOUS and not same_application):
                raise refusal(Codes.BadUserAccessDenied)
            found = owner.subscription(number)
            if owner is not session:
                if len(session.subscriptions) >= MOST_SUBSCRIPTIONS:
                    raise refusal(Codes.BadTooManySubscriptions)
                owner.release(found, Codes.GoodSubscriptionTransferred)
                session.adopt(found)
            for item in found.items.values() if wanted.SendInitialValues else ():
                if isinstance(item, DataItem) and not item.queue:
                    item.restate()

        results = [
            ua.TransferResult(verdict, list(session.subscriptions[number].unacknowledged) if verdict.is_good() else [])
            for number, verdict in zip(wanted.SubscriptionIds, _verdicts(wanted.SubscriptionIds, move), strict=True)
        ]
        return ua.TransferSubscriptionsResult(results)

    def create_items(
        self, wanted: ua.CreateMonitoredItemsParameters, session: Session
    ) -> list[ua.MonitoredItemCreateResult]:
        subscription, results = session.subscription(wanted.SubscriptionId), []
        everyone = [each for other in self._sessions for each in other.subscriptions.values()]
        room = self._most_items - sum(len(each.items) for each in everyone)
        for request in wanted.ItemsToCreate:
            try:
                item = self._new_item(subscription, request.ItemToMonitor, session, room)
                item.configure(request.RequestedParameters, wanted.TimestampsToReturn)
            except ua.UaStatusCodeError as error:
                results.append(ua.MonitoredItemCreateResult(status(error.code)))
                continue
            room -= 1
            subscription.items[number := next(self._numbers)] = item
            if isinstance(item, DataItem) and item.polled:
                subscription.polled.add(item)
            item.start()
            item.set_mode(request.MonitoringMode)
            results.append(ua.MonitoredItemCreateResult(status(), number, item.sampling, item.size))
        return results

    def modify_items(
        self, wanted: ua.ModifyMonitoredItemsParameters, session: Session
    ) -> list[ua.MonitoredItemModifyResult]:
        subscription, results = session.subscription(wanted.SubscriptionId), []
        for request in wanted.ItemsToModify:
            try:
                item = _item(subscription, request.MonitoredItemId)
                item.configure(request.RequestedParameters, wanted.TimestampsToReturn)
                results.append(ua.MonitoredItemModifyResult(status(), item.sampling, item.size))
            except ua.UaStatusCodeError as error:
                results.append(ua.MonitoredItemModifyResult(status(error.code)))
        return results

    def set_monitoring_mode(
        self, wanted: ua.SetMonitoringModeParameters, session: Session
    ) -> ua.SetMonitoringModeResult:
        subscription = session.subscription(wanted.SubscriptionId)
        verdicts = _verdicts(
            wanted.MonitoredItemIds, lambda number: _item(subscription, number).set_mode(wanted.MonitoringMode)
        )
        return ua.SetMonitoringModeResult(verdicts)

    def delete_items(self, wanted: ua.DeleteMonitoredItemsParameters, session: Session) -> list[ua.StatusCode]:
        subscription = session.subscription(wanted.SubscriptionId)

        def delete(number: int) -> None:
            _item(subscription, number)
            subscription.remove(number)

        return _verdicts(wanted.MonitoredItemIds, delete)

    def refresh(self, method: int, arguments: Sequence[ua.Variant], session: Session) -> int:
        """ConditionRefresh and ConditionRefresh2. They only read, so any user may call them."""
        numbers: list[Any] = [each.Value for each in arguments]
        if len(numbers) != REFRESH_METHODS[method]:
            return Codes.BadArgumentsMissing if len(numbers) < REFRESH_METHODS[method] else Codes.BadTooManyArguments
        if not all(isinstance(number, int) for number in numbers):
            return Codes.BadInvalidArgument
        if numbers[0] not in session.subscriptions:
            foreign = any(numbers[0] in other.subscriptions for other in self._sessions)
            return Codes.BadUserAccessDenied if foreign else Codes.BadSubscriptionIdInvalid
        items = session.subscription(numbers[0]).items
        chosen = [
            item for number, item in items.items() if isinstance(item, EventItem) and numbers[1:] in ([], [number])
        ]
        if numbers[1:] and not chosen:
            return Codes.BadMonitoredItemIdInvalid
        start = server_event(Ids.RefreshStartEventType, "The refresh begins")
        end = server_event(Ids.RefreshEndEventType, "The refresh has ended")
        for item in chosen:
            item.refresh(start, end)
        return Codes.Good

    def _new_item(
        self, subscription: Subscription, target: ua.ReadValueId, session: Session, room: int
    ) -> DataItem | EventItem:
        if target.AttributeId == ua.AttributeIds.EventNotifier:
            if room <= 0 or self._sources.space.listener_count >= _MOST_EVENT_ITEMS:
                raise refusal(Codes.BadTooManyMonitoredItems)
            return EventItem(subscription, target, self._sources)
        item = DataItem(subscription, target, session.user or ANONYMOUS, self._sources)
        if room <= 0 or (item.polled and len(subscription.polled) >= _MOST_POLLED):
            raise refusal(Codes.BadTooManyMonitoredItems)
        return item
