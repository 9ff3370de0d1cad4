"""Makes an asyncua server revise, sample and overflow as the M580's OPC UA module is documented to.

asyncua ignores sampling intervals and never flags an overflow, so this reaches into its subscription classes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from asyncua import Server, ua
from asyncua.server.internal_subscription import InternalSubscription
from asyncua.server.monitored_item_service import MonitoredItemData, MonitoredItemService
from asyncua.server.subscription_service import SubscriptionService

from agent.core.text import to_datetime
from agent.ua.wire import OVERFLOW


@dataclass(frozen=True, slots=True)
class ModuleLimits:
    """Times are in seconds."""

    sampling: float = 0.125
    publishing: float = 0.25
    monitored_items: int = 50_000
    sessions: int = 10
    subscriptions: int = 40
    queue: int = 100
    session_timeout: tuple[float, float] = (30.0, 3600.0)
    subscription_lifetime: float = 300.0


FAST_MODE = ModuleLimits(sampling=0.02, publishing=0.02, monitored_items=2000)


class _SampledItems(MonitoredItemService):
    def __init__(self, subscription: InternalSubscription, module: "Module") -> None:
        super().__init__(subscription, module.aspace)
        self._module = module
        self._intervals: dict[int, float] = {}
        self._unsampled: dict[int, tuple[float, ua.DataValue]] = {}

    def __len__(self) -> int:
        return len(self._monitored_items)

    async def sample(self) -> None:
        for handle in [handle for handle, (due, _) in self._unsampled.items() if due <= self._module.now]:
            await self._report(handle, self._unsampled.pop(handle)[1])

    async def datachange_callback(self, handle: int, value: ua.DataValue, error: ua.StatusCode | None = None) -> None:
        item = self._monitored_datachange[handle]
        interval, now = self._intervals[item], self._module.now
        if handle in self._unsampled and self._unsampled[handle][0] < now:
            await self._report(handle, self._unsampled.pop(handle)[1])
        if interval <= self._module.limits.sampling or self._monitored_items[item].mvalue.current_dvalue is None:
            await self._report(handle, value)
        else:
            self._unsampled[handle] = (math.ceil(now / interval) * interval, value)

    async def _report(self, handle: int, value: ua.DataValue) -> None:
        if (item := self._monitored_datachange.get(handle)) is None:
            return
        queue = self.isub._triggered_datachanges.get(item, [])
        oldest = queue[0] if queue else None
        await super().datachange_callback(handle, value)
        if len(queue) > 1 and oldest is not None and queue[0] is not oldest:
            queue[0].Value = replace(queue[0].Value, StatusCode=ua.StatusCode(OVERFLOW))  # type: ignore[arg-type]

    async def _create_data_change_monitored_item(self, params: Any) -> ua.MonitoredItemCreateResult:
        if sum(map(len, self._module.item_services)) >= self._module.limits.monitored_items:
            return ua.MonitoredItemCreateResult(ua.StatusCode(ua.StatusCodes.BadTooManyMonitoredItems))  # type: ignore[arg-type]
        return await super()._create_data_change_monitored_item(params)

    def _make_monitored_item_common(self, params: Any) -> tuple[ua.MonitoredItemCreateResult, MonitoredItemData]:
        result, data = super()._make_monitored_item_common(params)
        step = self._module.limits.sampling
        interval = max(math.ceil(params.RequestedParameters.SamplingInterval / 1000 / step - 1e-9), 1) * step
        self._intervals[result.MonitoredItemId] = interval
        result.RevisedSamplingInterval = 1000 * interval
        return result, data


class Module(SubscriptionService):
    """Install it before `server.init()`. Its clock is `now`, which the simulator sets."""

    def __init__(self, server: Server, limits: ModuleLimits, now: float) -> None:
        inner = server.iserver
        super().__init__(inner.aspace, inner)
        self.limits = limits
        self.now = now
        inner.subscription_service = inner.isession.subscription_service = self
        inner.max_connections = limits.sessions
        inner.max_subscriptions = limits.subscriptions
        inner.max_monitored_item_queue_size = limits.queue
        inner.min_session_timeout_ms, inner.max_session_timeout_ms = (1000 * each for each in limits.session_timeout)

    @property
    def item_services(self) -> list[_SampledItems]:
        services = (subscription.monitored_item_srv for subscription in self.subscriptions.values())
        return [service for service in services if isinstance(service, _SampledItems)]

    async def sample(self) -> None:
        """Report the values of slowly sampled items whose time has come."""
        for service in self.item_services:
            await service.sample()

    async def create_subscription(
        self,
        params: ua.CreateSubscriptionParameters,
        callback: Callable[..., Any],
        session_id: ua.NodeId,
        request_callback: Callable[..., Any] | None = None,
    ) -> ua.CreateSubscriptionResult:
        async def publish_on_own_clock(result: ua.PublishResult, *request: Any) -> None:
            result.NotificationMessage.PublishTime = to_datetime(self.now)
            await callback(result, *request)

        interval = max(params.RequestedPublishingInterval, 1000 * self.limits.publishing)
        longest_life = max(int(1000 * self.limits.subscription_lifetime / interval), 3)
        revised = replace(
            params,
            RequestedPublishingInterval=interval,
            RequestedLifetimeCount=min(params.RequestedLifetimeCount or longest_life, longest_life),
            RequestedMaxKeepAliveCount=min(max(params.RequestedMaxKeepAliveCount, 1), longest_life // 3),
        )
        result = await super().create_subscription(revised, publish_on_own_clock, session_id, request_callback)
        subscription = self.subscriptions[result.SubscriptionId]
        subscription.monitored_item_srv = _SampledItems(subscription, self)
        return result
