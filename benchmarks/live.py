"""The whole daemon against two clients that do nothing, each in turn on the same server."""

import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from statistics import median

import numpy as np

from benchmarks.big_plant import BigPlant, big_plant, cpu_seconds
from benchmarks.startup import empty_server, resident_mb
from testbed.peers.node import Peer
from testbed.processes import wait_for

_ROUNDS, _WARM_UP, _MEASURED = 3, 10.0, 30.0
_FIRST_SAVES = 32.0
"""After a start the daemon writes each machine and regulator whole, once."""
_PER_PUBLISH = 12_500
"""An M580's limit. With node-opcua's own, 1,000, the stock client cannot keep up."""
Ask = Callable[[], dict]


@contextmanager
def _consumer(*arguments: object) -> Iterator[tuple[int, Ask]]:
    command = [sys.executable, "-m", "benchmarks.consumers", *map(str, arguments)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, text=True, **pipes) as process:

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


def _wait_until_alone(plant: BigPlant) -> None:
    """While node-opcua takes 10,000 items down, it may drop a newcomer."""
    wait_for(lambda: not plant.plc.sessions(), patience=120)
    time.sleep(5)


def _round(plant: BigPlant) -> list[dict]:
    _wait_until_alone(plant)
    with _consumer("daemon", plant.config) as (pid, ask):
        ours = _measure(pid, ask, _FIRST_SAVES)
    _wait_until_alone(plant)
    with _consumer("stock", plant.plc_url, plant.names) as (pid, ask):
        stock = _measure(pid, ask, _WARM_UP)
    _wait_until_alone(plant)
    client = Peer("counter.js", plant.folder / "client", url=plant.plc_url, names=str(plant.names))
    try:
        theirs = _measure(client.process.pid, lambda: {"changes": client.changes()}, _WARM_UP)
        client.close()
    finally:
        client.stop()
    return [ours, stock, theirs]


def report() -> None:
    empty = empty_server()[1]
    with big_plant() as plant:
        with _consumer("daemon", plant.config) as (pid, ask):
            split = [_measure(pid, ask, _FIRST_SAVES)]
        plant.plc.perPublish(_PER_PUBLISH)
        ours, stock, theirs = zip(*(_round(plant) for _ in range(_ROUNDS)), strict=True)
        print(f"raised: {plant.raised()}")
    for name, runs in (("the daemon", ours), ("a stock asyncua handler", stock), ("node-opcua's client", theirs)):
        speed, rate, core, size = (median(run[key] for run in runs) for key in ("speed", "rate", "core", "size"))
        ratios = ", ".join(f"{run['speed'] / other['speed']:.1f}" for run, other in zip(runs, stock, strict=True))
        print(
            f"{name}: {speed:,.0f} changes per CPU-second ({ratios} times the stock handler), at {rate:,.0f} a second "
            f"and {core:.1%} of a core; {size:.0f} MB ({size / empty:.2f} times an empty asyncua server)"
        )
    _print_delays(ours)
    print(f"with 1,000 values a message, the daemon: {split[0]['speed']:,.0f} changes per CPU-second")
    _print_delays(split)


def _print_delays(runs: Sequence[dict]) -> None:
    counts, *delays = np.array([row for run in runs for row in run["delays"]]).T
    for name, each in zip(("arrival", "the server's sending"), delays, strict=True):
        middle, high, most = 1000 * np.percentile(np.repeat(each, counts.astype(int)), [50, 99, 100])
        print(f"  from {name} to the alarm nodes: median {middle:.1f} ms, 99% {high:.1f} ms, most {most:.1f} ms")
