import asyncio
import sqlite3
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from agent.core.errors import InputError, PlantwatchError
from agent.core.reports import Notice
from agent.engine import Snapshot
from agent.store import schema
from agent.store.database import exclusive_use, open_for_writing
from agent.store.store import Store, read_snapshot
from agent.store.writer import StoreWriter
from tests.press import Press


def query(path, sql):
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        return connection.execute(sql).fetchall()


@pytest.fixture
def path(tmp_path):
    made = tmp_path / "plant 100% #1?.db"
    with closing(Store(made)) as store:
        store.save(Press().learn().rig.engine.snapshot())
    return made


def test_the_migrations_give_todays_schema_in_wal_mode(path):
    engine = open_for_writing(path)
    with engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []
    engine.dispose()
    assert query(path, "PRAGMA journal_mode") == [("wal",)]


def test_agents_are_readable_rows_keyed_by_signal_name(path):
    rows = query(path, "SELECT visits FROM agents WHERE current ->> 'valve' AND current ->> 'out'")
    assert rows == [(40,)]


def test_reading_leaves_the_folder_as_it_was(path):
    before = {each: each.read_bytes() for each in path.parent.iterdir()}
    assert read_snapshot(path).assets
    assert read_snapshot(path.with_name("none.db")) == Snapshot()
    assert {each: each.read_bytes() for each in path.parent.iterdir()} == before


def test_an_asset_that_is_not_configured_keeps_its_rows(path):
    before = read_snapshot(path)
    with closing(Store(path)) as store:
        store.save(Snapshot())
    assert read_snapshot(path) == before


def test_text_stays_text_in_the_journal(path):
    text = "'); DROP TABLE agents; -- %s :name žąsis"
    with closing(Store(path)) as store:
        store.save(Snapshot(), [Notice(0.0, text, text)])
    assert query(path, "SELECT source, message FROM journal") == [(text, text)]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(b"not a database" * 99), "not a database"),
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "malformed"),
        (lambda path: query(path, "DROP TABLE alembic_version"), "another program's"),
        (lambda path: query(path, "UPDATE alembic_version SET version_num = '99'"), "newer plantwatch"),
    ],
)
def test_a_store_that_cannot_be_read_is_reported_and_never_written(path, damage, message):
    damage(path)
    before = path.read_bytes()
    for use in (read_snapshot, Store):
        with pytest.raises(InputError, match=message):
            use(path)
    assert path.read_bytes() == before


def test_a_spoiled_row_is_reported(path):
    query(path, "UPDATE agents SET exits = '[{}]'")
    with pytest.raises(InputError, match="cannot read the store"):
        read_snapshot(path)


def test_there_is_one_writer_at_a_time(path):
    with exclusive_use(path), pytest.raises(PlantwatchError, match="another plantwatch"), exclusive_use(path):
        pass


def test_what_a_locked_store_refused_is_written_later(path):
    press, health = Press().learn(), []
    events = press.cycle(stroke=9).run()

    async def scenario():
        with closing(Store(path)) as store, closing(sqlite3.connect(path, isolation_level=None)) as intruder:
            writer = StoreWriter(store, press.rig.engine, health.append)
            writer.note(press.rig.engine.assets.values(), events)
            intruder.execute("BEGIN IMMEDIATE")
            await writer.flush()
            intruder.execute("ROLLBACK")
            await writer.flush()

    asyncio.run(scenario())
    assert "locked" in health[0]
    assert health[1] is None
    assert query(path, "SELECT state FROM journal ORDER BY id") == [("raised",), ("cleared",)]
    assert read_snapshot(path) == press.rig.engine.snapshot()
