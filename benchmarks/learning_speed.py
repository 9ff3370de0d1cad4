"""What the learning of machines costs: `learn` beside the release, and the daemon's event loop while they learn."""

import asyncio
import json
import logging
import multiprocessing
import sys
import time
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager
from itertools import chain, product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import uvloop
from asyncua import ua

import agent
from agent.cli.runtime import configure_logging
from agent.core.reports import Event
from agent.core.stream import Action, Command
from agent.core.text import counted
from agent.daemon import Daemon
from agent.security.identity import load_identity
from agent.sim.line import LineStation, signals_of
from agent.sim.m580 import NAMESPACE, SimulatedM580
from agent.sim.process import Plant
from agent.ua.module_limits import ModuleLimits
from agent.ua.serving import Nodes
from benchmarks import released
from testbed.processes import free_url
from testbed.trials.line import PERIOD

_STATIONS = [f"St{number}" for number in range(112)]
"""1,008 signals."""
_SPEED = 8.0
"""Of the plant while the machines learn."""
_TICK = 0.002
_PATIENCE, _TO_SETTLE = 600.0, 10.0
_COMMANDS = (
    (Action.LEARN, ""),
    (Action.DRY_RUN, "Watch"),
    (Action.WATCH, ""),
    (Action.LEARN_NEW_STEPS, ""),
    (Action.RELEARN, ""),
    (Action.UNDO, ""),
)


class _Stalls:
    """The longest time between two turns of a task that wakes every 2 ms."""

    def __init__(self) -> None:
        self.by_clock = 0.0
        self.own = 0.0
        """Less the time in which the host ran none of the daemon's threads."""

    def __str__(self) -> str:
        return f"{1000 * self.own:.0f} ms ({1000 * self.by_clock:.0f} ms by the clock)"

    async def measure(self) -> None:
        while True:
            wall, cpu = time.perf_counter(), time.process_time()
            await asyncio.sleep(_TICK)
            late = time.perf_counter() - wall - _TICK
            self.by_clock = max(self.by_clock, late)
            self.own = max(self.own, min(late, time.process_time() - cpu))


@asynccontextmanager
async def _stalls_in(what: str) -> AsyncIterator[None]:
    stalls, began = _Stalls(), time.monotonic()
    measuring = asyncio.create_task(stalls.measure())
    await asyncio.sleep(_TICK)
    yield
    await asyncio.sleep(1)
    measuring.cancel()
    print(f"  {what}, {time.monotonic() - began - 1:.1f} s: the longest stall is {stalls}", flush=True)


async def _until(condition: Callable[[], bool]) -> None:
    async with asyncio.timeout(_PATIENCE):
        while not condition():
            await asyncio.sleep(0.1)


async def _read_outputs(daemon: Daemon) -> None:
    """The server works them out only for a client that has subscribed to them."""
    while True:
        for asset in daemon._engine.clocked:
            asset.outputs(daemon._engine.now)
            await asyncio.sleep(0)
        await asyncio.sleep(1)


@asynccontextmanager
async def _running(config: Path, events: list[Event]) -> AsyncIterator[Daemon]:
    daemon = Daemon(agent.load_settings(config), events.append, reread=lambda: agent.load_settings(config))
    stop = asyncio.Event()
    running = asyncio.create_task(daemon.run(stop))
    await daemon.ready.wait()
    reading = asyncio.create_task(_read_outputs(daemon))
    try:
        yield daemon
    finally:
        reading.cancel()
        stop.set()
        await running


async def _reload(daemon: Daemon, config: Path, events: list[Event]) -> None:
    await _until(lambda: not any(each.is_busy for each in daemon._engine.clocked))
    config.write_text(f'store.keep = "300d"\n{config.read_text()}')
    events.clear()
    async with _stalls_in("a reload"):
        daemon.reload_wanted.set()
        await _until(lambda: any("is reloaded" in each.message for each in events))
        await asyncio.sleep(2)
        await daemon._writer.flush()


def _outcomes(events: list[Event]) -> list[str]:
    return [each.message for each in events if each.message.startswith("watching, with")]


async def _learn_live(config: Path, machines: int) -> None:
    events: list[Event] = []
    async with _running(config, events) as daemon:
        async with _stalls_in("learning, to its end and its save"):
            await _until(lambda: len(_outcomes(events)) == machines)
            await daemon._writer.flush()
        print(f"  the first is {_outcomes(events)[0]}")


async def _command_and_reload(config: Path, commands: Sequence[tuple[Action, str]]) -> None:
    events: list[Event] = []
    async with _running(config, events) as daemon:
        await _until(lambda: daemon._sources.connected)
        await asyncio.sleep(_TO_SETTLE)
        if commands:
            async with _stalls_in(", ".join(action for action, _ in commands)):
                for action, argument in commands:
                    await _until(lambda: not daemon._engine.assets["M0"].is_busy)
                    await daemon._execute(Command("M0", action, argument))
                    await asyncio.sleep(1)
        await _reload(daemon, config, events)


