"""The channel's token is renewed by our own clock, whatever the PLC's says."""

import asyncio
import time

import pytest

from agent.ua.connection import LinkError
from testbed.processes import PATIENCE

YEAR = 365 * 86_400_000
TO_2000 = 946_684_800_000 - round(1000 * time.time())


@pytest.mark.parametrize("security", ["none", None])
def test_renewals_lose_no_answer_with_a_clock_that_is_behind_and_steps(plc, security):
    # Answers are late, so that at each renewal one comes under the old token.
    plc.change({"tokenLifetime": 800, "clocks": [TO_2000, 30 * YEAR, -YEAR], "delay": {"ReadRequest": 40}})

    async def scenario():
        async with plc.connection(security=security) as connection, asyncio.timeout(PATIENCE):
            before = plc.seen()["tokens"]
            while plc.seen()["tokens"] < before + 3:
                await connection.read_namespaces()
            await connection.read_namespaces()

    asyncio.run(scenario())


def test_a_clock_that_is_ahead_does_not_keep_an_expired_token_alive(plc):
    async def scenario():
        plc.change({"tokenLifetime": 800, "clocks": [30 * YEAR]})
        async with plc.connection() as connection:
            # The token is replaced after 0.6 s, and may be used for 1 s.
            plc.change({"delay": {"ReadRequest": 1100}})
            with pytest.raises(LinkError):
                await connection.read_namespaces()

    asyncio.run(scenario())
