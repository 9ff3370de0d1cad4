"""However a connection ends, the PLC is left without its session."""

import asyncio
from contextlib import suppress

import pytest

from agent.ua.connection import LinkError, LoginRefusedError
from testbed.processes import eventually


@pytest.mark.parametrize("security", ["none", None])
def test_a_session_whose_channel_is_dead_is_closed_over_a_new_one(plc, proxy, security):
    async def scenario():
        async with plc.connection(proxy.url, security=security, user="daemon") as connection:
            proxy.reset()
            with pytest.raises(LinkError):
                await connection.read_namespaces()
            assert plc.sessions() == 1
        assert plc.sessions() == 0

    asyncio.run(scenario())
    assert len(plc.seen()["logins"]) == 2  # the standard has a session activated on a channel before it is closed there


def test_a_session_that_could_not_be_closed_is_closed_before_the_next_is_made(plc, proxy):
    async def scenario():
        for _ in range(3):
            async with plc.connection(proxy.url):
                proxy._refusing = True
                proxy.reset()
            assert plc.sessions() == 1
            proxy._refusing = False

    asyncio.run(scenario())
    assert plc.seen()["mostSessions"] == 1


@pytest.mark.parametrize("request_name", ["CreateSessionRequest", "ActivateSessionRequest", "ReadRequest"])
def test_a_cancellation_while_an_answer_is_on_its_way_leaves_no_session(plc, request_name):
    plc.change({"delay": {request_name: 200}})
    arrived = {"CreateSessionRequest": plc.sessions}.get(request_name, lambda: plc.seen()["logins"])

    async def use():
        async with plc.connection(security=None, user="daemon") as connection:
            while True:
                await connection.read_namespaces()

    async def scenario():
        using = asyncio.create_task(use())
        await eventually(arrived)
        using.cancel()
        with suppress(asyncio.CancelledError):
            await using
        assert using.cancelled()

    asyncio.run(scenario())
    assert plc.sessions() == 0


def test_a_session_whose_answer_comes_too_late_is_closed(plc):
    plc.change({"delay": {"CreateSessionRequest": 1300}})

    async def scenario():
        with pytest.raises(LinkError, match="no answer"):
            async with plc.connection(timeout=1):
                pass

    asyncio.run(scenario())
    assert plc.seen()["mostSessions"] == 1
    assert plc.sessions() == 0


def test_a_refused_password_is_sent_once_and_leaves_no_session(plc):
    async def scenario():
        with pytest.raises(LoginRefusedError):
            async with plc.connection(user="daemon", password="wrong"):
                pass

    asyncio.run(scenario())
    assert len(plc.seen()["logins"]) == 1
    assert plc.sessions() == 0
