"""Any string or array of any request may be null, which has the length -1 on the wire."""

import copy
import dataclasses
import random
import struct
import uuid
from datetime import UTC, datetime

import pytest
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import get_safe_type_hints, struct_to_binary, variant_to_binary

from agent.core.reports import Life
from agent.ua.server.decoding import decode
from tests.server.bare_client import SERVER, item_request, method_call, own, request_for, value_write
from tests.server.bench import event_filter, field, literal

Ids = ua.ObjectIds
Type = ua.VariantType
NULL = struct.pack("<i", -1)
VALUE = "Tags.p.Value"
CONDITION_ID = ua.SimpleAttributeOperand(ua.NodeId(Ids.ConditionType), None, ua.AttributeIds.NodeId)


def full_requests(client, subscription, item):
    """The parameters of a request for each service, with something in as many strings and arrays as possible."""
    where = event_filter(("Not", ua.ElementOperand(1)), ("Like", field("Message"), literal("%x")))
    events = ua.EventFilter(where.SelectClauses[:2], where.WhereClause)
    name = ua.QualifiedName("Alarms", 2)
    path = ua.BrowsePath(own("Tags"), ua.RelativePath([ua.RelativePathElement(own("x"), TargetName=name)]))
    history = ua.ReadEventDetails(1, datetime.now(UTC), datetime.now(UTC), events)
    deadband = ua.DataChangeFilter(ua.DataChangeTrigger.StatusValue, 1, 2.5)
    discovery = {"EndpointUrl": "opc.tcp://plant:4841", "LocaleIds": ["en"]}
    in_subscription = {"SubscriptionId": subscription}
    return {
        "GetEndpoints": {**discovery, "ProfileUris": ["urn:x"]},
        "FindServers": {**discovery, "ServerUris": ["urn:x"]},
        "CreateSession": {"ClientDescription": ua.ApplicationDescription("urn:x", DiscoveryUrls=["x"])},
        "ActivateSession": {
            "ClientSoftwareCertificates": [ua.SignedSoftwareCertificate(b"x", b"x")],
            "LocaleIds": ["en"],
            "UserIdentityToken": client.identity_token("engineer", "wrong"),
        },
        "Cancel": {},
        "Read": {"NodesToRead": [ua.ReadValueId(own(VALUE), 13, "0:1"), ua.ReadValueId(ua.NodeId(b"x", 2), 13)]},
        "Write": {
            "NodesToWrite": [
                value_write("Alarms.High.ShelveCmd", ua.Variant("never")),
                value_write("Alarms.High.AckCmd", ua.Variant([True])),
            ]
        },
        "Call": {
            "MethodsToCall": [
                method_call(own("System"), own("System.Comment"), "High", ["text"]),
                method_call(own("Alarms.High"), own("Alarms.High/AddComment"), b"x", ua.LocalizedText("x", "en")),
                method_call(SERVER, ua.NodeId(Ids.Server_GetMonitoredItems), subscription),
                method_call(SERVER, ua.NodeId(Ids.ConditionType_ConditionRefresh), "x"),
            ]
        },
        "HistoryRead": {
            "HistoryReadDetails": history,
            "ReleaseContinuationPoints": False,
            "NodesToRead": [ua.HistoryReadValueId(own("Alarms"), ContinuationPoint=bytes(16))],
        },
        "Browse": {"NodesToBrowse": [ua.BrowseDescription(own("Tags"), ReferenceTypeId=ua.NodeId("x", 0))]},
        "BrowseNext": {"ContinuationPoints": [b"x"]},
        "TranslateBrowsePathsToNodeIds": {"BrowsePaths": [path]},
        "RegisterNodes": {"NodesToRegister": [own(VALUE)]},
        "UnregisterNodes": {"NodesToUnregister": [own(VALUE)]},
        "CreateSubscription": {"RequestedPublishingInterval": 60_000},
        "ModifySubscription": {**in_subscription, "RequestedLifetimeCount": 10_000, "RequestedMaxKeepAliveCount": 1},
        "SetPublishingMode": {"SubscriptionIds": [subscription], "PublishingEnabled": False},
        "TransferSubscriptions": {"SubscriptionIds": [subscription]},
        "Publish": {"SubscriptionAcknowledgements": [ua.SubscriptionAcknowledgement(subscription, 99)]},
        "Republish": in_subscription,
        "CreateMonitoredItems": {
            **in_subscription,
            "ItemsToCreate": [item_request(None, 1, events), item_request(VALUE, 2, deadband)],
        },
        "ModifyMonitoredItems": {
            **in_subscription,
            "ItemsToModify": [ua.MonitoredItemModifyRequest(item, ua.MonitoringParameters(Filter=events))],
        },
        "SetMonitoringMode": {**in_subscription, "MonitoredItemIds": [item]},
        "DeleteMonitoredItems": {**in_subscription, "MonitoredItemIds": [1]},
        "DeleteSubscriptions": {"SubscriptionIds": [1]},
        "CloseSession": {},
    }


