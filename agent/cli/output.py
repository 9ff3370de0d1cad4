"""Results on standard output; remarks and progress on standard error."""

import json
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from agent.core.errors import InputError
from agent.core.reports import AlarmEvent, Event, Transition
from agent.core.text import iso_time

if TYPE_CHECKING:
    from agent.engine import Engine
    from agent.history.skipping import Skipping
    from agent.offline.history import History


def remark(text: str) -> None:
    print(text, file=sys.stderr)


@contextmanager
def opened_output(path: Path | None, *, spreadsheet: bool = False) -> Iterator[TextIO]:
    """Always UTF-8. A file appears whole or not at all; one for a spreadsheet has the mark that Excel needs."""
    if path is None:
        if hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(encoding="utf-8")
        yield sys.stdout
        return
    # A device such as /dev/stdout cannot be replaced.
    draft = path if path.exists() and not path.is_file() else path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with draft.open("w", encoding="utf-8-sig" if spreadsheet else "utf-8", newline="") as out:
            yield out
        if draft != path:
            draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        if draft != path:
            with suppress(OSError):
                draft.unlink()


def print_json(content: Mapping[str, object]) -> None:
    print(json.dumps(content, allow_nan=False))


def event_line(event: AlarmEvent) -> str:
    text = event.message if event.after.active or event.state is Transition.CLEARED else event.cause
    return f"{iso_time(event.time)}  {event.state:<7}  {event.alarm}  {text}"


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    lines = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(len(line[at]) for line in lines) for at in range(len(header))]
    for line in lines:
        print("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())


def run_with_progress(
    engine: "Engine", files: "Sequence[History]", skipping: "Skipping | None" = None
) -> Iterator[Event]:
    """Run the files through the engine under progress bars, then say how each was understood."""
    from agent.offline.replay import how_files_were_read, run_history

    with _progress_bars(files) if sys.stderr.isatty() else nullcontext(lambda _: None) as show:
        yield from run_history(engine, files, show, skipping)
    for line in how_files_were_read(files, skipping):
        remark(line)


@contextmanager
def _progress_bars(files: "Sequence[History]") -> "Iterator[Callable[[History], None]]":
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    # Output for a pipe must not be drawn into the terminal above the bars.
    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()) as bars:
        tasks = {file: bars.add_task(escape(file.path.name), total=1.0) for file in files}
        yield lambda file: bars.update(tasks[file], completed=file.progress)
