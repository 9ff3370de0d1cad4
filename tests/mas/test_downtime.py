"""A machine's downtime, against the simulator's own account and as the ledger books it."""

import asyncio
import json
import re
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import pytest

from agent.daemon import textfile
from agent.kinds import kind_of
from agent.kinds.kind import ReportContext
from agent.mas.downtime.ledger import CycleEnd, Ledger, Phase, RecipeChange
from agent.mas.downtime.tally import Loss, State
from agent.report.digest import Digest
from agent.report.local_time import UTC_TIME
from agent.signals.totals import Calendar
from agent.store.store import Store, read_snapshot
from testbed.trials.downtime import STOPS, Shift

MIDNIGHT = datetime(2026, 3, 2, tzinfo=UTC).timestamp()
JAM = Loss(State.FAULT, "jam")


@pytest.fixture(scope="module")
def shift():
    shift = Shift(1, "cell", 60)
    shift.live(len(STOPS))
    return shift


def test_the_shares_and_the_ranking_agree_with_the_simulator(shift):
    outcome = shift.outcomes()["Cell"]
    assert outcome.tally.ms.total() / 1000 == pytest.approx(outcome.seconds.total(), abs=0.5)
    assert outcome.worst_error < 1
    assert outcome.misranked() == []
    assert outcome.tally.faults == outcome.faults


@pytest.mark.slow
def test_a_changed_program_costs_no_time_and_hides_no_stop():
    shift = Shift(7, "cell", 60)
    shift.run(200)
    shift.plant.set_fault("Cell.ChangedProgram", True)
    shift.live(len(STOPS))
    outcome = shift.outcomes()["Cell"]
    assert outcome.worst_error < 1
    assert outcome.tally.faults == outcome.faults


@pytest.mark.slow
def test_a_slow_stroke_loses_time_but_is_no_fault_to_repair():
    shift = Shift(7, "cell", 60)
    shift.plant.set_fault("Cell.press_Slow", True)
    for _ in range(2):
        shift.run(400)
        shift.stop("Door", 100)
    shift.run(100)
    outcome = shift.outcomes()["Cell"]
    assert outcome.found_lost["Cell.press"] > 5
    assert (outcome.tally.faults, outcome.tally.time_to_repair) == (2, pytest.approx(100, abs=5))


def test_the_report_has_shares_that_sum_to_100_the_ranking_and_the_limiting_step(shift):
    machine, outcome = shift.rig.engine.assets["Cell"], shift.outcomes()["Cell"]
    context = ReportContext(Digest([]), UTC_TIME, shift.plant.now, shift.plant.now)
    part = kind_of("Machines").section(machine, context).downtime
    assert sum(round(10 * each.percent) for each in part.whole.shares) == 1000
    assert outcome.lost.most_common(1)[0][0] == "Starved"
    assert part.causes[0].text.startswith("Stopped, waiting for Cell.")
    step, steps = re.fullmatch(r"(.*) s of the (.*) s of all timed steps, and ends when .*", part.whole.limit).groups()
    assert float(steps) == pytest.approx(outcome.seconds[State.RUNNING] / outcome.cycles, rel=0.05)
    assert float(steps) / 10 < float(step) < float(steps) / 3


def test_the_store_keeps_all_of_it(tmp_path, shift):
    saved = shift.rig.engine.snapshot()
    with closing(Store(tmp_path / "plant.db")) as store:
        store.save(saved, [])
    key = ("Machines", "Cell")
    assert read_snapshot(tmp_path / "plant.db").assets[key].downtime == saved.assets[key].downtime


def test_a_fault_over_midnight_and_a_restart_is_one_fault_and_the_absence_is_unseen():
    calendar = Calendar("UTC", 0)
    ledger = Ledger(calendar)
    ledger.begin(MIDNIGHT - 100)
    ledger.marks += [RecipeChange(MIDNIGHT - 100, "A"), Phase(MIDNIGHT - 100, 0, State.RUNNING)]
    ledger.marks += [CycleEnd(MIDNIGHT - 50, 12.0), Phase(MIDNIGHT - 40, 0, State.FAULT, JAM)]
    saved = ledger.memory(MIDNIGHT + 20)

    ledger = Ledger(calendar, saved)
    ledger.begin(MIDNIGHT + 50)
    ledger.marks += [RecipeChange(MIDNIGHT + 50, "A"), Phase(MIDNIGHT + 50, 0, State.FAULT, JAM)]
    memory = ledger.memory(MIDNIGHT + 60)
    assert {(day, recipe): each.ms for day, own in memory.days.items() for recipe, each in own.items()} == {
        ("2026-03-01", "A"): {State.RUNNING: 60_000, State.FAULT: 40_000},
        ("2026-03-02", "A"): {State.FAULT: 30_000},
        ("2026-03-02", ""): {State.UNSEEN: 30_000},
    }
    total = memory.total
    assert (total.faults, total.time_to_repair, total.time_between_faults, total.cycle_time) == (1, 70, 60, 12)


@pytest.mark.parametrize("step", [-3600, 20 * 365 * 86400])
def test_a_clock_that_is_set_takes_no_time_away_and_invents_none(step):
    ledger = Ledger(Calendar("UTC", 0))
    for start in (MIDNIGHT, MIDNIGHT + step):
        ledger.begin(start)
        ledger.marks.append(Phase(start, 0, State.RUNNING))
        ledger.forget_stations(start + 10)
    assert ledger.total.ms == {State.RUNNING: 20_000}


def test_the_dashboard_asks_only_for_metrics_and_labels_that_exist(shift):
    families = textfile._machine_families(asyncio.run(textfile._downtimes(shift.rig.engine)))
    labels = {each.name: set(each.labels) for family in families for each in family.samples}
    source = Path(textfile.__file__).read_text()
    dashboard = json.loads((Path(__file__).parents[2] / "deploy/grafana-dashboard.json").read_text())
    targets = [target for panel in dashboard["panels"] for target in panel["targets"]]
    assert targets
    for target in targets:
        for metric in re.findall(r"plantwatch_\w+", target["expr"]):
            assert f'"{metric.removeprefix("plantwatch_")}"' in source
            if metric.startswith("plantwatch_machine"):
                asked = re.findall(rf"{metric}\{{(\w+)|\{{\{{(\w+)", target["expr"] + target["legendFormat"])
                assert {"".join(each) for each in asked} <= labels[metric]
