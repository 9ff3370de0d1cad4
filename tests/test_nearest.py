"""A mistyped name gets the nearest right one."""

import time
import tomllib

import pytest

from agent.config.nearest import nearest_hint
from agent.config.settings import Settings
from agent.core.errors import CommandRefusedError
from agent.core.stream import Action, Command
from agent.engine import Engine
from testbed.processes import free_url, stop_cleanly, until_logged

PLANT = """
    machines.Press.signals = ["a", "b"]
    regulators.RV32 = { position = "x", flow = "q", inlet = "p", outlet = "r" }
    states.Boiler.names = ["stopped", "running"]
    tags.fuel = { source = "manual", states = { 0 = "gas", 1 = "diesel" } }
    tags.strokes = { kind = "pulse_counter", of = "a" }
"""
MANY = [
    f"Hall{hall}.Line{line}.Pressure{tag:03}.High" for hall in range(10) for line in range(10) for tag in range(100)
]


@pytest.mark.parametrize(
    "typed", ["Hall7.Line3.Presure042.High", "hall7.line3.pressure042.high", "Hall7.Lien3.Pressure042.Hihg"]
)
def test_it_is_found_quickly_among_ten_thousand(typed):
    began = time.process_time()
    assert nearest_hint(typed, MANY) == "; did you mean 'Hall7.Line3.Pressure042.High'?"
    assert time.process_time() - began < 0.5


def test_part_of_a_name_is_enough_and_nonsense_gets_no_guess():
    assert "Gate.Abnormal" in nearest_hint("gate", ["Gate.Abnormal", "LineHigh"])
    assert [nearest_hint(word, MANY) for word in ("", "zzz", "?" * 100_000)] == ["", "", ""]
    assert nearest_hint("Gate", []) == ""


@pytest.mark.parametrize(
    ("command", "meant"),
    [
        (Command("Press.Abnromal", Action.ACKNOWLEDGE), "Press.Abnormal"),
        (Command("Pres", Action.LEARN), "Press"),
        (Command("rv32", Action.NEW_BASELINE), "RV32"),
        (Command("Boiler", Action.SET_STATE, "runing"), "running"),
        (Command("fuel", Action.ENTER, "deisel"), "diesel"),
    ],
)
def test_the_engine_suggests(command, meant):
    engine = Engine.from_settings(Settings.model_validate(tomllib.loads(PLANT)))
    with pytest.raises(CommandRefusedError, match=f"did you mean '{meant}'"):
        engine.apply(command)


def test_the_commands_suggest_and_watch_gets_the_advice(tmp_path, processes, plantwatch):
    nodes = "".join(f'tags.{name}.node = "ns=2;s={name}"\n' for name in "abxqpr")
    (tmp_path / "plant.toml").write_text(f'source.url = "{free_url()}"\nserver.url = "{free_url()}"\n{PLANT}{nodes}')
    daemon = processes.start("run", "plant.toml")
    until_logged(daemon, "SourceLost raised")
    for (command, *arguments), meant in (
        (("teach", "Pres", "learn"), "Press"),
        (("baseline", "RV23"), "RV32"),
        (("counter", "stroke", "--zero"), "strokes"),
        (("state", "boiler", "running"), "Boiler"),
        (("shelve", "Press.Abnromal"), "Press.Abnormal"),
        (("agents", "Pres"), "Press"),
    ):
        assert f"did you mean '{meant}'?" in plantwatch(command, "plant.toml", *arguments, status=2).stderr
    assert "did you mean" not in plantwatch("counter", "plant.toml", "fuel", "--zero", status=2).stderr
    assert "What to do: " in plantwatch("watch", "plant.toml", "--once").stdout
    stop_cleanly(daemon)
