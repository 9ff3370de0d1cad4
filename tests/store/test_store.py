import asyncio
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic import command
from alembic.autogenerate import compare_metadata
from alembic.config import Config
from alembic.runtime.migration import MigrationContext

from agent.core.errors import InputError, PlantwatchError
from agent.core.reports import JournalQuery, Life, Notice
from agent.core.stream import Action
from agent.engine import Snapshot
from agent.store import schema
from agent.store.database import exclusive_use, open_for_writing
from agent.store.journal import Journal
from agent.store.store import Store, read_snapshot
from agent.store.writer import StoreWriter
from tests.plant import Plant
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


def test_the_journal_reads_back_whole_in_pages_both_ways(path):
    plant = Plant("alarms.A = { tag = 'x', high = 1 }")
    events = [*plant.rows(2, 0, 2), *plant.do("A", Action.ACKNOWLEDGE, comment="seen"), Notice(9.0, "M", "hello", "bo")]
    with closing(Store(path)) as store, closing(Journal(path)) as journal:
        store.save(Snapshot(), events)
        read = list(journal.events())
        newest = journal.page(JournalQuery(backwards=True, size=2))
        older = journal.page(JournalQuery(backwards=True, after=(2.0, newest[-1][0]), earliest=1.0, sources=("A",)))
    assert read[-1] == events[-1]
    for stored, event in zip(read[:-1], events, strict=False):
        assert stored == replace(event, outcome=event.outcome._replace(since=None))
    assert [event for _, event in newest + older] == read[:0:-1]


def test_a_store_of_format_1_opens_whole(tmp_path):
    old = tmp_path / "old.db"
    config = Config()
    config.set_main_option("script_location", str(Path(schema.__file__).parent / "migrations"))
    engine = sa.create_engine(f"sqlite:///{old}")
    with engine.begin() as connection:
        config.attributes["connection"] = connection
        command.upgrade(config, "1")
    engine.dispose()
    query(old, "INSERT INTO alarms VALUES ('A', 'acknowledged', 1, 'high', '[]', 5.0, NULL)")
    query(old, 'INSERT INTO tags VALUES (\'t\', \'{"kind": "held", "entered": 4.0}\')')
    query(
        old, "INSERT INTO journal VALUES (1, '2026-01-01 00:00:00.000000', 'A', 'raised', 'high', '{}', 500, '', NULL)"
    )
    before = read_snapshot(old)
    Store(old).close()
    assert read_snapshot(old) == before
    assert before.alarms["A"][:4] == (Life.ACKED, True, "high", 5.0)
    assert before.assets["Tags", "t"].entered == 4.0
    with closing(Journal(old)) as journal:
        assert [(event.alarm, event.after) for event in journal.events()] == [("A", Life.UNACKED)]
