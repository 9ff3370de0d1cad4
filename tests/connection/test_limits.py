"""Requests and responses against a PLC that takes only small messages."""

import asyncio
import json

import pytest
from asyncua import ua
from asyncua.common.connection import MessageChunk
from asyncua.crypto.security_policies import SecurityPolicyNone
from asyncua.ua.ua_binary import struct_to_binary

from agent.config.load import load_settings
from agent.daemon import Daemon
from agent.ua.discovery import discover
from agent.ua.wire import Codes, status
from testbed.processes import eventually, free_url

STATED = {
    "message size": {"receiveBufferSize": 8192, "maxMessageSize": 17_000},
    "chunk count": {"receiveBufferSize": 8192, "maxChunkCount": 2},
    "session": {"maxRequestMessageSize": 9000},
}
UNSTATED = [
    {"largestResponse": 4000, "tooLarge": "BadResponseTooLarge"},
    {"largestResponse": 4000, "tooLarge": "BadEncodingLimitsExceeded"},
    {"largestResponse": 4000, "tooLarge": "BadTcpMessageTooLarge"},
    {"hangUpAbove": 4000},
]


def values_of(names):
    return [(ua.NodeId(name, 2), ua.AttributeIds.Value) for name in names]


async def write_and_read_back(connection, names):
    async def write(chunk):
        return await connection.client.uaclient.write(ua.WriteParameters(list(chunk)))

    wanted = [float(number) for number in range(len(names))]
    writes = [
        ua.WriteValue(node, attribute, None, ua.DataValue(ua.Variant(value), None))
        for (node, attribute), value in zip(values_of(names), wanted, strict=True)
    ]
    assert all(each.is_good() for each in await connection.in_chunks("write", writes, write))
    assert [each.Value.Value for each in await connection.read(values_of(names))] == wanted


@pytest.mark.parametrize("security", ["none", None])
@pytest.mark.parametrize("limit", STATED)
def test_requests_fit_what_the_server_has_stated(plc, limit, security):
    plc.change(limits := STATED[limit])

    async def scenario():
        async with plc.connection(security=security) as connection:
            channels = plc.seen()["channels"]
            await write_and_read_back(connection, plc.tags)
            assert plc.seen()["channels"] == channels

    asyncio.run(scenario())
    largest = limits.get("maxMessageSize") or limits.get("maxRequestMessageSize") or 2 * 8192
    assert largest / 3 < plc.seen()["largestRequest"] <= largest
    assert plc.sessions() == 0


@pytest.mark.parametrize(("receive", "send"), [(8192, 65_535), (65_535, 8192)])
def test_chunks_are_as_large_as_the_server_receives(plc, receive, send):
    plc.change({"receiveBufferSize": receive, "sendBufferSize": send})

    async def scenario():
        async with plc.connection() as connection:
            await write_and_read_back(connection, plc.tags)

    asyncio.run(scenario())
    assert receive / 3 < plc.seen()["largestChunk"] <= receive


@pytest.mark.parametrize("limits", UNSTATED, ids=json.dumps)
def test_a_limit_that_is_not_stated_leads_to_smaller_calls(plc, limits):
    plc.change(limits)

    async def scenario():
        async with plc.connection() as connection:
            await write_and_read_back(connection, plc.tags)

    asyncio.run(scenario())
    assert plc.seen()["mostSessions"] == 1
    assert plc.sessions() == 0


def test_a_large_folder_is_browsed_in_parts_and_a_huge_value_spoils_no_other(plc):
    plc.change({"largestResponse": 20_000})

    async def scenario():
        async with plc.connection() as connection:
            read = await connection.read(values_of([plc.tags[0], "Long", plc.tags[1]]))
            assert [each.StatusCode.name for each in read] == ["Good", "BadResponseTooLarge", "Good"]
            return await discover(connection, ua.NodeId("Plc", 2))

    assert sorted(each.name for each in asyncio.run(scenario())) == sorted([*plc.tags, "Spare"])


def test_an_aborted_response_fails_its_request_and_leaves_the_channel_open(plc):
    async def scenario():
        async with plc.connection() as connection:
            channel = connection.client.uaclient.protocol
            answer = asyncio.get_running_loop().create_future()
            channel._callbackmap[99_999] = answer
            # node-opcua never aborts, so the chunk is put in by hand, without using up a sequence number.
            body = struct_to_binary(ua.ErrorMessage(status(Codes.BadResponseTooLarge), ""))
            chunk = MessageChunk(SecurityPolicyNone().symmetric_cryptography, body, chunk_type=ua.ChunkType.Abort)
            chunk.MessageHeader.ChannelId = channel._connection.security_token.ChannelId
            chunk.SecurityHeader.TokenId = channel._connection.security_token.TokenId
            chunk.SequenceHeader = ua.SequenceHeader(channel._connection._peer_sequence_number, 99_999)
            channel._connection._peer_sequence_number -= 1
            channel.data_received(chunk.to_binary())
            with pytest.raises(ua.uaerrors.BadResponseTooLarge):
                channel.check_answer(answer.result(), "")
            await connection.read_namespaces()

    asyncio.run(scenario())


@pytest.mark.parametrize(
    "limits",
    [STATED["message size"], {"largestResponse": 12_000}, {"largestResponse": 17_000}],
    ids=["stated", "no answer for all items", "no message with all values"],
)
def test_the_daemon_gets_every_tag_once_with_one_session_at_a_time(plc, tmp_path, limits):
    plc.change(limits)
    tags = "\n".join(f't{at} = {{ node = "ns=2;s={name}", publish = true }}' for at, name in enumerate(plc.tags))
    (tmp_path / "plant.toml").write_text(f"""
        source = {{ url = "{plc.url}", security = "none" }}
        server = {{ url = "{free_url()}" }}
        store.url = "sqlite:///{tmp_path}/plant.db"
        alarms.High = {{ tag = "t{len(plc.tags) - 1}", high = 1 }}
        [tags]
        {tags}
    """)
    events = []

    async def scenario():
        stop = asyncio.Event()
        running = asyncio.create_task(Daemon(load_settings(tmp_path / "plant.toml"), events.append).run(stop))
        await eventually(lambda: any(getattr(each, "alarm", "") == "High" for each in events))
        assert len(plc.tags) <= plc.items() <= len(plc.tags) + 5  # with a few of the server's own nodes
        stop.set()
        await running

    asyncio.run(scenario())
    assert plc.seen()["mostSessions"] == 1
    assert plc.sessions() == 0
