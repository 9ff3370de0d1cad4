"""The life around the cycle, as it shows in the signals of the cell and the line."""

import csv
import hashlib
import statistics
from itertools import pairwise

import pytest

from agent.sim.cell import CellStation
from agent.sim.line import LineStation
from agent.sim.machines import press_cell, production_line
from agent.sim.process import Plant
from agent.sim.scenario import Switch, run_with_faults

PERIOD = 0.125
BOTH = pytest.mark.parametrize("build", [press_cell, production_line])


def record(machine, seconds, *spans):
    """Each span is a fault's name, its start and its end."""
    switches = sorted(
        switch for name, on, off in spans for switch in (Switch(on, name, True), Switch(off, name, False))
    )
    return list(run_with_faults(Plant(machine.processes, PERIOD), seconds, switches))


def upset(machine, name, start, end, seconds=400):
    return record(machine, seconds, (f"{machine.panel.name}.{name}", start, end))


def changes(rows, suffix="", start=0.0, end=1e9):
    return [
        (time, name, value)
        for time, row in rows
        for name, value in row.items()
        if start < time <= end and name.lower().endswith(suffix)
    ]


def state(rows, end):
    return {name: value for time, row in rows if time <= end for name, value in row.items()}


def order(rows, start, station="Cell"):
    """The valves of the first whole cycle after `start`."""
    steps = [name[len(station) + 1 : -6] + "-+"[on] for _, name, on in changes(rows, "valve", start)]
    return " ".join(steps[steps.index("clamp+") :][:6])


def press_seconds(rows, start, end):
    edges = [
        each
        for each in changes(rows, "", start, end)
        if each[1:] in {("Cell.press_valve", True), ("Cell.press_out", True)}
    ]
    pairs = pairwise(edges)
    # Sampling can miss press_out, which is on only until the press turns back.
    whole = [(first, last) for first, last in pairs if first[1].endswith("valve") and last[1].endswith("out")]
    return statistics.mean(last[0] - first[0] for first, last in whole)


def test_the_line_gives_the_signals_of_earlier_releases():
    plant = Plant([LineStation(f"St{n}", n, PERIOD, with_pulse=True) for n in range(1, 5)], PERIOD)
    faults = [Switch(50, "St1.A_Stuck", True), Switch(90, "St1.A_Stuck", False), Switch(99, "St2.B_Flicker", True)]
    rows = list(run_with_faults(plant, 600, [*faults, Switch(200, "St3.C_Slow", True)]))
    assert hashlib.sha256(repr(rows).encode()).hexdigest()[:16] == "69f44a6c9d5ad0af"


def test_an_idle_panel_only_adds_its_signals():
    line = production_line(1, PERIOD)
    assert changes(record(line, 300)) == changes(Plant(production_line(1, PERIOD).stations, PERIOD).run(300))
    assert len(line.signals) == 41


def test_the_cell_answers_each_sensor_in_the_same_scan():
    rows = list(Plant([CellStation("Cell", 0, PERIOD, late_share=0)], PERIOD).run(60))
    assert [{name[5:]: on for name, on in row.items()} for _, row in rows[1:14:2]] == [
        {"part": True, "clamp_valve": True},
        {"clamp_out": True, "press_valve": True},
        {"press_out": True, "press_valve": False},
        {"press_home": True, "clamp_valve": False},
        {"clamp_home": True, "eject_valve": True},
        {"eject_out": True, "eject_valve": False, "part": False},
        {"eject_home": True},
    ]


@BOTH
@pytest.mark.parametrize("name", ["Door", "Starved", "EmergencyStop"])
def test_a_stop_holds_the_machine_and_then_it_cycles_again(build, name):
    rows = upset(build(0, PERIOD), name, 100, 200)
    assert not changes(rows, start=120, end=200)
    assert len(changes(rows, "valve", start=300)) > 20


@BOTH
@pytest.mark.parametrize("seed", range(5))
def test_an_emergency_stop_drops_the_valves_and_the_machine_homes(build, seed):
    machine = build(seed, PERIOD)
    panel = machine.panel.name
    rows = record(machine, 260, (f"{panel}.EmergencyStop", 100, 200), (f"{panel}.Starved", 150, 999))
    assert not any(on for name, on in state(rows, 100.25).items() if name.lower().endswith("valve"))
    assert state(rows, 260) == state(rows, 0)


