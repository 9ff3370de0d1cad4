"""Operator commands. They reach the running daemon over OPC UA."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from agent.cli.runtime import configure_logging
from agent.config.load import load_settings
from agent.config.values import check_endpoint
from agent.core.errors import InputError
from agent.core.stream import Action

Target = Annotated[str, typer.Argument(metavar="CONFIG-OR-URL", help="The daemon's configuration, or its address.")]


class Teaching(StrEnum):
    ACCEPT = "accept"
    FAULT = "fault"
    FORGET = "forget"
    LEARN = "learn"
    WATCH = "watch"
    RELEARN = "relearn"


# The action, and what its argument is.
_TEACHINGS = {
    Teaching.ACCEPT: (Action.ACCEPT_AS_NORMAL, None),
    Teaching.FAULT: (Action.MARK_AS_FAULT, "the fault's name"),
    Teaching.FORGET: (Action.FORGET, "an agent's number"),
    Teaching.LEARN: (Action.LEARN, None),
    Teaching.WATCH: (Action.WATCH, None),
    Teaching.RELEARN: (Action.RELEARN, None),
}


def teach(
    daemon: Target,
    machine: str,
    what: Teaching,
    argument: Annotated[str | None, typer.Argument(help="The fault's name, or the agent's number.")] = None,
) -> None:
    """Teach a machine of the running daemon.

    \b
    accept       the last episode was normal
    fault NAME   report the last episode by this name from now on
    forget N     forget one agent
    learn        resume learning, on top of what is known
    watch        end learning now
    relearn      forget every agent, and learn from nothing
    """
    action, needs = _TEACHINGS[what]
    if (needs is None) != (argument is None):
        raise InputError(f"`{what}` takes {needs or 'no further argument'}")
    _call(daemon, f"Machines.{machine}", action, *([] if argument is None else [argument]))


def baseline(
    daemon: Target, regulator: str, reason: Annotated[str, typer.Option(help="For the journal.")] = ""
) -> None:
    """Begin a new baseline for a regulator of the running daemon, after an overhaul. The old one is kept."""
    _call(daemon, f"Regulators.{regulator}", Action.NEW_BASELINE, reason)


def ack(daemon: Target, alarm: str) -> None:
    """Acknowledge an alarm of the running daemon."""
    _call(daemon, "System", Action.ACKNOWLEDGE, alarm)


def reset(daemon: Target, alarm: str) -> None:
    """Reset a latched alarm whose condition has ended."""
    _call(daemon, "System", Action.RESET, alarm)


def shelve(
    daemon: Target,
    alarm: str,
    duration: Annotated[str, typer.Option("--for", help="At most 30d.")] = "1h",
    undo: Annotated[bool, typer.Option("--undo", help="Unshelve it now.")] = False,
) -> None:
    """Hide an alarm for a while."""
    _call(daemon, "System", *((Action.UNSHELVE, alarm) if undo else (Action.SHELVE, alarm, duration)))


def service(daemon: Target, alarm: str, out: Annotated[bool, typer.Option("--out/--in")]) -> None:
    """Take an alarm out of service, or put it back in."""
    _call(daemon, "System", Action.OUT_OF_SERVICE if out else Action.IN_SERVICE, alarm)


def enter(
    daemon: Target,
    tag: str,
    value: Annotated[str | None, typer.Argument(help="A number, or a state's text.")] = None,
    release: Annotated[bool, typer.Option("--release", help="Withdraw the entered value.")] = False,
) -> None:
    """Enter a tag's value by hand."""
    if release == (value is not None):
        raise InputError("give either a value or --release")
    _call(daemon, f"Tags.{tag}", *((Action.RELEASE,) if value is None else (Action.ENTER, value)))


def counter(
    daemon: Target,
    tag: str,
    zero: Annotated[bool, typer.Option("--zero")] = False,
    preset: Annotated[str | None, typer.Option(help="A number, or a duration for a time counter.")] = None,
) -> None:
    """Zero a counter, or change its preset."""
    if not zero and preset is None:
        raise InputError("give --zero, --preset or both")
    if zero:
        _call(daemon, f"Tags.{tag}", Action.ZERO)
    if preset is not None:
        _call(daemon, f"Tags.{tag}", Action.SET_PRESET, preset)


def state(
    daemon: Target, name: str, new: Annotated[str | None, typer.Argument(help="Left out: confirm.")] = None
) -> None:
    """Set a plant state, or confirm the proposed one."""
    _call(daemon, f"States.{name}", *((Action.CONFIRM,) if new is None else (Action.SET_STATE, new)))


def _url_of(daemon: str) -> str:
    if "://" not in daemon:
        server = load_settings(Path(daemon)).server
        if server is None:
            raise InputError(f"{daemon} has no [server] table, so no daemon runs from it")
        return server.url.replace("//0.0.0.0:", "//127.0.0.1:")
    try:
        return check_endpoint(daemon)
    except ValueError as error:
        raise InputError(str(error)) from None


def _call(daemon: str, owner: str, action: Action, *arguments: str) -> None:
    import asyncio

    from agent.ua.remote import connected

    async def call(url: str) -> str:
        async with connected(url) as remote:
            return await remote.call(owner, action, *arguments)

    configure_logging()
    print(asyncio.run(call(_url_of(daemon))))
