"""What the report says of an alarm's causes, of standstills, and of time."""

import json
import re
import time

import pytest

from agent.config.settings import Settings
from agent.core.reports import AlarmEvent, AlarmState, Life, Transition
from agent.engine import Engine
from agent.report.digest import MOST_LATER_CAUSES, Digest
from agent.report.local_time import LocalTime
from agent.report.page import Subject, render

NOON = 1782907200.0
"""2026-07-01T12:00Z"""
MARKUP = "<img src=x>"


def event(second, state, message, before=Life.UNACKED, after=Life.UNACKED, alarm="M.Abnormal", **details):
    return AlarmEvent(NOON + second, alarm, Transition(state), message, 700, details, before, AlarmState(after), "")


def cause(second, state, number, suspect, **more):
    lead_up = {"first": {"a": 0, MARKUP: 0}, "changes": [[NOON + second - 1, "a", 1]]}
    details = {"suspects": [suspect], "cause_number": number, "timeline": lead_up}
    return event(second, state, f"cause {number} is {suspect}", **details, **more)


def page_of(events, zone="UTC"):
    engine = Engine.from_settings(Settings.model_validate({"machines": {"M": {"signals": ["a", MARKUP]}}}))
    page = render(Subject("title", "a test", engine, Digest(events)), LocalTime(zone))
    return page[: page.index("</footer>")]


def figures(page):
    return [json.loads(text) for text in re.findall(r'<script type="application/json">(.*?)</script>', page)]


def test_each_told_cause_is_listed_once_with_its_own_suspects_and_lead_up():
    page = page_of(
        [
            cause(0, "raised", 1, "a", before=Life.NORMAL),
            cause(10, "updated", 2, MARKUP),
            cause(15, "updated", 2, MARKUP),
            event(20, "updated", "only reworded", restated=True),
            event(25, "acknowledged", "no cause either", after=Life.ACKED),
            cause(30, "raised", 3, "a", before=Life.ACKED),
            event(40, "cleared", "over", after=Life.RETURNED),
        ]
    )
    machine = page[page.index('<section id="part0">') : page.index('<section id="alarms">')]
    assert re.findall(r"cause (\d) is", machine) == ["1", "2", "3"]
    assert "(40.0 s, 3 causes)" in machine
    assert "Told again 1 time." in machine
    assert "<dt>Episodes</dt><dd>1</dd>" in machine
    assert "What to do: " in machine
    assert not any(text in page for text in ("only reworded", "no cause either", MARKUP))
    assert re.findall("<mark>(.*?)</mark>", machine) == ["a", "&lt;img src=x&gt;", "a"]
    red = [[each["name"] for each in chart["data"] if each["line"]["color"] == "#c22e2e"] for chart in figures(machine)]
    assert red == [["a"], ["&lt;img src=x&gt;"], ["a"]]


def test_of_many_causes_the_first_and_the_latest_are_listed_even_if_the_raise_lies_before_the_report():
    page = page_of([cause(number, "updated", number, "a") for number in range(100)])
    assert re.findall(r"cause (\d+) is", page) == ["0", *map(str, range(100 - MOST_LATER_CAUSES, 100))]
    assert f"{99 - MOST_LATER_CAUSES} causes left out" in page


def test_a_standstill_is_listed_apart_from_the_episodes():
    page = page_of(
        [
            event(0, "raised", "M waits for a", before=Life.NORMAL, alarm="M.Stopped"),
            event(600, "cleared", "moves again", after=Life.RETURNED, alarm="M.Stopped"),
        ]
    )
    assert re.search(r"Standstills.*12:00:00.*10\.0 min.*M waits for a", page, re.DOTALL)
    assert "<dt>Episodes</dt><dd>0</dd>" in page


@pytest.fixture
def _in_tokyo():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "JST-9")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.usefixtures("_in_tokyo")
@pytest.mark.parametrize(("zone", "name", "hour"), [("Europe/Vilnius", "Europe/Vilnius", 15), (None, "JST", 21)])
def test_the_page_and_its_charts_are_in_the_named_zone(zone, name, hour):
    page = page_of([cause(0, "raised", 1, "a", before=Life.NORMAL)], zone)
    assert f"Times are in {name}." in page
    assert f'"time">2026-07-01 {hour}:00:00' in page
    assert f"in 10 min, at 2026-07-01 {hour}:00" in page
    load = figures(page)[-1]
    assert load["layout"]["xaxis"]["title"]["text"] == name
    assert load["data"][0]["x"] == [f"2026-07-01T{hour}:05:00.000"]


@pytest.mark.usefixtures("_in_tokyo")
@pytest.mark.parametrize(("setting", "name"), [("", "JST"), ("history.timezone = 'UTC'", "UTC")])
def test_the_configured_zone_comes_before_the_computers(tmp_path, plantwatch, setting, name):
    (tmp_path / "plant.toml").write_text(f"{setting}\nalarms.A = {{ tag = 'x', high = 1 }}")
    (tmp_path / "x.csv").write_text("time,x\n2026-07-01T12:00:00,0\n2026-07-01T12:00:01,2\n2026-07-01T12:00:02,2\n")
    plantwatch("report", "plant.toml", "x.csv")
    assert f"Times are in {name}." in (tmp_path / "report.html").read_text("utf-8")
