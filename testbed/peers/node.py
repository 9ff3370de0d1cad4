"""Drives the node-opcua scripts in this folder."""

import json
import queue
import subprocess
import threading
from contextlib import suppress
from pathlib import Path

from testbed.processes import PATIENCE, end_of

HERE = Path(__file__).parent
INSTALLED = (HERE / "node_modules" / "node-opcua").is_dir()


class Peer:
    """A running script. Each other attribute is one of its commands; all else that it prints goes to `log`."""

    def __init__(self, script, folder, **options):
        folder.mkdir(parents=True, exist_ok=True)
        self.log = folder / "peer.log"
        self._answers = queue.SimpleQueue()
        self._asking = threading.Lock()
        command = ["node", HERE / script, json.dumps({"folder": str(folder), **options})]
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log, text=True
            )
        threading.Thread(target=self._read, daemon=True).start()
        self.greeting = self._answer("its start")

    def __getattr__(self, command):
        def ask(*arguments):
            with self._asking:
                with suppress(BrokenPipeError):  # the missing answer reports it, with the log
                    print(json.dumps([command, *arguments]), file=self.process.stdin, flush=True)
                return self._answer(command)

        return ask

    def stop(self):
        self.process.kill()
        self.process.wait(PATIENCE)
        with suppress(BrokenPipeError):
            self.process.stdin.close()

    def _read(self):
        """At all times: node-opcua prints warnings, and a full pipe would hold the script up."""
        with self.process.stdout as lines, self.log.open("a") as log:
            for line in lines:
                if line.startswith("@"):
                    self._answers.put(line[1:])
                else:
                    print(line, end="", file=log, flush=True)
        self._answers.put(None)

    def _answer(self, awaited):
        try:
            answer = self._answers.get(timeout=PATIENCE)
        except queue.Empty:
            self.stop()
            raise TimeoutError(f"the peer did not answer {awaited} in {PATIENCE:g} s; {end_of(self.log)}") from None
        if answer is None:
            self._answers.put(None)
            raise AssertionError(f"the peer ended before it answered {awaited}; {end_of(self.log)}")
        return json.loads(answer)
