"""A subscription's monitored items. Each is made, refused and retried by itself. Its handle is its number plus 1.

Tags of one variable share an item, and whatever is asked here of one of them is done for all.
"""

from collections.abc import Sequence

import numpy as np
from asyncua import ua

from agent.config.values import NodeAddress
from agent.ua.addressing import resolve
from agent.ua.client.decode import Values
from agent.ua.client.parts import Parts
from agent.ua.connection import Connection
from agent.ua.type_loader import TypeLoader
from agent.ua.wire import Codes, status

QUEUE_SIZE = 100
_PATIENCE = 30.0
"""A small PLC takes seconds to make a thousand items."""
_ONE_NODES_FAULT = (
    Codes.BadNodeIdUnknown,
    Codes.BadNodeIdInvalid,
    Codes.BadAttributeIdInvalid,
    Codes.BadNotReadable,
    Codes.BadUserAccessDenied,
    Codes.BadInvalidArgument,
    Codes.BadInternalError,
    Codes.BadUnexpectedError,
    Codes.BadTooManyMonitoredItems,
)
"""Some servers refuse a whole call so for the sake of one node in it."""


class MonitoredItems:
    def __init__(
        self,
        connection: Connection,
        subscription: int,
        addresses: Sequence[NodeAddress],
        sampling: float,
        parts: Parts | None = None,
    ) -> None:
        self.parts = parts or Parts((), ())
        self.types = TypeLoader(connection, self.parts.structures)
        self.refused: dict[int, str] = {}
        """With why; those that were tried longest ago come first."""
        self.sampling = np.zeros(len(addresses))
        self.queue_size = np.full(len(addresses), QUEUE_SIZE)
        """Both as the server has revised them."""
        self.calls = 0
        self.unsure = False
        """A call went unanswered, so the server may have items that we do not know of."""
        self._connection, self._subscription = connection, subscription
        self._addresses = addresses
        self._asked_sampling = sampling
        self._made: dict[int, tuple[ua.NodeId, int]] = {}

    def __contains__(self, item: int) -> bool:
        return self.parts.item_of(item) in self._made

    def have_moved(self) -> bool:
        """Whether the connection's namespaces now put some item at another node."""
        namespaces = self._connection.namespaces
        return any(resolve(self._addresses[item], namespaces) != node for item, (node, _) in self._made.items())

    async def types_have_changed(self) -> bool:
        """Whether the server now defines some structure otherwise, as after a download of the PLC's program."""
        fresh = TypeLoader(self._connection)
        await fresh.load_for([self._made[item][0] for item in self.parts.with_fields if item in self._made])
        return not fresh.structures.is_within(self.types.structures)

    async def monitor(self, items: Sequence[int]) -> None:
        """An item that exists is made anew, which restates its value."""
        items = self._items_of(items)
        self.unsure = True
        stale = [self._made.pop(item)[1] for item in items if item in self._made]
        await self._connection.in_chunks("monitor", stale, self._delete)
        wanted = []
        for item in items:
            if (node := resolve(self._addresses[item], self._connection.namespaces)) is None:
                self._refuse(item, f"the server has no namespace {self._addresses[item].namespace}")
            else:
                wanted.append((item, node))
        await self.types.load_for([node for item, node in wanted if self.parts.needs_types(item)])
        results = await self._connection.in_chunks("monitor", wanted, self._create)
        for (item, node), result in zip(wanted, results, strict=True):
            if result.StatusCode.is_bad():
                self._refuse(item, result.StatusCode.name)
                continue
            self._made[item] = node, result.MonitoredItemId
            for tag in self.parts.tags_of(item):
                self.refused.pop(tag, None)
                self.sampling[tag] = result.RevisedSamplingInterval / 1000
                self.queue_size[tag] = result.RevisedQueueSize or QUEUE_SIZE
        self.unsure = False

    async def read(self, items: Sequence[int]) -> Values:
        shared = self._items_of(items)
        found = await self._connection.read([(self._made[item][0], ua.AttributeIds.Value) for item in shared])
        values = Values.of(zip((item + 1 for item in shared), found, strict=True))
        values = self.parts.spread(values, lambda row: found[row].Value or ua.Variant())
        return values.rows(np.isin(values.handle - 1, items))

    def _items_of(self, tags: Sequence[int]) -> list[int]:
        return list(dict.fromkeys(map(self.parts.item_of, tags)))

    def _refuse(self, item: int, why: str) -> None:
        for tag in self.parts.tags_of(item):
            self.refused.pop(tag, None)
            self.refused[tag] = why

    async def _delete(self, numbers: Sequence[int]) -> list[ua.StatusCode]:
        parameters = ua.DeleteMonitoredItemsParameters(self._subscription, list(numbers))
        return await self._connection.client.uaclient.delete_monitored_items(parameters)

    async def _create(self, wanted: Sequence[tuple[int, ua.NodeId]]) -> list[ua.MonitoredItemCreateResult]:
        requests = [
            ua.MonitoredItemCreateRequest(
                ua.ReadValueId(node, ua.AttributeIds.Value),
                ua.MonitoringMode.Reporting,
                ua.MonitoringParameters(
                    item + 1, 1000 * self._asked_sampling, QueueSize=QUEUE_SIZE, DiscardOldest=True
                ),
            )
            for item, node in wanted
        ]
        parameters = ua.CreateMonitoredItemsParameters(self._subscription, ua.TimestampsToReturn.Both, requests)
        request = ua.CreateMonitoredItemsRequest(Parameters=parameters)
        try:
            answer = await self._connection.call(request, ua.CreateMonitoredItemsResponse, _PATIENCE)
        except ua.UaStatusCodeError as error:
            if error.code not in _ONE_NODES_FAULT:
                raise
            self.calls += 1
            if (half := len(wanted) // 2) == 0:
                return [ua.MonitoredItemCreateResult(status(error.code))]
            return [*await self._create(wanted[:half]), *await self._create(wanted[half:])]
        self.calls += 1
        return answer.Results
