"""The subscription and monitored item services. A session sees only its own subscriptions."""

import secrets
from collections.abc import Callable, Iterable, Sequence
from itertools import count
from typing import Any

from asyncua import ua

from agent.security.certificates import application_uri
from agent.security.users import ANONYMOUS
from agent.ua.addressing import node_id
from agent.ua.server.base_events import server_event
from agent.ua.server.item_room import ItemRoom
from agent.ua.server.items import DataItem, EventItem, Item, Sources
from agent.ua.server.session import MOST_SUBSCRIPTIONS, Session
from agent.ua.server.sessions import Sessions
from agent.ua.server.subscription import Subscription
from agent.ua.wire import Codes, Ids, refusal, status

_MOST_POLLED = 100
REFRESH_METHODS = {Ids.ConditionType_ConditionRefresh: 1, Ids.ConditionType_ConditionRefresh2: 2}
"""With the number of their arguments."""
_LIST_METHODS = (Ids.Server_GetMonitoredItems, Ids.ServerType_GetMonitoredItems)
_RESEND_METHODS = (Ids.Server_ResendData, Ids.ServerType_ResendData)
SUBSCRIPTION_METHODS = {node_id(each, 0) for each in (*REFRESH_METHODS, *_LIST_METHODS, *_RESEND_METHODS)}
"""They act on the caller's own subscriptions and change nothing in the plant, so any user may call them."""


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


def _numbers(arguments: Sequence[ua.Variant], wanted: int) -> list[int]:
    if len(arguments) != wanted:
        raise refusal(Codes.BadArgumentsMissing if len(arguments) < wanted else Codes.BadTooManyArguments)
    if not all(isinstance(each.Value, int) for each in arguments):
        raise refusal(Codes.BadInvalidArgument)
    return [each.Value for each in arguments]


def _may_take_over(taker: Session, holder: Session) -> bool:
    """Part 4: the same user, and for the anonymous one also the same application on a signed channel."""
    if taker.user != holder.user:
        return False
    if taker is holder or not taker.anonymous:
        return True
    new = taker.channel.certificate
    old = holder.channel.certificate
    if new is None or old is None:
        return False
    # The URI that a client states in CreateSession proves nothing, so the one in its certificate counts.
    uri = application_uri(new)
    return new == old or (uri is not None and uri == application_uri(old))


class Monitoring:
    """The services and methods that act on subscriptions and their items."""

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
        results = []
        for number in wanted.SubscriptionIds:
            try:
                subscription = self._take_over(number, session)
            except ua.UaStatusCodeError as error:
                results.append(ua.TransferResult(status(error.code)))
                continue
            results.append(ua.TransferResult(status(), list(subscription.unacknowledged)))
        if wanted.SendInitialValues:
            for number in session.subscriptions.keys() & wanted.SubscriptionIds:
                session.subscriptions[number].resend()
        return ua.TransferSubscriptionsResult(results)

    def create_items(
        self, wanted: ua.CreateMonitoredItemsParameters, session: Session
    ) -> list[ua.MonitoredItemCreateResult]:
        subscription, results = session.subscription(wanted.SubscriptionId), []
        room = ItemRoom(self._sessions, self._sources.space, self._most_items, session)
        for request in wanted.ItemsToCreate:
            try:
                item = self._new_item(subscription, request.ItemToMonitor, session)
                item.configure(request.RequestedParameters, wanted.TimestampsToReturn)
                room.take(item)
            except ua.UaStatusCodeError as error:
                results.append(ua.MonitoredItemCreateResult(status(error.code)))
                continue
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

    def call(self, request: ua.CallMethodRequest, session: Session) -> ua.CallMethodResult:
        """One of `SUBSCRIPTION_METHODS`."""
        method: Any = request.MethodId.Identifier
        if method in REFRESH_METHODS:
            return ua.CallMethodResult(status(self.refresh(method, request.InputArguments, session)))
        if request.ObjectId != node_id(Ids.Server, 0):
            return ua.CallMethodResult(status(Codes.BadMethodInvalid))
        try:
            (number,) = _numbers(request.InputArguments, 1)
            subscription = self._own(number, session)
        except ua.UaStatusCodeError as error:
            return ua.CallMethodResult(status(error.code))
        if method in _RESEND_METHODS:
            subscription.resend()
            return ua.CallMethodResult()
        server_handles = ua.Variant(list(subscription.items), ua.VariantType.UInt32)
        client_handles = ua.Variant([item.handle for item in subscription.items.values()], ua.VariantType.UInt32)
        return ua.CallMethodResult(OutputArguments=[server_handles, client_handles])

    def refresh(self, method: int, arguments: Sequence[ua.Variant], session: Session) -> int:
        """ConditionRefresh and ConditionRefresh2."""
        try:
            numbers = _numbers(arguments, REFRESH_METHODS[method])
            items = self._own(numbers[0], session).items
        except ua.UaStatusCodeError as error:
            return int(error.code)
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

    def _holder(self, number: int) -> Session:
        for session in self._sessions.with_ended():
            if number in session.subscriptions:
                return session
        raise refusal(Codes.BadSubscriptionIdInvalid)

    def _own(self, number: int, session: Session) -> Subscription:
        if self._holder(number) is not session:
            raise refusal(Codes.BadUserAccessDenied)
        return session.subscription(number)

    def _take_over(self, number: int, session: Session) -> Subscription:
        holder = self._holder(number)
        if not _may_take_over(session, holder):
            raise refusal(Codes.BadUserAccessDenied)
        if holder is not session:
            if len(session.subscriptions) >= MOST_SUBSCRIPTIONS:
                raise refusal(Codes.BadTooManySubscriptions)
            subscription = holder.subscriptions[number]
            holder.release(subscription, Codes.GoodSubscriptionTransferred)
            session.adopt(subscription)
        return session.subscription(number)

    def _new_item(self, subscription: Subscription, target: ua.ReadValueId, session: Session) -> DataItem | EventItem:
        if target.AttributeId == ua.AttributeIds.EventNotifier:
            return EventItem(subscription, target, self._sources)
        item = DataItem(subscription, target, session.user or ANONYMOUS, self._sources)
        if item.polled and len(subscription.polled) >= _MOST_POLLED:
            raise refusal(Codes.BadTooManyMonitoredItems)
        return item
