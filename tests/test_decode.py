"""The fast decoder against asyncua's, on what asyncua's encoder writes."""

import math
import struct
from datetime import UTC, datetime
from itertools import product
from random import Random

import numpy as np
import pytest
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import struct_from_binary, struct_to_binary
from hypothesis import example, given
from hypothesis import strategies as st

from agent.core.batch import Quality
from agent.ua.client.decode import Values, decode_changes, decode_publish, decode_republish, seconds
from agent.ua.client.latest import Latest

NEW_YEAR = datetime(2026, 1, 1, tzinfo=UTC)
Type = ua.VariantType
TIMES = st.datetimes(datetime(1601, 1, 1), datetime(9999, 12, 31), timezones=st.just(UTC))  # noqa: DTZ001
SCALARS = {
    Type.Boolean: st.booleans(),
    **{
        Type[name]: st.integers(-(2**bits), 2**bits - 1)
        for name, bits in {"SByte": 7, "Int16": 15, "Int32": 31, "Int64": 63}.items()
    },
    **{
        Type[name]: st.integers(0, 2**bits - 1)
        for name, bits in {"Byte": 8, "UInt16": 16, "UInt32": 32, "UInt64": 64}.items()
    },
    Type.Float: st.floats(width=32),
    Type.Double: st.floats(),
    Type.DateTime: TIMES,
    Type.String: st.text(max_size=9),
    Type.ByteString: st.binary(max_size=9),
    Type.Guid: st.uuids(),
    Type.LocalizedText: st.builds(ua.LocalizedText, st.text(max_size=5)),
    Type.ExtensionObject: st.builds(ua.Range, st.floats(), st.floats()),
}
VARIANTS = st.one_of(
    st.just(ua.Variant()),
    *(st.builds(ua.Variant, values, st.just(kind)) for kind, values in SCALARS.items()),
    st.builds(ua.Variant, st.lists(st.floats(), max_size=3), st.just(Type.Double)),
    st.just(ua.Variant([[1, 2], [3, 4]], Type.Int16)),
)
WORD = st.integers(0, 2**32 - 1)
PICOSECONDS = st.none() | st.integers(0, 9999)
DATA = st.builds(
    ua.DataValue,
    st.none() | VARIANTS,
    st.none() | st.builds(ua.StatusCode, WORD),
    st.none() | TIMES,
    st.none() | TIMES,
    PICOSECONDS,
    PICOSECONDS,
).filter(lambda data: data.SourcePicoseconds is None or data.ServerTimestamp is None)
MASKS = [mask for mask in range(64) if mask & 0x18 != 0x18]
"""asyncua has those two fields in the wrong order; a test below has the right one."""
FIXED_KINDS = [0, *range(1, 12), 13]
CHANGES = st.builds(
    ua.DataChangeNotification, st.lists(st.builds(ua.MonitoredItemNotification, WORD, DATA), max_size=6)
)


def assert_same(fast, changes):
    stock = Values.of((each.ClientHandle, each.Value) for change in changes for each in change.MonitoredItems)
    for name, ours, theirs in zip(Values._fields, fast, stock, strict=True):
        assert ours.dtype == theirs.dtype
        np.testing.assert_allclose(ours, theirs, rtol=3e-16 if ours.dtype == float else 0, err_msg=name)


@given(st.lists(CHANGES, max_size=2), WORD, TIMES, st.booleans(), st.lists(WORD, max_size=3))
@pytest.mark.slow
def test_a_publish_response_reads_as_with_the_stock_decoder(changes, sequence, time, more, available):
    result = ua.PublishResult(7, available, more, ua.NotificationMessage(sequence, time, changes))
    body = struct_to_binary(ua.PublishResponse(Parameters=result))
    stock = struct_from_binary(ua.PublishResponse, Buffer(body))
    message, expected = decode_publish(Buffer(body)), stock.Parameters.NotificationMessage
    assert_same(message.values, expected.NotificationData)
    assert (message.sequence, message.more, list(message.available)) == (sequence, more, available)
    assert message.is_keep_alive == (not changes)
    published = seconds(expected.PublishTime)
    assert message.published == pytest.approx(
        seconds(stock.ResponseHeader.Timestamp) if math.isnan(published) else published, rel=3e-16
    )
    again = struct_to_binary(ua.RepublishResponse(NotificationMessage=result.NotificationMessage))
    assert_same(decode_republish(Buffer(again)).values, expected.NotificationData)


@pytest.mark.parametrize(
    "octets",
    [b"\x02", b"\xff", b"\x7f\xf0\xa0\xff\x01", bytes(range(256))],
    ids=["twos", "all ones", "signalling NaNs", "any"],
)
def test_any_bytes_in_fields_of_fixed_size_read_as_with_the_stock_decoder(octets):
    """Such as a true of 2, signalling NaNs, and times that no encoder would write; for every mask and type."""
    random = Random(0)
    items = [(mask, kind, bytes(random.choices(octets, k=36))) for mask, kind in product(MASKS, FIXED_KINDS)]
    random.shuffle(items)
    body = struct.pack("<i", len(items))
    for mask, kind, noise in items:
        rest = Buffer(whole := noise[:4] + bytes([mask]) + bytes([kind] * (mask & 1)) + noise[4:])
        struct_from_binary(ua.MonitoredItemNotification, rest)
        body += whole[: len(whole) - len(rest)]
    body += bytes(4)
    assert_same(decode_changes(body), [struct_from_binary(ua.DataChangeNotification, Buffer(body))])


