"""The whole daemon against its release and two clients that do nothing, each in turn on the same server."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import product
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks import released
from benchmarks.big_plant import ONE_ALARM_IN, RATE, CyclingPlant, ServedPlant, big_plant, cpu_seconds
from benchmarks.startup import empty_server, resident_mb
from testbed.peers.node import Peer
from testbed.processes import wait_for

_WARM_UP, _MEASURED = 5.0, 20.0
_FIRST_SAVES = 40.0
"""After a start the daemon writes each machine and regulator whole, once."""
_PER_PUBLISH = 12_500
"""An M580's limit. With node-opcua's own, 1,000, the stock client cannot keep up."""
Ask = Callable[[], dict]


@contextmanager
def _consumer(*arguments: object, package: Path = released.TODAY) -> Iterator[tuple[int, Ask]]:
    command = [sys.executable, "-P", Path(__file__).with_name("consumers.py"), *map(str, arguments)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, text=True, env=os.environ | {"PYTHONPATH": str(package)}, **pipes) as process:

        def ask() -> dict:
            print(file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        try:
            yield process.pid, ask
        finally:
            process.terminate()


def _measure(pid: int, ask: Ask, warm_up: float) -> dict:
    wait_for(lambda: ask()["changes"])
    time.sleep(warm_up)
    first, cpu, wall = ask(), cpu_seconds(pid), time.monotonic()
    time.sleep(_MEASURED)
    last, cpu, wall = ask(), cpu_seconds(pid) - cpu, time.monotonic() - wall
    changes = last["changes"] - first["changes"]
    return last | {"speed": changes / cpu, "rate": changes / wall, "core": cpu / wall, "size": resident_mb(pid)}


def _wait_until_alone(plant: ServedPlant) -> None:
    """While node-opcua takes 10,000 items down, it may drop a newcomer."""
    wait_for(lambda: not plant.plc.sessions(), patience=120)
    time.sleep(5)


def _daemon_turn(plant: ServedPlant, package: Path, config: Path, warm_up: float) -> dict:
    _wait_until_alone(plant)
    with _consumer("daemon", config, package=package) as (pid, ask):
        return _measure(pid, ask, warm_up)


def _stock_turn(plant: ServedPlant) -> dict:
    _wait_until_alone(plant)
    with _consumer("stock", plant.plc_url, plant.names) as (pid, ask):
        return _measure(pid, ask, _WARM_UP)


def _node_turn(plant: ServedPlant) -> dict:
    _wait_until_alone(plant)
    client = Peer("counter.js", plant.folder / "client", url=plant.plc_url, names=str(plant.names))
    try:
        theirs = _measure(client.process.pid, lambda: {"changes": client.changes()}, _WARM_UP)
        client.close()
    finally:
        client.stop()
    return theirs


def _compare(plant: ServedPlant, rounds: int, **others: Callable[[], dict]) -> None:
    """Today's daemon, the stock handler and the others take turns."""
    turns = {
        "today": partial(_daemon_turn, plant, released.TODAY, plant.config, _FIRST_SAVES),
        "stock": partial(_stock_turn, plant),
        **others,
    }
    runs = {name: [] for name in turns}
    for _, name in product(range(rounds), turns):
        runs[name].append(turns[name]())
    empty = empty_server()[1]
    for name, own in runs.items():
        speed, rate, core, size = (median(run[key] for run in own) for key in ("speed", "rate", "core", "size"))
        ratios = ", ".join(
            f"{run['speed'] / stock['speed']:.1f}" for run, stock in zip(own, runs["stock"], strict=True)
        )
        print(
            f"{name}: {speed:,.0f} changes per CPU-second ({ratios} times the stock handler), at {rate:,.0f} a second "
            f"and {core:.1%} of a core; {size:.0f} MB ({size / empty:.2f} times an empty asyncua server)"
        )
    _print_delays(runs["today"])
    print(f"raised today: {plant.raised()}", flush=True)


def _release_and_node(plant: ServedPlant) -> dict[str, Callable[[], dict]]:
    package = released.export_release(plant.folder / "release")
    config = plant.learn(package, plant.folder / "released")
    return {"release": partial(_daemon_turn, plant, package, config, _FIRST_SAVES), "node": partial(_node_turn, plant)}


def report(rounds: int) -> None:
    with big_plant() as plant:
        plant.plc.perPublish(_PER_PUBLISH)
        _compare(plant, rounds, **_release_and_node(plant))


def report_lighter(rounds: int) -> None:
    """At a rate that leaves the stock handler most of its core, and with node-opcua's own limit on a message."""
    with big_plant() as plant:
        plant.plc.load(RATE // 4, ONE_ALARM_IN)
        _compare(plant, rounds)


def report_cycling(rounds: int, stations_per_machine: int, *, with_peers: bool) -> None:
    with big_plant(partial(CyclingPlant, stations_per_machine=stations_per_machine)) as plant:
        plant.plc.perPublish(_PER_PUBLISH)
        _compare(plant, rounds, **(_release_and_node(plant) if with_peers else {}))


def _print_delays(runs: Sequence[dict]) -> None:
    counts, *delays = np.array([row for run in runs for row in run["delays"]]).T
    for name, each in zip(("arrival", "the server's sending"), delays, strict=True):
        middle, high, most = 1000 * np.percentile(np.repeat(each, counts.astype(int)), [50, 99, 100])
        print(f"  from {name} to the alarm nodes: median {middle:.1f} ms, 99% {high:.1f} ms, most {most:.1f} ms")
