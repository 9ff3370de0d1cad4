"""Baselines that are useless, short or left behind, and valves that run unjudged."""

import math

import pytest

from agent.core.reports import Notice
from agent.core.stream import HealthyHistory
from agent.sim.hourly import YEAR, Ageing
from agent.store.store import read_snapshot
from agent.workpoint.record import Reason
from testbed.prepared import save_snapshot
from testbed.press import states
from testbed.rig import raised
from testbed.trials.baselines import falling_well, well_rig
from tests.workpoint.test_regulator import Bench, with_a_baseline


@pytest.fixture
def bench():
    return with_a_baseline()


def test_outside_the_baseline_a_large_miss_is_a_deviation_until_it_is_mended(bench):
    def beyond(count, off=0.0):
        return [each for _ in range(count) for each in bench.run(1, off, bench.random.uniform(110, 140))]

    assert beyond(20) == []
    assert "Judging roughly" in bench.output("Explanation").value
    (alarm,) = beyond(8, off=-50.0)
    assert alarm.alarm == "V.Deviation"
    assert alarm.details["extrapolated"]
    assert states(beyond(8)) == ["cleared"]


def test_a_small_deviation_is_not_cleared_where_it_could_not_be_seen(bench):
    assert states(bench.run(6, off=3.0)) == ["raised"]
    assert bench.run(15, off=3.0, opening=9.0) == []


def test_a_valve_that_runs_unjudged_is_unwatched_until_it_is_judged_again(bench, tmp_path):
    assert bench.run(40, a=math.nan) + bench.restart(tmp_path) == []
    (alarm,) = bench.run(30, a=math.nan)
    assert (alarm.alarm, alarm.severity, alarm.details["suspects"][0]) == ("V.Unwatched", 300, "a")
    assert Reason.BAD_INPUT in alarm.message
    assert bench.restart(tmp_path) + bench.run(50, x=0.0, q=0.0) == []
    assert states(bench.run(12)) == ["cleared"]


@pytest.mark.parametrize(("judged", "alarms"), [(1, ["V.Unwatched"]), (8, [])])
def test_unwatched_goes_by_the_share_of_the_running_time(judged, alarms):
    bench = Bench(manual="m", unwatched_after="2d")
    events = bench.run(250, m=0)
    for _ in range(5):
        events += bench.run(30, m=1) + bench.run(judged, m=0)
    assert [each.alarm for each in events] == alarms


def test_swapped_pressures_are_told_though_no_baseline_ever_begins():
    (alarm,) = Bench(inlet="b", outlet="a").run(100)
    assert alarm.alarm == "V.Unwatched"
    assert Reason.NO_DROP in alarm.message


def test_a_baseline_that_explains_nothing_is_refused_and_learned_again(tmp_path):
    bench = Bench()
    (alarm,) = bench.run(245, change=lambda row: row | {"x": bench.random.uniform(20, 60)})
    assert alarm.alarm == "V.Unwatched"
    assert "refused" in alarm.message
    assert "do not all belong to this valve" in alarm.message
    assert bench.output("Scatter").value is None

    assert bench.restart(tmp_path) == []
    assert "refused" in bench.valve.blind
    assert states(bench.run(250)) == ["cleared"]
    assert bench.output("Scatter").value < 0.5


def test_history_that_explains_nothing_is_refused_too():
    bench = Bench(baseline="5d")
    bench.rig.apply(HealthyHistory(begins=True))
    bench.run(110, change=lambda row: row | {"q": bench.random.uniform(1000, 8000)})
    reports = bench.rig.engine.apply(HealthyHistory(begins=False))
    assert ["refused" in each.message for each in reports if isinstance(each, Notice)] == [True]


def test_a_short_baseline_allows_for_play_that_it_has_not_seen():
    def visit(opening, play):
        return bench.run(200, off=play, opening=opening, a=9.0, b=4.0, q=opening**2 * math.sqrt(5))

    bench = Bench(period=1.0, baseline="10m")
    for opening in (30.0, 40.0, 50.0):
        visit(opening, 0.0)
    assert visit(40.0, 2.0) + visit(30.0, -2.0) + visit(50.0, 2.0) == []
    assert raised(visit(40.0, 10.0))


def test_the_curve_follows_a_falling_well_and_still_finds_a_fault_there(tmp_path):
    rig, rows = well_rig(), list(falling_well(2, Ageing(), years=2.0))
    assert rig.feed(rows[:-10]) == []
    assert rig.engine.assets["V"].outputs(0)["Judged"].value > 500

    save_snapshot(tmp_path / "store.db", rig.engine.snapshot())
    rig = well_rig()
    assert rig.engine.restore(read_snapshot(tmp_path / "store.db")) == []
    assert raised(rig.feed((time, row | {"x": row["x"] * 1.06}) for time, row in rows[-10:]), "Deviation")


def test_a_growing_curve_does_not_absorb_wear():
    wearing = Ageing(drift=6.0, starts=0.6 * YEAR, takes=YEAR)
    alarms = raised(well_rig().feed(falling_well(2, wearing, years=2.0)))
    assert alarms[0].alarm == "V.Wear"
    assert alarms[0].details["drift"] == pytest.approx(wearing.drift_at(alarms[0].time), abs=1.0)
