"""Copies one daemon's store, as it is at one instant, to an SQLite file and back. Every call blocks."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import sqlalchemy as sa

from agent.config.store_settings import Place
from agent.core.errors import InputError, PlantwatchError
from agent.store import schema
from agent.store.places import check_whole, database_at
from agent.store.sqlite import SqliteFile
from agent.store.store import Store, read_snapshot

_ROWS_AT_ONCE = 5000


def back_up(place: Place, target: Path) -> None:
    """`target` appears only once it is whole and has been read back."""
    _opened(place).dispose()
    try:
        with TemporaryDirectory(prefix=".plantwatch-", dir=target.parent) as folder:
            copy = Path(folder, "backup.db")
            if isinstance(place, Path):
                with closing(SqliteFile(place).connect_to_read()) as source, closing(sqlite3.connect(copy)) as sink:
                    source.backup(sink)
            else:
                copy_store(place, copy)
            try:
                check_whole(copy)
                read_snapshot(copy)
            except InputError as error:
                raise InputError(f"no backup was made: {str(error).replace(str(copy), str(place))}") from None
            with copy.open("rb+") as file:
                os.fsync(file.fileno())
            copy.replace(target)
    except (OSError, sqlite3.Error) as error:
        raise PlantwatchError(
            f"cannot write the backup {target}: {getattr(error, 'strerror', None) or error}"
        ) from None


def copy_store(source: Place, target: Place) -> None:
    """In one transaction, into a store that holds nothing."""
    check_whole(source)
    engine, origin, daemon = _opened(source), database_at(source), database_at(target).daemon
    tables = [table for table in schema.metadata.sorted_tables if table is not schema.daemons]
    try:
        with origin.reading(engine) as reader, closing(Store(target)) as store, store.writing() as writer:
            if any(writer.execute(table.select().where(table.c.daemon == daemon).limit(1)).first() for table in tables):
                mend = "move it away first" if isinstance(target, Path) else "give the daemon a new [store] name"
                raise InputError(f"the store {target} is not empty, and is left as it is; {mend}")
            for table in tables:
                columns = [column for column in table.columns if column.name not in ("daemon", "id")]
                rows = sa.select(*columns).where(table.c.daemon == origin.daemon).order_by(*table.primary_key)
                for part in reader.execute(rows.execution_options(yield_per=_ROWS_AT_ONCE)).mappings().partitions():
                    writer.execute(table.insert().values(daemon=daemon), [dict(row) for row in part])
    finally:
        engine.dispose()


def _opened(place: Place) -> sa.Engine:
    if (engine := database_at(place).open_for_reading()) is None:
        raise InputError(f"there is no store at {place}")
    return engine
