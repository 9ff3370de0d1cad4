"""One session: its user, its channel, and the publish requests that its subscriptions share."""

import asyncio
import secrets
import time
from collections import deque
from typing import NamedTuple

import structlog
from asyncua import ua

from agent.security.users import ANONYMOUS, User
from agent.ua.addressing import node_id
from agent.ua.server.browsing import Continuations
from agent.ua.server.channel import Channel, Ticket
from agent.ua.server.subscription import Subscription
from agent.ua.wire import Codes, refusal, status

log = structlog.get_logger()
MOST_SUBSCRIPTIONS = 50
"""For each session."""
_SPARE_REQUESTS = 20
_PATIENCE_WITH_A_SUBSCRIBER = 30.0
"""How long after a keep-alive its next request may take."""


class _Parked(NamedTuple):
    ticket: Ticket
    results: list[ua.StatusCode]
    expires: float


class Session:
    """A client's session. Once it has ended, it holds the subscriptions that wait to be transferred."""

    def __init__(self, channel: Channel, timeout: float) -> None:
        self.id = node_id(secrets.randbits(31) + 1, 1)
        self.token = node_id(secrets.token_bytes(32), 0)
        self.nonce = secrets.token_bytes(32)
        self.channel = channel
        self.timeout = timeout
        self.heard = time.monotonic()
        """The timeout counts from here. A request that waits for its answer keeps this fresh."""
        self.last_request = self.heard
        self.last_poll = self.heard
        """When it last read one of our own nodes, which a stack's own keep-alive never does."""
        self.logging_in = False
        self.ended = False
        self.user: User | None = None
        """None until it is activated."""
        self.subscriptions: dict[int, Subscription] = {}
        self.listings: Continuations = {}
        self._parked: deque[_Parked] = deque()
        self._last_words: deque[ua.PublishResult] = deque(maxlen=MOST_SUBSCRIPTIONS)

    @property
    def anonymous(self) -> bool:
        return self.user == ANONYMOUS

    @property
    def item_count(self) -> int:
        return sum(len(each.items) for each in self.subscriptions.values())

    @property
    def abandoned(self) -> bool:
        """Its client has gone. After a pulled cable the channel looks open, and only the silence tells."""
        if self.ended or self.channel.closed:
            return True
        periods = [each.interval * each.keep_alive / 1000 for each in self.subscriptions.values()]
        silence = time.monotonic() - self.last_request
        return bool(periods) and silence > min(periods) + _PATIENCE_WITH_A_SUBSCRIBER

    def describe(self) -> dict[str, str]:
        """For the log."""
        return {"user": self.user.name if self.user else "(none yet)", "client": self.channel.peer}

    def note_request(self) -> None:
        self.heard = self.last_request = time.monotonic()

    def move_to(self, channel: Channel) -> None:
        self.channel.waiting.end_those_of(self, Codes.BadSecureChannelIdInvalid)
        self._parked.clear()
        self.channel = channel

    def subscription(self, number: int) -> Subscription:
        if (found := self.subscriptions.get(number)) is None:
            raise refusal(Codes.BadSubscriptionIdInvalid)
        found.starved = 0
        return found

    def adopt(self, subscription: Subscription) -> None:
        self.subscriptions[subscription.number] = subscription
        subscription.on_cycle = self._on_cycle

    def release(self, subscription: Subscription, last_word: int | None = None) -> None:
        del self.subscriptions[subscription.number]
        if last_word is not None:
            self._last_words.append(subscription.last_word(status(last_word)))
            self.serve()
        if not self.subscriptions:
            self._fail_parked(Codes.BadNoSubscription)

    def expire(self, subscription: Subscription) -> None:
        """Delete it. A client that comes back is told, and so knows to subscribe again."""
        subscription.close()
        self.release(subscription, Codes.BadTimeout)

    def end(self) -> None:
        """Answer all that is outstanding. The subscriptions run on, each until its lifetime is over."""
        self.ended = True
        self.listings.clear()
        self._fail_parked(Codes.BadSessionClosed)
        self.channel.waiting.end_those_of(self, Codes.BadSessionClosed)

    def close(self) -> None:
        self.end()
        while self.subscriptions:
            self.subscriptions.popitem()[1].close()

    def publish(self, request: ua.PublishRequest, ticket: Ticket) -> None:
        if not (self.subscriptions or self._last_words):
            raise refusal(Codes.BadNoSubscription)
        results = [status(self._acknowledge(each)) for each in request.Parameters.SubscriptionAcknowledgements]
        patience = request.RequestHeader.TimeoutHint / 1000 or float("inf")
        self._parked.append(_Parked(ticket, results, time.monotonic() + patience))
        if len(self._parked) > len(self.subscriptions) + _SPARE_REQUESTS:
            self.channel.fail(self._parked.popleft().ticket, Codes.BadTooManyPublishRequests)
        self.serve()

    def serve(self) -> None:
        """Send one message if one can go. The next waits for the event loop's next turn."""
        while self._parked and self._parked[0].expires < time.monotonic():
            self.channel.fail(self._parked.popleft().ticket, Codes.BadTimeout)
        due = next((each for each in self.subscriptions.values() if each.due), None)
        if not (self._parked and self.channel.writable):
            return
        if self._last_words:
            result = self._last_words.popleft()
        elif due is not None:
            self.subscriptions[due.number] = self.subscriptions.pop(due.number)  # to the back of the line
            result = due.next_message()
        else:
            return
        ticket, result.Results, _ = self._parked.popleft()
        self.channel.send(ticket, ua.PublishResponse(Parameters=result))
        asyncio.get_running_loop().call_soon(self.serve)

    @property
    def listening(self) -> bool:
        """A publish request waits, and could be answered."""
        return bool(self._parked) and self.channel.writable

    def _acknowledge(self, given: ua.SubscriptionAcknowledgement) -> int:
        if (subscription := self.subscriptions.get(given.SubscriptionId)) is None:
            return Codes.BadSubscriptionIdInvalid
        return (
            Codes.Good
            if subscription.unacknowledged.pop(given.SequenceNumber, None)
            else Codes.BadSequenceNumberUnknown
        )

    def _fail_parked(self, code: int) -> None:
        while self._parked:
            self.channel.fail(self._parked.popleft().ticket, code)

    def _on_cycle(self, subscription: Subscription) -> None:
        if self.listening:
            subscription.starved = 0
        if subscription.starved > subscription.lifetime:
            log.info("a subscription has timed out", items=len(subscription.items), **self.describe())
            self.expire(subscription)
        elif subscription.due:
            self.serve()
