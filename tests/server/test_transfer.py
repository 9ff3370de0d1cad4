"""Subscriptions outlive their session, and the Server object says and resends what they hold."""

import pytest
from asyncua import ua

from agent.security.identity import load_identity
from agent.security.users import Role
from testbed.processes import PASSWORD, eventually
from tests.server.bare_client import SERVER, BareClient, item_request
from tests.server.bench import event_filter, named

Ids = ua.ObjectIds
VALUE = "Tags.p.Value"
GET_ITEMS = ua.NodeId(Ids.Server_GetMonitoredItems)
RESEND = ua.NodeId(Ids.Server_ResendData)


def values(notification):
    return [(each.ClientHandle, each.Value.Value.Value) for each in notification.MonitoredItems]


@pytest.mark.parametrize("end", ["closed", "timed out"])
def test_nothing_is_lost_between_two_sessions_even_across_a_reload(bench, end):
    async def scenario():
        old = await bench.log_in("operator")
        subscription = await old.subscribe(item_request("Alarms.High.Active"), item_request(None, 2, event_filter()))
        unacknowledged = await old.notification()
        if end == "closed":
            await old.ask("CloseSession", DeleteSubscriptions=False)
        else:
            bench.age(old, 61)
            await eventually(lambda: bench.session_of(old).ended)
        assert not await old.is_served()
        bench.reload()
        for value in (40, 0):
            bench.set(p=value)

        new = await bench.log_in("operator")
        result = await new.transfer(subscription)
        assert (result.StatusCode.name, result.AvailableSequenceNumbers) == ("Good", [1])
        again = await new.ask("Republish", SubscriptionId=subscription, RetransmitSequenceNumber=1)
        assert again.NotificationMessage.NotificationData == [unacknowledged]
        changes, events = await new.publish()
        assert values(changes)[-2:] == [(1, True), (1, False)]
        assert [named(each.EventFields)["ActiveState/Id"] for each in events.Events] == [None, True, False]

    bench.run(scenario)


@pytest.mark.parametrize("end", ["deleted", "lifetime over", "user removed"])
def test_a_subscription_does_not_outlive(bench, end):
    async def scenario():
        bench.keyring.users.set("leaver", Role.OPERATOR, PASSWORD)
        old = await bench.log_in("leaver")
        subscription = await old.subscribe(item_request(None, 1, event_filter()))
        if end == "lifetime over":
            old.ask("ModifySubscription", SubscriptionId=subscription, RequestedMaxKeepAliveCount=1)
        await old.ask("CloseSession", DeleteSubscriptions=end == "deleted")
        if end == "user removed":
            bench.keyring.users.remove("leaver")
        await eventually(lambda: not bench.host._sessions.with_ended())
        assert not bench.server.space.has_listeners
        new = await bench.log_in("operator")
        assert (await new.transfer(subscription)).StatusCode.name == "BadSubscriptionIdInvalid"

    bench.run(scenario)


@pytest.mark.parametrize("initial_values", [False, True])
def test_the_old_session_is_told_and_the_new_one_may_ask_for_initial_values(bench, initial_values):
    async def scenario():
        old, new = [await bench.log_in("viewer") for _ in range(2)]
        subscription = await old.subscribe(item_request(VALUE))
        await old.notification()
        await new.transfer(subscription, initial_values)
        assert (await old.notification()).Status.name == "GoodSubscriptionTransferred"
        with pytest.raises(ua.uaerrors.BadNoSubscription):
            await old.publish()
        assert [values(each) for each in await new.publish()] == [[(1, 0)]] * initial_values

    bench.run(scenario)


def test_an_anonymous_subscription_goes_only_to_the_same_application_on_a_signed_channel(bench):
    stranger = load_identity(bench.folder / "other", "Other")
    bench.keyring.trust.add(stranger.certificate)

    async def left_by(identity):
        async with bench.client(None, identity) as observer:
            client = BareClient(observer.client.uaclient.protocol)
            subscription = await client.subscribe()
            await client.ask("CloseSession", DeleteSubscriptions=False)
            return subscription

    async def scenario():
        left = [await left_by(bench.scada), await left_by(None)]
        for identity, allowed in ((None, False), (stranger, False), (bench.scada, True)):
            async with bench.client(None, identity) as observer:
                client = BareClient(observer.client.uaclient.protocol)
                verdicts = [(await client.transfer(each)).StatusCode.name for each in left]
                assert verdicts == ["Good" if allowed else "BadUserAccessDenied", "BadUserAccessDenied"]

    bench.run(scenario)


def test_get_monitored_items_and_resend_data(bench):
    async def scenario():
        client = await bench.log_in()
        subscription = await client.subscribe()
        assert [each.Value for each in (await client.call(SERVER, GET_ITEMS, subscription)).OutputArguments] == [[], []]
        items = [
            item_request(VALUE, 7),
            item_request("Alarms.High.Active", 8),
            item_request(VALUE, 9, mode=ua.MonitoringMode.Sampling),
            item_request(None, 10, event_filter()),
        ]
        made = await client.ask("CreateMonitoredItems", SubscriptionId=subscription, ItemsToCreate=items)
        assert (await client.call(SERVER, GET_ITEMS, subscription)).OutputArguments == [
            ua.Variant([each.MonitoredItemId for each in made.Results], ua.VariantType.UInt32),
            ua.Variant([7, 8, 9, 10], ua.VariantType.UInt32),
        ]
        await client.notification()
        bench.set(p=5)
        assert (await client.call(SERVER, RESEND, subscription)).StatusCode.is_good()
        assert values(await client.notification()) == [(7, 5), (8, False)]

    bench.run(scenario)


@pytest.mark.parametrize("method", [GET_ITEMS, RESEND], ids=["GetMonitoredItems", "ResendData"])
def test_the_two_methods_serve_only_the_session_that_holds_the_subscription(bench, method):
    async def scenario():
        holder, other = [await bench.log_in("viewer") for _ in range(2)]
        subscription = await holder.subscribe()
        for client, owner, arguments, verdict in (
            (other, SERVER, [subscription], "BadUserAccessDenied"),
            (holder, SERVER, [0], "BadSubscriptionIdInvalid"),
            (holder, SERVER, [], "BadArgumentsMissing"),
            (holder, SERVER, [subscription, 1], "BadTooManyArguments"),
            (holder, SERVER, [None], "BadInvalidArgument"),
            (holder, ua.NodeId(Ids.ObjectsFolder), [subscription], "BadMethodInvalid"),
        ):
            assert (await client.call(owner, method, *arguments)).StatusCode.name == verdict

    bench.run(scenario)


def test_the_server_names_its_profiles_and_discovery_filters_by_them(bench):
    async def scenario():
        client = await bench.log_in()
        profiles = await client.read(ua.NodeId(Ids.Server_ServerCapabilities_ServerProfileArray))
        assert "http://opcfoundation.org/UA-Profile/Server/ClientRedundancy" in profiles
        for wanted, found in ((profiles, True), (None, True), (["urn:other"], False)):
            assert bool((await client.ask("GetEndpoints", ProfileUris=wanted)).Endpoints) is found
        for wanted, found in (([bench.keyring.identity.uri], True), (None, True), (["urn:other"], False)):
            assert bool((await client.ask("FindServers", ServerUris=wanted)).Servers) is found
        with pytest.raises(ua.uaerrors.BadTimestampsToReturnInvalid):
            await client.ask("Read", NodesToRead=[ua.ReadValueId()], TimestampsToReturn=ua.TimestampsToReturn.Invalid)

    bench.run(scenario)
