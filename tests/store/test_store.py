import asyncio
import json
import math
import sqlite3
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic import command
from alembic.autogenerate import compare_metadata
from alembic.config import Config
from alembic.runtime.migration import MigrationContext

from agent.config.store_settings import StoreSettings
from agent.core.errors import InputError, PlantwatchError
from agent.core.reports import JournalQuery, Life, Notice
from agent.core.stream import Action
from agent.engine import Snapshot
from agent.store import schema
from agent.store import writer as writing
from agent.store.codec import from_json, to_json
from agent.store.database import StoreError, formats
from agent.store.journal import Journal
from agent.store.store import Store, read_snapshot
from agent.store.writer import StoreWriter
from testbed.plant import Plant
from testbed.prepared import save_snapshot
from testbed.press import Press, learned_press
from testbed.processes import eventually


def query(path, sql):
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        return connection.execute(sql).fetchall()


@pytest.fixture
def path(tmp_path):
    made = tmp_path / "plant 100% #1?.db"
    save_snapshot(made, learned_press().rig.engine.snapshot())
    return made


def test_the_migrations_give_todays_schema_in_wal_mode(path):
    with closing(Store(path)) as store, store.writing() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []
    assert query(path, "PRAGMA journal_mode") == [("wal",)]


def test_agents_are_readable_rows_keyed_by_signal_name(path):
    rows = query(path, "SELECT visits FROM agents WHERE current ->> 'valve' AND current ->> 'out'")
    assert rows == [(40,)]


def test_agents_that_were_loaded_are_written_only_when_they_change(path):
    before = dict(query(path, "SELECT number, visits FROM agents"))
    with closing(Store(path, at_once=False)) as store:
        [(key, memory)] = store.load().assets.items()
        group, *other_groups = sorted(memory.groups, key=lambda each: -len(each.agents))
        gone, changed, untouched, *others = group.agents
        query(path, f"UPDATE agents SET visits = 777 WHERE number = {untouched.id}")
        agents = (replace(changed, visits=999), untouched, *others)
        store.save(Snapshot({key: replace(memory, groups=(replace(group, agents=agents), *other_groups))}))
    del before[gone.id]
    after = dict(query(path, "SELECT number, visits FROM agents"))
    assert after == before | {changed.id: 999, untouched.id: 777}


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
    with closing(Store(path)), pytest.raises(PlantwatchError, match="another plantwatch"):
        Store(path, at_once=False)


@pytest.mark.slow
def test_what_a_locked_store_refused_is_written_later(path):
    press, health = learned_press(), []
    events = press.cycle(stroke=9).run()

    async def scenario():
        with closing(Store(path)) as store, closing(sqlite3.connect(path, isolation_level=None)) as intruder:
            writer = StoreWriter(store, press.rig.engine, StoreSettings())
            writer.note(press.rig.engine.assets.values(), events, press.rig.engine.book.states)
            intruder.execute("BEGIN IMMEDIATE")
            health.append(await writer.flush())
            intruder.execute("ROLLBACK")
            health.append(await writer.flush())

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


def old_store(path, revision):
    config = Config()
    config.set_main_option("script_location", str(Path(schema.__file__).parent / "migrations"))
    engine = sa.create_engine(f"sqlite:///{path}")
    with engine.begin() as connection:
        config.attributes["connection"] = connection
        command.upgrade(config, revision)
    engine.dispose()
    return path


def test_many_rows_are_encoded_as_a_few_are():
    rows = [{"number": number, "limit": math.inf if number == 70 else 1.5, "text": "ü"} for number in range(120)]
    content = {"before": {"agents": rows, "machines": rows[:1]}, "undone": False}
    assert from_json(to_json(content)) == content
    assert to_json(rows[:60]) == json.dumps(rows[:60], ensure_ascii=False, separators=(",", ":"))


def test_a_new_store_is_just_what_the_migrations_make(tmp_path):
    def layout(path):
        statements = query(path, "SELECT sql FROM sqlite_master WHERE sql NOT NULL")
        return sorted(each.split() for (each,) in statements), query(path, "SELECT * FROM alembic_version")

    Store(tmp_path / "new.db").close()
    assert layout(tmp_path / "new.db") == layout(old_store(tmp_path / "migrated.db", "head"))


