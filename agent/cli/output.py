"""Results on standard output; remarks and progress on standard error."""

import json
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from agent.core.reports import AlarmEvent, Event, Transition
from agent.core.text import iso_time, listing

if TYPE_CHECKING:
    from agent.engine import Engine
    from agent.history.reader import HistoryFile


def remark(text: str) -> None:
    print(text, file=sys.stderr)


def print_json(content: Mapping[str, object]) -> None:
    print(json.dumps(content, allow_nan=False))


def event_line(event: AlarmEvent) -> str:
    text = event.message if event.after.active or event.state is Transition.CLEARED else event.cause
    return f"{iso_time(event.time)}  {event.state:<7}  {event.alarm}  {text}"


def remark_left_out(names: Sequence[str]) -> None:
    if names:
        remark(f"{listing(names, 10)}: left out, as no file has the columns")


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    lines = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(len(line[at]) for line in lines) for at in range(len(header))]
    for line in lines:
        print("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())


def run_with_progress(engine: "Engine", files: "Sequence[HistoryFile]") -> Iterator[Event]:
    """Run the files through the engine under progress bars, then say how each was understood."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    from agent.offline import run_history

    console = Console(stderr=True)
    # Output for a pipe must not be drawn into the terminal above the bars.
    with Progress(
        console=console, transient=True, redirect_stdout=sys.stdout.isatty(), disable=not console.is_terminal
    ) as bars:
        tasks = {file: bars.add_task(escape(file.path.name), total=file.text.size) for file in files}
        yield from run_history(engine, files, lambda file: bars.update(tasks[file], completed=file.text.position))
    for file in files:
        remark(file.summary())
