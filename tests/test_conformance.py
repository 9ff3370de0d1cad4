"""What every detector must do, checked through the engine."""

import copy
import tomllib
from dataclasses import replace
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.core.batch import Batch, Quality
from agent.core.reports import AlarmEvent
from agent.core.stream import Advance, Gap
from agent.sim.gate import Gate, Traffic
from agent.sim.process import Plant
from agent.sim.scenario import Switch, run_with_faults
from agent.sim.station import Station
from agent.store.store import Store, read_snapshot
from testbed.cell import Cell
from testbed.rig import Rig
from testbed.trials import gate, regulators

MACHINE = {"machines": {"Gate": {"signals": gate.SIGNALS, "analog": ["Gate.MotorCurrent"], "learn_until": 0.02}}}
ANY_PRESSURE = {name: [0.0, 60.0] for name in ("inlet", "outlet", "drop")}
DOCUMENTS = {
    "machine": MACHINE,
    "curve": regulators.twins(baseline="20m", steady="30s"),
    "cells": regulators.twins(
        baseline="20m", steady="30s", method="cells", tolerances={"inlet": 2.0, "outlet": 2.0}, ranges=ANY_PRESSURE
    ),
}
DOCUMENTS["limits"] = tomllib.loads((Path(__file__).parent / "limits.toml").read_text())
DOCUMENTS["together"] = DOCUMENTS["machine"] | DOCUMENTS["curve"] | DOCUMENTS["limits"]
LIFE = {"automatic": "auto and not door", "recipe": "recipe", "analog": ["force"], "stopped_after": "1m"}
DOCUMENTS["life"] = Cell(["air_ok"], learn_until=0.002, **LIFE).document
END = 3600.0
each_detector = pytest.mark.parametrize("kind", DOCUMENTS)


def life_of_a_cell():
    """Learning with a jam and a manual session in it, then a dead switch, a new recipe and a stop."""
    cell = Cell()
    cell.now, cell.rows = 0.0, [(0.0, dict(cell.values))]
    cell.cycle(15).jam("press_out").step(5, auto=0).jog(4).step(5, auto=1).cycle(40)
    cell.dead = {"clamp_out": 0}
    cell.cycle(5).step(1, door=1).jog(4).step(1, door=0).step(1, recipe=2)
    cell.pace = 1.3
    cell.cycle(5).jam("eject_out").cycle(2, wait=90).cycle(8)
    cell.dead = {}
    return [row for row in cell.step(1, **cell.values).cycle(30).rows if row[0] < END]


@cache
def recording(kind):
    """A batch with learning, faults and recoveries in it, and the events that it gives in one piece."""
    plant = Plant([Gate(0, Traffic(3, 10, 0.0), with_current=True), Station(0)], 0.125)
    faults = {"Gate.Jam": (2400, 2600), "Station.RV32_Erosion": (2500, 2900), "Gate.Overload": (3000, 3200)}
    faults |= {"Station.Surge": (1000, 1500), "Station.FrozenFlowMeter": (3300, 3400)}
    switches = sorted(Switch(span[at], name, not at) for name, span in faults.items() for at in (0, 1))
    rig = Rig(DOCUMENTS[kind])
    batch = rig.batch(life_of_a_cell() if kind == "life" else run_with_faults(plant, END, switches))
    return batch, rig.apply(batch, Advance(END)), rig


@each_detector
def test_the_recording_raises_and_clears_alarms_in_time_order(kind):
    events = recording(kind)[1]
    assert {"raised", "cleared"} <= {event.state for event in events}
    assert [event.time for event in events] == sorted(event.time for event in events)


def test_the_life_of_the_cell_has_a_dead_switch_a_jam_under_it_and_a_stop():
    _, events, rig = recording("life")
    beginnings = {" ".join(event.message.split()[:3]) for event in events}
    assert {"clamp_out stays off.", "eject_out did not", "Waiting for part"} <= beginnings
    assert rig.engine.assets["Cell"].outputs(END)["Recipe"].value == "2"


@each_detector
@settings(max_examples=4)
@given(seed=st.integers(0, 1000), pieces=st.sampled_from([2, 40, 2500]))
def test_how_the_data_is_cut_makes_no_difference(kind, seed, pieces):
    batch, expected, whole = recording(kind)
    random, rig, events = np.random.default_rng(seed), Rig(DOCUMENTS[kind]), []
    for start, end in pairwise([0, *np.sort(random.integers(1, len(batch), pieces)), len(batch)]):
        if start < end and random.random() < 0.5:
            events += rig.apply(Advance(batch.time[start] - 1e-4))
        events += rig.apply(batch[start:end])

    assert events + rig.apply(Advance(END)) == expected
    assert rig.engine.snapshot() == whole.engine.snapshot()


