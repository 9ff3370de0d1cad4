"""Arguments that several commands share."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from agent.config.rules import suggestion
from agent.config.values import parse_duration
from agent.core.errors import InputError

ConfigPath = Annotated[Path, typer.Argument(metavar="CONFIG", help="The TOML configuration.")]
HistoryPaths = Annotated[list[Path], typer.Argument(metavar="FILE...", help="History, as CSV or xlsx.")]
OutputPath = Annotated[Path | None, typer.Option("--output", "-o", help="Write to this file, not to standard output.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")]


def duration(text: str, option: str) -> float:
    """Seconds. On the command line a bare number is seconds too."""
    try:
        return parse_duration(f"{text}s" if text.replace(".", "", 1).isdecimal() else text)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def require_known(name: str, known: Iterable[str], kind: str, config: Path) -> None:
    names = list(known)
    if name not in names:
        hint = suggestion(name, names) or (f"; it has {', '.join(names)}" if names else "")
        raise InputError(f"{config} has no {kind} named {name!r}{hint}")
