"""A request that waits for the store, or for a password check, holds up nothing else on its channel."""

import asyncio
from datetime import UTC, datetime

import pytest
from asyncua import ua

from agent.core.reports import Life
from agent.ua.server import login
from agent.ua.server.waiting import MOST_WAITING, Work
from testbed.processes import eventually
from tests.server.bare_client import SERVER, item_request, method_call, own, request_for, value_write
from tests.server.bench import event_filter

Errors = ua.uaerrors


def comments(*texts):
    calls = [method_call(own("System"), own("System.Comment"), "High", text) for text in texts]
    return request_for("Call", MethodsToCall=calls)


def shelving():
    return request_for("Write", NodesToWrite=[value_write("Alarms.High.ShelveCmd", ua.Variant("1h"))])


def history():
    return request_for(
        "HistoryRead",
        HistoryReadDetails=ua.ReadEventDetails(1, datetime.now(UTC), datetime.now(UTC), event_filter()),
        ReleaseContinuationPoints=False,
        NodesToRead=[ua.HistoryReadValueId(SERVER)],
    )


def waiting_tasks():
    return [each for each in asyncio.all_tasks() if "/agent/" in each.get_coro().cr_code.co_filename]


async def with_locked_store(bench):
    bench.set(p=40)
    bench.store_free.clear()
    return await bench.log_in("operator")


@pytest.mark.parametrize("slow", [lambda: comments("x"), shelving, history], ids=["call", "write", "history"])
def test_publishing_reading_and_renewal_go_on_while_the_store_is_locked(bench, slow):
    async def scenario():
        client = await with_locked_store(bench)
        await client.subscribe(item_request("Tags.p.Value"))
        await client.notification()
        waiting = client.send(slow())
        await client.open_channel(ua.SecurityTokenRequestType.Renew)
        assert await client.publish() == []
        bench.set(p=41)
        assert (await client.notification()).MonitoredItems[0].Value.Value.Value == 41
        assert await client.read(own("Tags.p.Value")) == 41
        assert not waiting.done()
        bench.store_free.set()
        (result,) = (await waiting).Results
        assert getattr(result, "StatusCode", result).is_good()

    bench.run(scenario)


def test_commands_enter_in_the_order_they_were_sent_and_do_not_wait_for_each_other(bench):
    async def scenario():
        client = await with_locked_store(bench)
        waiting = [client.send(each) for each in (comments("a", "b", "c"), shelving(), comments("d", "e"))]
        assert await client.read(own("Alarms.High.Active")) is False
        assert [each.comment or each.argument for each in bench.commands] == ["a", "b", "c", "1h", "d", "e"]
        bench.store_free.set()
        assert [len(each.Results) for each in await asyncio.gather(*waiting)] == [3, 1, 2]

    bench.run(scenario)


@pytest.mark.parametrize(("work", "slow"), [(Work.COMMANDS, lambda: comments("x")), (Work.HISTORY, history)])
def test_only_so_many_wait_and_one_more_is_refused_whole(bench, monkeypatch, work, slow):
    monkeypatch.setitem(MOST_WAITING, work, 3)

    async def scenario():
        client = await with_locked_store(bench)
        waiting = [client.send(slow()) for _ in range(3)]
        with pytest.raises(Errors.BadTooManyOperations):
            await client.send(slow())
        assert len(bench.commands) == (3 if work is Work.COMMANDS else 0)
        bench.store_free.set()
        await asyncio.gather(*waiting)
        await client.send(slow())

    bench.run(scenario)


@pytest.mark.parametrize("end", ["session", "channel", "hint", "server"])
def test_a_wait_ends_cleanly_and_its_command_stands(bench, end):
    async def scenario():
        client = await with_locked_store(bench)
        before = len(waiting_tasks())
        waiting = [client.send(each, 0.02 if end == "hint" else 0) for each in (shelving(), history())]
        if end == "session":
            await client.ask("CloseSession")
        elif end == "channel":
            client.hang_up()
        elif end == "server":
            assert await client.is_served()
            await bench.host.stop()
        error = {"session": Errors.BadSessionClosed, "hint": Errors.BadTimeout}.get(end, ConnectionError)
        for outcome in await asyncio.gather(*waiting, return_exceptions=True):
            assert isinstance(outcome, error)
        await eventually(lambda: bench.life("High") is Life.SHELVED)
        await eventually(lambda: len(waiting_tasks()) == before - (error is ConnectionError))

    bench.run(scenario)


def test_a_session_does_not_time_out_while_its_command_waits(bench):
    async def scenario():
        client = await with_locked_store(bench)
        waiting = client.send(shelving())
        await eventually(lambda: bench.commands)
        bench.age(client, 100)
        bench.host._sessions.sweep()
        bench.store_free.set()
        assert (await waiting).Results[0].is_good()

    bench.run(scenario)


def test_the_pause_after_a_wrong_password_holds_up_only_the_next_guess(bench, monkeypatch):
    monkeypatch.setattr(login, "_PAUSE_AFTER_FAILURE", 3600)

    async def scenario():
        client = await bench.log_in()
        guesses = [
            client.ask("ActivateSession", UserIdentityToken=token)
            for token in (client.identity_token("operator", "wrong"), client.identity_token("operator"))
        ]
        await bench.log_in("viewer")  # passwords are checked in turn, so a guess that was let through is over
        assert await client.is_served()
        assert not any(each.done() for each in guesses)
        client.hang_up()
        await asyncio.gather(*guesses, return_exceptions=True)

    bench.run(scenario)
