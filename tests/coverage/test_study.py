"""What a study finds, and whether its mends work."""

from functools import partial
from itertools import chain

import pytest

from agent.core.errors import InputError
from agent.coverage import taping, wording
from agent.coverage.faults import Fault
from agent.coverage.footing import Origin
from agent.offline.coverage import study_coverage
from testbed.trials.coverage import line_verdicts

PRESS = '[machines.Press]\nsignals = ["valve", "home", "out", "guard"]\n'
HIGH = '[alarms.High]\ntag = "p"\nhigh = 25.0\n'


@pytest.fixture
def press(site):
    site.configure(PRESS)
    site.write(site.cylinder(90))
    return site


@pytest.mark.slow
def test_it_predicts_the_simulators_own_faults_found_and_missed(tmp_path):
    study = partial(study_coverage, places=1)
    verdicts = list(line_verdicts(tmp_path, 0, 16, study, ("St1",), seconds=1200))
    assert sum(not each.found for each in verdicts) >= 3
    assert sum(each.predicted != each.found for each in verdicts) <= 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("planted", "signal", "mend"),
    [
        ("waits = [{ valve = 1, home = 0, out = 0 }]", "out", "waits = []"),
        ("margin = 100.0", "out", "margin = 1.0"),
        ("", "valve", "stopped_after"),
    ],
)
def test_a_step_without_a_close_limit_is_a_blind_spot_that_its_mend_closes(press, planted, signal, mend):
    press.configure(PRESS + planted)
    press.learn()
    assert press.study(only=[signal])[signal][Fault.LATE_ON].is_blind
    (spot,) = press.result.blind_spots
    assert (spot.names, mend in spot.toml[0]) == ([signal], True)

    press.mend(spot)
    outcome = press.study(only=[signal])[signal][Fault.LATE_ON]
    assert not press.result.blind_spots
    assert outcome.smallest == spot.proofs[0].outcomes[0].smallest


@pytest.mark.slow
def test_without_a_store_it_says_that_nothing_is_learned_and_learning_mends_that(press):
    press.study(only=["home"])
    assert [spot.names for spot in press.spots("not learned")] == [["Press"]]
    assert press.result.watchers[0].origin is Origin.HISTORY
    assert not (press.folder / "plantwatch.db").exists()

    press.learn()
    press.study(only=["home"])
    assert not press.result.blind_spots
    assert press.result.watchers[0].origin is Origin.STORE


@pytest.mark.slow
def test_false_alarms_are_counted_only_on_history_that_was_not_learned(site):
    """The last third has a longer stroke. A store that has learned it raises nothing there, which proves nothing."""
    site.configure(PRESS)
    first = list(site.cylinder(60))
    site.write(chain(first, list(site.cylinder(25, 1, first[-1][0], stroke=3.0))[1:]))
    site.write(site.cylinder(30, 2, 86400), "later.csv")
    site.learn()

    site.study(only=["guard"])
    (watcher,) = site.result.watchers
    assert watcher.counted_on_a_copy
    assert watcher.false_alarms.counts["Press.Abnormal"]

    site.study("later.csv", only=["guard"])
    (watcher,) = site.result.watchers
    assert not watcher.counted_on_a_copy
    assert site.result.false_alarms_a_week == (0, pytest.approx(2.996 * 7 * 86400 / watcher.seconds, rel=1e-3))


@pytest.mark.slow
def test_a_signal_that_was_added_to_a_learned_machine_is_a_blind_spot_until_it_is_learned(press):
    press.configure(PRESS.replace('"out", ', ""))
    press.learn()
    press.configure(PRESS)
    assert press.study(only=["out"]) == {}
    assert press.spots("not learned")[0].names == ["out"]

    press.learn()
    assert not any(each.is_blind for each in press.study(only=["out"])["out"].values())


def test_a_guard_that_never_acts_is_a_blind_spot_until_an_alarm_tells_that_it_goes_untested(site):
    site.configure('[alarms.Open]\ntag = "guard"\nequals = 0\n')
    site.write(site.cylinder(5))
    outcomes = site.study()["guard"]
    assert (outcomes[Fault.STUCK_ON].is_blind, outcomes[Fault.STUCK_OFF].alarm) == (True, "Open")

    (spot,) = site.spots("never changes")
    site.mend(spot)
    stuck = site.study()["guard"][Fault.STUCK_ON]
    assert (stuck.alarm, stuck.after, site.spots("never changes")) == ("guard_Untested", 7 * 86400, [])


@pytest.mark.slow
def test_a_high_limit_finds_only_what_goes_up_and_the_mends_find_the_rest(site):
    site.configure(HIGH)
    site.write(site.wave(1500))
    outcomes = site.study()["p"]
    assert (outcomes[Fault.BIASED_UP].smallest, outcomes[Fault.BIASED_UP].alarm) == (5.0, "High")
    (spot,) = site.spots("missed")
    assert spot.faults == [Fault.FROZEN, Fault.BIASED_DOWN, Fault.DRIFTING_DOWN]

    site.mend(spot)
    assert not any(each.is_blind for each in site.study()["p"].values())
    assert site.result.false_alarms_a_week[0] == 0


