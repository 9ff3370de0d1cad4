"""What must outlast a connection: the sessions that are still to be closed, and what a server has proved to take."""

import asyncio
from collections import defaultdict
from collections.abc import Iterable
from weakref import WeakKeyDictionary

from agent.ua.client_session import ClientSession

TIME_TO_CLOSE = 4.0


class KnownServer:
    """What all connections of this event loop to one address share."""

    def __init__(self) -> None:
        self.per_call: dict[str, int] = {}
        """The most operations of each kind, where more have cost a channel or a session."""
        self.told: set[str] = set()
        """The warnings that are in the log."""
        self._unclosed: dict[ClientSession, asyncio.Task[None]] = {}

    def begin_closing(self, session: ClientSession) -> "asyncio.Task[None]":
        """The attempt goes on whatever becomes of the caller. If it fails, the session is kept for another."""
        attempt = self._unclosed.get(session)
        if attempt is None or attempt.done():
            attempt = self._unclosed[session] = asyncio.create_task(self._close(session))
        return attempt

    async def close_leftovers(self) -> None:
        """Before a new session is made, so that retries never use up the server's sessions."""
        await _wait_for(self._retry())

    def _retry(self) -> list["asyncio.Task[None]"]:
        self._unclosed = {
            session: attempt for session, attempt in self._unclosed.items() if session.may_exist or not attempt.done()
        }
        return [self.begin_closing(session) for session in list(self._unclosed)]

    async def _close(self, session: ClientSession) -> None:
        await session.close()
        if not session.may_exist:
            del self._unclosed[session]


_BY_LOOP: WeakKeyDictionary[asyncio.AbstractEventLoop, defaultdict[str, KnownServer]] = WeakKeyDictionary()


def known_server(url: str) -> KnownServer:
    return _of_this_loop()[url]


async def close_all_leftovers() -> None:
    """Before the event loop ends."""
    await _wait_for(attempt for server in _of_this_loop().values() for attempt in server._retry())


def _of_this_loop() -> defaultdict[str, KnownServer]:
    return _BY_LOOP.setdefault(asyncio.get_running_loop(), defaultdict(KnownServer))


async def _wait_for(attempts: Iterable["asyncio.Task[None]"]) -> None:
    if running := list(attempts):
        await asyncio.wait(running, timeout=TIME_TO_CLOSE)
