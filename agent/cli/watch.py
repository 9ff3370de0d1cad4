from typing import Annotated

import typer

from agent.cli.reach import PasswordFile, RunningDaemon, Target, UserName
from agent.cli.runtime import configure_logging, run_until_signalled

_PATIENCE = 5.0


def watch(
    daemon: Target,
    once: Annotated[bool, typer.Option("--once", help="Print the view once, and end.")] = False,
    user: UserName = None,
    password_file: PasswordFile = None,
) -> None:
    """A live view of the running daemon: its health, alarms, machines, regulators and processes. Ctrl-C ends it."""
    from agent.cli.live_view import follow

    running = RunningDaemon(daemon, user, password_file, _PATIENCE)
    configure_logging()
    run_until_signalled(lambda stop: follow(running, once, stop))
