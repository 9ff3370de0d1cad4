import csv
from functools import cache
from itertools import pairwise
from statistics import fmean

import pytest

from agent.config.load import load_settings
from agent.core.errors import InputError
from agent.sim.configuration import cell_tables, gate_and_station, heater_tables
from agent.sim.heater import PRODUCTS, SUMMER, TRANSMITTERS, UNITS, WINTER, Fault, Heater, heater_rows
from agent.sim.heater_physics import DAY, HOUR, STEP, TANK_VOLUME, effectiveness


@cache
def rows(*faults, seed=0, seconds=HOUR, day=WINTER):
    return [row for _, row in heater_rows(seed, seconds, day, faults)]


def shift(fault, tag, day=WINTER):
    """How far the fault has moved a tag's mean in the last quarter of an hour."""
    pairs = zip(rows(fault, day=day)[-90:], rows(day=day)[-90:], strict=True)
    return fmean(faulty[tag] - healthy[tag] for faulty, healthy in pairs)


def test_a_seed_fixes_the_rows_and_a_fault_changes_none_before_it():
    assert rows() == [row for _, row in heater_rows(0, HOUR)] != rows(seed=1)
    assert rows(Fault("Leak", 1800))[:181] == rows()[:181]


def test_the_effectiveness_has_the_known_limits():
    assert effectiveness(1.0, 0.0) == pytest.approx(0.6321, abs=1e-4)
    assert effectiveness(3.0, 1.0) == 0.75 == pytest.approx(effectiveness(3.0, 0.9999), abs=1e-4)


def test_the_tank_keeps_its_mass_balance_with_a_leak():
    heater = Heater(0)
    heater.faults["Leak"] = True
    skid = heater.skid
    volume = TANK_VOLUME * skid.level / 100
    for _ in range(100):
        heater.scan(heater.next_event)
        volume += (skid.feed_flow - skid.water_flow - skid.leak_flow) * STEP / HOUR
    assert skid.leak_flow == pytest.approx(1.0, rel=0.03)
    assert volume == pytest.approx(TANK_VOLUME * skid.level / 100)


@pytest.mark.parametrize("day", [WINTER, SUMMER])
def test_the_readings_close_the_energy_balance(day):
    given = fmean(row["hot_flow"] * (row["t_supply"] - row["t_return"]) for row in rows(day=day))
    taken = fmean(row["water_flow"] * (row["t_out"] - row["t_feed"]) for row in rows(day=day))
    assert given == pytest.approx(taken, rel=0.01)


def test_products_pumps_and_stops_recur_and_the_controller_follows():
    day = rows(seconds=DAY)
    for tag in ("running", "product", "second_pump"):
        assert sum(before[tag] != after[tag] for before, after in pairwise(day)) >= 3
    running = [row for row in day if row["running"]]
    assert {row["product"] for row in running} == set(PRODUCTS)
    assert 0.9 < fmean(abs(row["t_out"] - PRODUCTS[row["product"]].celsius) < 0.5 for row in running) < 1
    assert all(0 < row["hot_valve"] < 100 for row in running)
    assert fmean(row["water_flow"] for row in day if not row["running"]) < 0.1


def test_summer_lies_outside_winter():
    winter, summer = rows(), rows(day=SUMMER)
    for tag in ("t_feed", "t_ambient"):
        assert min(row[tag] for row in summer) > max(row[tag] for row in winter) + 10
    assert max(row["hot_valve"] for row in summer) < min(row["hot_valve"] for row in winter) - 5


def test_a_leak_opens_the_feed_valve_by_its_size():
    assert shift(Fault("Leak"), "feed_valve") == pytest.approx(2.5, abs=0.3)
    assert shift(Fault("Leak", size=10), "feed_valve") == pytest.approx(5.0, abs=0.6)
    assert shift(Fault("Leak"), "water_flow") == pytest.approx(0, abs=0.01)
    assert shift(Fault("Leak", end=60), "feed_valve") == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize("day", [WINTER, SUMMER])
def test_fouling_takes_more_hot_water_and_returns_it_warmer(day):
    fouled = Fault("Fouling", ramp=600)
    assert shift(fouled, "hot_valve", day) > 1
    assert shift(fouled, "t_return", day) > 2
    assert shift(fouled, "t_out", day) == pytest.approx(0, abs=0.05)


def test_a_transmitter_outside_the_loops_is_wrong_alone():
    drifting = Fault("t_return_Drifting", size=-3, ramp=2 * HOUR)
    assert rows(drifting)[-1]["t_return"] - rows()[-1]["t_return"] == pytest.approx(-1.5, abs=0.11)
    assert {tag for tag in UNITS if shift(drifting, tag)} == {"t_return"}


def test_a_transmitter_in_a_loop_misleads_its_controller():
    biased = Fault("t_out_Biased")
    assert shift(biased, "t_out") == pytest.approx(0, abs=0.05)
    assert shift(biased, "t_out_b") == pytest.approx(-2, abs=0.05)
    assert shift(biased, "hot_valve") < -1


@pytest.mark.parametrize("tag", TRANSMITTERS)
def test_each_transmitter_can_freeze_and_be_biased(tag):
    healthy = rows()[:31]
    assert len({row[tag] for row in healthy}) > 1
    assert {row[tag] for row in rows(Fault(f"{tag}_Frozen"), seconds=300)} == {healthy[0][tag]}
    assert rows(Fault(f"{tag}_Biased", size=1), seconds=10)[1][tag] == pytest.approx(healthy[1][tag] + 1)


def test_an_emptied_tank_starves_the_pumps_and_recovers():
    leaking = rows(Fault("level_Frozen", end=1800), Fault("Leak", end=1800, size=100), seconds=2 * HOUR)
    assert leaking[180]["pump_pressure"] < 1.5
    assert leaking[-1]["level"] == pytest.approx(60, abs=5)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (Fault("Leek"), "no fault named 'Leek'.*Leak"),
        (Fault("Fouling", size=120), "from 0 to 100"),
        (Fault("level_Biased", size=float("nan")), "finite"),
        (Fault("level_Frozen", size=1), "has no size"),
    ],
)
def test_a_bad_fault_is_refused(fault, message):
    with pytest.raises(InputError, match=message):
        rows(fault)


def test_the_tags_fit_into_the_configuration_of_the_other_plants(tmp_path):
    others = gate_and_station("opc.tcp://127.0.0.1:1", "opc.tcp://127.0.0.1:2", "sqlite:///plant.db") + cell_tables()
    (tmp_path / "plant.toml").write_text(others + heater_tables(), encoding="utf-8")
    assert set(rows()[0]) == set(UNITS) < set(load_settings(tmp_path / "plant.toml", live=True).tags)


def test_the_command_writes_the_same_rows(tmp_path, plantwatch):
    options = ("--day", SUMMER, "--fault", "Heater.Leak@2m-6m", "--size", "Heater.Leak=20")
    plantwatch("sim", "--part", "heater", "--csv", "out.csv", "--duration", "10m", *options)
    with (tmp_path / "out.csv").open() as file:
        written = list(csv.DictReader(file))
    assert written[0]["time"].startswith("2026-07-02T00:00:00")
    expected = rows(Fault("Leak", 120, 360, size=20), seconds=600, day=SUMMER)
    assert [{tag: float(row[f"Heater.{tag}"]) for tag in UNITS} for row in written] == expected
    assert "need --part heater" in plantwatch("sim", "--day", SUMMER, status=2).stderr
    assert "like Heater.Leak=10" in plantwatch("sim", "--part", "heater", "--size", "Heater.Leak", status=2).stderr
