"""Dirty history, recipes, versions and teaching, from the command line."""

import asyncio
import json
from datetime import datetime

import pytest

from agent.core.stream import Action
from testbed.cell import CYCLE, STROKE, Cell, learned_cell, suspects
from testbed.processes import free_url, journal, observe, stop_cleanly

MACHINE = f"[machines.Cell]\nsignals = {CYCLE}\n"


def objects(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


def raises(result):
    return [event["details"]["suspects"][0] for event in objects(result) if event["state"] == "raised"]


@pytest.fixture
def config(tmp_path):
    (tmp_path / "plant.toml").write_text(MACHINE)
    return tmp_path / "plant.toml"


def test_learn_lists_the_cycles_that_it_sets_aside_unless_all_are_kept(tmp_path, plantwatch, config):
    cell = Cell().cycle(30)
    began, ended = cell.now, cell.jam("press_out").now
    cell.cycle(30).write_csv(tmp_path / "dirty.csv")

    said = plantwatch("learn", config, "dirty.csv").stdout
    (listed,) = objects(plantwatch("agents", config, "--set-aside", "--json"))

    assert began < datetime.fromisoformat(listed["from"]).timestamp() < ended
    assert f"{listed['number']}  {listed['from']}  press_out" in said
    assert raises(plantwatch("replay", config, "dirty.csv", "--json")) == ["press_out"]

    assert "set aside" not in plantwatch("learn", config, "dirty.csv", "--fresh", "--keep-all").stdout
    assert raises(plantwatch("replay", config, "dirty.csv", "--json")) == []


def test_learn_fresh_is_one_version_which_undo_takes_back(tmp_path, plantwatch, config):
    cell = Cell()
    cell.cycle(40).write_csv(tmp_path / "usual.csv")
    cell.cycle(40, press_out=3.0).write_csv(tmp_path / "slow.csv")
    plantwatch("learn", config, "usual.csv")
    agents = plantwatch("agents", config, "--json").stdout
    plantwatch("learn", config, "slow.csv", "--fresh")
    assert cell.start_from(tmp_path / "plantwatch.db").cycle(2, press_out=3.0).run() == []

    cell.teach(Action.UNDO)
    cell.save(tmp_path / "plantwatch.db")

    assert plantwatch("agents", config, "--json").stdout == agents
    assert suspects(cell.cycle(press_out=3.0).run()) == ["press_out"]
    first, fresh, undo = objects(plantwatch("agents", config, "--versions", "--json"))
    assert ("usual.csv" in first["change"], "slow.csv" in fresh["change"]) == (True, True)
    assert (fresh["undo"], undo["user"]) == ("undone", "ann")
    assert first["user"] == fresh["user"] != ""


def test_recipes_that_are_texts_get_their_own_times(tmp_path, plantwatch, config):
    config.write_text(MACHINE + "recipe = 'recipe'\n")
    cell = Cell(values={"recipe": "A-1042"}, recipe="recipe")
    for name, cell.pace in (("A-1042", 1.0), ("Größe 2", 1.7)):
        cell.step(2, recipe=name).cycle(40)
    cell.write_csv(tmp_path / "history.csv")
    cell.cycle(3).step(2, recipe="new one").cycle(3).step(2, recipe="A-1042")
    cell.pace = 1.0
    cell.cycle(3).cycle(press_out=1.7 * STROKE).write_csv(tmp_path / "later.csv")

    assert "A-1042, Größe 2" in plantwatch("learn", config, "history.csv").stdout.replace(" and ", ", ")
    assert raises(plantwatch("replay", config, "later.csv", "--json")) == ["press_out"]
    for name, pace in (("A-1042", 1.0), ("Größe 2", 1.7)):
        limits = [
            each["limit_seconds"] or 0 for each in objects(plantwatch("agents", config, "--recipe", name, "--json"))
        ]
        assert pace * STROKE < max(limits) < 1.4 * pace * STROKE
    assert "A-1042" in plantwatch("agents", config, "--recipe", "A-1024", status=2).stderr


def test_agents_lists_the_causes_that_stand_with_their_numbers(tmp_path, plantwatch, config):
    cell = learned_cell()
    cell.cycle(5, clamp_out=3.0, eject_out=3.0).run()
    cell.save(tmp_path / "plantwatch.db")

    numbers = {
        each["cause"].split()[0]: each["number"] for each in objects(plantwatch("agents", config, "--causes", "--json"))
    }

    assert set(numbers) == {"clamp_out", "eject_out"}
    assert "clamp_out" in cell.teach(Action.ACCEPT_CAUSE, numbers["clamp_out"])
    assert "only one of" in plantwatch("agents", config, "--causes", "--versions", status=2).stderr


def test_a_running_daemon_tries_accepts_and_undoes(tmp_path, plantwatch, processes, config):
    """Its PLC is away; what it teaches from is in the store."""
    url = free_url()
    tags = "".join(f"{name} = {{ node = 'ns=2;s={name}' }}\n" for name in CYCLE)
    config.write_text(
        f"source = {{ url = '{free_url()}', security = 'none' }}\nserver = {{ url = '{url}', security = 'none' }}\n"
        f"[tags]\n{tags}{MACHINE}"
    )
    cell = Cell().cycle(30).cycle(eject_out=3.0).learn(30)
    cell.cycle(5, press_out=3.0).run()
    cell.save(store := tmp_path / "plantwatch.db")

    def teach(*arguments, status=0):
        return plantwatch("teach", config, "Cell", *arguments, status=status)

    def found():
        """By a machine that starts from the store as it is now."""
        cell.start_from(store).cycle(8).run()
        return suspects(cell.cycle(press_out=2.9, eject_out=2.9).run())

    async def started():
        async with observe(url) as daemon:
            await daemon.until("System.Connected", False)

    process = processes.start("run", config)
    asyncio.run(started())
    foreseen = teach("accept", "--dry-run").stdout
    assert "no longer found" in foreseen
    assert found() == ["press_out", "eject_out"]

    assert foreseen.endswith(teach("accept").stdout)
    assert found() == ["eject_out"]

    assert "undid" in teach("undo").stdout
    assert found() == ["press_out", "eject_out"]

    teach("accept", cell.machine.knowledge.set_aside[0].number)
    assert found() == ["press_out"]
    assert "999" in teach("accept", 999, status=2).stderr
    stop_cleanly(process)
    assert ("Cell.Abnormal", "cleared") in journal(store, "source, state")
    assert all(each["user"] for each in objects(plantwatch("agents", config, "--versions", "--json"))[1:])
