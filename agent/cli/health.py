import asyncio
import logging
from typing import Annotated

import typer

from agent.cli.reach import PasswordFile, RunningDaemon, Target, UserName
from agent.cli.runtime import configure_logging
from agent.core.errors import PlantwatchError
from agent.core.system_alarms import SYSTEM_ALARMS
from agent.core.text import printable

_PATIENCE = 5.0


def health(
    daemon: Target,
    strict: Annotated[bool, typer.Option("--strict", help="Fail also while a System alarm is active.")] = False,
    user: UserName = None,
    password_file: PasswordFile = None,
) -> None:
    """Succeed if the daemon answers and its engine makes progress, and list its own troubles."""
    configure_logging(logging.ERROR)
    troubles = asyncio.run(_troubles(RunningDaemon(daemon, user, password_file, _PATIENCE)))
    print("alive", *troubles, sep="\n")
    if strict and troubles:
        raise typer.Exit(1)


async def _troubles(daemon: RunningDaemon) -> list[str]:
    async with daemon.reached() as remote:
        first = await remote.read("System.Heartbeat")
        try:
            async with asyncio.timeout(_PATIENCE):
                while await remote.read("System.Heartbeat") == first:
                    await asyncio.sleep(0.1)
        except TimeoutError:
            raise PlantwatchError(f"the daemon at {daemon.url} answers, but its heartbeat has stopped") from None
        paths = [f"Alarms.{spec.name}.{part}" for spec in SYSTEM_ALARMS for part in ("Active", "Message")]
        values = [value for value, _ in await remote.read_many(paths)]
    shown = zip(SYSTEM_ALARMS, values[::2], values[1::2], strict=True)
    return [f"{spec.name}: {printable(str(message))}" for spec, active, message in shown if active]
