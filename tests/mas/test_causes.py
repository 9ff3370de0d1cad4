"""Nothing that stands may hide a later fault."""

import pytest

from agent.core.reports import Life
from agent.core.stream import Action, Command
from testbed.cell import ABNORMAL, PROGRAM, learned_cell, suspects, told
from testbed.press import states

DEAD_SWITCHES = [("clamp_out", 0), ("press_out", 0), ("clamp_home", 0), ("press_out", 1), ("press_home", 1)]


@pytest.fixture
def cell():
    return learned_cell(["door", "air_ok"])


def acknowledge(cell):
    cell.apply(Command(ABNORMAL, Action.ACKNOWLEDGE, "", "ann"))
    assert cell.alarm().life is Life.ACKED


def test_healthy_cycles_are_quiet(cell):
    assert cell.cycle(50).run() == []
    assert (cell.explanation, cell.output("CauseCount")) == ("Normal", 0)


@pytest.mark.parametrize("first", ["another group", "the same group"])
def test_a_second_cause_under_an_acknowledged_alarm_asks_for_a_new_acknowledgement(cell, first):
    (cell.step(1, air_ok=0) if first == "another group" else cell.cycle(4, clamp_out=3.0)).run()
    acknowledge(cell)

    events = cell.cycle(eject_out=20.0, **{"clamp_out": 3.0} if first == "the same group" else {}).run()

    (jam,) = (event for event in told(events) if event.details["suspects"][0] == "eject_out")
    assert (jam.before, jam.after) == (Life.ACKED, Life.UNACKED)


def test_repeats_of_an_acknowledged_cause_ask_for_nothing(cell):
    cell.cycle(3, clamp_out=3.0).run()
    acknowledge(cell)
    cell.cycle(20, clamp_out=3.0).run()
    assert cell.alarm().life is Life.ACKED


def test_repeats_are_thinned_out_but_a_jam_among_them_is_told_at_once(cell):
    assert 1 <= len(told(cell.cycle(40, clamp_out=3.0).run())) <= 6

    cell.begin().strokes(PROGRAM[:1], clamp_out=3.0).set_off("press_out")
    began = cell.now
    (jam,) = told(cell.run(10))

    assert jam.details["suspects"][0] == "press_out"
    assert jam.time - began < 3


def test_a_jam_in_the_very_step_that_is_always_slow_is_told(cell):
    cell.cycle(40, clamp_out=3.0).run()
    assert suspects(cell.cycle(clamp_out=120.0).run()) == ["clamp_out"]


def test_the_alarm_clears_only_with_its_last_cause(cell):
    events = cell.step(1, air_ok=0).step(1, door=1).cycle(2).run()
    assert suspects(events)[:2] == ["air_ok", "door"]
    assert cell.output("CauseCount") == 2

    assert "cleared" not in states(cell.step(1, door=0).cycle(4).run())
    assert cell.alarm().message.startswith("air_ok")
    assert cell.output("CauseCount") == 1

    assert states(cell.step(1, air_ok=1).cycle(4).run())[-1] == "cleared"


def test_after_a_door_has_opened_twice_each_jam_raises_the_alarm_anew(cell):
    for _ in range(2):
        assert "door" in suspects(cell.step(2, door=1).step(30, door=0).cycle(2).run())
    cell.cycle(20).run()
    assert not cell.active

    for switch in PROGRAM:
        events = cell.jam(switch).cycle(4).run()
        assert (states(events), suspects(events)) == (["raised", "cleared"], [switch])


def test_every_jam_is_told_while_a_signal_is_wrong_for_good(cell):
    cell.step(1, air_ok=0).cycle(3).run()
    for switch in PROGRAM * 3:
        assert suspects(cell.jam(switch).cycle(4).run()) == [switch]
        assert cell.alarm().message.startswith("air_ok")


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize(("switch", "value"), DEAD_SWITCHES)
def test_a_dead_switch_stays_in_alarm_and_the_rest_is_judged_until_it_is_mended(
    cell, tmp_path, switch, value, restarts
):
    cell.dead = {switch: value}
    assert suspects(cell.cycle(6).run())[0] == switch
    if restarts:
        cell.restart(tmp_path).cycle(2).run()

    assert cell.cycle(20).run(200) == []
    assert cell.active == {ABNORMAL}
    assert cell.alarm().message.startswith(switch)
    assert f"without {switch}" in cell.explanation

    assert suspects(cell.jam("eject_out").cycle(4).run()) == ["eject_out"]
    assert cell.alarm().message.startswith(switch)

    cell.dead = {}
    events = cell.step(1, **cell.values).cycle(4).run()
    assert (states(events)[-1], told(events), cell.explanation) == ("cleared", [], "Normal")
    assert suspects(cell.jam(switch).run()) == [switch]


def test_a_restart_asks_for_no_new_acknowledgement_of_a_dead_switch(cell, tmp_path):
    cell.dead = {"clamp_out": 0}
    cell.cycle(6).run()
    acknowledge(cell)
    cell.restart(tmp_path).cycle(6).run()
    assert cell.alarm().life is Life.ACKED


def test_a_second_switch_that_dies_is_named_too_and_outlasts_the_first(cell):
    cell.dead = {"clamp_out": 0}
    cell.cycle(6).run()
    cell.dead["eject_out"] = 0
    assert "eject_out" in suspects(cell.cycle(6).run())
    assert suspects(cell.jam("press_home").cycle(4).run()) == ["press_home"]

    del cell.dead["clamp_out"]
    cell.cycle(6).run()

    assert cell.active == {ABNORMAL}
    assert cell.alarm().message.startswith("eject_out")
    assert "clamp_out stays" not in cell.alarm().message
