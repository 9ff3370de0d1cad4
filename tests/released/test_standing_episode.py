"""A store of format 3 with a standing episode is migrated, and goes on.

The last release of format 3 wrote format3_in_alarm.db, from this life:

    Cell(["air_ok"]).learn().step(1, air_ok=0).cycle().jam("press_out").cycle(2).run()
"""

import shutil
from contextlib import closing
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic import command
from alembic.config import Config

from agent.config.store_settings import SharedStore
from agent.core.stream import Action
from agent.store import schema
from agent.store.journal import Journal
from agent.store.store import Store, read_snapshot
from testbed.cell import ABNORMAL, Cell, suspects
from testbed.press import states
from tests.postgres import PASSWORD

DAEMONS = ("north", "south")


@pytest.fixture
def old_file(tmp_path):
    return Path(shutil.copyfile(Path(__file__).with_name("format3_in_alarm.db"), tmp_path / "old.db"))


def old_database(postgres, old_file):
    """With the file's rows under each of two daemons."""
    url, config, tables = postgres.new_database(), Config(), sa.MetaData()
    config.set_main_option("script_location", str(Path(schema.__file__).parent / "migrations"))
    file = sa.create_engine(f"sqlite:///{old_file}", poolclass=sa.NullPool)
    server = sa.create_engine(
        sa.make_url(url).set(drivername="postgresql+psycopg", password=PASSWORD), poolclass=sa.NullPool
    )
    with file.connect() as source, server.begin() as target:
        config.attributes["connection"] = target
        command.upgrade(config, "3")
        tables.reflect(source, only=lambda name, _: name in schema.metadata.tables)
        for name in tables.tables:
            table = schema.metadata.tables[name]
            for row in source.execute(table.select()).mappings():
                own = {key: value for key, value in row.items() if (name, key) != ("journal", "id")}
                target.execute(table.insert(), [own | {"daemon": daemon} for daemon in DAEMONS])
    return [SharedStore(url, daemon, password_env="STORE_PASSWORD") for daemon in DAEMONS]


@pytest.fixture(params=["sqlite", "postgresql"])
def place(request, old_file):
    """Migrated. In a shared database, another daemon has done that."""
    places = [old_file] if request.param == "sqlite" else old_database(request.getfixturevalue("postgres"), old_file)
    Store(places[0]).close()
    return places[-1]


def started_from(place):
    cell = Cell(["air_ok"], {"air_ok": 0}, seed=1)
    cell.now += 86400
    return cell.start_from(place)


def test_the_alarm_stands_on_hides_no_jam_and_clears_on_repair(place):
    cell = started_from(place)
    assert "cleared" not in states(cell.cycle(10).run())
    assert (cell.active, cell.output("CauseCount")) == ({ABNORMAL}, 1)

    assert suspects(cell.jam("eject_out").cycle(4).run()) == ["eject_out"]
    assert "air_ok" in cell.alarm().message
    assert states(cell.step(1, air_ok=1).cycle(5).run())[-1] == "cleared"


def test_accepting_the_old_episode_does_not_learn_the_jam_that_it_had_gathered(place):
    cell = started_from(place)
    cell.cycle().run()
    assert "air_ok" in cell.teach(Action.ACCEPT_AS_NORMAL)
    assert (cell.cycle(3).run(), cell.active) == ([], set())
    assert suspects(cell.cycle(press_out=3.0).run()) == ["press_out"]


def test_it_keeps_its_journal_and_takes_what_format_4_adds(place):
    cell = started_from(place)
    cell.cycle().run()
    cell.teach(Action.ACCEPT_AS_NORMAL)
    cell.save(place)

    assert read_snapshot(place) == cell.rig.engine.snapshot()
    assert [each.user for each in read_snapshot(place).assets["Machines", "Cell"].versions] == ["ann"]
    with closing(Journal(place)) as journal:
        assert next(iter(journal.events())).message.startswith("Unexpected [air_ok off]")


def test_reading_it_gives_what_migrating_does_and_changes_nothing(old_file):
    content, read = old_file.read_bytes(), read_snapshot(old_file)
    assert old_file.read_bytes() == content
    Store(old_file).close()
    assert read_snapshot(old_file) == read
