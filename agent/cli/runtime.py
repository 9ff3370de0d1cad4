"""Process-wide set-up for the commands that serve: the event loop, signals and logging."""

import asyncio
import logging
import signal
import sys
from collections.abc import Awaitable, Callable


def configure_logging(level: int = logging.INFO, *, as_json: bool = False) -> None:
    from agent.cli import logs  # structlog is slow to import

    logs.configure_logging(level, as_json=as_json)


def run_until_signalled(main: Callable[[asyncio.Event], Awaitable[None]]) -> None:
    """Run `main` with an event that SIGTERM and SIGINT set."""

    async def supervised() -> None:
        loop, stop = asyncio.get_running_loop(), asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            try:
                loop.add_signal_handler(number, stop.set)
            except NotImplementedError:  # Windows
                signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
        await main(stop)

    if sys.platform == "win32":
        asyncio.run(supervised())
    else:
        import uvloop

        uvloop.run(supervised())
