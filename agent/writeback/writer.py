"""Keeps one server's nodes up to date, over a session of its own."""

import asyncio
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import NoReturn

from asyncua import ua

from agent.config.link_settings import Access
from agent.core.text import counted, listing
from agent.security.keyring import Keyring
from agent.ua.connection import LOGIN_PAUSE, Connection, LinkError, LoginRefusedError
from agent.ua.server.space import Space
from agent.ua.wire import status
from agent.writeback.copies import Copy, survey

_SURVEY_EVERY = 3.0
_PAUSE = 0.1
"""Between two writes: long enough for a PLC's scan to see each value."""
_RETRY = 1.0
_LAST_WRITE = 2.0


class WriteBack:
    """Writes the copies of one [writeback] table whenever they change."""

    def __init__(
        self, url: Callable[[], str | None], access: Access, keyring: Keyring, copies: list[Copy], space: Space
    ) -> None:
        """`url` follows the source from one redundant module to the other, and is None until one is chosen."""
        self.problem: str | None = None
        self.tried = False
        self._url, self._copies = url, copies
        self._connect = partial(Connection, access=access, keyring=keyring)
        self._connection: Connection | None = None
        self._wake = asyncio.Event()
        for copy in copies:
            space.watch(copy.thing, partial(self._look, copy))

    async def run(self, on_change: Callable[[], None]) -> NoReturn:
        """`on_change` is called when `problem` may have changed."""
        while True:
            while (url := self._url()) is None:
                await asyncio.sleep(_PAUSE)
            self._connection = connection = self._connect(url)
            try:
                await connection.open()
                await self._keep_up(connection, on_change)
                await connection.close()
            except LinkError as error:
                self.problem, self.tried = f"cannot write to {connection.url}: {error}", True
                on_change()
                await connection.close()
                await asyncio.sleep(LOGIN_PAUSE if isinstance(error, LoginRefusedError) else _RETRY)

    async def finish(self) -> None:
        """After `run` is cancelled: say once more what is no longer known."""
        if self._connection is None:
            return
        try:
            with suppress(LinkError, TimeoutError):
                async with asyncio.timeout(_LAST_WRITE):
                    while any(copy.waiting and copy.node for copy in self._copies):
                        await self._write(self._connection)
        finally:
            await self._connection.close()

    def _look(self, copy: Copy) -> None:
        if copy.look():
            self._wake.set()

    async def _keep_up(self, connection: Connection, on_change: Callable[[], None]) -> None:
        for copy in self._copies:
            copy.waiting.clear()  # what happened during the outage is old news
            copy.node = copy.latest = None
            copy.look()
        survey_at = 0.0
        while connection.url == self._url():
            if time.monotonic() >= survey_at:
                await survey(connection, self._copies)
                self._queue_restorations()
                survey_at = time.monotonic() + _SURVEY_EVERY
            self._wake.clear()
            await self._write(connection)
            faults = [f"{copy.address} ({copy.problem})" for copy in self._copies if copy.problem]
            named = f"{counted(len(faults), 'node')} at {connection.url} cannot be written: {listing(faults, 10)}"
            self.problem, self.tried = named if faults else None, True
            on_change()
            await asyncio.sleep(_PAUSE)
            if not any(copy.waiting and copy.node for copy in self._copies):
                with suppress(TimeoutError):
                    async with asyncio.timeout(survey_at - time.monotonic()):
                        await self._wake.wait()

    def _queue_restorations(self) -> None:
        """A download or a cold start resets the PLC's variables without ending the session."""
        for copy in self._copies:
            if copy.node is not None and copy.latest is not None and not copy.waiting:
                with suppress(ValueError):
                    if copy.problem or copy.converted(copy.latest)[0].Value != copy.found:
                        copy.waiting.append(copy.latest)

    async def _write(self, connection: Connection) -> None:
        writes: list[tuple[Copy, ua.WriteValue, str | None]] = []
        for copy in self._copies:
            if copy.waiting and copy.node is not None:
                try:
                    variant, complaint = copy.converted(copy.waiting.popleft())
                except ValueError as error:
                    copy.problem = str(error)
                    continue
                # A bare value: an S7 refuses one with a timestamp or a status.
                writes.append(
                    (
                        copy,
                        ua.WriteValue(copy.node, ua.AttributeIds.Value, None, ua.DataValue(variant, None)),
                        complaint,
                    )
                )

        async def call(chunk: Sequence[ua.WriteValue]) -> list[ua.StatusCode]:
            return await connection.client.uaclient.write(ua.WriteParameters(list(chunk)))

        results = await connection.in_chunks("write", [write for _, write, _ in writes], call, status)
        for (copy, _, complaint), result in zip(writes, results, strict=True):
            copy.problem = complaint if result.is_good() else result.name
