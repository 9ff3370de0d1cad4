"""Loads and saves the engine's snapshots, and appends to the journal. Every call blocks."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from functools import cache, partial
from typing import Any

import sqlalchemy as sa

from agent.config.store_settings import Place
from agent.core.reports import AlarmState, Event
from agent.engine import Snapshot
from agent.store import alarm_rows, schema
from agent.store.codec import loaded_time, stored_time
from agent.store.database import DisconnectedError, StoreError
from agent.store.journal import LastSeen
from agent.store.places import database_at
from agent.store.rows import Part, Row

Outbox = Mapping[str, Mapping[str, Any]]
"""Each channel's items, which are saved as named tuples and read as dictionaries."""


def read_snapshot(place: Place) -> Snapshot:
    """What a store holds; nothing, if there is none yet."""
    database = database_at(place)
    if (engine := database.open_for_reading()) is None:
        return Snapshot()
    try:
        with database.reading(engine) as connection:
            own = partial(_rows_of, connection, database.daemon)
            assets = {
                (family, head["owner"]): layout.load(head, partial(own, head["owner"]))
                for family, layout in schema.LAYOUTS.items()
                for head in own(None, layout.heads)
            }
            return Snapshot(assets, {row["name"]: alarm_rows.load_state(row) for row in own(None, schema.alarms)})
    finally:
        engine.dispose()


def read_outbox(place: Place) -> Outbox:
    database = database_at(place)
    if (engine := database.open_for_reading()) is None:
        return {}
    outbox: dict[str, dict[str, Any]] = {}
    try:
        with database.reading(engine) as connection:
            for row in _rows_of(connection, database.daemon, None, schema.outbox):
                outbox.setdefault(row["owner"], {})[row["item"]] = row["content"]
    finally:
        engine.dispose()
    return outbox


def _rows_of(connection: sa.Connection, daemon: str, owner: str | None, table: sa.Table) -> Sequence[Row]:
    query = table.select().where(table.c.daemon == daemon).order_by(*table.primary_key)
    query = query if owner is None else query.where(table.c.owner == owner)
    return [dict(row) for row in connection.execute(query).mappings()]


def _parts(snapshot: Snapshot, outbox: Outbox) -> Iterator[tuple[str, Part]]:
    """Each with its owner."""
    for (family, owner), memory in snapshot.assets.items():
        yield from ((owner, part) for part in schema.LAYOUTS[family].parts(memory))
    for channel, items in outbox.items():
        yield channel, Part(schema.outbox, items, lambda item: {"content": item._asdict()})


_OWN = sa.bindparam("own", type_=sa.Text)
_COUNT_SAVE = schema.daemons.update().where(schema.daemons.c.daemon == _OWN).values(saves=schema.daemons.c.saves + 1)
_SAVES = sa.select(schema.daemons.c.saves).where(schema.daemons.c.daemon == _OWN)


@cache
def _insert(table: sa.Table) -> sa.Insert:
    """Building a statement costs more than running it."""
    return table.insert()


@cache
def _delete(table: sa.Table, keys: int) -> sa.Delete:
    """By the first columns of the primary key, as the parameters key0, key1 and so on."""
    columns = list(table.primary_key)[:keys]
    return table.delete().where(*(column == sa.bindparam(f"key{n}") for n, column in enumerate(columns)))


