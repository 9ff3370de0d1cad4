"""What `watch` draws."""

import io
import time
from datetime import UTC, datetime

import pytest
from rich.console import Console

from agent.cli.live_view import render
from agent.ua.overview import ListedAlarm, Overview

LONG = "did not come on. " + "It normally does 1.0 to 1.3 s after clamp_out goes off. " * 8 + "The end."


@pytest.fixture(autouse=True)
def _in_vilnius():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "EET-2EEST,M3.5.0/3,M10.5.0/4")
        time.tzset()
        yield
    time.tzset()


def drawn(count, width, height, name="Press"):
    since = datetime(2026, 7, 1, 22, 30, tzinfo=UTC)
    alarms = [
        ListedAlarm(f"{name}{n}.Abnormal", "unacknowledged", 700 - n, f"home{n} {LONG}", since, True, "Call [b]Ann\x1b")
        for n in range(count)
    ]
    values = {"Mode": "manual", "S": 1.0, "AgentCount": 9, "Explanation": f"Not judging: {LONG}"}
    view = Overview(
        {alarm.name: alarm for alarm in alarms},
        {"Connected": (True, True), "BlindCount": (0, True), "ActiveCount": (count, True)},
        {name: {key: (value, True) for key, value in values.items()}},
    )
    console = Console(file=io.StringIO(), width=width)
    console.print(render("opc.tcp://127.0.0.1:4840", view, height, width))
    return console.file.getvalue()


def test_times_are_local_and_an_alarm_has_its_whole_message_and_its_advice():
    for height in (None, 24):
        shown = drawn(1, 80, height)
        assert "EET (UTC+02:00)" in shown or "EEST (UTC+03:00)" in shown
        assert "since 07-02 01:30:00" in shown
        assert f"home0 {LONG} What to do: Call [b]Ann\\x1b" in " ".join(shown.split())
        assert "manual" in shown


@pytest.mark.parametrize(("width", "height"), [(80, 24), (60, 20), (200, 50)])
@pytest.mark.parametrize("count", [0, 1, 5, 300])
def test_on_any_screen_each_listed_message_has_its_beginning_and_the_rest_are_counted(width, height, count):
    shown = drawn(count, width, height, name="Hall2.Line4.Station12.HydraulicPress")
    listed = shown.count(".Abnormal")
    assert len(shown.splitlines()) <= height
    assert listed >= min(count, 4)
    assert all(f"home{n} did not come on." in shown for n in range(listed))
    assert listed == count or f"and {count - listed} more" in shown
    assert "Not judging" in shown
