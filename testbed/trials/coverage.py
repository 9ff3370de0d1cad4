"""Holds what `plantwatch coverage` predicts against faults that the simulator makes by itself."""

import math
from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from pathlib import Path
from random import Random
from typing import Any, NamedTuple

import numpy as np

from agent.config.settings import Settings
from agent.core.reports import AlarmEvent
from agent.core.stream import SamplingPace
from agent.coverage.faults import Fault
from agent.coverage.places import LONG_CYCLES, SHORT_CYCLES
from agent.coverage.results import Coverage
from agent.offline.coverage import study_coverage
from agent.offline.learning import learn_into_store
from agent.offline.replay import learned_snapshot, run_history
from agent.sim import heater
from agent.sim.export import write_csv
from agent.sim.line import CYLINDERS, LineStation, signals_of
from agent.sim.process import Plant, Value
from testbed.rig import Rig, raised, rows_until
from testbed.trials import process
from testbed.trials.line import PERIOD, STATIONS

HOUR, DAY = 3600.0, 86400.0
_LINE_FAULTS = ("Slow", "Stuck", "Slow", "Flicker", "Slow", "DeadOn", "Slow", "DeadOff")
_SLOWER = (0.02, 1.0)
"""A slow cylinder's strokes take 2% to 100% longer."""
_HEATER_FAULTS = ("Biased", "Drifting", "Biased", "Drifting", "Frozen")
_HEATER_LEAD = 2 * HOUR
_HEATER_SIZES = (0.01, 3.0)
"""Times the simulator's default."""

Study = Callable[[Settings, list[Path]], Coverage]


class Verdict(NamedTuple):
    """One fault of the simulator."""

    kind: str
    name: str
    predicted: bool
    found: bool


def settings_in(folder: Path, document: Mapping[str, Any]) -> Settings:
    return Settings.model_validate({**document, "store": {"url": f"sqlite:///{folder / 'plantwatch.db'}"}})


def learn(settings: Settings, history: Path) -> None:
    def run(engine, files, skipping):
        return run_history(engine, files)

    learn_into_store(settings, [history], run, lambda _: None, fresh=True, skip=(), keep_all=False)


def line_plant(seed: int, names: tuple[str, ...] = STATIONS) -> tuple[Plant, list[LineStation], dict[str, Any]]:
    """With its configuration, which is one flat list of signals."""
    stations = [LineStation(name, 4 * seed + number, PERIOD) for number, name in enumerate(names)]
    document = {"machines": {"Line": {"signals": [signal for name in names for signal in signals_of(name)]}}}
    return Plant(stations, PERIOD), stations, document


def line_verdicts(
    folder: Path,
    seed: int,
    count: int,
    study: Study = study_coverage,
    names: tuple[str, ...] = STATIONS,
    seconds: float = HOUR,
) -> Iterator[Verdict]:
    """It learns the line's first hour and predicts from that. The faults come later, as the line runs on."""
    plant, stations, document = line_plant(seed, names)
    settings, coverage = _predicted(folder, document, plant.run(seconds), study)
    outcomes = {signal.name: signal.outcomes for signal in coverage.signals}

    def finds(signal: str, fault: Fault, size: float = 0.0) -> bool:
        smallest = outcomes[signal][fault].smallest
        return smallest is not None and size >= smallest

    random = Random(seed)
    for number in range(count):
        kind = _LINE_FAULTS[number % len(_LINE_FAULTS)]
        station = random.choice(stations)
        cylinder = random.choice(CYLINDERS)
        home, out = (f"{station.name}.{cylinder}_{switch}" for switch in ("Home", "Out"))
        fault, cycles = f"{station.name}.{cylinder}_{kind}", SHORT_CYCLES
        if kind == "Slow":
            station.slow_factor = 1 + _spread(random, *_SLOWER)
            # The switch at the end of each stroke comes late by the time that the stroke takes longer.
            strokes = (each for each in station.usual_strokes if each.cylinder == cylinder)
            delays = {out if each.out else home: (station.slow_factor - 1) * each.seconds for each in strokes}
            predicted = any(finds(switch, Fault.LATE_ON, delay) for switch, delay in delays.items())
        elif kind == "Stuck":
            predicted = finds(out, Fault.LATE_ON, 60.0)
        elif kind == "Flicker":
            predicted = finds(home, Fault.FLICKERING, 2 * PERIOD) or finds(out, Fault.FLICKERING, 2 * PERIOD)
        else:
            switch = random.choice([home, out])
            fault, cycles = f"{switch}_{kind}", LONG_CYCLES
            predicted = finds(switch, Fault.STUCK_ON if kind == "DeadOn" else Fault.STUCK_OFF)
        alarms = _line_alarms(_watching(settings, document), plant, station, fault, cycles)
        yield Verdict(kind, f"{fault} {station.slow_factor:.3f}" if kind == "Slow" else fault, predicted, bool(alarms))


