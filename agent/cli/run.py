import signal
import sys
from enum import StrEnum
from functools import partial
from typing import Annotated

import typer

from agent.cli.arguments import ConfigPath
from agent.cli.runtime import configure_logging, run_until_signalled
from agent.config.load import load_settings


class LogFormat(StrEnum):
    JSON = "json"
    TEXT = "text"


def run(
    config: ConfigPath,
    log_format: Annotated[
        LogFormat | None, typer.Option(help="Default: text on a terminal, and otherwise JSON.")
    ] = None,
) -> None:
    """Run the daemon until SIGTERM or Ctrl-C. SIGHUP reloads the configuration."""
    import asyncio

    hang_up, too_early = getattr(signal, "SIGHUP", None), []  # Windows has none
    if hang_up is not None:
        signal.signal(hang_up, lambda *_: too_early.append(True))
    reread = partial(load_settings, config, live=True)
    settings = reread()
    configure_logging(as_json=log_format is LogFormat.JSON if log_format else not sys.stderr.isatty())

    from agent.daemon import Daemon

    sys.setswitchinterval(0.0005)  # or the store's thread holds up the event loop by 5 ms at every turn

    async def serve(stop: asyncio.Event) -> None:
        daemon = Daemon(settings, called=str(config), reread=reread)
        if hang_up is not None:
            asyncio.get_running_loop().add_signal_handler(hang_up, daemon.reload_wanted.set)
        if too_early:
            daemon.reload_wanted.set()
        await daemon.run(stop)

    run_until_signalled(serve)
