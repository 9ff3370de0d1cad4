"""A PLC's one or two OPC UA modules: reads the ServiceLevels by which one is chosen."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

from asyncua import ua

from agent.config.link_settings import SourceSettings
from agent.link.redundancy import ModuleChoice
from agent.ua.addressing import node_id
from agent.ua.connection import LOGIN_PAUSE, Connection, LinkError, LoginRefusedError
from agent.ua.wire import Ids

_EVERY = 1.0
_TIME_TO_CHOOSE = 3.0
_BEST = 255
_LEVEL = (node_id(Ids.Server_ServiceLevel, 0), ua.AttributeIds.Value)


class Modules(ModuleChoice):
    """A choice of module that keeps itself informed, by reading the other one's ServiceLevel."""

    def __init__(self, source: SourceSettings, connect: Callable[[str], Connection]) -> None:
        super().__init__(source)
        self.chosen = source.standby is None
        self._connect = connect
        self._swapped = asyncio.Event()

    def swap(self) -> None:
        super().swap()
        self._swapped.set()

    async def choose(self) -> None:
        """At the start, which saves a changeover."""

        async def level_at(url: str) -> int:
            with suppress(LinkError, TimeoutError):
                async with asyncio.timeout(_TIME_TO_CHOOSE), self._connect(url) as connection:
                    return await self._level(connection)
            return -1

        if self.other_url is not None:
            own, other = await asyncio.gather(level_at(self.url), level_at(self.other_url))
            if other > own:
                self.swap()
        self.chosen = True

    async def run(self) -> None:
        while self.other_url is not None:
            self._swapped.clear()
            async with asyncio.TaskGroup() as tasks:
                watching = tasks.create_task(self._watch(self.other_url))
                await self._swapped.wait()
                watching.cancel()

    async def _watch(self, url: str) -> NoReturn:
        while True:
            try:
                async with self._connect(url) as connection:
                    while True:
                        self.note_level(url, await self._level(connection))
                        await asyncio.sleep(_EVERY)
            except LinkError as error:
                self.note_failure(url, str(error))
                await asyncio.sleep(LOGIN_PAUSE if isinstance(error, LoginRefusedError) else _EVERY)

    async def _level(self, connection: Connection) -> int:
        (data,) = await connection.read([_LEVEL])
        given = data.Value.Value if data.Value else None
        return given if self.uses_level and isinstance(given, int) else _BEST
