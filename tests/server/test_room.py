"""Who gives way when the sessions, the monitored items or the channels are used up."""

import asyncio
from types import SimpleNamespace

import pytest
from asyncua import ua
from structlog.testing import capture_logs

from agent.ua.server import host, item_room, login
from agent.ua.server.precedence import channel_to_close
from testbed.processes import eventually
from tests.server.bare_client import item_request, own
from tests.server.bench import event_filter

Errors = ua.uaerrors
ITEM = item_request("Tags.p.Value")
TOO_MANY = "BadTooManyMonitoredItems"


@pytest.fixture
def warnings():
    with capture_logs() as entries:
        yield lambda: [each for each in entries if each["log_level"] == "warning"]


async def served(*clients):
    return [await each.is_served() for each in clients]


async def unactivated(bench):
    client = await bench.connect()
    await client.create_session()
    return client


def test_idle_anonymous_sessions_give_way_to_a_user_and_to_nobody_else(bench, warnings):
    async def scenario():
        subscriber, poller, idle = [await bench.log_in() for _ in range(3)]
        await subscriber.subscribe(ITEM)
        await poller.read(own("Tags.p.Value"))
        with pytest.raises(Errors.BadTooManySessions):
            await bench.log_in()
        guesser = await unactivated(bench)
        with pytest.raises(Errors.BadUserAccessDenied):
            await guesser.activate("operator", "wrong")
        assert await served(subscriber, poller, idle) == [True, True, True]

        operator = await bench.log_in("operator")
        assert await served(subscriber, poller, idle) == [True, True, False]
        assert warnings()[-1].items() >= {"user": "anonymous", "reason": "it is anonymous and monitors nothing"}.items()
        viewer = await bench.log_in("viewer")
        with pytest.raises(Errors.BadTooManySessions):
            await unactivated(bench)
        assert await served(subscriber, poller, operator, viewer) == [True, False, True, True]

    bench.run(scenario, max_sessions=3)


def test_a_session_without_a_channel_goes_before_an_idle_one_and_leaves_its_subscription(bench, warnings):
    async def scenario():
        idle = await bench.log_in()
        scada = await bench.log_in("operator")
        subscription = await scada.subscribe(ITEM)
        await bench.cut_off(scada)
        again = await bench.log_in("operator")
        assert await idle.is_served()
        assert [(each["user"], each["reason"]) for each in warnings()] == [("operator", "its client has gone")]
        assert (await again.transfer(subscription)).StatusCode.is_good()

    bench.run(scenario, max_sessions=2)


def test_a_user_has_a_minute_to_reconnect_before_an_anonymous_client_takes_the_session(bench):
    async def scenario():
        scada = await bench.log_in("operator")
        bench.session_of(scada).timeout = 600
        await bench.cut_off(scada)
        with pytest.raises(Errors.BadTooManySessions):
            await bench.log_in()
        bench.age(scada, 61)
        await bench.log_in()

    bench.run(scenario, max_sessions=1)


def test_the_oldest_session_that_is_not_activated_gives_way_unless_it_is_logging_in(bench, warnings, monkeypatch):
    monkeypatch.setattr(login, "_PAUSE_AFTER_FAILURE", 3600)

    async def scenario():
        slow, older, newer = [await unactivated(bench) for _ in range(3)]
        logging_in = asyncio.create_task(slow.activate("operator", "wrong"))
        await eventually(warnings)
        await bench.log_in()
        assert warnings()[-1]["reason"] == "it was never activated"
        with pytest.raises(Errors.BadSessionIdInvalid):
            await older.activate()
        await newer.activate()
        assert not bench.session_of(slow).ended
        logging_in.cancel()

    bench.run(scenario, max_sessions=3)


@pytest.mark.parametrize("how", ["cut off", "silent", "closed"])
def test_the_items_of_a_client_that_has_gone_give_way_and_those_of_a_live_one_never(bench, warnings, how):
    async def scenario():
        live, gone, new = [await bench.log_in() for _ in range(3)]
        await live.subscribe(ITEM)
        await gone.subscribe(ITEM, ITEM)
        subscription = await new.subscribe()
        assert await new.monitor(subscription, ITEM, ITEM) == [TOO_MANY] * 2
        if how == "cut off":
            await bench.cut_off(gone)
        elif how == "silent":
            bench.age(gone, 31)
        else:
            await gone.ask("CloseSession", DeleteSubscriptions=False)
        assert await new.monitor(subscription, item_request("No.Such.Node")) == ["BadNodeIdUnknown"]
        assert bench.session_of(gone).item_count == 2
        assert await new.monitor(subscription, ITEM, ITEM, ITEM) == ["Good", "Good", TOO_MANY]
        assert [each.get("items") for each in warnings()] == [None, 2, None]
        assert (await live.notification()).MonitoredItems
        if how == "silent":
            assert (await gone.notification()).Status.name == "BadTimeout"

    bench.run(scenario, max_items=3)


def test_a_users_items_give_way_to_a_user_at_once_but_not_to_an_anonymous_client(bench):
    async def scenario():
        scada = await bench.log_in("operator")
        await scada.subscribe(ITEM)
        await bench.cut_off(scada)
        for user, verdict in ((None, TOO_MANY), ("viewer", "Good")):
            client = await bench.log_in(user)
            assert await client.monitor(await client.subscribe(), ITEM) == [verdict]

    bench.run(scenario, max_items=1)


def test_only_a_subscription_with_event_items_gives_way_to_an_event_item(bench, monkeypatch):
    monkeypatch.setattr(item_room, "_MOST_EVENT_ITEMS", 1)
    events = item_request(None, 1, event_filter())

    async def scenario():
        gone, new = [await bench.log_in() for _ in range(2)]
        kept = await gone.subscribe(ITEM)
        await gone.subscribe(events)
        await bench.cut_off(gone)
        assert await new.monitor(await new.subscribe(), events, events) == ["Good", TOO_MANY]
        assert list(bench.session_of(gone).subscriptions) == [kept]

    bench.run(scenario)


def test_only_so_many_ended_sessions_keep_their_subscriptions_and_anonymous_ones_go_first(bench, warnings):
    async def scenario():
        left = []
        for user in ("operator", None, None):
            client = await bench.log_in(user)
            left.append(await client.subscribe())
            await client.ask("CloseSession", DeleteSubscriptions=False)
        operator = await bench.log_in("operator")
        verdicts = [(await operator.transfer(each)).StatusCode.name for each in left]
        assert verdicts == ["Good", "BadSubscriptionIdInvalid", "BadUserAccessDenied"]
        assert [each["user"] for each in warnings()] == ["anonymous"]

    bench.run(scenario, max_sessions=2)


def test_parked_connections_push_out_neither_a_scada_nor_a_client_that_is_logging_in(bench, warnings, monkeypatch):
    monkeypatch.setattr(host, "_SPARE_CHANNELS", 1)

    async def scenario():
        scada = await bench.log_in()
        operator = await unactivated(bench)
        parked = [await bench.connect() for _ in range(5)]
        await operator.activate("operator")
        assert await served(scada, operator) == [True, True]
        await eventually(lambda: [each.protocol.is_closed for each in parked] == [True] * 3 + [False] * 2)
        assert len(warnings()) == 3

    bench.run(scenario, max_sessions=2)


def test_the_host_with_the_most_parked_connections_loses_its_oldest():
    channels = [SimpleNamespace(peer=peer, age=-number) for number, peer in enumerate(("scada", "scanner", "scanner"))]
    assert channel_to_close(channels, []) is channels[1]
