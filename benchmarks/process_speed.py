"""What processes of 50 signals cost: a hundred in the daemon, and one that learns from a million rows."""

import asyncio
import logging
import sys
import time
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
import uvloop
from pyarrow import csv

import agent
from agent.cli.runtime import configure_logging
from agent.core.reports import AlarmEvent, Event, Transition
from agent.core.stream import Action, Command
from agent.daemon import Daemon
from benchmarks.replay import PANDAS, TIMED, timed_run
from testbed import field
from testbed.peers.node import Peer
from testbed.processes import free_url
from testbed.proxy import port_of
from testbed.wide_process import SIGNALS, wide_process

_UNITS = [f"p{number}" for number in range(100)]
_SHORT_HISTORY, _FULL_HISTORY = 1500, 11_400
_FIRST_SAVES, _MEASURED = 40.0, 60.0
_TICK = 0.002
_LEARN = TIMED.format(
    imports="import agent.cli.learn, agent.offline.learning, agent.process.process, rich.progress",
    work="agent.cli.app(['learn', 'plant.toml', 'wide.csv'], standalone_mode=False)",
)


def _ignore(_: str) -> None:
    pass


def _tags(units: Sequence[str]) -> list[str]:
    return [f"{unit}.s{number}" for unit in units for number in range(SIGNALS)]


def _written(path: Path, units: Sequence[str], rows: int) -> Path:
    columns = np.tile(wide_process(rows).values, len(units)).T
    times = np.datetime64("2026-01-01T00:00:00") + np.arange(rows)
    csv.write_csv(pa.table({"time": times, **dict(zip(_tags(units), columns, strict=True))}), path)
    return path


def report_learning() -> None:
    with TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "plant.toml").write_text('processes.P.signals = ["p0.*"]\n')
        for rows in (1_000_000, 3_000_000):
            _written(folder / "wide.csv", _UNITS[:1], rows)
            turns = []
            for _ in range(3):
                turns.append([timed_run(script, folder, 1) for script in (PANDAS, _LEARN)])
                for file in folder.glob("plantwatch.db*"):
                    file.unlink()
            (loading, loaded, _), (seconds, size, _) = np.median(turns, axis=0)
            print(
                f"{rows:,} rows, after the imports: {seconds:.1f} s, {seconds / loading:.1f} times pandas' "
                f"{loading:.1f} s; {size:.0f} MB, against {loaded:.0f}"
            )


async def _longest_stall(is_over: Callable[[], bool]) -> float:
    longest = 0.0
    while not is_over():
        before = time.perf_counter()
        await asyncio.sleep(_TICK)
        longest = max(longest, time.perf_counter() - before - _TICK)
    return longest


async def _learn_live(daemon: Daemon, events: list[Event], units: Sequence[str]) -> None:
    """The stalls until they have all ended their learning, and the store has taken what they know."""
    events.clear()
    for unit in units:
        await daemon._execute(Command(unit.upper(), Action.LEARN))
    began = time.monotonic()
    stall = await _longest_stall(lambda: sum("learning has ended" in each.message for each in events) == len(units))
    ended = time.monotonic()
    stall = max(stall, await _longest_stall(lambda: time.monotonic() > ended + 5))
    print(f"{len(units)} learning live, for {ended - began:.0f} s: the loop's longest stall is {1000 * stall:.0f} ms")


async def _measure(settings: agent.Settings, plc: Peer, units: Sequence[str]) -> None:
    events: list[Event] = []
    daemon, stop = Daemon(settings, events.append), asyncio.Event()
    running = asyncio.create_task(daemon.run(stop))
    await asyncio.sleep(_FIRST_SAVES)
    changes, cpu = await asyncio.to_thread(plc.changes), time.process_time()
    await asyncio.sleep(_MEASURED)
    share = (time.process_time() - cpu) / _MEASURED
    rate = (await asyncio.to_thread(plc.changes) - changes) / _MEASURED
    assets = [daemon._engine.assets[unit.upper()] for unit in units]
    judged = sum(each.blind is None and each.supervisor.period == 1 for each in assets)
    raised = Counter(each.alarm for each in events if isinstance(each, AlarmEvent) and each.state is Transition.RAISED)
    print(f"{judged} judged each second, {rate:,.0f} changes a second: {share:.1%} of a core; raised {dict(raised)}")
    ends = time.monotonic() + 25
    print(
        f"watching: the loop's longest stall is {1000 * await _longest_stall(lambda: time.monotonic() > ends):.0f} ms"
    )
    await _learn_live(daemon, events, units[:1])
    stop.set()
    await running


def report_live(count: int = len(_UNITS)) -> None:
    units = _UNITS[:count]
    configure_logging(logging.ERROR)
    sys.setswitchinterval(0.0005)  # as `plantwatch run` does
    with TemporaryDirectory() as name:
        folder, plc_url = Path(name), free_url()
        tables = (f'[processes.{unit.upper()}]\nsignals = ["{unit}.*"]\nlearn_for = "20s"\n' for unit in units)
        (folder / "plant.toml").write_text(
            f'source = {{ url = "{plc_url}", security = "none" }}\n'
            f'server = {{ url = "{free_url()}", security = "none" }}\n'
            f"[tags]\n{field.tag_lines(_tags(units))}{''.join(tables)}"
        )
        settings = agent.load_settings(folder / "plant.toml")
        agent.learn(settings, [_written(folder / "first.csv", units[:1], _FULL_HISTORY)], tell=_ignore)
        if count > 1:
            agent.learn(settings, [_written(folder / "others.csv", units[1:], _SHORT_HISTORY)], tell=_ignore)
        plc = Peer("plc.js", folder / "plc", port=port_of(plc_url))
        try:
            plc.perPublish(12_500)
            plc.play(units, wide_process(1500, seed=1).values.tolist())
            uvloop.run(_measure(settings, plc, units))
        finally:
            plc.stop()
