"""Drives plc.js and scada.js."""

import json
import subprocess
import time
from pathlib import Path

from testbed.processes import PATIENCE

HERE = Path(__file__).parent
INSTALLED = (HERE / "node_modules" / "node-opcua").is_dir()


class Peer:
    """Each attribute is one of the script's commands."""

    def __init__(self, script, folder, **options):
        given = json.dumps({"folder": str(folder), **options})
        self.process = subprocess.Popen(
            ["node", HERE / script, given], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        self.greeting = self._answer()

    def __getattr__(self, command):
        def ask(*arguments):
            print(json.dumps([command, *arguments]), file=self.process.stdin, flush=True)
            return self._answer()

        return ask

    def stop(self):
        if self.process.poll() is None:
            self.process.kill()
            self.process.communicate()

    def _answer(self):
        for line in self.process.stdout:
            if line.startswith("@"):
                return json.loads(line[1:])
        raise AssertionError("the peer has ended")


def wait_for(condition, patience=PATIENCE):
    deadline = time.monotonic() + patience
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never came about"
        time.sleep(0.05)
    return result
