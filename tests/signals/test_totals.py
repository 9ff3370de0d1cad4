import math
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from fluids.flow_meter import differential_pressure_meter_solver
from hypothesis import given
from hypothesis import strategies as st

from agent.core.stream import Gap, SamplingPace
from agent.signals.orifice import mass_flow
from testbed.plant import Plant

ROWS = SamplingPace(3600.0, 3600.0, rows_are_records=True)
TOTAL = """
    totals = { contract_hour = 7, timezone = "Europe/Vilnius" }
    tags.sum = { kind = "total", of = "q" }
"""


def local(text):
    return datetime.fromisoformat(text).replace(tzinfo=ZoneInfo("Europe/Vilnius")).timestamp()


def totals(plant, *names):
    return [plant.output("sum", name).value for name in names]


@given(
    st.floats(0.05, 1.0),
    st.floats(0.25, 0.75),
    st.sampled_from(["corner", "flange", "D"]),
    st.floats(2, 70),
    st.floats(0.002, 0.24),
)
def test_orifice_flow_agrees_with_fluids(pipe, beta, taps, bar, share):
    pressure, density = bar * 1e5, 0.8 * bar
    expected = differential_pressure_meter_solver(
        D=pipe, D2=beta * pipe, P1=pressure, P2=pressure * (1 - share), rho=density, mu=1.1e-5, k=1.3,
        meter_type="ISO 5167 orifice", taps=taps,
    )  # fmt: skip
    assert mass_flow(pipe, beta * pipe, taps, pressure, share * pressure, density, 1.1e-5, 1.3) == pytest.approx(
        expected, rel=1e-4
    )


def test_a_metering_line_gives_flow_at_standard_conditions():
    plant = Plant("""
        tags.dp.unit = "mbar"
        tags.rho = { source = "manual", initial = 0.7 }
        [tags.sum]
        kind = "orifice"
        dp = "dp"
        pressure = "p"
        temperature = "t"
        pipe = 300
        bore = 150
        taps = "flange"
        density = "rho"
        compressibility = 0.92
    """)
    density = 0.7 * 39.01325 / 1.01325 * 293.15 / 283.15 / 0.92
    kilograms = differential_pressure_meter_solver(
        D=0.3, D2=0.15, P1=39.01325e5, P2=39.01325e5 - 25_000, rho=density, mu=1.1e-5, k=1.3,
        meter_type="ISO 5167 orifice", taps="flange",
    )  # fmt: skip
    plant.at(0, dp=250, p=38, t=10)
    plant.until(1800)
    assert totals(plant, "Value", "Today") == pytest.approx([kilograms * 3600 / 0.7, kilograms * 1800 / 0.7], rel=1e-4)

    plant.at(1801, dp=-0.2)
    assert plant.output("sum") == (0, True)
    for time, wrong in enumerate(({"dp": 20_000}, {"dp": 250, "t": math.nan}, {"t": -300}), start=1802):
        plant.at(time, **wrong)
        assert not plant.output("sum").current


def test_a_silent_live_tag_is_a_held_value_and_a_files_rows_are_joined_by_ramps():
    live, file = Plant(TOTAL), Plant(TOTAL, ROWS)
    for plant in (live, file):
        plant.at(local("2026-06-10 08:00"), q=100)
        plant.at(local("2026-06-10 10:00"), q=300)
    assert totals(live, "Today") == pytest.approx([200], abs=0.01)
    assert totals(file, "Today") == pytest.approx([400])


def test_invalid_time_is_filled_from_the_last_value_and_counted_apart():
    plant = Plant(TOTAL)
    for hour, value in ((8, 100), (9, math.nan), (11, 100)):
        plant.at(local(f"2026-06-10 {hour:02}:00"), q=value)
    plant.until(local("2026-06-10 12:00"))
    assert totals(plant, "TodayValid", "TodayInvalid", "Today") == pytest.approx([200, 200, 400])


def test_the_contract_hour_splits_a_ramp_between_days_and_months():
    plant = Plant(TOTAL, ROWS)
    plant.at(local("2026-07-01 06:00"), q=0)
    plant.at(local("2026-07-01 08:00"), q=200)
    assert totals(plant, "Yesterday", "LastMonth", "Today", "Month") == pytest.approx([50, 50, 150, 150])


def test_a_month_ends_at_the_contract_hour_with_no_new_data():
    plant = Plant(TOTAL)
    plant.at(local("2026-02-01 07:00"), q=1)
    plant.until(local("2026-03-01 06:00"))
    assert totals(plant, "Today", "Yesterday", "Month") == pytest.approx([23, 24, 28 * 24 - 1])
    plant.until(local("2026-03-01 09:00"))
    assert totals(plant, "Today", "Month", "LastMonth") == pytest.approx([2, 2, 28 * 24])


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", 23), ("2026-10-25", 25)])
def test_the_day_of_a_clock_change_has_its_true_length(day, hours):
    plant = Plant(TOTAL)
    plant.at(local(f"{day} 07:00") - 3 * 86400, q=1)
    plant.until(local(f"{day} 08:00"))
    assert totals(plant, "Yesterday", "Today") == pytest.approx([hours, 1])


def test_totals_go_on_across_a_restart_that_spans_the_contract_hour(tmp_path):
    plant = Plant(TOTAL)
    plant.at(local("2026-06-10 01:00"), q=10)
    plant.until(local("2026-06-10 05:00"))
    plant.restart(tmp_path)
    plant.at(local("2026-06-10 09:00"), q=20)
    plant.until(local("2026-06-10 10:00"))
    assert totals(plant, "Yesterday", "TodayInvalid", "TodayValid", "Month") == pytest.approx([60, 20, 20, 100])


def test_a_clock_that_is_set_back_loses_nothing_and_ends_no_day_twice():
    plant = Plant(TOTAL)
    plant.at(local("2026-06-10 05:00"), q=1)
    plant.until(local("2026-06-10 07:30"))
    plant.rig.apply(Gap("the clock is set back"))
    plant.at(local("2026-06-10 06:30"), q=1)
    plant.until(local("2026-06-10 08:30"))
    assert totals(plant, "Yesterday", "Today") == pytest.approx([2, 2.5])


def test_a_total_feeds_an_alarm_though_no_tag_changes():
    plant = Plant(TOTAL + "alarms.Quota = { tag = 'sum.Today', high = 500 }")
    start = local("2026-06-10 07:00")
    plant.at(start, q=100)
    raised, cleared = plant.until(start + 25 * 3600)
    assert 0 <= raised.time - start - 5 * 3600 <= 10
    assert cleared.time == start + 24 * 3600