def test_after_an_emergency_stop_some_cylinders_fall_back_and_some_stay():
    stopped = [upset(press_cell(seed, PERIOD), "EmergencyStop", 100, 200) for seed in range(12)]
    assert any(changes(rows, "home", 101, 200) for rows in stopped)
    assert any(not state(rows, 200)["Cell.clamp_home"] for rows in stopped)


@pytest.mark.parametrize(
    ("fault", "signal", "value"),
    [
        ("AirSwitchDead", "air_ok", False),
        ("press_out_DeadOff", "press_out", False),
        ("press_out_DeadOn", "press_out", True),
    ],
)
def test_a_dead_switch_changes_nothing_but_its_own_signal(fault, signal, value):
    healthy, rows = record(press_cell(0, PERIOD), 400), upset(press_cell(0, PERIOD), fault, 100, 200)
    assert state(rows, 100.25)[f"Cell.{signal}"] is value
    assert not changes(rows, signal, 100.25, 200)
    assert {name for _, name, _ in set(changes(rows)) ^ set(changes(healthy))} == {f"Cell.{signal}"}
    assert changes(rows, start=201) == changes(healthy, start=201)


def test_an_upset_shows_when_it_is_switched_even_in_a_long_silence():
    cell = press_cell(0, PERIOD)
    rows = record(cell, 400, ("Cell.Starved", 0, 999), ("Cell.Door", 300.06, 310.06))
    assert changes(rows, "door") == [(300.125, "Cell.door", True), (310.125, "Cell.door", False)]


def test_a_manual_session_jogs_and_then_the_cell_homes_or_carries_on():
    first_strokes = set()
    for seed in range(40):
        rows = upset(press_cell(seed, PERIOD), "Manual", 100, 130)
        assert [on for _, _, on in changes(rows, "auto")] == [False, True]
        assert changes(rows, "valve", 105, 130)
        assert order(rows, 200) == "clamp+ press+ press- clamp- eject+ eject-"
        first_strokes.add(changes(rows, "valve", 130.25)[0][1:])
    assert {("Cell.press_valve", True), ("Cell.eject_valve", False)} <= first_strokes


@pytest.mark.parametrize(("name", "factor"), [("Recipe2", 1.7), ("Recipe3", 1.3), ("press_Slow", 1.4)])
def test_recipes_and_a_slow_cylinder_stretch_the_strokes(name, factor):
    rows = upset(press_cell(0, PERIOD), name, 1000, 9999, seconds=2500)
    assert press_seconds(rows, 1050, 2500) / press_seconds(rows, 0, 1000) == pytest.approx(factor, rel=0.03)


@pytest.mark.parametrize(
    ("name", "recipe", "steps"),
    [
        ("Recipe4", 4, "clamp+ press+ clamp- press- eject+ eject-"),
        ("ChangedProgram", 1, "clamp+ press+ press- eject+ clamp- eject-"),
    ],
)
def test_another_order_of_steps(name, recipe, steps):
    rows = upset(press_cell(0, PERIOD), name, 100, 999)
    assert (order(rows, 101), state(rows, 400)["Cell.recipe"]) == (steps, recipe)


def test_each_station_takes_a_recipe_up_at_its_next_cycle():
    line = production_line(0, PERIOD)
    plant = Plant(line.processes, PERIOD)
    list(plant.run(100))
    plant.set_fault("Line.Recipe2", True)
    list(plant.run(100.5))
    assert plant.values["Line.recipe"] == 2
    assert any(each.strokes == each.usual_strokes for each in line.stations)
    list(plant.run(140))
    assert all(each.strokes != each.usual_strokes for each in line.stations)


def test_the_command_writes_the_cell_and_gives_the_line_its_life_on_request(tmp_path, plantwatch):
    def written(*options):
        plantwatch("sim", "--csv", "out.csv", "--duration", "2m", *options)
        with (tmp_path / "out.csv").open() as file:
            return list(csv.DictReader(file))

    rows = written("--part", "cell", "--part", "line", "--slow", 2, "--fault", "Cell.Recipe3@1m")
    assert (rows[0]["Cell.recipe"], rows[-1]["Cell.recipe"], "Line.door" in rows[0]) == ("1", "3", False)
    assert {row["Line.door"] for row in written("--part", "line", "--fault", "Line.Door@1m")} == {"0", "1"}
    assert "needs --part line" in plantwatch("sim", "--life", status=2).stderr
