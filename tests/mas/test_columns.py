"""Learning along whole columns gives, to the last bit, what learning each change in turn gives."""

from functools import reduce
from itertools import count
from random import Random

import numpy as np
import pytest

from agent.core.series import Series
from agent.core.stream import Advance, Gap, HealthyHistory, Pause, SamplingPace
from agent.mas import curating, grouping, survey
from agent.mas.agents import Fault, Level, Symptom
from agent.mas.counting import learn_all
from agent.mas.lesson_intake import LessonIntake
from agent.mas.outliers import quantiles
from agent.mas.population import Population
from agent.mas.survey import Survey
from agent.mas.timing import Tolerances
from agent.mas.tracing import traced, traced_plainly
from agent.sim.machines import press_cell, production_line
from agent.sim.process import Plant
from agent.sim.scenario import Switch, run_with_faults
from testbed.rig import Rig

SIGNALS = ("a", "b", "c")
PERIOD = 0.125


def wild_survey(seed, *, with_levels=False):
    """Bursts, pulses, restated and lost values, a stranger's edges, and a clock that restarts."""
    random, time, record = Random(seed), 0.0, Survey([*SIGNALS, "other"])
    for _ in range(random.choice([0, 3, 150, 150])):
        time += random.choice([0, 0.125, 0.125, 0.125, 0.25, 1, 2 + random.random()])
        names = random.sample([*SIGNALS, "other"], random.choice([1, 1, 1, 2, 4]))
        values = {name: random.choices([0, 1, -7, None], [20, 20, 1, 1])[0] for name in names}
        levels = {"amps": Level(0.0, random.random(), 1.0, 2.0)} if with_levels and random.random() < 0.9 else {}
        record.record(time, values, levels)
        if random.random() < 0.02:
            record.record(time, dict.fromkeys(SIGNALS), {})
            time = 0.0
    return record


def listed(passages):
    return [(passages[place], passages.row[place]) for place in range(len(passages))]


@pytest.mark.parametrize("settle", [0.0, 0.125, 0.1875, 0.6])
def test_a_group_has_the_same_passages(settle):
    found = 0
    for seed in range(25):
        record = wild_survey(seed)
        plain = traced_plainly(record, SIGNALS, Tolerances(PERIOD, settle), False)
        quick = traced(record.table(), SIGNALS, settle)
        assert listed(quick) == listed(plain)
        assert sorted(quick.unfinished, key=repr) == sorted(plain.unfinished, key=repr)
        found += len(plain)
    assert found > 200


def learn_in_turn(population, history):
    for place in range(len(history)):
        population.learn(history[place].passage)


@pytest.mark.parametrize("capacity", [12, 1000])
def test_the_same_agents_are_counted_on_top_of_others_and_with_passages_left_out(capacity):
    for seed in range(10):
        learned = []
        for learn in (learn_in_turn, learn_all):
            population = Population(SIGNALS, count().__next__, capacity)
            population.add_fault((0, 0, 0), (0, 0, 1), Fault("jam", Symptom.UNKNOWN, ("c",)))
            for lesson in (seed, seed + 1):
                history = traced_plainly(wild_survey(lesson, with_levels=True), SIGNALS, Tolerances(PERIOD, 0.2), True)
                learn(population, history.only(np.random.default_rng(seed).random(len(history)) < 0.9))
                for number in list(population.agents)[1::3]:
                    population.retime(number, 3)
            agents = [(each, list(each.exits), list(each.leads)) for each in population.agents.values()]
            learned.append((agents, population.changes, population.seen_once))
        assert learned[0] == learned[1]


def test_a_series_and_its_quantiles_are_the_same():
    random = np.random.default_rng(0)
    for size in (1, 2, 15, 16, 17, 400):
        values = random.lognormal(size=size)
        for start in (Series(), Series().plus(1.0).plus(4.0).plus(2.5)):
            assert start.plus_all(values) == reduce(Series.plus, values.tolist(), start)
        assert quantiles(values, 0, 0.12, 0.5, 0.88, 1) == np.quantile(values, [0, 0.12, 0.5, 0.88, 1]).tolist()


