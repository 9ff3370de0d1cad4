"""One subscription to a PLC's tags, in a session of its own, as a series of whole publish cycles."""

import asyncio
import math
import time
from collections.abc import Sequence
from typing import NamedTuple, NoReturn

import numpy as np
from asyncua import ua

from agent.config.link_settings import SourceSettings
from agent.config.values import NodeAddress
from agent.core.batch import Indices
from agent.core.text import duration_text
from agent.ua.client.cycles import Cycle, Gatherer
from agent.ua.client.decode import Message, Values
from agent.ua.client.latest import Latest
from agent.ua.client.monitored import MonitoredItems
from agent.ua.client.publishing import REQUESTS, Publisher, SubscriptionDeadError, ValuesLostError
from agent.ua.client.upkeep import Upkeep
from agent.ua.client.vitals import Vitals
from agent.ua.connection import Connection, LinkError, guarded
from agent.ua.wire import OVERFLOW, Codes, data_value

LEAST_SILENCE = 4.0
_UPKEEP_EVERY = 3.0
_LIFETIME = 60.0
_PAUSE, _LAG = 0.5, 1.5
_FIRST_MESSAGE = 20.0
"""A server that is slow to gather thousands of first values would only be slower for being asked again."""
_WAIT_FOR_THE_REST = 0.015
_FIRST_POLL = 5.0
"""Gateways report Bad until they have polled their device."""


class WatchedTag(NamedTuple):
    address: NodeAddress
    holds_time: bool
    ordered: bool = True
    """It matters whether it has changed before or after another tag. Such tags come first."""
    may_hold_text: bool = False


