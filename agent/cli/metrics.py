from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer

from agent.cli.arguments import AsJson, From, To, moment
from agent.cli.output import print_json, print_table, remark
from agent.cli.reading import Reading, reads_history
from agent.config.plan import pattern_of
from agent.core.errors import InputError
from agent.core.text import counted, duration_text, iso_time, printable

if TYPE_CHECKING:
    from agent.tuning.metrics import Metrics

Texts = list[str] | None


@reads_history
def metrics(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Exported alarm logs, stores, or configurations.")
    ],
    reading: Reading,
    as_json: AsJson = False,
    earliest: From = None,
    latest: To = None,
    only: Annotated[
        Texts, typer.Option(metavar="PATTERN", help="One operator's alarms, as in 'Press*'. Repeatable.")
    ] = None,
    alarm_column: Annotated[Texts, typer.Option(metavar="NAME", help="What names an alarm. Repeatable.")] = None,
    state_column: Annotated[str | None, typer.Option(metavar="NAME", help="What says raised or cleared.")] = None,
    end_column: Annotated[str | None, typer.Option(metavar="NAME", help="When each alarm ended.")] = None,
    raised: Annotated[Texts, typer.Option(metavar="TEXT", help="A state that raises an alarm. Repeatable.")] = None,
    cleared: Annotated[Texts, typer.Option(metavar="TEXT", help="A state that ends one. Repeatable.")] = None,
) -> None:
    """Judge an alarm system against the targets of EEMUA 191 and ISA-18.2, and name its worst alarms."""
    from agent.alarm_logs import read_logs
    from agent.history.alarm_log import LogColumns
    from agent.tuning.metrics import measure

    given = LogColumns(alarm_column or (), state_column, end_column, raised or (), cleared or ())
    log, how = read_logs(files, reading.over, given, remark)
    if only:
        log.occurrences = [each for each in log.occurrences if any(pattern_of(text).match(each.alarm) for text in only)]
    start, end = moment(earliest, "--from", how.timezone), moment(latest, "--to", how.timezone)
    if start is not None and end is not None and start >= end:
        raise InputError("--from must be before --to")
    first = log.occurrences[0].start if log.occurrences else 0.0
    offset = datetime.fromtimestamp(first, ZoneInfo(how.timezone)).utcoffset()
    found = measure(log, start, end, offset.total_seconds() if offset else 0.0)
    if as_json:
        print_json(found.as_json())
    else:
        _print(found)


def _print(found: "Metrics") -> None:
    if not found.count:
        print("no alarm was raised")
        return
    span = f"from {iso_time(found.start)} to {iso_time(found.end)} ({duration_text(found.end - found.start)})"
    print(f"{counted(found.count, 'alarm')} of {counted(found.alarms, 'kind')}, {span}\n")
    words = {True: "met", False: "MISSED", None: "-"}
    print_table(
        ("metric", "value", "target", ""), [(*map(printable, each[:3]), words[each.met]) for each in found.verdicts()]
    )
    print()
    rows = [
        (
            printable(each.alarm[:60]),
            f"{each.raised:,}",
            f"{each.share:.1%}",
            f"{each.chatter_index:.3f}",
            printable(each.mend),
        )
        for each in found.worst
    ]
    print_table(("worst alarms", "count", "share", "chatter", "mend"), rows)