@pytest.mark.slow
def test_sizes_are_in_the_unit_of_a_scaled_tag_and_stay_plausible(site):
    scaled = '[tags.p]\nlinearise = { kind = "polynomial", a = [0, -10] }\nplausible = [-300, -140]\n'
    site.configure(scaled + HIGH.replace("25.0", "-150.0"))
    site.write(site.wave(600))
    assert site.study()["p"][Fault.BIASED_UP].smallest == 50.0


def test_a_stray_value_or_a_large_offset_does_not_coarsen_the_search(site):
    site.configure(HIGH.replace("25.0", "1000021.5") + 'on_delay = "5s"')
    strays = {300: -3.4e38, 900: -9999}
    site.write((time, {"p": strays.get(time, 1e6 + row["p"])}) for time, row in site.wave(1500))
    assert site.study()["p"][Fault.BIASED_UP].smallest <= 3


def test_an_alarm_that_the_healthy_history_has_too_is_no_find(site):
    site.configure(HIGH.replace("25.0", "10.0"))
    site.write(site.wave(600))
    assert all(each.is_blind for each in site.study()["p"].values())
    assert "has High there" in site.spots("masked")[0].why
    assert site.result.watchers[0].false_alarms.counts == {"High": 1}


def test_a_suppressed_alarm_finds_nothing(site):
    site.configure(HIGH + 'enable = "pump == 7"')
    site.write(site.wave(600))
    assert site.study(only=["p"])["p"][Fault.BIASED_UP].is_blind


@pytest.mark.slow
def test_tags_that_nothing_watches_are_blind_spots_which_alarms_or_a_process_close(site):
    site.configure(HIGH + '[tags.flow]\nunit = "m3/h"\n[tags.absent]\nunit = "bar"\n[tags.pump]\nkind = "discrete"')
    site.write(site.wave(700))
    site.study(only=["flow", "absent", "pump"])
    (spot,) = site.spots("unwatched")
    assert spot.names == ["flow", "pump"]
    assert site.spots("no data")[0].names == ["absent"]

    site.mend(spot)
    outcomes = site.study(only=["flow", "pump"])
    found = {fault for own in outcomes.values() for fault, each in own.items() if not each.is_blind}
    assert found >= set(Fault) - {Fault.LATE_ON, Fault.LATE_OFF}

    site.configure('[processes.P]\nsignals = ["p", "flow"]')
    site.learn()
    bias = site.study(only=["flow"])["flow"][Fault.BIASED_UP]
    assert (bias.alarm, bias.smallest <= 0.3) == ("P.Abnormal", True)


@pytest.mark.slow
def test_a_baseline_that_outlasts_the_history_is_a_blind_spot_that_a_shorter_one_closes(site):
    site.configure(
        '[regulators.V]\nposition = "x"\nflow = "q"\ninlet = "p"\noutlet = "p2"\n'
        'fluid = "liquid"\nbaseline = "90d"\nsteady = "0s"'
    )
    rows = ((60 * second, row) for second, row in site.wave(400))
    site.write(
        (time, {"x": r["flow"], "q": r["flow"] * (r["p"] - 10) ** 0.5, "p": r["p"], "p2": 10}) for time, r in rows
    )
    assert site.study(only=["x"])["x"][Fault.BIASED_UP].alarm == "V.Deviation"
    (spot,) = site.spots("not learned")

    site.mend(spot)
    site.learn()
    site.study(only=["x"])
    assert (site.spots("not learned"), site.result.watchers[0].origin) == ([], Origin.STORE)


def test_a_thinned_history_and_the_columns_that_are_not_configured_are_told(site, monkeypatch):
    monkeypatch.setattr(taping, "MOST_INSTANTS_EACH", 1600)
    site.configure(HIGH)
    site.write(site.wave(3000))
    site.study()
    assert "thinned to a few long stretches for High" in site.result.notes[0]
    assert site.spots("not configured")[0].names == ["flow", "pump"]


@pytest.mark.parametrize("rows", [1, 2, 12])
def test_a_history_of_a_few_rows_gives_an_answer(site, rows):
    site.configure(PRESS + '[alarms.Open]\ntag = "guard"\nequals = 0\n[processes.P]\nsignals = ["home", "out"]')
    site.write(list(site.cylinder(2))[:rows])
    site.study()
    assert {name for spot in site.spots("not learned") for name in spot.names} == {"Press", "P"}
    assert wording.headline(site.result) and wording.false_alarms(site.result)


def test_an_unknown_name_is_refused(press):
    with pytest.raises(InputError, match=r"no asset, alarm or signal is named 'hom'.*home"):
        press.study(only=["hom"])
