"""The big plant for a long time, with a link that keeps failing and a SCADA that has stopped reading."""

import asyncio
import logging
import time
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from asyncua import ua

from agent.config.link_settings import Access
from agent.security.keyring import Keyring
from agent.ua.connection import Connection, LinkError
from benchmarks.big_plant import NOISE, ONE_ALARM_IN, RATE, BigPlant, big_plant
from benchmarks.startup import empty_server, resident_mb
from testbed.peers.node import Peer
from testbed.processes import Processes, journal, stop_cleanly
from testbed.proxy import Proxy, port_of
from testbed.trials.kills import Trial

_PARTS = 5
_FLOOD = 101
"""One change in this many is an alarm. It is prime, so that each tag has its turn."""


async def _deaf_scada(plant: BigPlant) -> None:
    """It subscribes to the events and 2,000 variables, and goes on asking without reading. When dropped, it returns."""
    fields = [ua.SimpleAttributeOperand(ua.NodeId(2041), [ua.QualifiedName(name)], 13) for name in ("Message", "Time")]
    targets = [(ua.ReadValueId(ua.NodeId(2253), ua.AttributeIds.EventNotifier), ua.EventFilter(fields * 20))]
    targets += [(ua.ReadValueId(ua.NodeId(f"Alarms.High.t{n}.Message", 2), 13), None) for n in range(0, NOISE, 5)]
    items = [
        ua.MonitoredItemCreateRequest(target, ua.MonitoringMode.Reporting, ua.MonitoringParameters(n, 0, wanted, 100))
        for n, (target, wanted) in enumerate(targets)
    ]
    while True:
        with suppress(LinkError):
            async with Connection(plant.url, Access(security="none"), Keyring(plant.folder / "scada"), 30) as link:
                request = ua.CreateSubscriptionRequest(Parameters=ua.CreateSubscriptionParameters(50, 9999, 1, 0, True))
                number = (await link.call(request, ua.CreateSubscriptionResponse)).Parameters.SubscriptionId
                for at in range(0, len(items), 1000):
                    call = ua.CreateMonitoredItemsParameters(number, ua.TimestampsToReturn.Both, items[at : at + 1000])
                    await link.client.uaclient.create_monitored_items(call)
                link.client.uaclient.protocol.transport.pause_reading()
                while True:
                    link.publish(number, ()).add_done_callback(asyncio.Future.exception)
                    await asyncio.sleep(0.05)
        await asyncio.sleep(1)


async def _troubles(plant: BigPlant, proxy: Proxy) -> None:
    for minute in count(1):
        await asyncio.sleep(57)
        await asyncio.to_thread(proxy.cut, 3) if minute % 3 else await asyncio.to_thread(plant.plc.kill)


async def _sizes(plant: BigPlant, proxy: Proxy, pid: int, minutes: float) -> list[float]:
    # An alarm keeps its last message and times from its first raise on. That ends, and must not pass for a leak.
    await asyncio.sleep(15)
    plant.plc.load(RATE, _FLOOD)
    await asyncio.sleep(1.1 * NOISE * _FLOOD / RATE)
    plant.plc.load(RATE, ONE_ALARM_IN)
    tasks = [asyncio.create_task(_deaf_scada(plant)), asyncio.create_task(_troubles(plant, proxy))]
    sizes, end = [], time.monotonic() + 60 * minutes
    while time.monotonic() < end:
        await asyncio.sleep(2)
        sizes.append(resident_mb(pid))
        for task in tasks:
            if task.done():
                task.result()
    return sizes


def report(minutes: float) -> None:
    empty = empty_server()[1]
    logging.disable()  # asyncua's client, each time that the SCADA is dropped
    with big_plant() as plant:
        proxy = Proxy(port_of(plant.plc_url))
        plant.configure(proxy.url)
        daemon = Processes(plant.folder).start("run", "plant.toml")
        try:
            sizes = asyncio.run(_sizes(plant, proxy, daemon.pid, minutes))
            peak = resident_mb(daemon.pid, "VmHWM")
            stop_cleanly(daemon)
        finally:
            daemon.kill()
            proxy.close()
        size = len(sizes) // _PARTS
        medians = ", ".join(f"{median(sizes[at * size : (at + 1) * size]):.1f}" for at in range(_PARTS))
        print(
            f"MB in each fifth of {minutes:g} minutes: {medians}; peak {peak:.0f}, {peak / empty:.2f} times {empty:.0f}"
        )
        print(f"raised: {plant.raised()}; the SCADA logged in {daemon.log.read_text().count('logged in')} times")
        print(
            *(text for (text,) in journal(plant.folder / "plantwatch.db", "message") if text.startswith("gap")),
            sep="\n",
        )
        lines = (plant.folder / "plantwatch.prom").read_text().splitlines()
        print(*(line for line in lines if line.startswith("plantwatch_source") and "_total" in line), sep="\n")


def report_kills(seed: int) -> None:
    logging.disable()  # asyncua's client, at each kill
    peers: list[Peer] = []

    def start_plc(folder: Path, **options: object) -> Peer:
        peers.append(Peer("plc.js", folder / "plc", **options))
        return peers[-1]

    with TemporaryDirectory() as folder:
        try:
            print(dict(Trial(Path(folder), partial(start_plc, Path(folder))).run(100, seed)))
        finally:
            for peer in peers:
                peer.stop()