def nullable(thing, path=()):
    """The path of every string and array in it, with the empty value of its type."""
    if isinstance(thing, str | bytes | list):
        yield path, type(thing)()
    if isinstance(thing, list):
        for index, element in enumerate(thing):
            yield from nullable(element, (*path, index))
    elif dataclasses.is_dataclass(thing):
        for name in (each.name for each in dataclasses.fields(thing)):
            value = getattr(thing, name)
            if value is None:
                hint = get_safe_type_hints(type(thing), {"ua": ua})[name] if type(thing) is not ua.Variant else None
                value = {ua.String: "", ua.ByteString: b""}.get(hint)
            yield from nullable(value, (*path, name))


def replaced(thing, path, value):
    """A copy with `value` at the path. It goes round the constructors, some of which refuse a null."""
    if not path:
        return value
    changed = copy.copy(thing)
    if isinstance(thing, list):
        changed[path[0]] = replaced(thing[path[0]], path[1:], value)
    else:
        object.__setattr__(changed, path[0], replaced(getattr(thing, path[0]), path[1:], value))
    return changed


def null_and_empty(request, chance):
    """Pairs of requests: for each place alone, and for some sets of places."""
    places = list(nullable(request))
    sets = [chance.sample(places, chance.randint(1, len(places))) for _ in range(min(len(places) - 1, 3))]
    for chosen in [*([place] for place in places), *sets]:
        null = empty = request
        for path, nothing in sorted(chosen, key=lambda place: -len(place[0])):
            null = replaced(null, path, None)
            empty = replaced(empty, path, nothing)
        yield null, empty


def verdicts(thing):
    """The status codes in it, and the length of each array."""
    if isinstance(thing, ua.StatusCode):
        return [thing.name]
    if isinstance(thing, list):
        return [len(thing), *(found for element in thing for found in verdicts(element))]
    if dataclasses.is_dataclass(thing):
        return [found for each in dataclasses.fields(thing) for found in verdicts(getattr(thing, each.name))]
    return []


def test_every_service_takes_a_null_anywhere_as_it_takes_an_empty_value(bench):
    async def outcome(client, request):
        if isinstance(request, ua.CloseSessionRequest):
            client = await bench.log_in()
        try:
            return verdicts(await client.send(request))
        except ua.UaStatusCodeError as error:
            return [ua.StatusCode(error.code).name]

    async def scenario():
        client = await bench.log_in("engineer")
        subscription = await client.subscribe(item_request(None, 1, event_filter()))
        (item,) = bench.session_of(client).subscriptions[subscription].items
        requests = full_requests(client, subscription, item)
        assert requests.keys() == {each.name for each in bench.host._services._by_type.values()}
        chance = random.Random(1)
        tried = 0
        for service, parameters in requests.items():
            for null, empty in null_and_empty(request_for(service, **parameters), chance):
                tried += struct_to_binary(null).count(NULL) > struct_to_binary(empty).count(NULL)
                found = await outcome(client, null)
                assert not {"BadInternalError", "BadDecodingError"} & set(found), null
                assert found == await outcome(client, empty), null
        assert tried > 200
        bench.set(p=40)  # every filter that was accepted meets an event
        assert await client.is_served()

    bench.run(scenario)


def test_a_null_browse_path_selects_the_condition_id(bench):
    async def scenario():
        client = await bench.log_in()
        await client.subscribe(item_request(None, 1, ua.EventFilter([CONDITION_ID], ua.ContentFilter(None))))
        bench.set(p=40)
        (event,) = (await client.notification()).Events
        assert event.EventFields[0].Value == own("Alarms.High")

    bench.run(scenario)


