"""The daemon's figures as a file for the textfile collector of Prometheus's node exporter."""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib.metadata import version
from itertools import accumulate
from typing import NamedTuple

import structlog
from prometheus_client import CollectorRegistry, ProcessCollector, write_to_textfile
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from agent.core.system_alarms import SYSTEM_ALARMS
from agent.daemon.load import DELAY_BOUNDS, LoadMeter
from agent.daemon.sources import Sources
from agent.engine import Engine
from agent.mas.downtime.tally import State, Tally
from agent.mas.machine import Machine
from agent.notify.notifier import Notifier
from agent.store.writer import StoreWriter

log = structlog.get_logger()
_VERSION = version("plantwatch")
_MACHINES_AT_ONCE = 10


class Parts(NamedTuple):
    name: str
    engine: Engine
    sources: Sources
    writer: StoreWriter
    load: LoadMeter
    blind: int
    events: Counter[str]


class _Downtime(NamedTuple):
    """One machine's figures, which another thread may read."""

    total: Tally
    state: State
    cycle_time: float | None


class _Taken(Collector):
    def __init__(self, families: Iterable[Metric]) -> None:
        self._families = list(families)

    def collect(self) -> list[Metric]:
        return self._families


async def write_textfile(path: str, parts: Parts, notifier: Notifier | None = None) -> None:
    """A failure is only logged: the age of the file tells Prometheus."""
    machines = await _downtimes(parts.engine)
    families = [*_families(parts), *(_notify_families(notifier) if notifier else ())]
    try:
        await asyncio.to_thread(_write, path, parts.name, families, machines)
    except OSError as error:
        log.warning("cannot write the Prometheus textfile", path=path, cause=error.strerror)


async def _downtimes(engine: Engine) -> dict[str, _Downtime]:
    """A few machines at a time, since each must first book what it has done."""
    found = {}
    for machine in [each for each in engine.clocked if isinstance(each, Machine)]:
        keeper = machine.timekeeper
        found[machine.name] = _Downtime(keeper.total(engine.now), keeper.state(engine.now), keeper.last_cycle_time)
        if len(found) % _MACHINES_AT_ONCE == 0:
            await asyncio.sleep(0)
    return found


def _write(path: str, daemon: str, taken: list[Metric], machines: Mapping[str, _Downtime]) -> None:
    families = [*taken, *_machine_families(machines), *ProcessCollector("plantwatch", registry=None).collect()]
    for family in families if daemon else ():
        family.samples = [each._replace(labels={**each.labels, "daemon": daemon}) for each in family.samples]
    registry = CollectorRegistry()
    registry.register(_Taken(families))
    write_to_textfile(path, registry)


def _family(name: str, meaning: str, values: float | dict[str, float], label: str = "source") -> Metric:
    if isinstance(values, dict):
        return _labelled(name, meaning, [label], {(key,): value for key, value in values.items()})
    return _labelled(name, meaning, [], {(): values})


def _families(parts: Parts) -> Iterator[Metric]:
    book, links = parts.engine.book, parts.sources.links.items()
    troubles = {spec.name: float(book.states[spec.name].present) for spec in SYSTEM_ALARMS}
    yield _family("info", "The version that runs", {_VERSION: 1}, "version")
    yield _family("written_timestamp_seconds", "When this file was written", time.time())
    yield _family("system_alarm", "Whether the condition of a System alarm holds, shelved or not", troubles, "alarm")
    yield _family("alarms_active", "Alarms that are active", len(book.active))
    yield _family("alarms_blind", "Alarms that cannot be judged now", parts.blind)
    yield _family("events_total", "Steps of the alarms' life cycles", dict(parts.events), "state")
    yield _family("source_connected", "Whether data is coming", {name: each.connected for name, each in links})
    yield _family("source_bad_tags", "Tags that cannot be used", {name: each.bad_tags(0)[0] for name, each in links})
    errors = {name: each.clock_error for name, each in links if each.clock_error is not None}
    yield _family("source_clock_error_seconds", "How far the PLC's clock is ahead", errors)
    yield _family("source_changes_total", "Values received", {name: each.changes for name, each in links})
    yield _family("source_gaps_total", "Times that nothing was judged", {name: each.gaps for name, each in links})
    yield _family("source_pauses_total", "Moments without sampling", {name: each.pauses for name, each in links})
    yield _family(
        "source_resumes_total", "Channels replaced in a session", {name: each.resumes for name, each in links}
    )
    yield _family("source_republished_total", "Messages recovered", {name: each.recovered for name, each in links})
    yield _family("store_backlog", "Events that wait to be written", parts.writer.backlog)
    yield _family("store_dropped_total", "Events that the journal lacks", parts.writer.dropped)
    yield _family("load_ratio", "The share of the last second in which the event loop was at work", parts.load.share)
    bounds = ("+Inf" if math.isinf(bound) else str(bound) for bound in DELAY_BOUNDS)
    yield HistogramMetricFamily(
        "plantwatch_delay_seconds",
        "From the arrival of a publish cycle until the alarm nodes show it",
        buckets=list(zip(bounds, map(float, accumulate(parts.load.delays)), strict=True)),
        sum_value=parts.load.total_delay,
    )


def _labelled(name: str, meaning: str, labels: Sequence[str], values: Mapping[tuple[str, ...], float]) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"plantwatch_{name}", meaning, labels=labels)
    for key, value in values.items():
        family.add_metric(key, value)
    return family


def _machine_families(machines: Mapping[str, _Downtime]) -> Iterator[Metric]:
    totals = {name: each.total for name, each in machines.items()}
    by_state, by_cause = ("machine", "state"), ("machine", "state", "cause")
    states = [(name, state) for name in machines for state in State]
    losses = [(name, loss) for name, tally in totals.items() for loss in tally.lost_ms]
    yield _labelled(
        "machine_state",
        "1 for the state that the machine is in",
        by_state,
        {(name, state): machines[name].state is state for name, state in states},
    )
    yield _labelled(
        "machine_seconds_total",
        "The time in each state",
        by_state,
        {(name, state): totals[name].seconds(state) for name, state in states},
    )
    yield _labelled(
        "machine_lost_seconds_total",
        "The time that each cause has cost",
        by_cause,
        {(name, *loss): totals[name].lost_ms[loss] / 1000 for name, loss in losses},
    )
    cycle_times = {name: each.cycle_time for name, each in machines.items() if each.cycle_time}
    cycles = {name: float(tally.cycles) for name, tally in totals.items()}
    faults = {name: float(tally.faults) for name, tally in totals.items()}
    yield _family("machine_cycle_seconds", "The length of the last cycle that nothing held up", cycle_times, "machine")
    yield _family("machine_cycles_total", "Cycles", cycles, "machine")
    yield _family("machine_faults_total", "Faults that have held the machine up", faults, "machine")
    repairs = {name: tally.repair_ms / 1000 for name, tally in totals.items()}
    yield _family("machine_repair_seconds_total", "The time for which those faults have lasted", repairs, "machine")


def _notify_families(notifier: Notifier) -> Iterator[Metric]:
    couriers = notifier.couriers.items()
    failing = {name: float(each.problem is not None) for name, each in couriers}
    delivered = {name: float(each.delivered) for name, each in couriers}
    waiting = {name: float(each.waiting) for name, each in notifier.channels.items()}
    yield _family("notify_failing", "Whether a channel cannot deliver", failing, "channel")
    yield _family("notify_delivered_total", "Messages delivered", delivered, "channel")
    yield _family("notify_waiting", "The undelivered message, and the alarms for the next one", waiting, "channel")
