"""Loads and saves the engine's snapshots, and appends to the journal. Every call blocks."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import sqlalchemy as sa

from agent.core.errors import PlantwatchError
from agent.core.reports import AlarmState, Event
from agent.engine import Snapshot
from agent.store import alarm_rows, machine_rows, regulator_rows, schema, tag_rows
from agent.store.database import cause_of, open_for_reading, open_for_writing, unreadable
from agent.store.rows import Part, Row, RowsOf


class _Family(NamedTuple):
    heads: sa.Table
    parts: Callable[[Any], list[Part]]
    load: Callable[[Row, RowsOf], object]


_FAMILIES = {
    "Machines": _Family(schema.machines, machine_rows.parts, machine_rows.load),
    "Regulators": _Family(schema.regulators, regulator_rows.parts, regulator_rows.load),
    "Tags": _Family(schema.tags, partial(tag_rows.parts, schema.tags), tag_rows.load),
    "States": _Family(schema.plant_states, partial(tag_rows.parts, schema.plant_states), tag_rows.load),
}


class StoreError(PlantwatchError):
    """A write failed, and left the store as it was."""


def read_snapshot(path: Path) -> Snapshot:
    """What a store holds; nothing, if there is none yet."""
    if not path.exists():
        return Snapshot()
    engine = open_for_reading(path)
    try:
        with engine.begin() as connection:
            assets = {
                (family, head["owner"]): codec.load(dict(head), partial(_rows_of, connection, head["owner"]))
                for family, codec in _FAMILIES.items()
                for head in connection.execute(codec.heads.select()).mappings().all()
            }
            rows = connection.execute(schema.alarms.select()).mappings()
            alarms = {row["name"]: alarm_rows.load_state(dict(row)) for row in rows}
            return Snapshot(assets, alarms)
    except (sa.exc.SQLAlchemyError, ValueError, KeyError, TypeError) as error:
        raise unreadable(path, cause_of(error)) from None
    finally:
        engine.dispose()


def _rows_of(connection: sa.Connection, owner: str, table: sa.Table) -> Sequence[Row]:
    query = table.select().where(table.c.owner == owner).order_by(*table.primary_key)
    return [dict(row) for row in connection.execute(query).mappings()]


class Store:
    """The writing side. The caller holds `exclusive_use`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self._engine = open_for_writing(path)
        except sa.exc.SQLAlchemyError as error:
            raise StoreError(f"cannot open the store {path} for writing: {cause_of(error)}") from None
        self._saved: dict[tuple[str, str], Mapping[Any, Any]] = {}
        self._saved_alarms: Mapping[str, AlarmState] = {}

    def save(self, snapshot: Snapshot, events: Iterable[Event] = ()) -> None:
        """Write all of it or none. Assets that the snapshot lacks keep their rows."""
        written = {}
        try:
            with self._engine.begin() as connection:
                for (family, owner), memory in snapshot.assets.items():
                    for part in _FAMILIES[family].parts(memory):
                        _write_part(connection, owner, part, self._saved.get((part.table.name, owner)))
                        written[part.table.name, owner] = part.items
                self._write_alarms(connection, snapshot.alarms)
                if entries := [alarm_rows.journal_row(event) for event in events]:
                    connection.execute(schema.journal.insert(), entries)
        except sa.exc.SQLAlchemyError as error:
            raise StoreError(f"cannot write to the store {self.path}: {cause_of(error)}") from None
        self._saved |= written
        self._saved_alarms = {**self._saved_alarms, **snapshot.alarms}

    def close(self) -> None:
        self._engine.dispose()

    def _write_alarms(self, connection: sa.Connection, states: Mapping[str, AlarmState]) -> None:
        rows = [
            alarm_rows.state_row(name, state) for name, state in states.items() if self._saved_alarms.get(name) != state
        ]
        if rows:
            stale = schema.alarms.delete().where(schema.alarms.c.name == sa.bindparam("key"))
            connection.execute(stale, [{"key": row["name"]} for row in rows])
            connection.execute(schema.alarms.insert(), rows)


def _write_part(connection: sa.Connection, owner: str, part: Part, saved: Mapping[Any, Any] | None) -> None:
    table = part.table
    key_columns = list(table.primary_key)[1:]
    own_rows = table.delete().where(table.c.owner == owner)
    changed = [key for key, item in part.items.items() if saved is None or saved.get(key) != item]
    if saved is None or (changed and not key_columns):
        connection.execute(own_rows)
    elif stale := [*(saved.keys() - part.items.keys()), *(key for key in changed if key in saved)]:
        keys = [{"key": part.to_key(key)} for key in stale]
        connection.execute(own_rows.where(key_columns[0] == sa.bindparam("key")), keys)
    rows = [
        {"owner": owner, **{column.name: part.to_key(key) for column in key_columns}, **part.to_row(part.items[key])}
        for key in changed
    ]
    if rows:
        connection.execute(table.insert(), rows)
