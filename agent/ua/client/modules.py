"""A PLC's one or two OPC UA modules: which is in use, and how the other one does."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

from asyncua import ua

from agent.config.link_settings import SourceSettings
from agent.ua.addressing import node_id
from agent.ua.client.vitals import HIGHEST_UNUSABLE_LEVEL
from agent.ua.connection import LOGIN_PAUSE, Connection, LinkError, LoginRefusedError
from agent.ua.wire import Ids

_EVERY, _TIME_TO_CHOOSE = 1.0, 3.0
_FAILURES_THAT_COUNT = 4
_BEST = 255
_LEVEL = (node_id(Ids.Server_ServiceLevel, 0), ua.AttributeIds.Value)


class Modules:
    def __init__(self, source: SourceSettings, connect: Callable[[str], Connection]) -> None:
        self.url, self._other = source.url, source.standby
        self.other_level: int | None = None
        """None while it cannot be reached."""
        self.problem: str | None = None
        """Why the other could not take over, once that has lasted."""
        self.known = self.chosen = source.standby is None
        self._connect, self._uses_level = connect, source.service_level
        self._failures = 0
        self._swapped = asyncio.Event()

    def other_outranks(self, own_level: int | None) -> str | None:
        if not self._uses_level or own_level is None or self.other_level is None or self.other_level <= own_level:
            return None
        return f"its ServiceLevel was {own_level}, and the other's {self.other_level}"

    def swap(self) -> None:
        assert self._other is not None
        self.url, self._other = self._other, self.url
        self.other_level, self.problem, self.known, self._failures = None, None, False, 0
        self._swapped.set()

    async def choose(self) -> None:
        """At the start, which saves a changeover."""

        async def level_at(url: str) -> int:
            with suppress(LinkError, TimeoutError):
                async with asyncio.timeout(_TIME_TO_CHOOSE), self._connect(url) as connection:
                    return await self._level(connection)
            return -1

        if self._other is not None:
            own, other = await asyncio.gather(level_at(self.url), level_at(self._other))
            if other > own:
                self.swap()
        self.chosen = True

    async def run(self) -> None:
        while self._other is not None:
            self._swapped.clear()
            async with asyncio.TaskGroup() as tasks:
                watching = tasks.create_task(self._watch(self._other))
                await self._swapped.wait()
                watching.cancel()

    async def _watch(self, url: str) -> NoReturn:
        while True:
            try:
                async with self._connect(url) as connection:
                    while True:
                        level = await self._level(connection)
                        self._note(
                            url, level, None if level > HIGHEST_UNUSABLE_LEVEL else f"its ServiceLevel is {level}"
                        )
                        await asyncio.sleep(_EVERY)
            except LinkError as error:
                self._note(url, None, str(error))
                await asyncio.sleep(LOGIN_PAUSE if isinstance(error, LoginRefusedError) else _EVERY)

    async def _level(self, connection: Connection) -> int:
        (data,) = await connection.read([_LEVEL])
        given = data.Value.Value if data.Value else None
        return given if self._uses_level and isinstance(given, int) else _BEST

    def _note(self, url: str, level: int | None, problem: str | None) -> None:
        if url != self._other:
            return
        self.other_level, self._failures = level, self._failures + 1 if problem else 0
        if problem is None:
            self.problem, self.known = None, True
        elif self._failures == _FAILURES_THAT_COUNT:
            self.problem, self.known = f"The module {url} could not take over: {problem}", True
