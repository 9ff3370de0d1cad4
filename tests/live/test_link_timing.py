"""The times that a link gives to what real servers send."""

import asyncio
from contextlib import asynccontextmanager
from itertools import pairwise

import pytest

from agent.config.settings import Settings
from agent.core.batch import Batch
from agent.core.stream import Advance, Pause
from agent.link.speed import Speed
from agent.opcua_client import PlcLink, watched
from agent.security.keyring import Keyring
from agent.sim.m580 import NAMESPACE
from testbed.processes import eventually, free_url, observe, stop_cleanly
from testbed.proxy import port_of


class Sink:
    def __init__(self):
        self.items = []

    def deliver(self, link, items, arrived=None):
        self.items += items

    def note_gap(self, link, text):
        pass

    def note_loss(self, link, text):
        pass

    def review(self):
        pass

    def all(self, kind):
        return [item for item in self.items if isinstance(item, kind)]

    def times(self):
        return [time for batch in self.all(Batch) for time in batch.time.tolist()]


@asynccontextmanager
async def linked(folder, url, nodes):
    tags = {f"tag{number}": {"node": node} for number, node in enumerate(nodes)}
    settings = Settings.model_validate({"source": {"url": url, "security": "none"}, "tags": tags})
    sink = Sink()
    wanted = watched({name: settings.tag(name) for name in tags}, set(tags))
    link = PlcLink("plc", settings.source, wanted, Keyring(folder), sink)
    running = asyncio.create_task(link.run())
    try:
        await eventually(lambda: link.judging)
        yield link, sink
    finally:
        running.cancel()
        await asyncio.wait([running])


def test_stuck_source_timestamps_merge_no_changes_and_a_plant_at_rest_is_no_pause(tmp_path, peer):
    url = free_url()
    plc = peer("plc", port=port_of(url), machines=1)
    plc.fault({"source": {"step": "stuck"}})

    async def scenario():
        async with linked(tmp_path, url, [f"nsu=urn:plc;s=m0.s{bit}" for bit in range(3)]) as (link, sink):
            sink.items.clear()
            await eventually(lambda: len(sink.times()) >= 6 and link.subscription.vitals.ticking)
            steps = sorted(later - earlier for earlier, later in pairwise(sink.times()))
            assert steps[0] > 0
            assert steps[len(steps) // 2] == pytest.approx(0.7, abs=0.15)
            assert len(link.doubted_stamps) == 3

            plc.run(False)
            sink.items.clear()
            await eventually(lambda: len(sink.all(Advance)) >= 12)
            times = [item.time for item in sink.all(Advance)]
            # Time advances between the ticks of the server's clock too. Only a busy test machine makes it pause.
            assert min(later - earlier for earlier, later in pairwise(times[3:])) < 0.5
            assert sum(pause.end - pause.start for pause in sink.all(Pause)) < (times[-1] - times[0]) * 0.6

    asyncio.run(scenario())


def test_the_simulators_speed_is_followed_while_it_declares_it(tmp_path, processes):
    url = free_url()
    simulator = processes.start("sim", "--url", url, "--speed", 50, "--part", "gate")

    async def scenario():
        async with linked(tmp_path, url, ["ns=2;s=Gate.Open"]) as (link, sink):
            assert link.speed == Speed(50, declared=True)
            await eventually(lambda: sink.all(Advance)[-1].time - sink.all(Advance)[0].time > 50)
            assert link.gaps == 0
            async with observe(url, NAMESPACE) as plc:
                await plc.write("Sim.Speed", -5.0)
                await plc.until("Sim.Speed", 50.0)
                await plc.write("Sim.Speed", 1.0)
            await eventually(lambda: link.speed is None)
            assert link.gaps == 1
            await asyncio.to_thread(stop_cleanly, simulator)

    asyncio.run(scenario())
