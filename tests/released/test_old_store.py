"""A store that a release wrote opens whole, and still judges. format3.json is what that release read from it."""

import csv
import json
import shutil
import sqlite3
from collections import Counter
from contextlib import closing
from pathlib import Path

import pytest

from agent.store.database import formats
from agent.store.store import Store, read_snapshot

HERE = Path(__file__).parent
RECORDED = json.loads((HERE / "format3.json").read_text())
# Opening a store for writing counts as a save.
RUNNING_COUNTS = {("daemons", "saves")}
# A migration may add keys to these documents.
DOCUMENTS = {("machines", "state")}


@pytest.fixture
def old_store(tmp_path):
    """A copy, since even reading may leave files beside a database."""
    return Path(shutil.copyfile(HERE / "format3.db", tmp_path / "old.db"))


@pytest.fixture
def restored(tmp_path, plantwatch, old_store):
    shutil.copyfile(HERE / "plant.toml", tmp_path / "plant.toml")
    plantwatch("restore", "plant.toml", old_store)


def objects(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


def lost(part, rows):
    """Later versions may say more of a row, but not less."""
    recorded = RECORDED[part]
    today = [{key: row[key] for key in recorded[0]} for row in rows]
    return [row for row in recorded if row not in today]


def test_its_agents_regulators_and_journal_are_all_there(plantwatch, restored):
    assert lost("agents", objects(plantwatch("agents", "plant.toml", "--json"))) == []
    assert lost("regulators", objects(plantwatch("regulators", "plant.toml", "--json"))) == []
    assert lost("journal", csv.DictReader(plantwatch("export", "plant.toml", "journal").stdout.splitlines())) == []


def test_it_still_tells_a_jam_by_its_taught_name(plantwatch, restored):
    plantwatch("sim", "--csv", "jam.csv", "--duration", "1h", "--seed", 2, "--fault", "Gate.Jam@30m-35m")
    events = objects(plantwatch("replay", "plant.toml", "jam.csv", "--json"))
    first = next(event for event in events if (event["alarm"], event["state"]) == ("Gate.Abnormal", "raised"))
    verdict = {
        "during the jam": "00:30" <= first["time"][11:16] <= "00:36",
        "by its taught name": "Chain jammed" in first["message"],
    }
    assert [verdict] == RECORDED["verdicts"]


def query(path, statement):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute(statement).fetchall()


def columns_by_table(path):
    tables = query(path, "SELECT name FROM sqlite_master WHERE type = 'table' AND name != 'alembic_version'")
    return {
        table: [name for _, name, *_ in query(path, f'PRAGMA table_info("{table}")')]
        for (table,) in tables
        if not table.startswith("sqlite_")
    }


def rows(path, table, columns):
    # In brackets, since SQLite takes a missing column in double quotes for a text.
    chosen = ", ".join(f"[{name}]" for name in columns if (table, name) not in RUNNING_COUNTS | DOCUMENTS)
    return Counter(query(path, f"SELECT {chosen} FROM [{table}]"))


def leaves(path):
    """Every value in the documents, with its owner and its place."""
    return {
        (table, *leaf)
        for table, column in DOCUMENTS
        for leaf in query(path, f"SELECT owner, fullkey, type, atom FROM [{table}], json_tree([{column}])")
    }


def test_opening_it_for_writing_migrates_it_and_keeps_every_row(old_store):
    assert query(old_store, "SELECT version_num FROM alembic_version") == [(formats()[-3],)]
    documents = leaves(old_store)
    tables = columns_by_table(old_store)
    before = {table: rows(old_store, table, columns) for table, columns in tables.items()}
    assert before["journal"]
    assets = set(read_snapshot(old_store).assets)

    Store(old_store).close()

    assert query(old_store, "SELECT version_num FROM alembic_version") == [(formats()[0],)]
    assert query(old_store, "PRAGMA integrity_check") == [("ok",)]
    for table, columns in tables.items():
        assert list(before[table] - rows(old_store, table, columns)) == [], table
    assert leaves(old_store) >= documents != set()
    assert set(read_snapshot(old_store).assets) == assets >= {("Machines", "Gate"), ("Regulators", "RV32")}
