import math
from datetime import UTC, datetime

import pytest
from asyncua import ua

from agent.core.batch import Quality
from agent.ua.decode import decode

NEW_YEAR = datetime(2026, 1, 1, tzinfo=UTC)


def decoded(value, status=0, holds_time=False):
    return decode(
        [ua.MonitoredItemNotification(1, ua.DataValue(ua.Variant(value), ua.StatusCode(status)))], [holds_time]
    )


@pytest.mark.parametrize("value", ["7", [1.0, 2.0], None, b"1", NEW_YEAR, math.nan, math.inf])
def test_a_wrong_type_is_bad_and_says_so(value):
    result = decoded(value)
    assert result.samples.quality.tolist() == [Quality.BAD]
    assert result.problems[0].endswith("not a number")


@pytest.mark.parametrize(
    ("status", "quality"),
    [
        ("GoodOverload", Quality.GOOD),
        ("UncertainLastUsableValue", Quality.UNCERTAIN),
        ("BadSensorFailure", Quality.BAD),
    ],
)
def test_quality_follows_the_severity_though_a_number_comes_with_it(status, quality):
    assert decoded(5.0, getattr(ua.StatusCodes, status)).samples.quality.tolist() == [quality]


def test_an_overflow_is_good_but_flagged():
    result = decoded(True, 0x480)
    assert (result.samples.usable_values().tolist(), result.overflow.tolist()) == ([1.0], [True])


def test_a_date_time_tag_takes_only_times():
    assert decoded(NEW_YEAR, holds_time=True).samples.value.tolist() == [NEW_YEAR.timestamp()]
    assert decoded(5.0, holds_time=True).problems == {0: "5.0, not a time"}
