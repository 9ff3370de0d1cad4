import math

import pytest

from agent.core.stream import Advance, Gap, Pause
from testbed.press import REST, Press, learned_press, states
from testbed.rig import raised


@pytest.fixture
def press():
    return learned_press()


def is_only_a_stop(events):
    return [(each.alarm, each.state) for each in events] == [("Press.Stopped", "raised"), ("Press.Stopped", "cleared")]


def test_healthy_cycles_are_quiet_and_a_weekend_is_only_a_stop(press):
    assert press.cycle(100).run() == []
    assert is_only_a_stop(press.cycle(wait=3 * 86400).run())
    assert press.output("S") == (1.0, True)
    assert press.output("Explanation").value == "Normal"


def test_a_stuck_machine_alarms_at_its_deadline_with_no_new_data(press):
    assert press.step(10, valve=1).step(0.5, home=0).run() == []
    deadline = press.rig.engine.next_deadline
    assert 2.0 < deadline - (press.now - 1) < 2.6

    assert press.rig.apply(Advance(deadline - 0.001)) == []
    assert 2 <= press.output("Alpha").value < 10
    (alarm,) = press.rig.apply(Advance(deadline + 3600))

    assert alarm.time == deadline
    assert alarm.message.startswith("out did not come on. It normally does 1.9")
    assert press.output("S").value == 0
    assert press.rig.engine.next_deadline == math.inf


@pytest.mark.parametrize(("stroke", "symptom"), [(2.8, "overrun"), (1.3, "underrun")])
def test_a_step_of_the_wrong_length_is_found(press, stroke, symptom):
    events = press.cycle(stroke=stroke).run()
    assert states(events) == ["raised", "cleared"]
    assert events[0].details["symptom"] == symptom
    assert events[0].details["signals"] == ["out"]


def test_one_fault_gives_one_alarm_that_keeps_its_first_cause(press):
    press.step(10, out=1).step(2, valve=1).step(2, home=0, out=0).step(2, **REST)
    events = press.cycle(2).run()

    assert states(events)[0] == "raised"
    assert states(events)[-1] == "cleared"
    assert set(states(events)[1:-1]) == {"updated"}
    assert events[0].message.startswith("out came on unexpectedly")
    assert all("out came on unexpectedly" in event.message for event in events)


def test_a_machine_that_comes_to_a_normal_rest_clears_without_further_changes(press):
    assert states(press.step(10, out=1).step(2, out=0).run(60)) == ["raised", "cleared"]


def test_a_fault_in_every_cycle_does_not_chatter(press):
    assert len(raised(press.cycle(15, stroke=2.8).run(), "Abnormal")) <= 2
    assert "Press.Abnormal" not in press.rig.engine.book.active - {e.alarm for e in press.cycle(3).run()}


def test_a_signal_that_never_changed_is_watched_too(press):
    (alarm,) = press.step(10, stop=1).run()
    assert alarm.message.startswith("stop came on")


def test_a_one_sample_flicker_is_found(press):
    events = press.step(10, home=0).step(0.05, home=1).run(60)
    assert states(events) == ["raised", "cleared"]
    assert events[0].message.startswith("home flickered")


def test_edges_of_one_scan_may_arrive_in_any_order():
    press = Press()
    for _ in range(30):
        press.step(2, valve=1, home=0).step(2, valve=0, home=1)
    press.rig.learn(press.rows)
    press.rows = []
    press.step(2, valve=1).step(0.05, home=0).step(1.95, home=1).step(0.15, valve=0).step(1.85, valve=1, home=0)
    assert press.run() == []


def test_a_rare_way_into_a_step_shares_the_steps_limits():
    def merged(press, stroke):
        return press.step(10, valve=1, home=0).step(stroke, out=1).step(3, valve=0).step(0.5, out=0).step(1.5, home=1)

    press = merged(Press().cycle(), 2.0).learn()
    assert merged(press, 2.05).run() == []
    assert raised(merged(press, 1.0).run())


def test_a_pulse_that_is_sometimes_missed_is_tolerated():
    def script(press, pulses):
        for seen in pulses:
            press.step(2, valve=1, home=0).step(1, out=int(seen)).step(0.1, out=0).step(1, valve=0, home=1)
        return press

    press = script(Press(), [True] * 30)
    press.rig.learn(press.rows)
    press.rows = []
    assert script(press, [True, False, True, False, False]).run() == []


