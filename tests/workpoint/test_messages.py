"""A regulator's findings: numbers that agree with each other, and the tags behind them."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.config.settings import RegulatorSettings
from agent.workpoint import messages, suspects
from agent.workpoint.record import Record, percent_off
from tests.workpoint.test_regulator import TAGS, Bench

NUMBERS = re.compile(r"is (\S+)% (\w+) its work point: (\S+) where (\S+) is normal, (\S+) points")


def record(position):
    return Record(0.0, position, 900.0, 9.0, 4.0, 5.0, 10.0, 5.0, 288.0)


@given(st.floats(1, 4000), st.floats(0.3, 0.98) | st.floats(1.02, 3), st.floats(0.95, 1.05))
def test_a_reader_can_check_the_numbers_against_each_other(expected, ratio, noise):
    position = expected * ratio
    message, _ = messages.deviation(record(position), expected, noise * percent_off(position, expected))
    percent, side, reading, normal, points = NUMBERS.search(message).groups()
    difference = float(reading) - float(normal)
    assert float(points) == pytest.approx(abs(difference), rel=1e-4)
    assert side == ("above" if difference > 0 else "below")
    assert float(percent) == pytest.approx(100 * abs(difference) / float(normal), abs=0.051)


def test_a_reading_that_noise_has_put_on_the_other_side_is_not_shown_beside_the_percentage():
    message, details = messages.deviation(record(49.8), 50.0, 1.4)
    assert "above its work point by 1.4% of the reading" in message
    assert "49.8" not in message
    assert details["position"] == 49.8


def test_what_is_off_comes_first_unless_twins_drift_alike():
    own, twin = (RegulatorSettings.model_validate(TAGS | {"position": name}) for name in "xy")
    assert suspects.of_deviation(own, "flow") == {"suspects": ["q", "x", "a", "b"]}
    assert suspects.of_deviation(own, "drop") == {"suspects": ["a", "b", "x", "q"]}
    assert suspects.of_wear(own, None) == {"suspects": ["x", "q", "a", "b"]}
    assert suspects.of_wear(own, twin) == {"suspects": ["q", "a", "b", "x"]}


@pytest.mark.parametrize(("fault", "blamed"), [({"trip": 1}, ["trip"]), ({"trip": 0, "cmd": 90}, ["x", "cmd"])])
def test_tracking_names_its_own_tags(fault, blamed):
    bench = Bench(command="cmd", actuator_fault="trip")
    assert bench.run(300, trip=0) == []
    events = bench.run(6, opening=30, **fault)
    assert [event.details["suspects"] for event in events if event.alarm == "V.Tracking"] == [blamed]
