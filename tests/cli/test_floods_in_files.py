"""Floods in `replay`, `metrics`, the report and `watch`."""

import json
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import pytest
from typer.testing import CliRunner

from agent.cli import app
from agent.cli.alarm_list import alarm_lines
from agent.core.errors import InputError
from agent.store.store import Store
from agent.ua.overview import ListedAlarm
from testbed.plant import Plant

CONFIGURATION = """
[alarms]
Feed = { tag = "feed", high = 1, flood = "Boiler" }
Level = { tag = "level", high = 1, flood = "Boiler" }
Heat = { tag = "heat", high = 1, flood = "Boiler" }
Trip = { tag = "trip", high = 1, flood = "Boiler", priority = "critical" }
"""
ROWS = ["0,0,0,0", "0,2,0,0", "2,2,0,0", "2,2,2,0", "2,2,2,2"]
LOG = """time_on,time_off,tag
2026-01-01 08:00:00,2026-01-01 08:30:00,PT31.HI
2026-01-01 08:01:00,2026-01-01 08:30:00,FT32.LO
2026-01-01 08:02:00,2026-01-01 08:30:00,PT312.HI
2026-01-01 09:00:00,2026-01-01 09:30:00,FT32.LO
"""


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plant.toml").write_text(CONFIGURATION)
    rows = (f"2026-01-01 08:0{minute}:00,{row}" for minute, row in enumerate(ROWS))
    Path("upset.csv").write_text("\n".join(["time,feed,level,heat,trip", *rows]))
    Path("log.csv").write_text(LOG)


def run(*arguments):
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


def grouped(*arguments):
    found = json.loads(run("metrics", *arguments, "--json").stdout)
    return found["count"], found["grouped"]["count"], found["grouped"]["groups"]


def test_replay_keeps_a_line_for_each_alarm_and_its_details_name_the_flood():
    result = run("replay", "plant.toml", "upset.csv", "--json")
    lines = [json.loads(line) for line in result.stdout.splitlines()]
    flood = {"id": "Level@2026-01-01T08:01:00.000Z", "first": "Level", "earlier": ["Level"]}
    assert [(line["alarm"], line["details"].get("flood")) for line in lines] == [
        ("Level", None),
        *((name, flood) for name in ("Feed", "Heat", "Trip")),
    ]
    assert "with 1 flood grouped, 2 of the 4 alarms are left to show" in result.stderr

    Path("events.json").write_text(result.stdout)
    assert grouped("plant.toml", "events.json") == (4, 1, 1)  # its lines have no severity


def test_the_report_lists_a_flood_once_with_its_members():
    run("report", "plant.toml", "upset.csv")
    page = Path("report.html").read_text("utf-8").partition("<footer>")[0]
    assert "A flood that began with Level is active" in page
    assert "Active: Level, Feed, Heat, Trip." in page
    assert "Feed is active" not in page
    assert "2 of the 4 alarms are left to show" in page
    assert page.count('<details class="flood">') == 1
    assert '<td>Trip<td class="number">3.0 min<td class="number">1<td class="number">950' in page


def test_another_systems_log_is_grouped_by_patterns_or_by_the_tags_of_an_asset():
    Path("assets.toml").write_text('machines.M.signals = ["p", "FT32"]\ntags.p.column = "PT31"')
    assert grouped("log.csv") == (4, 4, 0)
    assert grouped("log.csv", "--group", "*") == (4, 2, 1)
    assert grouped("log.csv", "--group", "*", "--from", "2026-01-01 08:01") == (3, 2, 1)
    assert grouped("log.csv", "--group", "*", "--from", "2026-01-01 08:30") == (1, 1, 0)
    assert grouped("assets.toml", "log.csv") == (4, 3, 1)
    assert "2 of the 4 alarms are left to show" in run("metrics", "log.csv", "--group", "*").stdout
    with pytest.raises(InputError, match="fits the name of no alarm"):
        run("metrics", "log.csv", "--group", "XT*")


def test_each_daemon_is_grouped_by_its_own_configuration():
    for name, text in (("east", CONFIGURATION), ("west", CONFIGURATION.replace('"Boiler"', "false"))):
        Path(f"{name}.toml").write_text(f'store.url = "sqlite:///{name}.db"\n{text}')
        plant = Plant(text)
        with closing(Store(Path(f"{name}.db"))) as store:
            store.save(plant.rig.engine.snapshot(), plant.at(1000, feed=2, level=2, heat=2))
    assert grouped("east.toml") == (3, 1, 1)
    assert grouped("east.toml", "west.toml") == (6, 4, 1)


def test_on_a_screen_a_large_flood_leaves_room_for_the_other_alarms():
    since = datetime(2026, 1, 1, tzinfo=UTC)
    members = [
        ListedAlarm(f"T{n}", "unacknowledged", 500, "hot " * 50, since, True, "", "Floods.1") for n in range(300)
    ]
    others = [ListedAlarm(name, "unacknowledged", 500, "wrong", since, True) for name in ("Floods.1", "Door")]
    lines = [line.plain for line in alarm_lines([*members, *others], 60, 20)]
    assert [line.split()[0] for line in lines if not line.startswith(" ")] == ["Floods.1", "Door"]
    assert "    and 292 more in this flood" in lines
    assert max(map(len, lines)) <= 60
