"""The table of moved names, by every way of importing."""

import importlib
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import agent
from agent._moved import MOVED


def resolved(path):
    module, _, name = path.partition(":")
    found = importlib.import_module(module)
    return getattr(found, name) if name else found


def test_an_old_path_gives_the_very_object_at_the_new_one():
    assert [old for old, new in MOVED.items() if resolved(old) is not resolved(new)] == []


def test_no_file_stays_behind_and_no_module_lies_loose():
    package = Path(agent.__file__).parent
    assert [old for old in MOVED if package.parent.joinpath(*old.split(".")).with_suffix(".py").exists()] == []
    assert {each.stem for each in package.glob("*.py")} == {"__init__", "__main__", "_moved", "opcua_client"}


def test_a_name_that_never_was_is_still_an_error():
    with pytest.raises(ImportError, match="Pacer"):
        exec("from agent.core.stream import Pacer")
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("agent.timelines")


def test_a_star_import_and_a_pickle_find_the_old_names():
    names = {}
    exec("from agent.core.stream import *", names)
    assert names["Pace"] is names["SamplingPace"]
    assert pickle.loads(b"cagent.core.stream\nLesson\n.") is names["HealthyHistory"]


@pytest.mark.process
def test_an_old_path_may_be_a_program_s_first_import():
    program = (
        "from agent.store.machine_rows import parts; from agent.store.schema import metadata, agents;"
        "from agent import timeline; import agent.merge; import agent.offline as offline;"
        "assert metadata.tables['agents'] is agents and 'work_points' in metadata.tables;"
        "timeline.Timeline, agent.merge.Merger, offline.Replay"
    )
    subprocess.run([sys.executable, "-c", program], check=True, timeout=120)
