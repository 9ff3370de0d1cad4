"""The harness itself: its copies are true, and its waits end and say why."""

import subprocess
import sys

import pytest

from agent.core.stream import Action
from testbed.cell import Cell, learned_cell, suspects
from testbed.processes import exit_status, free_url, until_logged, wait_for

TALKER = """
    console.log("@null");
    for (let n = 0; n < 5000; n++) console.log("noise ".repeat(20));
    process.stdin.once("data", () => (console.error("the last words"), process.exit(1)));
"""


def test_a_prepared_plant_behaves_as_the_original_and_leaves_no_trace_in_the_next():
    def story(cell):
        events = cell.step(1, door=1).cycle(4, clamp_out=3.0).run()
        cell.teach(Action.ACCEPT_AS_NORMAL)
        cell.teach(Action.LEARN)
        cell.cycle(3, press_out=3.0).run()
        cell.teach(Action.WATCH)
        return events + cell.jam("eject_out").run(3600), cell.notices, cell.rig.engine.snapshot()

    original = story(Cell(["door", "air_ok"]).learn())
    assert "eject_out" in suspects(original[0])
    assert story(learned_cell(["door", "air_ok"])) == story(learned_cell(["door", "air_ok"])) == original


def test_a_wait_gives_up():
    with pytest.raises(TimeoutError):
        wait_for(lambda: False, patience=0.01)


@pytest.mark.process
def test_another_process_is_never_given_a_port_that_this_one_may_use():
    ours = {free_url() for _ in range(3)}
    script = "from testbed.processes import free_url; print(*(free_url() for _ in range(60)))"
    theirs = subprocess.check_output([sys.executable, "-c", script], text=True, timeout=120).split()
    assert len(theirs) == 60
    assert ours.isdisjoint(theirs)


def test_waiting_on_a_process_shows_its_log_and_where_it_hangs(processes):
    url = free_url()
    simulator = processes.start("sim", "--url", url)
    until_logged(simulator, "simulating")
    with pytest.raises(TimeoutError, match=r"(?s)simulating.*runtime\.py"):
        exit_status(simulator, patience=0)
    with pytest.raises(AssertionError, match=r"(?s)'never' did not come.*simulating"):
        until_logged(simulator, "never")


def test_a_talkative_peer_is_not_held_up_and_one_that_dies_shows_its_log(tmp_path, peer):
    (tmp_path / "talker.js").write_text(TALKER)
    talker = peer(tmp_path / "talker", "talker")
    wait_for(lambda: talker.log.stat().st_size > 600_000)
    with pytest.raises(AssertionError, match="the last words"):
        talker.anything()
