"""The documented API, through its example."""

import contextlib
import io
import re
import runpy
import subprocess
import sys
from datetime import datetime
from pathlib import Path

import pytest

import agent

ROOT = Path(__file__).parents[1]
MANUAL = (ROOT / "docs/library.md").read_text()
AT_HOME = {"valve": 0, "home": 1, "out": 0}


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    """The folder in which the example has run, and what it printed."""
    folder = tmp_path_factory.mktemp("example")
    with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as printed:
        runpy.run_path(str(ROOT / "examples/library.py"))
    return folder, printed.getvalue()


@pytest.fixture
def settings(example):
    return agent.load_settings(example[0] / "plant.toml")


def test_the_example_prints_what_the_manual_shows(example):
    printed = example[1]
    assert "replay: Press.Abnormal raised out did not come on" in printed
    assert printed.endswith("active: Press.Abnormal\n")
    assert printed in MANUAL


def test_every_name_is_there_and_in_the_manual():
    for name in agent.__all__:
        assert getattr(agent, name).__doc__
        assert re.search(rf"`(agent\.)?{name}\b", MANUAL), name
    with pytest.raises(AttributeError):
        _ = agent.Engine


def test_a_replay_tells_how_it_read_and_changes_no_store(example, settings):
    store, told = example[0] / "plantwatch.db", []
    before = store.read_bytes()
    events = list(agent.replay(settings, [example[0] / "later.csv"], tell=told.append))
    assert [event.state for event in events] == [agent.Transition.RAISED, agent.Transition.CLEARED]
    assert "36 rows" in told[0]
    assert store.read_bytes() == before


def test_wrong_files_are_refused_at_the_call(settings):
    for use in (agent.learn, agent.replay):
        with pytest.raises(agent.InputError, match="no history file"):
            use(settings, [])
        with pytest.raises(agent.InputError, match=r"absent\.csv"):
            use(settings, "absent.csv")


def test_a_monitor_says_when_it_is_blind(settings):
    monitor = agent.Monitor(settings)
    assert "no data yet" in monitor.blind["Press"]
    monitor.feed(100, AT_HOME)
    assert monitor.blind == {}
    assert monitor.outputs("Press")["Mode"] == agent.Output("watching")
    monitor.feed(101, {"home": None})
    assert "home" in monitor.blind["Press"]
    monitor.gap("the cable is cut")
    assert "the cable is cut" in monitor.blind["Press"]
    monitor.feed(50, AT_HOME)
    assert monitor.blind == {}


def test_a_monitor_with_nothing_learned_says_so_and_takes_a_recipe_as_text(tmp_path):
    (tmp_path / "plant.toml").write_text('machines.Press = { signals = ["valve"], recipe = "part" }')
    told = []
    monitor = agent.Monitor(agent.load_settings(tmp_path / "plant.toml"), tell=told.append)
    monitor.feed(0, {"valve": True, "part": "Lid"})
    assert "nothing is learned yet" in told[0]
    assert monitor.blind["Press"].startswith("Learning")


@pytest.mark.parametrize(
    ("time", "values", "cause"),
    [
        (101, {"valve": 1, "hme": 0}, "no tag named hme; did you mean 'home'"),
        (101, {"valve": "on"}, "only a recipe may be a text"),
        (101, {"valve": [1]}, "valve got .*, which is no number"),
        (99, {"valve": 1}, "the time goes back"),
        (1.7e12, {"valve": 1}, "not in seconds since 1970"),
        (float("nan"), {}, "not in seconds since 1970"),
        (datetime.fromisoformat("2026-01-01"), {}, "has no zone"),
    ],
)
def test_a_monitor_refuses_a_wrong_instant_whole(settings, time, values, cause):
    monitor = agent.Monitor(settings)
    monitor.feed(100, AT_HOME)
    with pytest.raises(agent.InputError, match=cause):
        monitor.feed(time, values)
    assert monitor.feed(110, {}) == []  # an open valve would have alarmed by now


@pytest.mark.process
def test_importing_the_package_or_building_an_engine_loads_no_edge():
    program = (
        "import sys, agent; assert 'numpy' not in sys.modules;"
        "from agent.engine import Engine; Engine.from_settings(agent.Settings());"
        "edges = ('sqlalchemy', 'asyncua', 'jinja2', 'agent.store', 'agent.report');"
        "assert not sys.modules.keys() & edges"
    )
    subprocess.run([sys.executable, "-c", program], check=True, timeout=120)
