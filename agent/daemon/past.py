"""What the daemon reads back from its journal. Every call blocks."""

import time
from contextlib import closing
from typing import NamedTuple

from agent.config.store_settings import Place
from agent.core.reports import JournalPage, JournalQuery, Notice
from agent.core.text import span_text
from agent.store.journal import Journal
from agent.store.places import has_store
from agent.tuning import live


class Past(NamedTuple):
    since: float
    """From when on `raises` are complete."""
    raises: list[tuple[float, str]]
    absence: list[Notice]
    """The time in which the daemon did not run, as a gap."""


def read_past(place: Place) -> Past:
    now = time.time()
    if not has_store(place):
        return Past(now, [], [])
    with closing(Journal(place)) as journal:
        (first, raises), (seen, running) = journal.raises_since(now - live.WINDOW), journal.last_seen()
    how = "had crashed, been killed or lost its power" if running else "was stopped"
    absence = [Notice(now, "System", f"gap in all data {span_text(seen, now)}: the daemon {how}")] if seen else []
    return Past(first or now, raises, absence)


def read_page(place: Place, query: JournalQuery) -> JournalPage:
    if not has_store(place):
        return []
    with closing(Journal(place)) as journal:
        return journal.page(query)