@pytest.mark.parametrize("null", [ua.Variant(), ua.Variant(None, Type.String)])
def test_a_null_text_is_an_empty_one_in_a_method_and_in_a_write(bench, null):
    async def scenario():
        bench.set(p=40)
        client = await bench.log_in("operator")
        written = await client.ask("Write", NodesToWrite=[value_write("Alarms.High.ShelveCmd", null)])
        assert written.Results[0].is_good()
        assert bench.commands == []
        acknowledge = (own("Alarms.High"), own("Alarms.High/Acknowledge"))
        for no_id in (ua.Variant(), ua.Variant(None, Type.ByteString)):
            assert (await client.call(*acknowledge, no_id, null)).StatusCode.name == "BadEventIdUnknown"
        event_id = await client.read(own("Alarms.High/EventId"))
        assert (await client.call(*acknowledge, event_id, null)).StatusCode.is_good()
        assert bench.life("High") is Life.ACKED

    bench.run(scenario)


def test_a_null_session_token_is_refused_and_the_channel_stays_open(bench):
    async def scenario():
        client = await bench.log_in()
        token = client.token
        client.protocol.authentication_token = replaced(token, ["Identifier"], None)
        assert not await client.is_served()
        client.protocol.authentication_token = token
        assert await client.is_served()

    bench.run(scenario)


@pytest.mark.parametrize(
    "value",
    [
        *(ua.Variant(7, Type(number)) for number in range(Type.SByte, Type.Double + 1)),
        *map(ua.Variant, (None, True, "ž", b"x", [1.5, 2.5], ["a", "b"], uuid.UUID(int=7))),
        *map(ua.Variant, (datetime(2026, 1, 1, tzinfo=UTC), ua.StatusCode(ua.StatusCodes.BadTimeout))),
        *(ua.Variant(ua.NodeId(*each)) for each in ((5, 0), (500, 1), (70_000, 300), (b"x", 1), (uuid.UUID(int=7), 1))),
        *map(ua.Variant, (ua.QualifiedName("x", 2), ua.LocalizedText("x", "en"), ua.LocalizedText("x"))),
        ua.Variant(ua.XmlElement("<a/>"), Type.XmlElement),
        ua.Variant(ua.DataValue(ua.Variant(1), SourceTimestamp=datetime(2026, 1, 1, tzinfo=UTC)), Type.DataValue),
        ua.Variant(ua.DiagnosticInfo(SymbolicId=1, AdditionalInfo="x"), Type.DiagnosticInfo),
        ua.Variant([ua.Variant(1), ua.Variant("x")], Type.Variant),
        ua.Variant(ua.ElementOperand(3)),
    ],
    ids=lambda value: value.VariantType.name,
)
def test_each_type_of_value_is_read_as_it_was_sent(value):
    data = Buffer(variant_to_binary(value))
    assert decode(ua.Variant, data) == value
    assert len(data) == 0


@pytest.mark.parametrize(
    ("sent", "value"),
    [
        (b"\xc6" + NULL + NULL, []),  # a matrix with null dimensions
        (b"\x80" + struct.pack("<i", 2**31 - 1), None),  # an array of nulls, which takes no bytes
        (b"\x12\x80\x07" + NULL, ua.NodeId(7)),  # an expanded node id with a null URI
        (b"\x16\x00\x00\x01" + NULL, ua.ExtensionObject()),
        (b"\x16\x01\x00\x52\x02\x01" + NULL + b"\x03\0\0\0", ua.ElementOperand(3)),  # a body without its length
    ],
)
def test_nulls_that_asyncua_cannot_send(sent, value):
    data = Buffer(sent + b"next")
    assert decode(ua.Variant, data).Value == value
    assert data.read(4) == b"next"


@pytest.mark.parametrize("lengths", [(2**31 - 1,), (1, -4), (1, 100)])
def test_an_impossible_length_is_a_decoding_error(lengths):
    with pytest.raises(ua.uaerrors.BadDecodingError):
        decode(ua.Variant, Buffer(b"\x8c" + struct.pack(f"<{len(lengths)}i", *lengths)))