def test_trying_many_pairs_at_once_finds_the_same_groups(monkeypatch):
    rows = list(Plant(production_line(1, PERIOD).stations, PERIOD).run(60))
    record = Survey(list(rows[0][1]))
    for time, values in rows:
        record.record(time, values, {})
    found = record.review(0.1875)
    monkeypatch.setattr(grouping._Record, "have_a_lone_situation", lambda _, __, others: np.zeros(len(others), bool))
    assert record.review(0.1875) == found
    assert 4 <= len(found) < 30


def eventful_history(seed):
    """The machine's signals, and rows with its faults, manual sessions and recipes."""
    random, seconds = Random(seed), 1500
    machine = press_cell(seed, PERIOD) if seed % 2 else production_line(seed, PERIOD, with_pulse=True)
    plant = Plant(machine.processes, PERIOD)
    recipe, manual = (next(each for each in plant.faults if word in each) for word in ("Recipe", "Manual"))
    spans = [(recipe, 400, 500), (manual, 200, 40), (manual, 1100, 30)]
    spans += [(random.choice(list(plant.faults)), random.uniform(60, seconds), 15) for _ in range(3)]
    switches = [Switch(start + on * length, name, not on) for name, start, length in spans for on in (0, 1)]
    return machine.signals, list(run_with_faults(plant, seconds, sorted(switches)))


def taught(signals, rows, seed, longest_batch):
    """What it holds in the middle of the lesson and after it, and all that it has told."""
    rig = Rig({"machines": {"M": {"signals": signals}}}, SamplingPace(PERIOD, PERIOD))
    engine, batch, random = rig.engine, rig.batch(rows), np.random.default_rng(seed)
    batch = batch[np.sort(np.append(np.arange(len(batch)), random.integers(len(batch), size=5)))]
    batch.quality[random.integers(len(batch), size=3)] = 2
    batch.value[random.integers(len(batch), size=3)] = 0.5
    machine, seen, start = engine.assets["M"], engine.apply(HealthyHistory(begins=True)), 0
    for end, between in ((len(batch) // 3, Pause(700.0, 705.0)), (len(batch) * 3 // 4, Gap("")), (len(batch), None)):
        while start < end:
            piece = batch[start : min(start + random.integers(longest_batch) + 1, end)]
            seen += engine.apply(piece)
            start += len(piece)
        seen += engine.apply(Advance(engine.now))
        seen += [machine.snapshot(engine.now), machine.follower.recorder.lead_up(signals, follow=False)]
        if between is not None:
            seen += engine.apply(between)
        if isinstance(between, Gap):
            held = {name: value for time, values in rows if time <= engine.now for name, value in values.items()}
            seen += engine.apply(rig.batch([(engine.now, held)]))
    return [*seen, *engine.apply(HealthyHistory(begins=False))], machine.snapshot(engine.now)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_lesson_teaches_the_same_however_it_is_cut(seed, monkeypatch):
    monkeypatch.setattr(survey, "_MOST_ROWS", 50_000 if seed == 1 else 3000)
    signals, rows = eventful_history(seed)
    in_columns = [taught(signals, rows, seed, longest) for longest in (10**6, 400)]

    def traced_in_turn(table, signals, settle):
        return traced_plainly(Survey((), table), signals, Tolerances(PERIOD, settle), False)

    monkeypatch.setattr(LessonIntake, "_open_survey", lambda *_: None)
    monkeypatch.setattr(curating, "traced", traced_in_turn)
    monkeypatch.setattr(curating, "learn_all", learn_in_turn)
    plain = taught(signals, rows, seed, 50)
    assert in_columns == [plain, plain]
    assert plain[1].mode_signal is not None
    assert any(len(group.recipes) > 1 for group in plain[1].groups)


def test_after_a_lesson_without_a_change_it_learns_live_from_the_values_that_it_has():
    rig = Rig({"machines": {"M": {"signals": ["a", "b"]}}})
    rig.learn([(time, {"a": 0, "b": 1}) for time in range(200)])
    rig.feed([(300.0, {"a": 1}), (301.0, {"a": 0})], until=310.0)
    assert rig.engine.assets["M"].changes_learned == 2
