"""Reads the journal, also while a daemon writes it. Every call blocks."""

from collections.abc import Iterator
from pathlib import Path

import sqlalchemy as sa

from agent.core.reports import Event, JournalPage, JournalQuery
from agent.core.text import to_datetime
from agent.store import alarm_rows
from agent.store.database import cause_of, open_for_reading, unreadable
from agent.store.schema import journal


class Journal:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._engine = open_for_reading(path)

    def close(self) -> None:
        self._engine.dispose()

    def page(self, query: JournalQuery) -> JournalPage:
        order = (journal.c.time, journal.c.id)
        select = journal.select().order_by(*(each.desc() if query.backwards else each for each in order))
        for bound, test in ((query.earliest, journal.c.time.__ge__), (query.latest, journal.c.time.__le__)):
            if bound is not None:
                select = select.where(test(to_datetime(bound).replace(tzinfo=None)))
        if query.after is not None:
            mark = sa.tuple_(
                sa.literal(to_datetime(query.after[0]).replace(tzinfo=None), sa.DateTime), sa.literal(query.after[1])
            )
            select = select.where(sa.tuple_(*order) < mark if query.backwards else sa.tuple_(*order) > mark)
        if query.sources is not None:
            select = select.where(journal.c.source.in_(query.sources))
        try:
            with self._engine.begin() as connection:
                rows = connection.execute(select.limit(query.size)).mappings().all()
            return [(row["id"], alarm_rows.load_event(dict(row))) for row in rows]
        except (sa.exc.SQLAlchemyError, ValueError, KeyError, TypeError) as error:
            raise unreadable(self._path, cause_of(error)) from None

    def events(self, earliest: float | None = None, latest: float | None = None) -> Iterator[Event]:
        """In time order, a page at a time."""
        query = JournalQuery(earliest, latest)
        while page := self.page(query):
            yield from (event for _, event in page)
            query = query._replace(after=(page[-1][1].time, page[-1][0]))
