"""Runs a `plantwatch` command to its end, in a process of its own.

Importing takes longer than most commands do, so each is forked from a process that has done only the importing.
`Processes` starts a new interpreter instead, as a service manager does.
"""

import atexit
import faulthandler
import multiprocessing
import os
import signal
import sys
import time
from pathlib import Path
from subprocess import CompletedProcess
from tempfile import TemporaryDirectory

from agent.cli import main

STARTED = "testbed.commands.run"
"""The audit event of each run. The fork happens in another process, which an audit hook here cannot see."""
_PATIENCE = 180
_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(
    [__name__, "agent.daemon", "agent.offline.replay", "agent.store.store", "agent.ua.remote", "rich.progress"]
)


def run_command(folder, *arguments):
    """With no input, and with this process's environment. Returns its exit status and what it printed."""
    arguments = list(map(str, arguments))
    sys.audit(STARTED, arguments)
    with TemporaryDirectory() as name:
        outputs = [Path(name, "stdout"), Path(name, "stderr")]
        for each in outputs:
            each.touch()
        child = _FORKS.Process(target=_become_command, args=(folder, arguments, dict(os.environ), outputs))
        child.start()
        try:
            child.join(_PATIENCE)
            if hangs := child.is_alive():
                os.kill(child.pid, signal.SIGABRT)  # it prints where each of its threads stood
                child.join(5)
        finally:
            child.kill()
        stdout, stderr = (each.read_text("utf-8") for each in outputs)
    if hangs:
        raise TimeoutError(f"plantwatch {' '.join(arguments)} did not end within {_PATIENCE} s:\n{stdout}\n{stderr}")
    return CompletedProcess(arguments, child.exitcode, stdout, stderr)


def _become_command(folder, arguments, environment, outputs):
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    time.tzset()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    for number, path in enumerate(outputs, start=1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND), number)
    faulthandler.enable()
    sys.argv = ["plantwatch", *arguments]
    atexit._clear()
    try:
        main()
    finally:
        atexit._run_exitfuncs()  # a forked process skips them, and one of them writes the end of the log