@pytest.mark.parametrize("kind", DOCUMENTS)
def test_cycles_taken_in_one_pass_give_the_same_events(kind):
    batch, expected, _ = recording(kind)
    rig, events = Rig(DOCUMENTS[kind]), []
    for start, end in pairwise(np.linspace(batch.time[0] - 1, END, 40)):
        events += rig.engine.apply_all([batch[(batch.time > start) & (batch.time <= end)], Advance(end)])
    assert [event for event in events if isinstance(event, AlarmEvent)] == expected


@each_detector
@pytest.mark.parametrize("until", [30.0, 700.0, 2580.0, END])
def test_a_snapshot_comes_back_whole_from_the_store_and_never_changes(kind, until, tmp_path):
    batch, rig, store = recording(kind)[0], Rig(DOCUMENTS[kind]), Store(tmp_path / "store.db")
    for start, end in ((-1, until / 2), (until / 2, until)):  # the second save writes only the differences
        rig.apply(batch[(batch.time > start) & (batch.time <= end)])
        snapshot = rig.engine.snapshot()
        store.save(snapshot)
    store.close()
    witness = copy.deepcopy(snapshot)
    rig.apply(batch[batch.time > until])

    assert snapshot == witness
    assert read_snapshot(tmp_path / "store.db") == snapshot


@pytest.mark.parametrize("kind", ["machine", "life", "curve", "cells"])
@pytest.mark.parametrize("spoil", [Quality.BAD, Quality.UNCERTAIN, np.nan, np.inf])
def test_unusable_values_neither_clear_a_learned_alarm_nor_teach_anything(kind, spoil):
    batch, expected, _ = recording(kind)
    rig, cut = Rig(DOCUMENTS[kind]), expected[0].time
    rig.apply(batch[batch.time <= cut], Advance(cut))
    active, tags = set(rig.engine.book.active), np.arange(len(rig.engine.tags))
    counts = ("AgentCount", "WorkPointCount", "Judged")

    def learned():
        outputs = [asset.outputs(0) for asset in rig.engine.assets.values()]
        return [each[name].value for each in outputs for name in counts if name in each]

    before = learned()
    rest = Batch.join([Batch.of((tag, cut + 1e-3, 1.0, 0) for tag in tags), batch[batch.time > cut + 1e-3]])
    field = "quality" if isinstance(spoil, Quality) else "value"
    assert rig.apply(replace(rest, **{field: np.full_like(getattr(rest, field), spoil)}), Advance(END)) == []
    assert rig.engine.book.active == active != set()
    assert learned() == before
    assert all(asset.blind for asset in rig.engine.assets.values())


@each_detector
def test_a_gap_stops_every_timer_and_makes_the_outputs_say_so(kind):
    batch, rig = recording(kind)[0], Rig(DOCUMENTS[kind])
    rig.apply(batch[batch.time <= 2300], Gap("the cable is cut"))
    assert all(detector.deadline == np.inf for detector in rig.engine.detectors)
    assert not any(rig.engine.take_changes().sight.values())
    learners = [asset for asset in rig.engine.assets.values() if asset.family in ("Machines", "Regulators")]
    assert all("the cable is cut" in asset.blind for asset in learners)


@each_detector
def test_outputs_are_the_declared_ones(kind):
    for rig in (Rig(DOCUMENTS[kind]), recording(kind)[2]):
        for asset in rig.engine.assets.values():
            outputs = asset.outputs(END)
            assert list(outputs) == [spec.name for spec in asset.output_specs]
            assert all(type(outputs[spec.name].value) in (spec.kind, type(None)) for spec in asset.output_specs)


@each_detector
@settings(max_examples=8)
@given(seed=st.integers(0, 1000))
def test_wild_values_and_times_give_no_error_and_only_finite_outputs(kind, seed):
    random, rig = np.random.default_rng(seed), recording(kind)[2].fork() if seed % 2 else Rig(DOCUMENTS[kind])
    wild = [0.0, 1.0, 0.0, 1.0, -1.0, 0.5, 30.0, 38.0, 4e4, 1e-300, 1e25, 1e300, np.nan]
    for _ in range(4):
        time = np.cumsum(random.choice([0, 0, 0.01, 1, 20, -3], 1500))
        tag = random.integers(len(rig.engine.tags), size=len(time))
        rig.apply(Batch(tag, time, random.choice(wild, len(time)), np.zeros(len(time), np.uint8)), Gap("next"))
    values = [output.value for asset in rig.engine.assets.values() for output in asset.outputs(0).values()]
    assert all(np.isfinite(value) for value in values if isinstance(value, float))
