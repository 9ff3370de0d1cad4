"""Tells a plant at rest from a subscription that has stopped sampling, by reading every tag once."""

import asyncio

from agent.link.vitals import Vitals
from agent.ua.client.decode import Values
from agent.ua.client.latest import Latest
from agent.ua.client.monitored import MonitoredItems
from agent.ua.connection import LinkError

_MOST_TAGS = 500
"""Reading more would take longer, and cost the PLC more, than waiting for the next tick of its clock."""
_PATIENCE = 0.25
"""Messages wait meanwhile."""


class RestCheck:
    """A read of all of a subscription's nodes, held against what the subscription has reported."""

    def __init__(self, items: MonitoredItems, latest: Latest, vitals: Vitals) -> None:
        self._items = items
        self._latest = latest
        self._vitals = vitals
        self._reading: asyncio.Task[Values | None] | None = None

    async def confirms(self) -> bool | None:
        """Whether everything is as it was last reported. None if that cannot be told in time."""
        tags = len(self._latest.quality)
        if tags > _MOST_TAGS or (self._reading is not None and not self._reading.done()):
            return None
        # A slow read is left to end by itself, so that a slow server never has more than one to answer.
        self._reading = asyncio.create_task(self._read())
        await asyncio.wait([self._reading], timeout=_PATIENCE)
        if not self._reading.done() or (found := self._reading.result()) is None:
            return None
        of_tags = found.rows(found.handle <= tags)
        unreported = self._latest.contradicted_by(of_tags) & ~self._latest.nearly_agrees_with(of_tags)
        return not (unreported.any() or self._vitals.contradicted_by(found))

    async def _read(self) -> Values | None:
        every_item = range(len(self._items.sampling))
        try:
            return await self._items.read([item for item in every_item if item in self._items])
        except LinkError:  # a dead channel shows in the publish loop
            return None
