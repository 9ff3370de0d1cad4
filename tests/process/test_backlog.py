"""A process that hands its fitting to a worker tells what it would have told at once."""

import asyncio
from concurrent.futures import Future

import numpy as np
import pytest

from agent.core.backlog import breather
from agent.core.errors import CommandRefusedError
from agent.core.reports import Notice
from agent.core.stream import Action, Advance, Command, Gap
from agent.daemon import fitting
from testbed.mixer import NAMES, PERIOD, mixer
from testbed.rig import Rig, raised
from testbed.trials.process import feed, items_of


class SlowWorker:
    """It does its jobs only when it is told to."""

    def __init__(self, holds_breathers=False):
        """With `holds_breathers`, it holds nothing else."""
        self.holds_breathers = holds_breathers
        self.waiting = []
        self.done = 0

    def __call__(self, job):
        future = Future()
        if (job is breather) == self.holds_breathers:
            self.waiting.append((job, future))
        else:
            future.set_result(job())
        return future

    def work(self):
        while self.waiting:
            job, future = self.waiting.pop()
            self.done += 1
            try:
                future.set_result(job())
            except Exception as error:
                future.set_exception(error)


def learning_live():
    return Rig({"processes": {"P": {"signals": list(NAMES), "learn_for": "5h"}}})


def eventful():
    """Learning, a biased transmitter, a gap, and a dead transmitter. The items come a row at a time."""
    run = mixer(5, 620)
    run.column("hot")[340:380] += 3
    run.column("cold")[520:] = np.nan
    for row in range(len(run.values)):
        if row == 350:
            yield Gap("the link is lost")
        yield from items_of(run.rows(row, row + 1), NAMES, follows=row > 0)


def story(events):
    return [(event.time, event.message) for event in events]


def test_the_events_are_the_same_however_long_the_jobs_take():
    plain, delayed, worker = learning_live(), learning_live(), SlowWorker()
    process = delayed.engine.assets["P"]
    process.use_worker(worker)
    expected, told, excuses = [], [], set()
    for number, item in enumerate(eventful()):
        expected += plain.engine.apply(item)
        told += delayed.engine.apply(item)
        excuses.add((process.blind or "").partition(":")[0])
        if number % 70 == 0:
            worker.work()
    while process.is_busy:
        worker.work()
        told += delayed.engine.apply(Advance(delayed.engine.next_deadline))
    assert story(told) == story(expected)
    assert {"Notice", "AlarmEvent"} == {type(event).__name__ for event in told}
    assert worker.done >= 3
    assert "Fitting its relations" in excuses


def test_samples_wait_while_a_command_is_prepared_in_a_thread(rig):
    feed(rig, mixer(7, 100))
    engine, process = rig.engine, rig.engine.assets["P"]
    command = Command("P", Action.ACCEPT_AS_NORMAL, user="ann")

    async def accept():
        async with fitting.prepared(engine, command):
            feed(rig, mixer(8, 30, start=100 * PERIOD), follows=True)
            return engine.apply(command)

    (notice,) = asyncio.run(accept())
    assert isinstance(notice, Notice) and "Learned 100 records" in notice.message
    engine.apply(Advance(engine.next_deadline))
    assert len(process.supervisor.recent.rows) == 30


def test_a_refused_command_releases_the_samples_and_a_busy_process_says_so(monkeypatch):
    rig = learning_live()
    process = rig.engine.assets["P"]
    process.use_worker(SlowWorker())
    monkeypatch.setattr(fitting, "_PATIENCE", 0.01)

    async def watch():
        async with fitting.prepared(rig.engine, Command("P", Action.WATCH)):
            pytest.fail("it was not refused")

    with pytest.raises(CommandRefusedError, match="cannot be watched"):
        asyncio.run(watch())
    assert not process.is_busy
    feed(rig, mixer(5, 310))
    with pytest.raises(CommandRefusedError, match="is fitting"):
        asyncio.run(watch())


@pytest.mark.slow
def test_quiet_records_let_others_go_first_and_delay_no_alarm(taught):
    plain, polite, worker = taught.fork(), taught.fork(), SlowWorker(holds_breathers=True)
    process = polite.engine.assets["P"]
    process.use_worker(worker)
    run = mixer(9, 560)
    run.column("hot")[60:70] += 30
    run.column("t_mixed")[220:250] += np.linspace(0, 4, 30)
    run.column("cold")[440:] = run.column("cold")[440]
    symptoms = []
    for row in range(len(run.values)):
        told = feed(polite, run.rows(row, row + 1), follows=row > 0)
        expected = feed(plain, run.rows(row, row + 1), follows=row > 0)
        assert story(raised(told)) == story(raised(expected))
        symptoms += (event.details["symptom"] for event in raised(told))
        while process.is_busy:
            worker.work()
            told += polite.engine.catch_up()
        assert story(told) == story(expected)
    assert len(symptoms) == 3
    assert worker.done > 200


def test_a_reload_with_other_signals_leaves_the_fit_to_the_worker(taught):
    document = {"processes": {"P": {"signals": [name for name in NAMES if name != "cold"]}}}
    plain, reloaded, worker = taught.fork(document), Rig(document), SlowWorker()
    process = reloaded.engine.assets["P"]
    process.use_worker(worker)
    reloaded.engine.restore(taught.engine.snapshot())
    run = mixer(10, 60)
    run.column("t_mixed")[20:] += 4
    assert not feed(reloaded, run)
    # A restart in this moment would find all that was learned.
    assert process.snapshot(0.0).knowledge == taught.engine.assets["P"].supervisor.knowledge
    told = []
    while process.is_busy:
        worker.work()
        told += reloaded.apply(Advance(reloaded.engine.next_deadline))
    assert raised(told)
    assert story(told) == story(feed(plain, run))


@pytest.mark.slow
def test_an_upset_that_trips_limit_alarms_is_one_flood_even_if_the_process_tells_of_it_late(taught):
    document = {
        "processes": {"P": {"signals": list(NAMES)}},
        "alarms": {"Hot": {"tag": "t_mixed", "high": 70}, "Pressure": {"tag": "pressure", "high": 9}},
    }
    run = mixer(11, 22)
    run.column("cold")[5:] = run.column("cold")[5]  # it is told at record 16, after a fit without it
    run.column("t_mixed")[18:] += 60
    run.column("pressure")[20:] += 9
    plain, delayed, worker = taught.fork(document), taught.fork(document), SlowWorker()
    process = delayed.engine.assets["P"]
    process.use_worker(worker)
    for row in range(len(run.values)):
        for rig in (plain, delayed):
            feed(rig, run.rows(row, row + 1), follows=row > 0)
    assert "P.Abnormal" not in delayed.engine.book.active
    while process.is_busy:
        worker.work()
        delayed.engine.catch_up()
    for rig in (plain, delayed):
        (flood,) = rig.engine.floods.summaries()
        assert set(flood.members) == {"P.Abnormal", "Hot", "Pressure"}
    assert plain.engine.floods.summaries()[0].first == "P.Abnormal"
