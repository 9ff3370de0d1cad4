"""The `plantwatch` command. A command's module is imported only when it runs, and imports what is slow only then."""

import gc
import os
import sys
from typing import Annotated, ClassVar

import typer

from agent.cli.loading import LazyGroup
from agent.core.errors import InputError, PlantwatchError

COMMANDS = {
    "demo": "demo",
    "init": "init",
    "check": "check",
    "run": "run",
    "watch": "watch",
    "health": "health",
    "backup": "backup",
    "restore": "backup",
    "trust": "trust",
    "user": "user",
    "export": "export",
    "sim": "sim",
    "learn": "learn",
    "replay": "replay",
    "compare": "compare",
    "coverage": "coverage",
    "drafts": "drafts",
    "tune": "tune",
    "metrics": "metrics",
    "report": "report",
    "agents": "agents",
    "regulators": "regulators",
    "pairs": "pairs",
    "teach": "operate",
    "baseline": "operate",
    "ack": "operate",
    "reset": "operate",
    "shelve": "operate",
    "service": "operate",
    "counter": "operate",
    "state": "operate",
    "enter": "operate",
}
"""Each command with its module, in the order of `--help`."""


class _Plantwatch(LazyGroup):
    modules = COMMANDS
    settings: ClassVar = {"enter": {"ignore_unknown_options": True}}  # so that a value can be negative


app = typer.Typer(
    cls=_Plantwatch, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"plantwatch {version('plantwatch')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print it.")] = False,
) -> None:
    """Learns from PLC tags how machines, processes and regulators behave, and publishes alarms over OPC UA."""


def main() -> None:
    gc.set_threshold(50_000)  # by default, a tenth of a short command's time goes on searching its imports for garbage
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a tag's name must not crash a narrow console
    try:
        app(prog_name="plantwatch")
    except PlantwatchError as error:
        print(f"plantwatch: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    finally:
        gc.freeze()  # and as much again on the way out