def heater_verdicts(folder: Path, seed: int, count: int, study: Study = study_coverage) -> Iterator[Verdict]:
    """It learns two days and predicts from the third. The faults come in the fourth, with the control loops closed."""
    skid = heater.Heater(seed)
    document = {"processes": {"P": {"signals": list(skid.values)}}}
    learned = _heater_rows(skid, 2 * DAY)
    write_csv(folder / "third.csv", _heater_rows(skid, 3 * DAY))
    settings, coverage = _predicted(folder, document, learned, study, folder / "third.csv")
    outcomes = {signal.name: signal.outcomes for signal in coverage.signals}
    rig = _watching(settings, document)

    random = Random(seed)
    for number in range(count):
        kind = _HEATER_FAULTS[number % len(_HEATER_FAULTS)]
        tag = random.choice(list(heater.TRANSMITTERS))
        fault = f"{tag}_{kind}"
        size = random.choice((-1, 1)) * heater.FAULTS[fault].size * _spread(random, *_HEATER_SIZES)
        direction = "" if kind == "Frozen" else " up" if size > 0 else " down"
        outcome = outcomes[tag][Fault(kind.lower() + direction)]

        _heater_rows(skid, (3 + number / count) * DAY)
        faulty = deepcopy(skid)
        before = _heater_rows(faulty, faulty.next_event + _HEATER_LEAD)
        healthy = deepcopy(faulty)
        if direction:
            faulty.set_severity(fault, size, outcome.lasted if kind == "Drifting" else 0.0)
        faulty.faults[fault] = True
        end = faulty.next_event + outcome.lasted
        with_fault, without = (_in_alarm(rig, before + _heater_rows(each, end)) for each in (faulty, healthy))
        predicted = outcome.smallest is not None and abs(size) >= outcome.smallest
        yield Verdict(kind, f"{fault} {size:.3g}", predicted, bool((with_fault & ~without).any()))


def _heater_rows(skid: heater.Heater, until: float) -> list[tuple[float, dict[str, Value]]]:
    rows = []
    while (now := skid.next_event) < until:
        skid.scan(now)
        rows.append((now, skid.values))
    return rows


def _in_alarm(rig: Rig, rows: list[tuple[float, dict[str, Value]]]) -> np.ndarray:
    values = np.array([list(row.values()) for _, row in rows], dtype=float)
    return process.judged(rig, process.Run(list(rows[0][1]), process.HEATER_PERIOD, values, rows[0][0])).in_alarm


def _predicted(folder: Path, document, rows, study: Study, later: Path | None = None) -> tuple[Settings, Coverage]:
    settings = settings_in(folder, document)
    write_csv(folder / "healthy.csv", rows)
    learn(settings, folder / "healthy.csv")
    return settings, study(settings, [later or folder / "healthy.csv"])


def _watching(settings: Settings, document: Mapping[str, Any]) -> Rig:
    rig = Rig(document, SamplingPace(PERIOD, PERIOD))
    rig.engine.restore(learned_snapshot(settings, (), "", print), standing=False)
    return rig


def _line_alarms(rig: Rig, plant: Plant, station: LineStation, fault: str, cycles: int) -> list[AlarmEvent]:
    rig.attach(plant)
    first = station.cycles + 2
    rig.feed(rows_until(plant, lambda: station.cycles >= first, PERIOD))
    plant.set_fault(fault, True)
    deadline = plant.now + 60 * cycles
    rows = list(rows_until(plant, lambda: station.cycles >= first + cycles or plant.now > deadline, PERIOD))
    events = rig.feed(rows, plant.now)
    plant.set_fault(fault, False)
    list(plant.run(plant.now + 30))
    return raised(events)


def _spread(random: Random, least: float, most: float) -> float:
    """Evenly over the orders of magnitude."""
    return least * math.exp(random.random() * math.log(most / least))