class _Plc(SimulatedM580):
    """It has some measurements too, which never change."""

    levels = 0

    async def _build(self, nodes: Nodes) -> None:
        await super()._build(nodes)
        for number in range(self.levels):
            if number % 100 == 0:
                await nodes.add_object(f"Tank{number // 100}")
            await nodes.add_variable(f"Tank{number // 100}", f"Level{number}", ua.VariantType.Float)


def _serve_line(url: str, folder: Path, levels: int, speed: float) -> None:
    configure_logging(logging.ERROR)
    plant = Plant([LineStation(name, seed, PERIOD) for seed, name in enumerate(_STATIONS)], PERIOD)
    plc = _Plc(plant, url, ModuleLimits(), speed, load_identity(folder / "plc", "Simulated M580"))
    plc.levels = levels
    uvloop.run(plc.run(asyncio.Event()))


@contextmanager
def _line_in(folder: Path, machines: int, speed: float, levels: int = 0) -> Iterator[Path]:
    """Serves the stations, and yields a configuration that shares them out among so many machines."""
    signals = [[tag for name in _STATIONS[first::machines] for tag in signals_of(name)] for first in range(machines)]
    names = [*chain(*signals), *(f"Tank{number // 100}.Level{number}" for number in range(levels))]
    tags = "".join(f'"{name}" = {{ node = "nsu={NAMESPACE};s={name}" }}\n' for name in names)
    tables = "".join(f"[machines.M{number}]\nsignals = {json.dumps(own)}\n" for number, own in enumerate(signals))
    alarms = '[alarms.High]\ntag = "*"\nhigh = 100\n' if levels else ""
    url, config = free_url(), folder / "plant.toml"
    config.write_text(
        f'source = {{ url = "{url}", security = "none" }}\n'
        f'server = {{ url = "{free_url()}", security = "none" }}\n[tags]\n{tags}{tables}{alarms}'
    )
    plc = multiprocessing.get_context("spawn").Process(target=_serve_line, args=(url, folder, levels, speed))
    plc.start()
    try:
        yield config
    finally:
        plc.kill()
        plc.join()


def _as_the_daemon_runs() -> None:
    configure_logging(logging.ERROR)
    sys.setswitchinterval(0.0005)  # as `plantwatch run` does


def report_stalls(machines: int, *, with_levels: bool = False) -> None:
    _as_the_daemon_runs()
    print(f"{counted(machines, 'machine')} of {9 * len(_STATIONS) // machines:,} signals:", flush=True)
    with TemporaryDirectory() as name:
        with _line_in(Path(name), machines, _SPEED) as config:
            uvloop.run(_learn_live(config, machines))
        with _line_in(Path(name), machines, 1.0) as config:
            uvloop.run(_command_and_reload(config, _COMMANDS))
        if with_levels:
            print("with 9,000 more tags, and a limit alarm on every tag:", flush=True)
            with _line_in(Path(name), machines, 1.0, levels=9000) as config:
                uvloop.run(_command_and_reload(config, ()))


def _on_ten_days(history: Path) -> Path:
    header, rows = history.read_text().split("\n", 1)
    with history.open("w") as file:
        print(header, file=file)
        file.writelines(rows.replace("-01T", f"-{day:02}T") for day in range(1, 11))
    return history


def report_learning() -> None:
    with TemporaryDirectory() as name:
        folder = Path(name)
        release, history = released.export_release(folder / "release"), released.write_line(folder / "line.csv")

        def learn(package: Path, file: Path) -> released.Run:
            with TemporaryDirectory() as own:
                config = released.write_line_configuration(Path(own))
                return released.run(package, ["learn", config, file], config.parent)

        minute = released.write_line(folder / "minute.csv", 480)
        jobs = list(product((release, released.TODAY), (history, minute)))
        runs = np.array([[learn(*job)[:2] for job in jobs] for _ in range(3)])
        (old, old_size), (old_start, _), (new, size), (new_start, _) = np.median(runs, axis=0)
        print(f"{released.LINE_ROWS:,} rows: {new:.2f} s and {size:.0f} MB, against {old:.2f} s and {old_size:.0f} MB")
        print(f"  as whole processes, {old / new:.1f} times as fast")
        print(f"  less the {new_start:.2f} s and {old_start:.2f} s that one minute of history takes, ", end="")
        print(f"{(old - old_start) / (new - new_start):.1f} times as fast")
        seconds, larger, _ = learn(released.TODAY, _on_ten_days(history))
        print(f"ten times the rows: {seconds:.1f} s and {larger:.0f} MB, which is {larger / size:.2f} times as much")
