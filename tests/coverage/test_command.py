"""`plantwatch coverage` and `report --coverage`, with their workers."""

import json
import os
import re
import signal
import subprocess
import sys
import time

import pytest

from testbed.processes import wait_for
from testbed.recorded import as_a_daemon

NAME = "<b>out</b>[red]"
CONFIG = f"""
recorder.keep = "30d"
tags."{NAME}".column = "out"
machines.Press.signals = ["valve", "home", "{NAME}", "guard"]
"""
_BUSY_WORKERS = """
import signal
from functools import partial
from agent.offline.workers import Workers
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job inherits it as ignored
job = "import os, pathlib, time; pathlib.Path(str(os.getpid())).touch(); time.sleep(600)"
with Workers(2) as workers:
    workers.run([partial(exec, job, {})] * 4, print)
"""


def test_the_result_is_the_same_on_any_number_of_cores_and_the_store_is_untouched(site, plantwatch):
    site.configure(CONFIG)
    site.write(site.cylinder(60))
    site.learn()
    store = (site.folder / "plantwatch.db").read_bytes()
    command = ("coverage", "plant.toml", "healthy.csv", "--places", 1, "--only", NAME, "--only", "guard", "--json")
    one, two = (plantwatch(*command, "--jobs", jobs).stdout for jobs in (1, 2))

    assert one == two
    assert (site.folder / "plantwatch.db").read_bytes() == store
    lines = [json.loads(line) for line in one.splitlines()]
    assert list(dict.fromkeys(each["type"] for each in lines)) == ["blind spot", "signal", "false alarms", "summary"]
    late = next(each for each in lines if each.get("signal") == NAME)["faults"][2]
    assert (late["fault"], late["found"], late["alarm"]) == ("late on", True, "Press.Abnormal")
    assert 0.2 <= late["smallest"] <= 0.7


def test_a_recorded_time_gives_the_blind_spots_first_in_the_terminal_and_in_the_report(site, plantwatch):
    site.configure(f'recorder.keep = "30d"\nalarms.Out = {{ tag = "{NAME}", equals = 1, on_delay = "10s" }}')
    rows = site.cylinder(30, start=round(time.time()) - 3600)
    as_a_daemon(site.config, ((at, {NAME: row["out"]}) for at, row in rows if "out" in row))

    printed = plantwatch("coverage", "plant.toml", "--from", "-2h", "--places", 1).stdout
    assert printed.index(f"{NAME}: stuck off") < printed.index("Discrete signals") < printed.index("False alarms")
    assert "in 8." in printed.partition("Discrete signals")[2]  # stuck on: its delay, less the healthy dwell

    plantwatch("report", "plant.toml", "--coverage")
    page = (site.folder / "report.html").read_text("utf-8")
    assert re.search(r'<a href="#coverage">\d blind spots?</a>', page)
    assert "&lt;b&gt;out&lt;/b&gt;[red]: stuck off" in page
    assert NAME not in page


def is_running(pid):
    """A process that has ended, and that nobody has waited for yet, is not."""
    state = subprocess.run(["ps", "-o", "stat=", "-p", pid], capture_output=True, text=True).stdout.strip()
    return state[:1] not in ("", "Z")


@pytest.mark.process
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_no_worker_outlives_its_command(tmp_path, number):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    command = [sys.executable, "-c", _BUSY_WORKERS]
    with subprocess.Popen(command, cwd=tmp_path, env=environment, stderr=subprocess.DEVNULL) as parent:
        try:
            wait_for(lambda: len(list(tmp_path.iterdir())) == 2)
            parent.send_signal(number)
            wait_for(lambda: parent.poll() is not None)
            wait_for(lambda: not any(is_running(each.name) for each in tmp_path.iterdir()))
        finally:
            parent.kill()