class Store:
    """The writing side. While it exists, no other process writes this daemon's rows."""

    def __init__(self, place: Place, *, at_once: bool = True) -> None:
        """Without `at_once` it is claimed if that can be done, and opened or made by the first write."""
        self.place = place
        self._database = database_at(place)
        self._daemon = self._database.daemon
        self._saved: dict[tuple[str, str], Mapping[Any, Any]] = {}
        self._saved_alarms: dict[str, AlarmState] = {}
        self._in_doubt: tuple[int, Sequence[Event]] = (0, ())
        """The number and the events of a save whose commit went unanswered."""
        self._journalled: dict[int, Event] = {}
        """The events of such a save that has turned out to be there."""
        self._is_claimed = False
        try:
            with suppress(*(() if at_once else (StoreError,))):
                self._database.claim()
                self._is_claimed = True
            if at_once:
                self.save(Snapshot())
        except BaseException:
            self.close()
            raise

    def load(self) -> Snapshot:
        """As `read_snapshot`, before the first save. That then leaves out most of what has not changed."""
        snapshot = read_snapshot(self.place)
        for owner, part in _parts(snapshot, {}) if self._is_claimed else ():
            if part.is_read_whole:
                self._saved[part.table.name, owner] = part.items
        return snapshot

    def save(
        self,
        snapshot: Snapshot,
        events: Iterable[Event] = (),
        seen: LastSeen | None = None,
        outbox: Outbox | None = None,
    ) -> None:
        """Write all of it or none. Assets, alarms and channels that are not given keep their rows."""
        events = list(events)
        try:
            self._save(snapshot, events, seen, outbox or {})
        except DisconnectedError:  # a server that has restarted since the last write is no failing store
            self._save(snapshot, events, seen, outbox or {})

    def oldest_to_keep(self, most_entries: int) -> float:
        """The time from which on the journal has no more entries than this, but for those of that very instant."""
        journal = schema.journal
        newest = sa.select(journal.c.time).where(journal.c.daemon == self._daemon).order_by(journal.c.time.desc())
        with self.writing() as connection:
            found = connection.scalar(newest.offset(most_entries - 1).limit(1))
        return loaded_time(found) if found else 0.0

    def prune(self, before: float, most: int) -> int:
        """Delete old journal entries. Returns how many."""
        journal = schema.journal
        old = sa.select(journal.c.id).where(journal.c.daemon == self._daemon, journal.c.time < stored_time(before))
        with self.writing() as connection:
            return connection.execute(journal.delete().where(journal.c.id.in_(old.limit(most)))).rowcount

    def writing(self) -> AbstractContextManager[sa.Connection]:
        return self._database.writing()

    def close(self) -> None:
        self._database.close()

    def _save(self, snapshot: Snapshot, events: Sequence[Event], seen: LastSeen | None, outbox: Outbox) -> None:
        written = {}
        # After a failure nothing is assumed of the rows, since the write may have gone through.
        saved, saved_alarms, self._saved, self._saved_alarms = self._saved, self._saved_alarms, {}, {}
        with self.writing() as connection:
            number = self._count_save(connection, seen)
            for owner, part in _parts(snapshot, outbox):
                self._write_part(connection, owner, part, saved.get((part.table.name, owner)))
                written[part.table.name, owner] = part.items
            changed = {name: state for name, state in snapshot.alarms.items() if saved_alarms.get(name) != state}
            self._write_alarms(connection, changed)
            if self._in_doubt[0] < number:
                self._journalled |= {id(event): event for event in self._in_doubt[1]}
            if entries := [alarm_rows.journal_row(event) for event in events if id(event) not in self._journalled]:
                connection.execute(_insert(schema.journal), [{"daemon": self._daemon, **row} for row in entries])
            self._in_doubt = (number, events)
        saved.update(written)
        saved_alarms.update(changed)
        self._saved, self._saved_alarms, self._in_doubt, self._journalled = saved, saved_alarms, (0, ()), {}

    def _count_save(self, connection: sa.Connection, seen: LastSeen | None) -> int:
        signs = {"seen": stored_time(seen.time or 0.0), "running": seen.running} if seen else {}
        if not connection.execute(_COUNT_SAVE, {"own": self._daemon, **signs}).rowcount:
            connection.execute(_insert(schema.daemons), {"daemon": self._daemon, "saves": 1, "running": False, **signs})
        return int(connection.execute(_SAVES, {"own": self._daemon}).scalar_one())

    def _write_alarms(self, connection: sa.Connection, states: Mapping[str, AlarmState]) -> None:
        if states:
            connection.execute(_delete(schema.alarms, 2), [{"key0": self._daemon, "key1": name} for name in states])
            rows = [{"daemon": self._daemon, **alarm_rows.state_row(name, state)} for name, state in states.items()]
            connection.execute(_insert(schema.alarms), rows)

    def _write_part(self, connection: sa.Connection, owner: str, part: Part, saved: Mapping[Any, Any] | None) -> None:
        table, own = part.table, {"key0": self._daemon, "key1": owner}
        if saved is None and part.keyed_by_content:
            daemon, its_owner, key_column = table.primary_key
            there = connection.scalars(sa.select(key_column).where(daemon == self._daemon, its_owner == owner))
            saved = {key: part.items.get(key) for key in there}
        changed = [key for key, item in part.items.items() if saved is None or saved.get(key) != item]
        if saved is not None and not changed and len(saved) == len(part.items):
            return
        key_names = [column.name for column in table.primary_key][2:]
        if saved is None or not key_names:
            connection.execute(_delete(table, 2), own)
        elif stale := [*(saved.keys() - part.items.keys()), *(key for key in changed if key in saved)]:
            connection.execute(_delete(table, 3), [{**own, "key2": part.to_key(key)} for key in stale])
        head = {"daemon": self._daemon, "owner": owner}
        rows = [
            head | dict.fromkeys(key_names, part.to_key(key)) | dict(part.to_row(part.items[key])) for key in changed
        ]
        if rows:
            connection.execute(_insert(table), rows)
