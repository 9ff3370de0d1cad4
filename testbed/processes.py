"""Real processes and real OPC UA on loopback. Every wait has a limit, and says what it last saw when it gives up."""

import asyncio
import os
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import asynccontextmanager, closing, suppress
from unittest.mock import patch

from asyncua import Client, ua

from agent.security import users
from agent.security.users import Role, Users
from testbed.commands import ForkedCommand, abort

PASSWORD = "correct horse ž"
PATIENCE = float(os.environ.get("PLANTWATCH_TEST_PATIENCE", 90))
"""Only a failing test waits this long."""

_POLL = 0.05
_LOG_END = 6000
_CHEAP_SCRYPT = (2**4, 8, 1)
_PORT_BLOCKS = range(24_000, 32_700, 50)
"""Below the ephemeral range, so that no outgoing connection takes a port between choosing and using it."""
_claims = []


def _bind(kind, port):
    """A socket on this loopback port, or None if the port is taken."""
    bound = socket.socket(type=kind)
    try:
        bound.bind(("127.0.0.1", port))
    except OSError:
        bound.close()
        return None
    return bound


def _own_ports():
    """A block is this process's while it holds the block's first UDP port, so no two workers or runs share one."""
    for first in _PORT_BLOCKS:
        if claim := _bind(socket.SOCK_DGRAM, first):
            _claims.append(claim)
            yield from range(first, first + _PORT_BLOCKS.step)


_PORTS = _own_ports()


def free_url():
    for port in _PORTS:
        if probe := _bind(socket.SOCK_STREAM, port):
            probe.close()
            return f"opc.tcp://127.0.0.1:{port}"
    raise AssertionError("no port is left")


def _attempts(patience):
    """Yields until the time is up. A timeout would not do: Python 3.11 can lose the cancellation that it sends."""
    deadline = time.monotonic() + patience
    yield
    while time.monotonic() < deadline:
        yield


def wait_for(condition, patience=PATIENCE):
    """Returns the first true result."""
    for _ in _attempts(patience):
        if result := condition():
            return result
        time.sleep(_POLL)
    raise TimeoutError(f"the condition did not hold within {patience:g} s")


async def eventually(condition):
    """Returns the first true result."""
    for _ in _attempts(PATIENCE):
        if result := condition():
            return result
        await asyncio.sleep(_POLL / 5)  # its conditions are mostly in this process, and cheap
    raise TimeoutError(f"the condition did not hold within {PATIENCE:g} s")


def end_of(log):
    return f"{log.name} ends:\n{log.read_text(errors='replace')[-_LOG_END:]}"


class Processes:
    """Starts `plantwatch` commands in a folder. The output of each goes to the file that is its `log`.

    With `forks`, a command gets a new interpreter only if it has a prefix or options for `Popen`, or if the folder
    has its own copy of the package.
    """

    def __init__(self, folder, *, forks=False):
        self._folder = folder
        self._forks = forks
        self._started = []

    def start(self, *arguments, prefix=(), **how):
        log = self._folder / f"{arguments[0]}-{len(self._started)}.log"
        with log.open("w") as file:
            if self._forks and not (prefix or how or (self._folder / "agent").is_dir()):
                process = ForkedCommand(self._folder, arguments, log, log)
            else:
                command = [*prefix, sys.executable, "-X", "faulthandler", "-m", "agent", *map(str, arguments)]
                streams = {"stdin": subprocess.DEVNULL, "stdout": file, "stderr": file}
                process = subprocess.Popen(command, cwd=self._folder, **streams | how)
        process.log = log
        self._started.append(process)
        return process

    def kill_all(self):
        """Prints the logs, which pytest shows for a test that has failed."""
        for process in self._started:
            process.kill()
        for process in self._started:
            print(process.log.name, process.log.read_text(errors="replace"), sep="\n")
            process.wait(PATIENCE)


def until_logged(process, text, patience=PATIENCE):
    """Gives up at once if the process ends without having said it."""

    def logged():
        return text in process.log.read_text(errors="replace")

    with suppress(TimeoutError):
        wait_for(lambda: logged() or process.poll() is not None, patience)
    assert logged(), f"{text!r} did not come; {end_of(process.log)}"


def exit_status(process, patience=PATIENCE):
    with suppress(subprocess.TimeoutExpired):
        return process.wait(patience)
    abort(process)
    raise TimeoutError(f"the process did not end within {patience:g} s; {end_of(process.log)}")


def stop_cleanly(process):
    process.terminate()
    assert exit_status(process) == 0, end_of(process.log)
    assert "Traceback" not in process.log.read_text(), end_of(process.log)


class Observer:
    """A stock asyncua client, as a SCADA would be."""

    def __init__(self, client, namespace):
        self.client = client
        self.namespace = namespace

    def node(self, path):
        return self.client.get_node(ua.NodeId(path, self.namespace))

    async def data(self, path):
        return await self.node(path).read_data_value(raise_on_bad_status=False)

    async def value(self, path):
        return (await self.data(path)).Value.Value

    async def is_good(self, path):
        return (await self.data(path)).StatusCode.is_good()

    async def write(self, path, value):
        await self.node(path).write_value(ua.DataValue(ua.Variant(value)))

    async def until(self, path, wanted, *, good=True):
        """Wait for a value, or for a function of it to hold."""
        for _ in _attempts(PATIENCE):
            data = await self.data(path)
            value = data.Value.Value
            if data.StatusCode.is_good() == good and (wanted(value) if callable(wanted) else value == wanted):
                return value
            await asyncio.sleep(_POLL)
        raise TimeoutError(f"after {PATIENCE:g} s, {path} is {value!r} ({data.StatusCode.name}), and not {wanted!r}")


async def _connect(url, user, password, prepare):
    for _ in _attempts(PATIENCE):
        client = Client(url, timeout=30, watchdog_intervall=30)
        if user is not None:
            client.set_user(user)
            client.set_password(password)
        with suppress(ConnectionRefusedError):
            if prepare is not None:
                await prepare(client)
            await client.connect()
            return client
        await asyncio.sleep(_POLL)
    raise TimeoutError(f"nothing listened at {url} within {PATIENCE:g} s")


@asynccontextmanager
async def observe(url, namespace="urn:plantwatch", user=None, password=PASSWORD, prepare=None):
    """An `Observer`, as soon as the server listens."""
    client = await _connect(url, user, password, prepare)
    try:
        yield Observer(client, await client.get_namespace_index(namespace))
    finally:
        await _within_patience(client.disconnect(), f"disconnecting from {url}")


async def _within_patience(work, what):
    """Unlike a timeout, it does not depend on `work` heeding a cancellation."""
    task = asyncio.create_task(work)
    await asyncio.wait([task], timeout=PATIENCE)
    if task.cancel():
        raise TimeoutError(f"{what} took more than {PATIENCE:g} s")
    return task.result()


def add_users(folder):
    """One for each role, named after it. A hash states its own cost, so these are also quick to check."""
    with patch.object(users, "_COST", _CHEAP_SCRYPT):
        for role in Role:
            Users(folder / "security").set(role.name.lower(), role, PASSWORD)


def journal(path, columns="source, state, user_name"):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute(f"SELECT {columns} FROM journal ORDER BY id").fetchall()