@example([(ua.DataValue(ua.Variant(3, kind)), 40) for kind in (Type.Int16, Type.Int64, Type.Byte)])
@example([(ua.DataValue(ua.Variant(3.0), SourceTimestamp=time), 40) for time in (None, NEW_YEAR, None)])
@given(st.lists(st.tuples(DATA, st.integers(1, 70)), max_size=5))
def test_runs_of_alike_values_read_as_with_the_stock_decoder(runs):
    items = [data for data, length in runs for _ in range(length)]
    body = struct_to_binary(
        ua.DataChangeNotification([ua.MonitoredItemNotification(*each) for each in enumerate(items)])
    )
    assert_same(decode_changes(body), [struct_from_binary(ua.DataChangeNotification, Buffer(body))])


@given(CHANGES.filter(lambda change: change.MonitoredItems), st.data())
def test_a_message_that_is_cut_short_is_refused(change, data):
    body = struct_to_binary(change)[:-4]
    with pytest.raises((ValueError, IndexError, struct.error, ua.UaError)):
        decode_changes(body[: data.draw(st.integers(0, len(body) - 1))])


def test_the_source_picoseconds_come_before_the_server_timestamp_as_part_6_says():
    ticks = ua.datetime_to_win_epoch(NEW_YEAR)
    values = decode_changes(struct.pack("<iIBBfIqHqHi", 1, 9, 0x3F, 10, 2.5, 0x480, ticks, 11, ticks + 10**7, 22, 0))
    assert [column.item() for column in values] == [9, 2.5, 10, 0x480, NEW_YEAR.timestamp(), NEW_YEAR.timestamp() + 1]


def test_a_huge_count_is_refused_at_once():
    with pytest.raises(ValueError, match="claims"):
        decode_changes(struct.pack("<i", 2**31 - 1) + bytes(20))


def test_the_end_of_a_subscription_and_a_refusal_come_through():
    ending = ua.StatusChangeNotification(ua.StatusCode(ua.StatusCodes.BadTimeout))
    response = ua.PublishResponse(
        Parameters=ua.PublishResult(NotificationMessage=ua.NotificationMessage(1, NEW_YEAR, [ending]))
    )
    assert decode_publish(Buffer(struct_to_binary(response))).ending == ua.StatusCodes.BadTimeout
    fault = ua.ServiceFault()
    fault.ResponseHeader.ServiceResult = ua.StatusCode(ua.StatusCodes.BadNoSubscription)
    with pytest.raises(ua.uaerrors.BadNoSubscription):
        decode_publish(Buffer(struct_to_binary(fault)))


def judged(value, status=0, holds_time=False):
    notification = ua.MonitoredItemNotification(1, ua.DataValue(ua.Variant(value), ua.StatusCode(status)))
    latest = Latest([holds_time])
    return latest.take(decode_changes(struct_to_binary(ua.DataChangeNotification([notification])))), latest


@pytest.mark.parametrize("value", ["7", [1.0, 2.0], None, b"1", NEW_YEAR, math.nan, math.inf])
def test_a_wrong_type_is_bad_and_says_so(value):
    samples, latest = judged(value)
    assert samples.quality.tolist() == [Quality.BAD]
    assert latest.problem(0).endswith("not a number")


@pytest.mark.parametrize(
    ("status", "quality"),
    [
        (ua.StatusCodes.GoodOverload, Quality.GOOD),
        (0x480, Quality.GOOD),
        (ua.StatusCodes.UncertainLastUsableValue, Quality.UNCERTAIN),
        (ua.StatusCodes.BadSensorFailure, Quality.BAD),
        (ua.StatusCodes.BadWaitingForInitialData, Quality.UNKNOWN),
    ],
)
def test_quality_follows_the_severity_though_a_number_comes_with_it(status, quality):
    assert judged(5.0, status)[0].quality.tolist() == [quality]


def test_a_date_time_tag_takes_only_times():
    assert judged(NEW_YEAR, holds_time=True)[0].value.tolist() == [NEW_YEAR.timestamp()]
    assert judged(5.0, holds_time=True)[1].problem(0) == "5.0, not a time"


def test_a_run_ends_in_the_right_place_wherever_the_message_ends():
    """Shorter values follow, so that a look ahead in the run's steps goes past the end."""
    for longer, shorter in product(range(2, 5), range(1, 60)):
        values = [0.5] * longer + [True] * shorter
        changes = [ua.MonitoredItemNotification(at, ua.DataValue(ua.Variant(each))) for at, each in enumerate(values)]
        decoded = decode_changes(struct_to_binary(ua.DataChangeNotification(changes)))
        assert (decoded.handle.tolist(), decoded.value.tolist()) == (list(range(len(values))), values)
