"""Real processes and real OPC UA on loopback."""

import asyncio
import os
import socket
import sqlite3
import subprocess
import sys
from contextlib import asynccontextmanager, closing
from itertools import count

from asyncua import Client, ua

from agent.security.users import Role, Users

PASSWORD = "correct horse ž"
PATIENCE = float(os.environ.get("PLANTWATCH_TEST_PATIENCE", 90))
"""Only a failing test waits this long."""

# Below the ephemeral range and apart for each worker, so that no port is taken between choosing and using it.
_PORTS = count(21_000 + 500 * int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]))


def free_url():
    for port in _PORTS:
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        return f"opc.tcp://127.0.0.1:{port}"
    raise AssertionError


class Processes:
    def __init__(self, folder):
        self._folder = folder
        self._started = []

    def start(self, *arguments, prefix=(), **how):
        log = self._folder / f"{arguments[0]}-{len(self._started)}.log"
        with log.open("w") as file:
            command = [*prefix, sys.executable, "-m", "agent", *map(str, arguments)]
            process = subprocess.Popen(command, cwd=self._folder, **{"stdout": file, "stderr": file} | how)
        process.log = log
        self._started.append(process)
        return process

    def kill_all(self):
        for process in self._started:
            process.kill()
            process.wait()
            print(process.log.name, process.log.read_text(), sep="\n")


def stop_cleanly(process):
    process.terminate()
    assert process.wait(PATIENCE) == 0
    assert "Traceback" not in process.log.read_text()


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
        async with asyncio.timeout(PATIENCE):
            while True:
                data = await self.data(path)
                value = data.Value.Value
                if data.StatusCode.is_good() == good and (wanted(value) if callable(wanted) else value == wanted):
                    return value
                await asyncio.sleep(0.03)


@asynccontextmanager
async def observe(url, namespace="urn:plantwatch", user=None, password=PASSWORD, prepare=None):
    async with asyncio.timeout(PATIENCE):
        while True:
            client = Client(url, timeout=30, watchdog_intervall=30)
            if user is not None:
                client.set_user(user)
                client.set_password(password)
            try:
                if prepare is not None:
                    await prepare(client)
                await client.connect()
                break
            except ConnectionRefusedError:
                await asyncio.sleep(0.1)
    try:
        yield Observer(client, await client.get_namespace_index(namespace))
    finally:
        await client.disconnect()


async def eventually(condition):
    """Returns the first true result."""
    async with asyncio.timeout(PATIENCE):
        while not (result := condition()):
            await asyncio.sleep(0.03)
    return result


def add_users(folder):
    """One for each role, named after it."""
    for role in Role:
        Users(folder / "security").set(role.name.lower(), role, PASSWORD)


def journal(path, columns="source, state, user_name"):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute(f"SELECT {columns} FROM journal ORDER BY id").fetchall()