class Subscription:
    def __init__(
        self, connection: Connection, source: SourceSettings, tags: Sequence[WatchedTag], level_is_kept: bool
    ) -> None:
        self.connection = connection
        self.vitals = Vitals(source, len(tags) + 1, level_is_kept)
        self.latest = Latest([tag.holds_time for tag in tags])
        self.silence = LEAST_SILENCE
        """After this long without a sign of life, the channel counts as dead."""
        self.keep_alive = 0.0
        """The longest time between two messages, as the server has promised it."""
        self.quiet = self.age = 0.0
        self.revived: set[int] = set()
        """Tags that had fallen silent and were subscribed to anew, for its user to clear."""
        self.items: MonitoredItems | None = None
        self._source, self._tags = source, tags
        self._publisher: Publisher | None = None
        self._receiving = self._answering = self._fresh_channel = False
        self._gatherer = Gatherer(sum(tag.ordered for tag in tags))
        self._began = self._hole = 0.0
        self._alive = self._vouched = False
        self._published, self._arrived = math.nan, math.inf
        self._in_time = -math.inf
        """When the last cycle came that the server had sent without delay."""
        self._unsure_cycles = 0
        """After a pause, a server's first answers are old ones, however they are stamped."""
        self._restated = np.zeros(len(tags), dtype=bool)

    @property
    def sampling(self) -> float:
        revised = self.items.sampling[: len(self._tags)].max(initial=0.0) if self.items else 0.0
        return float(revised) or self._source.sampling

    @property
    def can_resume(self) -> bool:
        return bool(self._publisher and self._publisher.can_resume and self.items and not self.items.unsure)

    @property
    def settled(self) -> bool:
        """Every tag has had its chance to report."""
        waiting = self.latest.with_status(Codes.BadWaitingForInitialData)
        return self.age > max(_FIRST_POLL, 3 * self.sampling) or not waiting.any()

    def take_recovered(self) -> int:
        """How many messages Republish has brought back since the last call."""
        if self._publisher is None:
            return 0
        count, self._publisher.recovered = self._publisher.recovered, 0
        return count

    def bad_tags(self) -> Indices:
        bad = self.latest.quality > 0
        return np.flatnonzero(bad if self.settled else bad & ~self.latest.with_status(Codes.BadWaitingForInitialData))

    def problem(self, tag: int) -> str:
        return (self.items and self.items.refused.get(tag)) or self.latest.problem(tag)

    async def open(self) -> None:
        await self.connection.open()
        interval = 1000 * min(self._source.sampling, 1.0)
        wanted = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=interval,
            RequestedLifetimeCount=max(round(1000 * _LIFETIME / interval), 3),
            RequestedMaxKeepAliveCount=1,  # where the server's clock cannot be sampled, they advance our time
            PublishingEnabled=True,
        )
        with guarded():
            request = ua.CreateSubscriptionRequest(Parameters=wanted)
            revised = (await self.connection.call(request, ua.CreateSubscriptionResponse)).Parameters
        self.keep_alive = revised.RevisedPublishingInterval / 1000 * max(revised.RevisedMaxKeepAliveCount, 1)
        addresses = [*(tag.address for tag in self._tags), *self.vitals.addresses]
        texts = {handle for handle, tag in enumerate(self._tags, start=1) if tag.may_hold_text}
        self.items = MonitoredItems(self.connection, revised.SubscriptionId, addresses, self._source.sampling, texts)
        # The server's own nodes come last, so that a limit on items takes them and not a tag.
        await self.items.monitor(range(len(addresses)))
        self._note_refusals()
        self._upkeep = Upkeep(self.connection, self.items, self.latest, self._note_stale)
        self._publisher = Publisher(self.connection, revised.SubscriptionId, texts)

    def start(self) -> None:
        """After `open`, and after the session has moved to a new channel."""
        assert self._publisher is not None
        self.quiet, self._receiving, self._answering, self._fresh_channel = 0.0, True, False, True
        self._began, self._arrived, self._unsure_cycles = 0.0, math.inf, int(self._publisher.can_resume)
        self._publisher.start()

    def pass_time(self, seconds: float) -> None:
        """The caller leaves out the time in which the daemon itself stood still."""
        if not self._receiving:
            return
        self.quiet += seconds
        self.age += seconds
        self.vitals.since_heartbeat += seconds if self.quiet < LEAST_SILENCE / 2 else 0.0
        self.silence = LEAST_SILENCE if self.vitals.ticking else max(LEAST_SILENCE, 2 * self.keep_alive + 1)
        if self.quiet <= max(self.silence, 0.0 if self._publisher and self._publisher.can_resume else _FIRST_MESSAGE):
            return
        if self._answering:
            self.interrupt(SubscriptionDeadError("the server answers, but has stopped sampling"))
        else:
            kind = SubscriptionDeadError if self._fresh_channel else LinkError
            self.interrupt(kind(f"no data and no keep-alive for {self.quiet:.0f} s"))

    def interrupt(self, error: LinkError) -> None:
        """Makes `next_cycle` raise it."""
        if self._receiving and self._publisher is not None:
            self._receiving = False
            self._publisher.interrupt(error)

    async def next_cycle(self) -> Cycle | None:
        """None for a sign of life that vouches for no time."""
        assert self._publisher is not None
        try:
            while self._take((message := await self._publisher.next()), self._publisher.arrived):
                patience = self._began + _WAIT_FOR_THE_REST - time.monotonic()
                if self._may_go_ahead() and not await self._publisher.answers_within(max(patience, 0.001)):
                    return self._cycle(message.published, self._publisher.arrived, unfinished=True)
        except LinkError:
            self._receiving = False
            raise
        if self._unsure_cycles:
            self._unsure_cycles -= 1
            if self._publisher.arrived - self._began < LEAST_SILENCE:
                return None
        alive, self._alive = self._alive, False
        if not alive:
            return None
        vitals = self.vitals
        vouched = self._vouched or not self._source.heartbeat or vitals.stopped
        return self._cycle(message.published, self._publisher.arrived) if vouched else None

    async def keep_up(self) -> NoReturn:
        while True:
            await asyncio.sleep(max(_UPKEEP_EVERY, 3 * self.sampling))
            try:
                await self._upkeep.run_once(time.monotonic() - self._in_time < self.keep_alive + _LAG)
            except ValuesLostError as error:
                self.interrupt(error)
            except LinkError as error:  # a dead channel shows in the publish loop, and a refused read harms nothing
                if self.items and self.items.unsure:
                    self.interrupt(ValuesLostError(f"tags could not be subscribed to again: {error}"))
            self._note_refusals()

    def _take(self, message: Message, arrived: float) -> bool:
        """Whether the cycle goes on."""
        values, count = message.values, len(self._tags)
        if arrived - self._arrived > self.keep_alive + _PAUSE:
            self._unsure_cycles = REQUESTS
        self._fresh_channel, self._arrived = False, arrived
        # A server can go on sending keep-alives for a subscription that samples nothing.
        if len(values.handle) or not self.vitals.ticking:
            self.quiet, self._alive, self._answering, self._began = 0.0, True, False, self._began or arrived
        else:
            self._answering = self.quiet > self.silence / 2
        if len(values.handle) and not 0 < values.handle.min() <= values.handle.max() <= count:
            beat, hole = self.vitals.take(values.rows(values.handle > count))
            self._vouched, self._hole = self._vouched or beat, max(self._hole, hole)
            values = values.rows((values.handle > 0) & (values.handle <= count))
        self._gatherer.add(values, message.published, message.more)
        return message.more

    def _may_go_ahead(self) -> bool:
        """A busy server can keep the end of a cycle waiting, and a limit alarm need not wait with it."""
        in_step = not (self._unsure_cycles or self._source.heartbeat or math.isnan(self._published))
        return in_step and self._gatherer.can_go_ahead

    def _cycle(self, published: float, arrived: float, *, unfinished: bool = False) -> Cycle:
        assert self.items is not None
        values = self._gatherer.take()
        samples = self.latest.take(values)
        overflow = values.status & OVERFLOW == OVERFLOW
        if published - self._published > self.keep_alive + self.sampling + 2 and not self._source.heartbeat:
            # After a pause a full queue has probably overflowed. One of a single value never says so.
            tags, firsts, counts = np.unique(samples.tag, return_index=True, return_counts=True)
            overflow[firsts[counts >= self.items.queue_size[tags]]] = True
            overflow |= np.isnan(values.source_time) & np.isnan(values.server_time)  # nobody can tell when it was
        if self._restated.any():
            overflow |= self._restated[samples.tag]
            self._restated[samples.tag] = False
        sending = published - self._gatherer.first_sent if published > self._gatherer.first_sent else 0.0
        self._in_time = arrived if sending < _LAG else self._in_time
        broken = f"the server took no samples for {duration_text(self._hole)}" if self._hole else None
        if self._gatherer.thinned:
            broken, self._gatherer.thinned = "the server's backlog was too large to put in order", False
        cycle = Cycle(
            published, samples, values.server_time, overflow, sending, unfinished, self._began, arrived, broken
        )
        self._published, self._began, self._hole, self._vouched = published, 0.0, 0.0, False
        return cycle

    def _note_stale(self, tags: Indices) -> None:
        self.revived.update(tags.tolist())
        self._restated[tags] = True

    def _note_refusals(self) -> None:
        assert self.items is not None
        known, gone = self.latest.with_status(Codes.BadNodeIdUnknown), data_value(None, Codes.BadNodeIdUnknown)
        if tags := [tag for tag in self.items.refused if tag < len(known) and not known[tag]]:
            self._gatherer.put(Values.of((tag + 1, gone) for tag in tags))