def test_a_step_with_two_usual_lengths_is_still_timed():
    press = Press()
    for _ in range(25):
        press.cycle(stroke=2.0).cycle(stroke=20.0)
    press.learn(0)
    assert press.cycle(stroke=20.0).cycle().run() == []
    assert len(raised(press.cycle(stroke=40.0).run())) == 1


def test_a_rest_seen_only_at_the_start_of_learning_is_a_wait():
    press = Press().cycle(wait=500).cycle(30, wait=3.0).learn(0)
    assert is_only_a_stop(press.cycle(wait=3600).run())


def test_the_user_can_call_a_step_a_wait_or_timed():
    assert is_only_a_stop(learned_press(waits=[{"valve": 1, "home": 0}]).cycle(stroke=900).run())
    assert raised(learned_press(timed=[{"valve": 0, "home": 1}]).cycle(wait=86400).run(), "Abnormal")


def test_the_margin_factor_widens_the_limits():
    assert learned_press(margin=5.0).cycle(stroke=2.8).run() == []


@pytest.mark.parametrize("outage", ["gap", "bad quality", "time steps back"])
def test_nothing_is_judged_across_lost_data(press, outage):
    press.step(10, valve=1).step(0.5, home=0).run()
    if outage == "bad quality":
        press.step(0.1, out=math.nan).run(600)
    else:
        press.rig.apply(Gap("lost"))
        press.now += 600 if outage == "gap" else -5000
    assert press.machine.blind is not None
    assert not press.output("S").current

    events = press.step(1, valve=0, home=0, out=0, stop=0).step(0.4, home=1).cycle(2).run()

    assert events == []
    assert press.machine.blind is None


def test_a_machine_found_stuck_after_a_gap_alarms(press):
    press.rig.apply(Gap("lost"))
    assert states(press.step(1, valve=1, home=0, out=0, stop=0).run(10)) == ["raised"]


@pytest.mark.parametrize("told", [False, True])
def test_steps_that_a_pause_in_sampling_stretches_or_hides_are_no_fault(press, told):
    press.step(5, valve=1).run(0.3)
    press.rig.apply(*[Pause(press.now, press.now + 2.6)] * told)
    events = press.step(2.4, out=1).step(0.1, home=0).step(2.7, valve=0).step(0.5, out=0).step(1.5, home=1).run()
    assert bool(raised(events + press.cycle(2).run())) is not told


@pytest.mark.parametrize("moves_in_pause", [False, True])
def test_a_jam_is_found_in_spite_of_pauses(press, moves_in_pause):
    press.step(5, valve=1).run(0.1)
    events = []
    for count in range(5):
        press.rig.apply(Pause(press.now, press.now + 0.9))
        events += press.step(0.8, **{"home": 0} if moves_in_pause and not count else {}).run(0.2)
    assert raised(events)[0].message.startswith("out did not come on" if moves_in_pause else "home did not go off")


def test_a_pause_of_another_source_excuses_nothing(press):
    press.rig.apply(Pause(press.now, press.now + 20, frozenset({"steam"})))
    assert raised(press.step(5, valve=1).step(0.5, home=0).step(0.5, out=1).run())


def test_bad_quality_does_not_clear_an_alarm(press):
    events = press.step(10, out=1).step(2, out=math.nan).run(600)
    assert states(events) == ["raised"]


def test_slowing_comes_before_abnormal_and_clears_after_repair():
    press = Press().learn(100)
    for cycle in range(250):
        press.cycle(stroke=2.0 * 1.001**cycle)
    alarms = raised(press.run())

    assert [alarm.alarm for alarm in alarms[:2]] == ["Press.Slowing", "Press.Abnormal"]
    assert alarms[0].message.startswith("out comes on later")
    assert alarms[0].severity < alarms[1].severity
    press.cycle(120).run()
    assert not press.rig.engine.book.active


def test_one_jam_is_no_trend(press):
    assert [alarm.alarm for alarm in raised(press.cycle(stroke=500).cycle(30).run())] == ["Press.Abnormal"]


def test_an_analog_signal_is_held_against_its_envelope():
    press = learned_press(analog=["current"])
    assert press.cycle(30).run() == []

    (alarm,) = raised(press.cycle(current=7.5).run())

    assert alarm.details["symptom"] == "too high"
    assert alarm.message.startswith("current is 7.")


def test_a_bad_analog_signal_is_said_and_not_judged():
    press = learned_press(analog=["current"])
    assert press.step(1, current=math.inf).run(100) == []
    assert "current" in press.machine.blind
