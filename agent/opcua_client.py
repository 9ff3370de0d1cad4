"""The link to the PLC: subscribes, keeps order, quality and source time, and reconnects by itself. It never writes."""

import asyncio
import time
from collections.abc import Awaitable, Iterable, Mapping, Sequence
from typing import NoReturn, Protocol, TypeVar

import structlog
from asyncua import ua

from agent.config.link_settings import SourceSettings
from agent.config.tag_settings import TagSettings
from agent.config.values import parse_node
from agent.core.stream import Item, Pace
from agent.security.keyring import Keyring
from agent.timeline import Notifications, Timeline
from agent.ua.addressing import node_id, resolve
from agent.ua.connection import Connection, LinkError, guarded
from agent.ua.decode import decode, seconds

log = structlog.get_logger()
_T = TypeVar("_T")

_FIRST_RETRY, _LONGEST_RETRY = 0.25, 3.0
_TAG_RETRY = 3.0
_LEAST_SILENCE = 5.0
_QUEUE_SIZE = 100
_MOST_ITEMS_PER_CALL = 1000
_LAST_SEQUENCE_NUMBER = 2**32 - 1


class Sink(Protocol):
    async def link_up(self) -> None: ...

    async def link_down(self, reason: str) -> None: ...

    async def deliver(self, items: Sequence[Item]) -> None: ...

    async def bad_tags(self, problems: Mapping[str, str]) -> None:
        """All the tags that are unusable now, each with why."""


class PlcLink:
    def __init__(self, source: SourceSettings, tags: Mapping[str, TagSettings], sink: Sink, keyring: Keyring) -> None:
        """`tags` are in the order that batches number them."""
        self._source = source
        self._tags = tags
        self._sink = sink
        self._keyring = keyring

    async def run(self) -> NoReturn:
        delay = _FIRST_RETRY
        while True:
            session = _Session(self._source, self._tags, self._sink, self._keyring)
            try:
                await session.run()
            except LinkError as error:
                await self._sink.link_down(str(error))
            finally:
                await session.close()
            delay = _FIRST_RETRY if session.delivering else min(2 * delay, _LONGEST_RETRY)
            await asyncio.sleep(delay)