def test_a_store_of_format_1_opens_whole(tmp_path):
    old = old_store(tmp_path / "old.db", "1")
    query(old, "INSERT INTO alarms VALUES ('A', 'acknowledged', 1, 'high', '[]', 5.0, NULL)")
    query(old, """INSERT INTO tags VALUES ('t', '{"kind": "held", "entered": 4.0}')""")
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


def test_a_store_of_format_2_opens_whole(path, tmp_path):
    old = old_store(tmp_path / "old.db", "2")
    with closing(sqlite3.connect(old, isolation_level=None)) as connection:
        connection.execute("ATTACH ? AS new", [str(path)])
        tables = {name for (name,) in connection.execute("SELECT name FROM main.sqlite_master")}
        for name in schema.metadata.tables.keys() & tables:
            columns = ", ".join(f'"{row[1]}"' for row in connection.execute(f"PRAGMA main.table_info({name})"))
            connection.execute(f"INSERT INTO main.{name} SELECT {columns} FROM new.{name}")
    query(path, "DELETE FROM machine_versions")  # format 2 has none
    assert read_snapshot(old) == read_snapshot(path) != Snapshot()
    Store(old).close()
    assert (read_snapshot(old), query(old, "SELECT * FROM alembic_version")) == (read_snapshot(path), [(formats()[0],)])


def spoil_the_journal(path):
    ((page, size),) = query(
        path, "SELECT rootpage, page_size FROM sqlite_master, pragma_page_size WHERE name = 'journal'"
    )
    with path.open("r+b") as file:
        file.seek((page - 1) * size)
        file.write(b"\xff" * size)


def test_damage_that_loading_would_not_meet_is_found_before_a_write(path):
    spoil_the_journal(path)
    before = path.read_bytes()
    with pytest.raises(InputError, match="left as it is"):
        Store(path)
    assert path.read_bytes() == before


def test_damage_that_appears_under_a_writer_ends_the_writing(path):
    with closing(Store(path)) as store:
        spoil_the_journal(path)
        before = path.read_bytes()
        with store.writing() as connection:
            connection.exec_driver_sql("PRAGMA shrink_memory")
        with pytest.raises(StoreError, match="malformed"):
            store.save(Snapshot(), [Notice(0.0, "a", "b")])
        with pytest.raises(StoreError, match="no longer written to"):
            store.save(Snapshot())
    assert path.read_bytes() == before


def test_a_store_that_is_removed_under_a_writer_is_noticed(path):
    with closing(Store(path)) as store:
        path.rename(moved := path.with_name("moved"))
        with pytest.raises(StoreError, match="removed or replaced"):
            store.save(Snapshot())
        moved.rename(path)
        store.save(Snapshot())


def test_the_backlog_is_bounded_and_the_journal_says_what_it_lacks(path, monkeypatch):
    monkeypatch.setattr(writing, "LONGEST_BACKLOG", 2500)

    async def scenario():
        with closing(Store(path)) as store:
            writer = StoreWriter(store, Press().rig.engine, StoreSettings())
            path.rename(moved := path.with_name("moved"))
            for start in (0, 1500):
                writer.note((), [Notice(float(n), "a", str(n)) for n in range(start, start + 1500)])
                assert await writer.flush() == writer.problem is not None
            assert (writer.backlog, writer.dropped) == (2500, 500)
            moved.rename(path)
            assert await writer.flush() is None

    asyncio.run(scenario())
    first, *rest = (message for (message,) in query(path, "SELECT message FROM journal ORDER BY id"))
    assert "lacks 500 events since 1970-01-01T00:00:00.000Z" in first
    assert rest == [str(n) for n in range(500, 3000)]


@pytest.mark.parametrize(
    ("keys", "kept"), [({"keep": "2d"}, 2880), ({"keep": "forever", "max_entries": 1000}, 1000), ({}, 6000)]
)
@pytest.mark.slow
def test_the_journal_is_pruned_by_age_and_by_count(path, keys, kept):
    now = time.time() - 30

    async def scenario():
        with closing(Store(path)) as store:
            store.save(Snapshot(), [Notice(now - 60 * n, "a", str(n)) for n in range(6000)])
            writer = StoreWriter(store, Press().rig.engine, StoreSettings(**keys))
            running = asyncio.create_task(writer.run())
            await eventually(lambda: writer.tried and query(path, "SELECT count(*) FROM journal")[0][0] <= kept)
            writer.stop()
            await running

    asyncio.run(scenario())
    assert query(path, "SELECT count(*), max(0 + message) FROM journal") == [(kept, kept - 1)]
