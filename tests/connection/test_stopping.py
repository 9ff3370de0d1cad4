"""Whatever is cancelled ends, and the daemon's stop is bounded and saves."""

import asyncio
import signal
import subprocess
import sys
from contextlib import suppress
from itertools import count

import pytest

from agent.config.link_settings import Access
from agent.config.load import load_settings
from agent.daemon import Daemon, tasks
from agent.daemon.tasks import SupervisedTasks
from agent.opcua_client import PlcLink
from agent.ua.connection import Connection, LinkError, guarded
from testbed.processes import PATIENCE, free_url, journal


async def swallow_one_cancellation():
    with suppress(asyncio.CancelledError):
        await asyncio.Event().wait()


def test_a_connection_ends_at_whichever_turn_of_the_loop_it_is_cancelled():
    """The server hangs up at once, so the turns are few, and each is tried."""

    async def scenario():
        server = await asyncio.start_server(lambda _, writer: writer.close(), "127.0.0.1", 0)
        url = f"opc.tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        async with server:
            for turns in count():
                asking = asyncio.create_task(Connection(url, Access(), None).endpoints())
                for _ in range(turns):
                    await asyncio.sleep(0)
                if not asking.cancel():
                    assert isinstance(asking.exception(), LinkError)
                    break
                await asyncio.wait([asking])
                assert asking.cancelled(), f"lost after {turns} turns"
        return turns

    assert asyncio.run(scenario()) > 3


def test_a_timeout_that_falls_together_with_the_answer_is_no_cancellation(plc):
    async def scenario():
        async with plc.connection() as connection:
            channel = connection.client.uaclient.protocol
            take = channel.data_received

            def take_and_time_out(data):
                limit.reschedule(0)
                take(data)

            channel.data_received = take_and_time_out
            with pytest.raises(TimeoutError):
                async with asyncio.timeout(PATIENCE) as limit:
                    await connection.read_namespaces()
            channel.data_received = take

    asyncio.run(scenario())


@pytest.mark.parametrize("then", [None, ConnectionError])
def test_a_cancellation_that_a_library_swallows_is_raised_again(then):
    async def use_library():
        with guarded():
            await swallow_one_cancellation()
            if then:
                raise then

    async def scenario():
        using = asyncio.create_task(use_library())
        await asyncio.sleep(0)
        using.cancel()
        await asyncio.wait([using])
        assert using.cancelled()

    asyncio.run(scenario())


def test_a_task_that_swallows_its_dismissal_is_cancelled_again():
    async def stubborn(ended):
        try:
            await swallow_one_cancellation()
            await asyncio.Event().wait()
        finally:
            ended.set()

    async def scenario():
        supervised = SupervisedTasks()
        supervised.start("owner", stubborn(ended := asyncio.Event()))
        await asyncio.sleep(0)
        dismissing = asyncio.create_task(supervised.dismiss_all())
        await asyncio.wait([dismissing], timeout=PATIENCE)
        assert ended.is_set()

    asyncio.run(scenario())


def test_the_daemon_stops_saves_and_leaves_the_plc_although_a_task_never_ends(plc, tmp_path, monkeypatch):
    (tmp_path / "plant.toml").write_text(f"""
        source = {{ url = "{plc.url}", security = "none" }}
        server = {{ url = "{free_url()}" }}
        store.url = "sqlite:///{tmp_path}/plant.db"
        tags.t.node = "ns=2;s={plc.tags[5]}"
        alarms.High = {{ tag = "t", high = 1 }}
        writeback.Plc.nodes."System.ActiveCount" = "ns=2;s=Spare"
    """)
    run_link = PlcLink.run
    released = []

    async def run_and_never_end(link):
        with suppress(asyncio.CancelledError):
            await run_link(link)
        while not released:
            await swallow_one_cancellation()

    monkeypatch.setattr(PlcLink, "run", run_and_never_end)
    monkeypatch.setattr(tasks, "_TIME_TO_END", 0.1)

    async def scenario():
        stop = asyncio.Event()

        def stop_at_the_alarm(event):
            if getattr(event, "alarm", "") == "High":
                stop.set()

        running = asyncio.create_task(Daemon(load_settings(tmp_path / "plant.toml"), stop_at_the_alarm).run(stop))
        ended, _ = await asyncio.wait([running], timeout=PATIENCE)
        released.append(True)
        assert ended
        running.result()

    asyncio.run(scenario())
    assert ("High", "raised") in journal(tmp_path / "plant.db", "source, state")
    assert plc.seen()["mostSessions"] == 2
    assert plc.sessions() == 0


NEVER_STOPS = """
import time
from agent.cli.runtime import run_until_signalled

async def main(stop):
    print(flush=True)
    await stop.wait()
    time.sleep(3600)

run_until_signalled(main, 0.1)
"""


@pytest.mark.process
def test_a_process_that_cannot_stop_says_so_and_ends():
    with subprocess.Popen([sys.executable, "-c", NEVER_STOPS], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as stuck:
        try:
            stuck.stdout.readline()
            stuck.send_signal(signal.SIGTERM)
            assert stuck.wait(PATIENCE) == 1
            assert b"gave up stopping" in stuck.stderr.read()
        finally:
            stuck.kill()
