"""Reads the journal, also while a daemon writes it. Every call blocks."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import NamedTuple

import sqlalchemy as sa

from agent.config.store_settings import Place
from agent.core.errors import InputError
from agent.core.reports import Event, JournalPage, JournalQuery, Transition
from agent.store import alarm_rows
from agent.store.codec import loaded_time, stored_time
from agent.store.places import database_at
from agent.store.schema import daemons, journal

_MOST_RAISES = 100_000


class LastSeen(NamedTuple):
    time: float | None
    running: bool
    """It has not stopped in good order since."""


class Journal:
    def __init__(self, place: Place) -> None:
        self._database = database_at(place)
        if (engine := self._database.open_for_reading()) is None:
            raise InputError(f"there is no store at {place} yet; `plantwatch run` and `learn` make it")
        self._engine = engine
        self._own = journal.c.daemon == self._database.daemon

    def close(self) -> None:
        self._engine.dispose()

    def page(self, query: JournalQuery) -> JournalPage:
        order = (journal.c.time, journal.c.id)
        select = (
            journal.select().where(self._own).order_by(*(each.desc() if query.backwards else each for each in order))
        )
        for bound, test in ((query.earliest, journal.c.time.__ge__), (query.latest, journal.c.time.__le__)):
            if bound is not None:
                select = select.where(test(stored_time(bound)))
        if query.after is not None:
            mark = sa.tuple_(sa.literal(stored_time(query.after[0]), sa.DateTime), sa.literal(query.after[1]))
            select = select.where(sa.tuple_(*order) < mark if query.backwards else sa.tuple_(*order) > mark)
        if query.sources is not None:
            select = select.where(journal.c.source.in_(query.sources))
        with self._reading() as connection:
            rows = connection.execute(select.limit(query.size)).mappings().all()
            return [(row["id"], alarm_rows.load_event(dict(row))) for row in rows]

    def raises_since(self, earliest: float) -> tuple[float | None, list[tuple[float, str]]]:
        """The time of the journal's first entry, and the latest raises with their alarms."""
        raised = (self._own, journal.c.state == Transition.RAISED.value, journal.c.time >= stored_time(earliest))
        select = sa.select(journal.c.time, journal.c.source).where(*raised).order_by(journal.c.time.desc())
        with self._reading() as connection:
            first = connection.scalar(sa.select(sa.func.min(journal.c.time)).where(self._own))
            rows = connection.execute(select.limit(_MOST_RAISES)).all()
        raises = [(loaded_time(time), alarm) for time, alarm in reversed(rows)]
        return raises[0][0] if len(raises) == _MOST_RAISES else first and loaded_time(first), raises

    def events(self, earliest: float | None = None, latest: float | None = None) -> Iterator[Event]:
        """In time order, up to and not including `latest`."""
        query = JournalQuery(earliest, None if latest is None else latest - 1e-6)
        while page := self.page(query):
            yield from (event for _, event in page)
            query = query._replace(after=(page[-1][1].time, page[-1][0]))

    def daemons(self) -> dict[str, LastSeen]:
        """Every daemon in the database."""
        with self._reading() as connection:
            rows = connection.execute(sa.select(daemons.c.daemon, daemons.c.seen, daemons.c.running)).all()
        return {name: LastSeen(seen and loaded_time(seen), running) for name, seen, running in sorted(rows)}

    def last_seen(self) -> LastSeen:
        return self.daemons().get(self._database.daemon, LastSeen(None, False))

    def _reading(self) -> AbstractContextManager[sa.Connection]:
        return self._database.reading(self._engine)
