"""Reads the journal, also while a daemon writes it. Every call blocks."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

import sqlalchemy as sa

from agent.core.errors import InputError
from agent.core.reports import Event, JournalPage, JournalQuery, Transition
from agent.core.text import to_datetime
from agent.store import alarm_rows
from agent.store.database import cause_of, open_for_reading, unreadable
from agent.store.schema import journal

_MOST_RAISES = 100_000


class Journal:
    def __init__(self, path: Path) -> None:
        if not path.exists():
            raise InputError(f"there is no store at {path} yet; `plantwatch run` and `learn` make it")
        self._path = path
        self._engine = open_for_reading(path)

    def close(self) -> None:
        self._engine.dispose()

    def page(self, query: JournalQuery) -> JournalPage:
        order = (journal.c.time, journal.c.id)
        select = journal.select().order_by(*(each.desc() if query.backwards else each for each in order))
        for bound, test in ((query.earliest, journal.c.time.__ge__), (query.latest, journal.c.time.__le__)):
            if bound is not None:
                select = select.where(test(_stored(bound)))
        if query.after is not None:
            mark = sa.tuple_(sa.literal(_stored(query.after[0]), sa.DateTime), sa.literal(query.after[1]))
            select = select.where(sa.tuple_(*order) < mark if query.backwards else sa.tuple_(*order) > mark)
        if query.sources is not None:
            select = select.where(journal.c.source.in_(query.sources))
        with self._reading() as connection:
            rows = connection.execute(select.limit(query.size)).mappings().all()
            return [(row["id"], alarm_rows.load_event(dict(row))) for row in rows]

    def raises_since(self, earliest: float) -> tuple[float | None, list[tuple[float, str]]]:
        """The time of the journal's first entry, and the latest raises with their alarms."""
        raised = (journal.c.state == Transition.RAISED.value, journal.c.time >= _stored(earliest))
        select = sa.select(journal.c.time, journal.c.source).where(*raised).order_by(journal.c.time.desc())
        with self._reading() as connection:
            first = connection.scalar(sa.select(sa.func.min(journal.c.time)))
            rows = connection.execute(select.limit(_MOST_RAISES)).all()
        raises = [(time.replace(tzinfo=UTC).timestamp(), alarm) for time, alarm in reversed(rows)]
        return raises[0][0] if len(raises) == _MOST_RAISES else first and first.replace(tzinfo=UTC).timestamp(), raises

    def events(self, earliest: float | None = None, latest: float | None = None) -> Iterator[Event]:
        """In time order, up to and not including `latest`."""
        query = JournalQuery(earliest, None if latest is None else latest - 1e-6)
        while page := self.page(query):
            yield from (event for _, event in page)
            query = query._replace(after=(page[-1][1].time, page[-1][0]))

    @contextmanager
    def _reading(self) -> Iterator[sa.Connection]:
        try:
            with self._engine.begin() as connection:
                yield connection
        except (sa.exc.SQLAlchemyError, ValueError, KeyError, TypeError) as error:
            raise unreadable(self._path, cause_of(error)) from None


def _stored(time: float) -> datetime:
    return to_datetime(time).replace(tzinfo=None)
