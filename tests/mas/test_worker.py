"""A machine that hands its long computations to a worker tells what it would have told at once."""

import asyncio
import gc
import threading
import weakref
from concurrent.futures import Future

import pytest

from agent.core import backlog
from agent.core.backlog import Backlog, breather
from agent.core.errors import CommandRefusedError
from agent.core.reports import AlarmEvent
from agent.core.stream import Action, Advance, Command, Gap, Pause, SamplingPace
from agent.daemon import fitting
from agent.mas.knowledge import Knowledge
from agent.sim.line import LineStation, signals_of
from agent.sim.process import Plant
from agent.sim.scenario import Switch, run_with_faults
from testbed.rig import Rig

PERIOD = 0.125


def learning_live():
    signals = [*signals_of("St1"), *signals_of("St2")]
    return Rig({"machines": {"M": {"signals": signals, "learn_until": 0.005}}}, SamplingPace(PERIOD, PERIOD))


def eventful(rig):
    """Learning with a gap and a pause in it, and then a jam. The items come two seconds at a time."""
    plant = Plant([LineStation("St1", 1, PERIOD), LineStation("St2", 2, PERIOD)], PERIOD)
    rows = list(run_with_faults(plant, 640, [Switch(520, "St1.B_Stuck", True), Switch(560, "St1.B_Stuck", False)]))
    held = {}
    for start in range(0, 640, 2):
        own = [row for row in rows if start <= row[0] < start + 2]
        if start == 100:
            yield from (Gap("the link is lost"), rig.batch([(start, held)]))
        if start == 150:
            yield Pause(150.0, 151.0)
        held.update(pair for _, values in own for pair in values.items())
        yield from (rig.batch(own), Advance(start + 1.99))


class SlowWorker:
    """It does its jobs only when it is told to, and holds back every seventh breather as well."""

    def __init__(self):
        self.waiting = []
        self.jobs = self.breathers = 0

    def __call__(self, job):
        self.jobs += job is not breather
        self.breathers += job is breather
        self.waiting.append((job, future := Future()))
        if job is breather and self.breathers % 7:
            self.work()
        return future

    def work(self):
        while self.waiting:
            job, future = self.waiting.pop()
            future.set_result(job())


def story(events):
    return [(event.time, event.message) for event in events]


@pytest.mark.slow
def test_the_events_and_the_snapshot_are_the_same_however_long_the_jobs_take():
    plain, delayed, worker = learning_live().engine, learning_live(), SlowWorker()
    engine, machine = delayed.engine, delayed.engine.assets["M"]
    machine.use_worker(worker)
    expected, told, excuses = [], [], set()
    for number, item in enumerate(eventful(delayed)):
        expected += plain.apply(item)
        told += engine.apply(item)
        if number % 15 == 14:
            excuses.add((machine.blind or "").partition(":")[0])
            assert machine.snapshot(engine.now) and machine.outputs(engine.now)
        while machine.is_busy and (number % 45 == 0 or item == Advance(639.99)):
            worker.work()
            told += engine.catch_up()
    assert story(told) == story(expected)
    assert machine.snapshot(engine.now).groups == plain.assets["M"].snapshot(engine.now).groups
    assert machine.outputs(engine.now)["FaultTime"] == pytest.approx(plain.assets["M"].outputs(engine.now)["FaultTime"])
    assert any(isinstance(event, AlarmEvent) for event in told)
    assert worker.jobs >= 5
    assert "Catching up" in excuses


@pytest.mark.slow
def test_the_daemon_runs_jobs_in_a_thread_and_catches_up_without_new_data(monkeypatch):
    plain, rig, threads = learning_live(), learning_live(), set()
    items = list(eventful(rig))
    expected = [event for item in items for event in plain.engine.apply(item)]
    curated = Knowledge.curated
    monkeypatch.setattr(Knowledge, "curated", lambda *each: threads.add(threading.current_thread()) or curated(*each))

    async def run():
        worker = fitting.Fitting()
        worker.serve(rig.engine)
        told = [event for item in items for event in rig.engine.apply(item)]
        catching_up = asyncio.create_task(worker.run(lambda: told.extend(rig.engine.catch_up())))
        while rig.engine.assets["M"].is_busy:
            await asyncio.sleep(0.01)
        catching_up.cancel()
        worker.close()
        return told

    assert story(asyncio.run(run())) == story(expected)
    assert threads and threading.main_thread() not in threads


@pytest.mark.slow
def test_commands_keep_their_order_and_their_place_among_the_samples():
    plain, rig = learning_live(), learning_live()
    items = list(eventful(rig))
    commands = [Command("M", action) for action in (Action.WATCH, Action.RELEARN, Action.UNDO, Action.LEARN_NEW_STEPS)]
    expected = [
        event for item in [*items[:300], commands[0], *items[300:], *commands[1:]] for event in plain.engine.apply(item)
    ]
    told = [event for item in items[:300] for event in rig.engine.apply(item)]

    async def give(command, meanwhile=()):
        async with fitting.prepared(rig.engine, command):
            told.extend(event for item in meanwhile for event in rig.engine.apply(item))
            assert not meanwhile or rig.engine.assets["M"].blind.startswith("Catching up")
            told.extend(rig.engine.apply(command))
        told.extend(rig.engine.catch_up())

    async def give_all():
        await asyncio.gather(give(commands[0], items[300:]), *map(give, commands[1:]))

    asyncio.run(give_all())
    assert story(told) == story(expected)


def test_a_backlog_that_is_never_given_its_turn_stays_bounded(monkeypatch):
    monkeypatch.setattr(backlog, "_MOST_WAITING", 5)
    waiting, done = Backlog(), []
    waiting.worker = lambda _: Future()

    def work(number):
        yield breather
        done.append(number)

    for number in range(30):
        waiting.add(number, work(number))
    assert done == list(range(25))


def test_a_refused_command_releases_the_samples():
    rig = learning_live()

    async def undo():
        async with fitting.prepared(rig.engine, Command("M", Action.UNDO)):
            pytest.fail("it was not refused")

    with pytest.raises(CommandRefusedError, match="nothing to undo"):
        asyncio.run(undo())
    assert not rig.engine.assets["M"].is_busy


@pytest.mark.slow
def test_groups_that_are_replaced_are_freed_without_the_collector():
    """The daemon hides what is being learned from the collector, so a cycle would be a leak."""
    rig, made = learning_live(), weakref.WeakSet()
    gc.disable()
    try:
        for item in eventful(rig):
            rig.engine.apply(item)
            made.update(each.population for each in rig.engine.assets["M"].groups)
        assert len(made) == rig.engine.assets["M"].outputs(rig.engine.now)["GroupCount"].value
        rig.engine.apply(Command("M", Action.RELEARN))
        rig.apply(rig.batch([(641, {"St1.A_Valve": 1})]), Advance(642))  # the fast path lets go with the next sample
        assert not made
    finally:
        gc.enable()