class _Session:
    def __init__(self, source: SourceSettings, tags: Mapping[str, TagSettings], sink: Sink, keyring: Keyring) -> None:
        self.delivering = False
        self._source = source
        self._tags = list(tags)
        self._addresses = [parse_node(tag.node or "") for tag in tags.values()]
        self._holds_time = [tag.kind == "datetime" for tag in tags.values()]
        self._sink = sink
        self._connection = Connection(source.url, source, keyring)
        self._client = self._connection.client
        self._results: asyncio.Queue[tuple[ua.PublishResult, float, float]] = asyncio.Queue(64)
        self._refused: dict[int, str] = {}
        self._problems: dict[int, str] = {}
        self._reported: dict[str, str] | None = None
        self._sampling = 0.0
        self._sequence: int | None = None

    async def run(self) -> NoReturn:
        silence = await self._guarded(self._subscribe())
        sampling = self._sampling or self._source.sampling
        timeline = Timeline(len(self._tags), sampling, self._source.reorder)
        retry_at = time.monotonic() + _TAG_RETRY
        # A tag that the server accepts but never reports is as bad as one that it refuses.
        unheard, unheard_at = set(range(len(self._tags))), time.monotonic() + silence
        while True:
            published, notifications, arrival = await self._next_cycle(silence)
            decoded = decode(notifications, self._holds_time)
            items = timeline.take(Notifications(published, *decoded[:3]), *arrival)
            if not self.delivering:
                self.delivering = True
                await self._sink.link_up()
                items.insert(0, Pace(sampling, sampling))
                if timeline.offset:
                    log.warning("the PLC's clock is wrong; using ours", off_by_seconds=round(-timeline.offset, 1))
            await self._sink.deliver(items)

            unheard.difference_update(decoded.problems)
            for tag, problem in decoded.problems.items():
                if problem is None:
                    self._problems.pop(tag, None)
                else:
                    self._problems[tag] = problem
            if unheard and time.monotonic() > unheard_at:
                self._problems |= dict.fromkeys(unheard, "no value")
                unheard.clear()
            if self._refused and time.monotonic() > retry_at:
                await self._guarded(self._monitor(list(self._refused)))
                retry_at = time.monotonic() + _TAG_RETRY
            await self._report_bad_tags(complete=not unheard - self._refused.keys())

    async def close(self) -> None:
        await self._connection.close()

    async def _guarded(self, work: Awaitable[_T]) -> _T:
        with guarded():
            return await work

    async def _subscribe(self) -> float:
        """Returns the silence after which the subscription counts as dead."""
        await self._connection.open()
        interval = 1000 * min(self._source.sampling, 1.0)
        request = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=interval,
            RequestedLifetimeCount=max(round(60_000 / interval), 3),
            RequestedMaxKeepAliveCount=1,  # keep-alives are what advances the engine's time
            PublishingEnabled=True,
        )
        revised = await self._client.uaclient.create_subscription(request, self._on_publish)
        self._subscription = revised.SubscriptionId
        await self._monitor(range(len(self._tags)))
        keep_alive = revised.RevisedPublishingInterval / 1000 * max(revised.RevisedMaxKeepAliveCount, 1)
        return float(max(_LEAST_SILENCE, 2 * keep_alive + 1))

    async def _on_publish(self, result: ua.PublishResult) -> None:
        # Waiting here withholds the next publish request, so a backlog stays in the server's bounded queues.
        await self._results.put((result, time.time(), time.monotonic()))

    async def _monitor(self, tags: Iterable[int]) -> None:
        namespaces = await self._client.get_namespace_array()
        limit_node = node_id(ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall, 0)
        limit = (await self._client.get_node(limit_node).read_data_value(raise_on_bad_status=False)).Value
        per_call = min(limit.Value if limit and limit.Value else _MOST_ITEMS_PER_CALL, _MOST_ITEMS_PER_CALL)
        requests = {}
        for tag in tags:
            if (node := resolve(self._addresses[tag], namespaces)) is None:
                self._refused[tag] = f"the server has no namespace {self._addresses[tag].namespace}"
                continue
            parameters = ua.MonitoringParameters(tag + 1, 1000 * self._source.sampling, QueueSize=_QUEUE_SIZE)
            parameters.DiscardOldest = True
            target = ua.ReadValueId(node, ua.AttributeIds.Value)
            requests[tag] = ua.MonitoredItemCreateRequest(target, ua.MonitoringMode.Reporting, parameters)
        waiting = list(requests)
        for start in range(0, len(waiting), per_call):
            chunk = waiting[start : start + per_call]
            call = ua.CreateMonitoredItemsParameters(
                self._subscription, ua.TimestampsToReturn.Both, [requests[tag] for tag in chunk]
            )
            for tag, result in zip(chunk, await self._client.uaclient.create_monitored_items(call), strict=True):
                if result.StatusCode.is_good():
                    self._refused.pop(tag, None)
                    self._sampling = max(self._sampling, result.RevisedSamplingInterval / 1000)
                else:
                    self._refused[tag] = result.StatusCode.name

    async def _next_cycle(
        self, silence: float
    ) -> tuple[float, list[ua.MonitoredItemNotification], tuple[float, float]]:
        """One publish cycle's notifications, which the server may have split over several responses."""
        notifications: list[ua.MonitoredItemNotification] = []
        for _ in range(self._results.maxsize):
            try:
                async with asyncio.timeout(silence):
                    result, wall, monotonic = await self._results.get()
            except TimeoutError:
                raise LinkError(f"no data and no keep-alive for {silence:.0f} s") from None
            message = result.NotificationMessage
            for data in message.NotificationData or ():
                if isinstance(data, ua.StatusChangeNotification):
                    raise LinkError(f"the connection has ended ({data.Status.name})")
                if isinstance(data, ua.DataChangeNotification):
                    notifications += data.MonitoredItems or ()
            if message.NotificationData:
                self._check_sequence(message.SequenceNumber)
            if not result.MoreNotifications:
                break
        return seconds(message.PublishTime), notifications, (wall, monotonic)

    def _check_sequence(self, number: int) -> None:
        # A lost message leaves some tag at a stale value; a new subscription restates them all.
        if self._sequence is not None and number != self._sequence % _LAST_SEQUENCE_NUMBER + 1:
            raise LinkError(f"notification {self._sequence + 1} was lost")
        self._sequence = number

    async def _report_bad_tags(self, complete: bool) -> None:
        problems = {self._tags[tag]: why for tag, why in sorted((self._problems | self._refused).items())}
        if problems != self._reported and (problems or complete):
            self._reported = problems
            await self._sink.bad_tags(problems)
