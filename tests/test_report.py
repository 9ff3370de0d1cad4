"""The report in a real browser, and the journal's CSV."""

import csv
import io
import json
from contextlib import closing

import pytest

from agent.config.load import load_settings
from agent.core.stream import Action, Command
from agent.offline.replay import Replay, run_history
from agent.sim.configuration import gate_and_station
from agent.store.store import Store
from tests import browser
from tests.conftest import require

MARKUP = "<img src=x onerror=alert(1)></script><b>{{7*7}}&amp;"
FAULTS = ("Gate.StickyClosedSwitch@1h-70m", "Station.Surge@80m-100m", "Station.RV32_Erosion@110m")


@pytest.fixture
def chromium():
    require(browser.CHROMIUM, "Chromium")


@pytest.fixture
def plant(tmp_path, plantwatch):
    """A signal, a machine, a regulator and an alarm all have markup for a name."""
    text = gate_and_station("opc.tcp://127.0.0.1:1", "opc.tcp://127.0.0.1:2", "sqlite:///plant.db")
    for old, new in (
        ("x7 =", '"x7{}" ='),
        ('"x7",', '"x7{}",'),
        ("machines.Gate", 'machines."=G{}"'),
        ("regulators.RV32", 'regulators."V{}"'),
        ("alarms.LineHighRaw", 'alarms."@<i>Raw"'),
    ):
        text = text.replace(old, new.format(MARKUP.replace("*", "+")))
    (tmp_path / "plant.toml").write_text(text)
    plantwatch("sim", "--csv", "good.csv", "--duration", "3h")
    plantwatch("learn", "plant.toml", "good.csv")
    plantwatch("sim", "--csv", "bad.csv", "--duration", "2h", "--seed", 1, *(f"--fault={each}" for each in FAULTS))


def as_the_daemon_would(folder):
    run = Replay(load_settings(folder / "plant.toml"), [folder / "bad.csv"], print)
    events = list(run_history(run.engine, run.history))
    events += run.engine.apply(Command("LineHigh", Action.SHELVE, "1h", "+ann", "=cmd|'/c calc'!A1"))
    with closing(Store(folder / "plant.db")) as store:
        store.save(run.engine.snapshot(), events)


def test_both_reports_open_offline_lead_with_the_fault_and_keep_text_as_text(tmp_path, plantwatch, plant, chromium):
    store = (tmp_path / "plant.db").read_bytes()
    plantwatch("report", "plant.toml", "bad.csv", "-o", "replay.html", "--title", MARKUP)
    assert (tmp_path / "plant.db").read_bytes() == store
    as_the_daemon_would(tmp_path)
    plantwatch("report", "plant.toml", "--title", MARKUP)
    for name in ("replay.html", "report.html"):
        with browser.opened(tmp_path / name) as (page, troubles):
            browser.draw_everything(page)
            assert troubles == []
            assert page.locator("h1").inner_text() == MARKUP
            assert page.locator("img, main i, main script").count() == 0
            assert ".Deviation is active" in page.locator(".item").first.inner_text()
            machine, regulator = page.locator("#part0"), page.locator("#part1")
            assert machine.locator(".cycle .box").count() >= 7
            assert any(text.startswith("x7<img src=x") for text in machine.locator(".ytick text").all_text_contents())
            assert machine.get_by_label("How the steps").locator(".scatterlayer .trace").count() > 0
            assert regulator.locator(".js-plotly-plot").count() == 2
            assert "@<i>Raw" in page.locator("#alarms").inner_text()
            assert ("a longer mean" in page.locator("#tuning").inner_text()) == (name == "replay.html")
            assert ("LineHigh (shelved)" in page.locator("#attention").inner_text()) == (name == "report.html")
            page.set_viewport_size({"width": 400, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= 400


def test_wear_is_shown_with_its_forecast_and_twin_and_an_empty_store_says_that_it_watches_nothing(
    tmp_path, plantwatch, chromium, request
):
    (tmp_path / "plant.toml").write_text((request.config.rootpath / "examples/station-history.toml").read_text())
    assert "no store" in plantwatch("report", "plant.toml", status=2).stderr
    plantwatch("sim", "--csv", "station.csv", "--hourly", "--wear", 9, "--duration", "255d")
    plantwatch("report", "plant.toml", "station.csv")
    with browser.opened(tmp_path / "report.html") as (page, troubles):
        browser.draw_everything(page)
        shown = page.locator("#part0").inner_text()
        assert [
            each
            for each in ("The drift reaches +2.0%", "above its twin RV35", "forecast", "Standard deviation")
            if each not in shown
        ] == []
        assert troubles == []
    Store(tmp_path / "station.db").close()
    plantwatch("report", "plant.toml")
    with browser.opened(tmp_path / "report.html") as (page, troubles):
        assert "RV32 is not watched yet" in page.locator("#attention").inner_text()
        assert troubles == []


def test_the_journal_is_exported_without_formulas_and_gives_the_same_metrics(tmp_path, plantwatch, plant):
    as_the_daemon_would(tmp_path)
    plantwatch("export", "plant.toml", "journal", "-o", "journal.csv")
    rows = list(csv.DictReader(io.StringIO((tmp_path / "journal.csv").read_text("utf-8-sig"))))
    assert [cell for row in rows for cell in row.values() if cell.startswith(("=", "+", "-", "@"))] == []
    assert [(row["user"], row["comment"]) for row in rows if row["state"] == "shelved"] == [
        ("'+ann", "'=cmd|'/c calc'!A1")
    ]
    stored, exported = (
        json.loads(plantwatch("metrics", name, "--json").stdout) for name in ("plant.toml", "journal.csv")
    )
    assert stored["count"] == sum(row["state"] == "raised" for row in rows) > 3
    assert [stored[key] for key in ("count", "peak_per_10min", "priorities")] == [
        exported[key] for key in ("count", "peak_per_10min", "priorities")
    ]
