"""The journal as CSV that is safe to open in a spreadsheet."""

import csv
from collections.abc import Iterable
from typing import TextIO

from agent.core.reports import AlarmEvent, Event
from agent.core.text import as_cell, iso_time


def write_journal(events: Iterable[Event], out: TextIO) -> None:
    # Quoting every cell keeps a spreadsheet that splits at semicolons from finding a formula behind one.
    writer = csv.writer(out, lineterminator="\n", quoting=csv.QUOTE_ALL)
    writer.writerow(("time", "source", "state", "severity", "message", "cause", "user", "comment"))
    for event in events:
        if isinstance(event, AlarmEvent):
            cells = (
                event.alarm,
                event.state.value,
                str(event.severity),
                event.message,
                event.cause,
                event.user,
                event.comment,
            )
        else:
            cells = (event.source, "notice", "", event.message, "", event.user, "")
        writer.writerow((iso_time(event.time), *map(as_cell, cells)))
