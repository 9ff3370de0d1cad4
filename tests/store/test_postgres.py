import json
import math
from contextlib import closing
from dataclasses import replace

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from agent.config.store_settings import SharedStore
from agent.core.errors import InputError
from agent.core.reports import JournalQuery, Notice
from agent.engine import Snapshot
from agent.store import schema
from agent.store.backup import back_up, copy_store
from agent.store.database import StoreError, StoreInUseError
from agent.store.journal import Journal
from agent.store.store import Store, read_snapshot
from testbed import field
from testbed.plant import Plant
from testbed.press import Press, learned_press
from testbed.processes import free_url, stop_cleanly, wait_for
from tests.postgres import PASSWORD

END_OTHERS = "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE application_name = 'plantwatch'"


@pytest.fixture
def place(postgres):
    return SharedStore(postgres.new_database(), "line 1", password_env="STORE_PASSWORD")


def events_of(place):
    with closing(Journal(place)) as journal:
        return list(journal.events())


def configure(path, url, name, more=""):
    path.write_text(f'[store]\nurl = "{url}"\nname = "{name}"\npassword_env = "STORE_PASSWORD"\n{more}')


def test_the_migrations_give_the_same_schema(place):
    with closing(Store(place)) as store, store.writing() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []


def test_daemons_keep_apart_and_each_has_one_writer(place):
    other, learned = replace(place, daemon="'; DROP TABLE agents; --"), learned_press().rig.engine.snapshot()
    assert read_snapshot(place) == Snapshot()
    with closing(Store(place)) as first, closing(Store(other)) as second:
        first.save(learned, [Notice(1.0, "a", "one"), Notice(2.0, "a", "two")])
        second.save(Press().rig.engine.snapshot(), [Notice(0.5, "b", "three")])
        assert second.prune(9.0, 100) == 1
        with pytest.raises(StoreInUseError):
            Store(place)
    assert read_snapshot(place) == learned != read_snapshot(other)
    with closing(Journal(place)) as journal:
        (number, last), _ = journal.page(JournalQuery(backwards=True))
        assert [event.message for _, event in journal.page(JournalQuery(None, None, True, (2.0, number)))] == ["one"]
    assert last.message == "two"


def test_what_postgresql_would_refuse_does_not_block_the_journal(place):
    (raised,) = Plant("alarms.A = { tag = 'x', high = 1 }").rows(2)
    with closing(Store(place)) as store:
        store.save(Snapshot(), [replace(raised, message="a\0b\ud800", details={"x": [math.inf], "y": "\0\ud800"})])
    (stored,) = events_of(place)
    assert (stored.message, stored.details) == ("a\ufffdb\ufffd", {"x": [math.inf], "y": "\0\ufffd"})


def test_a_commit_whose_answer_is_lost_is_not_written_twice(place):
    learned, events = learned_press().rig.engine.snapshot(), [Notice(1.0, "a", "once")]
    with closing(Store(place)) as store:
        with store.writing() as connection:
            dialect = connection.dialect

        def commit_unheard(driver):
            del dialect.do_commit
            driver.commit()
            raise dialect.loaded_dbapi.OperationalError("the connection is lost")

        dialect.do_commit = commit_unheard
        with pytest.raises(StoreError, match="is lost"):
            store.save(learned, events)
        assert events_of(place) == events
        store.save(learned, events := [*events, Notice(2.0, "a", "later")])
    assert (events_of(place), read_snapshot(place)) == (events, learned)


def test_a_claim_that_was_lost_with_the_connection_is_not_taken_back_from_a_successor(place, postgres):
    with closing(Store(place)) as store:
        postgres.query(place.url, END_OTHERS)
        with closing(Store(place)), pytest.raises(StoreInUseError):
            store.save(Snapshot())
        store.save(Snapshot())


def test_a_restart_of_the_server_between_two_writes_fails_neither(place, postgres):
    events = [Notice(1.0, "a", "before"), Notice(2.0, "a", "after")]
    with closing(Store(place)) as store:
        store.save(Snapshot(), events[:1])
        postgres.stop()
        postgres.start()
        store.save(Snapshot(), events[1:])
    assert events_of(place) == events


def test_another_programs_tables_are_left_alone(place, postgres):
    postgres.query(place.url, "CREATE TABLE alarms (x int)")
    with pytest.raises(InputError, match="another program's"):
        Store(place)
    assert postgres.query(place.url, "SELECT count(*) FROM pg_tables WHERE schemaname = 'public'") == [(1,)]


def test_a_store_moves_into_the_database_and_out_again_whole(place, tmp_path, plantwatch):
    (tmp_path / "plant.toml").write_text(field.asset_tables())
    field.write_history(tmp_path / "history.csv")
    plantwatch("learn", "plant.toml", "history.csv")
    copy_store(original := tmp_path / "plantwatch.db", place)
    back_up(place, copy := tmp_path / "copy.db")
    assert len(read_snapshot(original).assets) == 2
    for each in (place, copy):
        assert (read_snapshot(each), events_of(each)) == (read_snapshot(original), events_of(original))
    with pytest.raises(InputError, match="is not empty"):
        copy_store(copy, place)
    configure(tmp_path / "fleet.toml", place.url, place.daemon, field.asset_tables())
    assert (
        plantwatch("replay", "fleet.toml", "history.csv").stdout
        == plantwatch("replay", "plant.toml", "history.csv").stdout
    )


def test_two_daemons_outlast_the_servers_crash_and_metrics_cover_both(
    tmp_path, postgres, processes, plantwatch, monkeypatch
):
    url, daemons = postgres.new_database(), []
    for name in ("north", "south"):
        rest = (
            f'[source]\nurl = "{free_url()}"\n[server]\nurl = '
            f'"{free_url()}"\n[tags]\n{field.tag_lines("x", ", publish = true")}'
        )
        configure(tmp_path / f"{name}.toml", url, name, rest)
        daemons.append(processes.start("run", f"{name}.toml"))
    wait_for(lambda: all("SourceLost raised" in each.log.read_text() for each in daemons))
    plantwatch("ack", "north.toml", "System.SourceLost")
    assert "another plantwatch" in plantwatch("run", "north.toml", status=1).stderr

    postgres.stop()
    try:
        assert "a restart would undo it" in plantwatch("ack", "south.toml", "System.SourceLost", status=1).stderr
        assert "System.StoreFailing" in plantwatch("health", "south.toml").stdout
        assert "cannot read the store" in plantwatch("metrics", "south.toml", status=1).stderr
    finally:
        postgres.start()
    wait_for(lambda: "StoreFailing cleared" in daemons[1].log.read_text())
    for each in daemons:
        stop_cleanly(each)
    acknowledged = "SELECT daemon FROM journal WHERE state = 'acknowledged' ORDER BY id"
    assert postgres.query(url, acknowledged) == [("north",), ("south",)]

    secret = sa.make_url(url).set(password="wrong horse").render_as_string(hide_password=False)
    assert "horse" not in plantwatch("metrics", secret, status=1).stderr
    monkeypatch.setenv("PGPASSWORD", PASSWORD)
    only = ("--json", "--only", "*SourceLost")
    fleet = json.loads(plantwatch("metrics", url, *only).stdout)
    assert json.loads(plantwatch("metrics", "north.toml", "--fleet", *only).stdout) == fleet
    assert (fleet["count"], {name: each["count"] for name, each in fleet["daemons"].items()}) == (
        2,
        {"north": 1, "south": 1},
    )
    assert json.loads(plantwatch("metrics", "north.toml", *only).stdout)["count"] == 1
    assert "south  " in plantwatch("metrics", url).stdout
