"""Process-wide set-up for the commands that serve: the event loop, signals and logging."""

import asyncio
import logging
import os
import signal
import sys
import threading
from collections.abc import Awaitable, Callable

from agent.ua.cancellation import cancel_until_done

_TIME_FOR_STRAGGLERS = 2.0


def configure_logging(level: int = logging.INFO, *, as_json: bool = False) -> None:
    from agent.cli import logs  # structlog is slow to import

    logs.configure_logging(level, as_json=as_json)


def run_until_signalled(main: Callable[[asyncio.Event], Awaitable[None]], longest_stop: float = 28.0) -> None:
    """Run `main` with an event that SIGTERM and SIGINT set. `longest_stop` seconds later the process ends anyhow.

    The default is just short of the 30 s after which the service's manager kills it without a word.
    """
    deadline = threading.Timer(longest_stop, _give_up, [longest_stop])
    deadline.daemon = True

    async def supervised() -> None:
        loop = asyncio.get_running_loop()
        stop = asyncio.Event()

        def begin_stop() -> None:
            if deadline.ident is None:
                deadline.start()
            stop.set()

        for number in (signal.SIGTERM, signal.SIGINT):
            try:
                loop.add_signal_handler(number, begin_stop)
            except NotImplementedError:  # Windows
                signal.signal(number, lambda *_: loop.call_soon_threadsafe(begin_stop))
        try:
            await main(stop)
        finally:
            # asyncio itself would cancel them once, and then wait for ever.
            others = [task for task in asyncio.all_tasks() if task is not asyncio.current_task()]
            await cancel_until_done(others, _TIME_FOR_STRAGGLERS)

    if sys.platform == "win32":
        asyncio.run(supervised())
    else:
        import uvloop

        uvloop.run(supervised())
    deadline.cancel()  # after a failure it stays, since a thread that is stuck in the store would hold up the exit


def _give_up(seconds: float) -> None:
    text = f"plantwatch: gave up stopping after {seconds:g} s; the last changes may be lost\n"
    telling = threading.Thread(target=os.write, args=(2, text.encode()), daemon=True)  # a full pipe would block
    telling.start()
    telling.join(0.5)
    os._exit(1)
