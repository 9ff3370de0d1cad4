"""Costs, as ratios within one run."""

import time
import tracemalloc
from collections.abc import Callable
from itertools import count
from unittest.mock import patch

import numpy as np

from agent.config.settings import RegulatorSettings
from agent.core.batch import Batch
from agent.core.stream import HealthyHistory
from agent.mas.agents import Agent, Fault, Symptom
from agent.mas.machine import Machine
from agent.mas.population import Population
from agent.mas.verdict import judge
from agent.sim.hourly import YEAR, Ageing, hourly_history
from agent.workpoint.cells import CellMap, CellResults
from agent.workpoint.pairs import matching_pairs
from agent.workpoint.record import Record
from testbed import oracle
from testbed.rig import Rig
from testbed.trials.routine import compare

SIGNALS = 256


def best_times(*jobs: Callable[[], object], rounds: int = 7) -> list[float]:
    """CPU seconds. The jobs take turns, so that a busy moment of the machine hits them alike."""
    times = np.empty((rounds, len(jobs)))
    for turn, at in np.ndindex(times.shape):
        start = time.process_time()
        jobs[at]()
        times[turn, at] = time.process_time() - start
    return times.min(axis=0).tolist()


def _cycling_machine(agents: int, changes: int) -> Callable[[], object]:
    """A job that feeds known changes to a whole engine. Its cycle has `agents` steps of one edge each."""
    names = [f"s{number}" for number in range(SIGNALS)]
    rig = Rig({"machines": {"M": {"signals": names, "groups": {"all": names}, "max_agents": 20_000}}})
    half = np.random.default_rng(0).integers(SIGNALS, size=agents // 2)
    cycle, state, position = np.concatenate([half, half]), np.zeros(SIGNALS), count()

    def feed(steps: int) -> None:
        rows = []
        for step in (next(position) for _ in range(steps)):
            tag = cycle[step % agents]
            state[tag] = 1 - state[tag]
            rows.append((tag, 1.0 + step, state[tag], 0))
        events = rig.apply(Batch.of(rows))
        assert not events, events[0]

    rig.apply(HealthyHistory(begins=True), Batch.of((tag, 0.0, 0.0, 0) for tag in range(SIGNALS)))
    feed(4 * agents)
    rig.apply(HealthyHistory(begins=False))
    feed(agents)
    assert rig.engine.assets["M"].blind is None
    return lambda: feed(changes)


def classifier() -> None:
    with patch.object(Machine, "pool_of", return_value=None):
        few, many = best_times(_cycling_machine(100, 10_000), _cycling_machine(10_000, 10_000))
    print(f"a known change through the general code, {SIGNALS} signals: {100 * few:.0f} us with 100 agents, ", end="")
    print(f"{100 * many:.0f} us with 10,000: ratio {many / few:.2f}")

    random = np.random.default_rng(0)
    flips = np.eye(SIGNALS, dtype=int)[random.integers(SIGNALS, size=10_001)]
    for kind, states in (("one cycle", np.cumsum(flips, axis=0) % 2), ("random", random.integers(2, size=flips.shape))):
        presets, z = np.hstack([states[:-1], states[1:]]), (np.arange(10_000) % 500 != 0).astype(int)
        fault = Fault("fault", Symptom.UNKNOWN, ())
        agents = [
            Agent(at, tuple(row[:SIGNALS]), tuple(row[SIGNALS:]), fault=None if z[at] else fault)
            for at, row in enumerate(presets.tolist())
        ]
        population = Population(tuple(map(str, range(SIGNALS))), count(10_000).__next__, 20_000, agents)
        strangers = presets[random.integers(10_000, size=30)] ^ (random.random((30, 2 * SIGNALS)) < 0.01)
        strangers[:, -1] ^= 1
        _compare_unknown(kind, population, presets, z, strangers)


def _compare_unknown(kind: str, population: Population, presets: np.ndarray, z: np.ndarray, rows: np.ndarray) -> None:
    weights, compact = oracle.weights(presets, z), presets.astype(np.int8)
    situations = [(tuple(row[:SIGNALS]), tuple(row[SIGNALS:])) for row in rows.tolist()]
    fast, plain = best_times(
        lambda: [judge(population, *situation) for situation in situations],
        lambda: [oracle.evaluate(compact, weights, z, row) for row in rows.astype(np.int8)],
    )
    print(f"an unknown situation, 10,000 agents ({kind}): {1e6 * fast / len(rows):.0f} us, ", end="")
    print(f"plain numpy {1e6 * plain / len(rows):.0f} us: {plain / fast:.0f} times faster")


def routine(seeds: range) -> None:
    """It fails at the first difference between the fast path and the general code."""
    plants = [(10 * seed + n, 260 * (n == 0)) for seed in seeds for n in range(10)]
    results = [compare(3 * plant + n, plant, cell_cycles=cycles) for plant, cycles in plants for n in range(3)]
    events, samples, by_lanes = map(sum, zip(*results, strict=True))
    print(f"{len(results)} streams of {len(plants)} plants: all {events:,} events are the same; ", end="")
    print(f"the fast path took {by_lanes / samples:.0%} of {samples:,} samples")


def _station_keys(years: float) -> np.ndarray:
    names = ("Station.InletPressure", "Station.OutletPressure", "Station.Flow")
    return np.array([[row[name] for name in names] for _, row in hourly_history(0, years * YEAR, Ageing())])


def pair_search() -> None:
    tolerances, large = [0.1, 0.1, 1200.0], _station_keys(20)
    small = large[: len(large) // 10]
    found = {pair for chunk in matching_pairs(small, tolerances) for pair in zip(*map(list, chunk), strict=True)}
    print(f"{len(small):,} records: {len(found):,} pairs; the same as brute force: ", end="")
    print(found == oracle.all_pairs(small, tolerances))

    def matches(keys: np.ndarray) -> int:
        return sum(len(earlier) for earlier, _ in matching_pairs(keys, tolerances))

    one, ten = best_times(lambda: matches(small), lambda: matches(large))
    work = (len(large) + matches(large)) / (len(small) + len(found))
    print(f"ten times the records: {matches(large) / len(found):.0f} times the pairs, ", end="")
    print(f"{work:.0f} times records plus pairs, {ten / one:.0f} times the cost ({1000 * ten:.0f} ms)")


def cell_memory() -> None:
    settings = RegulatorSettings(position="x", flow="q", inlet="a", outlet="b")
    random = np.random.default_rng(0)
    tracemalloc.start()
    cells, offered = CellMap(settings, {}, CellResults()), 0
    for records in (5_000, 50_000, 200_000):
        while offered < records:
            flow, inlet, outlet = random.uniform((1e3, 30, 5), (1e5, 60, 29)).tolist()
            cells.take(Record(0, 30.0, flow, inlet, outlet, inlet - outlet, inlet + 1, outlet + 1, 288), True)
            offered += 1
        megabytes = tracemalloc.get_traced_memory()[0] / 1e6
        print(f"{records:,} scattered records: {len(cells.cells):,} cells, {megabytes:.1f} MB")
    tracemalloc.stop()
