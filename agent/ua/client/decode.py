"""Turns publish responses into columns, straight from their bytes.

A notification's layout follows from two of its bytes: the mask of its optional fields, and its value's type. So a short
walk finds where each begins, and numpy reads all of one layout at once. Texts, arrays and structures go to asyncua.
"""

import math
import struct
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import nodeid_from_binary, struct_from_binary, variant_from_binary
from numpy.typing import NDArray

from agent.core.batch import Floats, Indices
from agent.link.rows import COLUMN_TYPES, ValueRows
from agent.ua.wire import TICKS_TO_1970, Ids, refusal

ARRAY = 0x80
DATE_TIME = ua.VariantType.DateTime.value
TEXTS = (ua.VariantType.String.value, ua.VariantType.LocalizedText.value)
_NUMBERS = dict(enumerate(map(np.dtype, "u1 i1 u1 <i2 <u2 <i4 <u4 <i8 <u8 <f4 <f8".split()), start=1))
_BOOLEAN = ua.VariantType.Boolean.value
_FIXED = {0: np.dtype("V0"), DATE_TIME: np.dtype("<i8"), **_NUMBERS}
# In Part 6's order, with their bits in the mask. asyncua reads the source's picoseconds too late.
_OPTIONAL = (
    (0x02, "status", "<u4"),
    (0x04, "source", "<i8"),
    (0x10, "source_pico", "<u2"),
    (0x08, "server", "<i8"),
    (0x20, "server_pico", "<u2"),
)
_SHORTEST_RUN, _LONGEST_RUN = 16, 128
_SHORT_RUNS_IN_A_ROW, _SINGLY = 4, 32
"""After so many, that many notifications are walked one by one."""
_MICROSECONDS_TO_1970 = TICKS_TO_1970 // 10
_EARLIEST, _LATEST = (datetime(year, 1, 1, tzinfo=UTC).timestamp() for year in (1602, 9999))
_HEADER = struct.Struct("<qIIBi3s")
"""A response header without diagnostics or additions."""
_PADDING = bytes(40)
"""The last notification may be read in a longer layout than its own."""


class Values(ValueRows):
    """Rows of notifications that can also be made from asyncua's objects."""

    __slots__ = ()

    @classmethod
    def of(cls, notifications: Iterable[tuple[int, ua.DataValue]]) -> "Values":
        """From what asyncua has decoded."""
        table = np.array([_row(*each) for each in notifications], dtype=np.float64).reshape(-1, 6).T
        return cls._make(column.astype(kind) for column, kind in zip(table, COLUMN_TYPES, strict=True))


Spread = Callable[[Values, Callable[[int], ua.Variant]], Values]
"""Turns the rows of variables into those of tags. It can ask for the whole value of a row."""


class Message(NamedTuple):
    sequence: int
    """A keep-alive has the number of the next real message."""
    published: float
    values: Values
    is_keep_alive: bool
    ending: int | None = None
    """The status with which the server has ended the subscription."""
    more: bool = False
    """This publish cycle goes on in the next message."""
    available: Sequence[int] = ()
    """What the server keeps until it is acknowledged."""


def seconds(moment: datetime | None) -> float:
    """NaN for a missing time, which OPC UA writes as the year 1601."""
    if moment is None or not 1601 < moment.year < 9999:
        return math.nan
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def number_of(value: Any, kind: int) -> float:
    """NaN for what is neither a number nor a time."""
    if kind == DATE_TIME:
        return seconds(value)
    return float(value) if kind in _NUMBERS and value is not None else math.nan


def _row(handle: int, data: ua.DataValue) -> tuple[float, ...]:
    variant = data.Value or ua.Variant()
    kind = variant.VariantType.value | ARRAY * bool(variant.is_array)
    number = number_of(variant.Value, kind)
    code = data.StatusCode.value if data.StatusCode else 0
    return handle, number, kind, code, seconds(data.SourceTimestamp), seconds(data.ServerTimestamp)


NO_VALUES = Values.of(())


@cache
def _layout(mask: int, kind: int) -> np.dtype[np.void]:
    value = [("kind", "u1"), ("value", _FIXED[kind])] if mask & 1 else []
    return np.dtype([("handle", "<u4"), ("mask", "u1"), *value, *((n, t) for bit, n, t in _OPTIONAL if mask & bit)])


def _lengths(mask: int) -> list[int]:
    """A notification's length by the byte after its mask; 0 where that is not fixed."""
    bare = _layout(mask, 0).itemsize
    return [bare + _FIXED[kind].itemsize if kind in _FIXED else 0 for kind in range(256)] if mask & 1 else [bare] * 256


_LENGTHS = [_lengths(mask) for mask in range(64)] * 4


def decode_publish(body: Buffer, spread: Spread | None = None) -> Message:
    answered = _check_header(body)
    _, count = struct.unpack("<Ii", body.read(8))
    available = struct.unpack(f"<{max(count, 0)}I", body.read(4 * max(count, 0)))
    more = body.read(1) != b"\0"
    message = _message(body, spread)
    # node-opcua leaves out the PublishTime.
    published = answered if math.isnan(message.published) else message.published
    return message._replace(published=published, more=more, available=available)


def decode_republish(body: Buffer, spread: Spread | None = None) -> Message:
    _check_header(body)
    return _message(body, spread)


def decode_changes(data: bytes, spread: Spread | None = None) -> Values:
    """The body of a DataChangeNotification."""
    count = max(struct.unpack_from("<i", data)[0], 0)
    if 5 * count > len(data):
        raise ValueError(f"a message of {len(data)} bytes claims {count} values")
    padded = data + _PADDING
    starts, others = _walk(padded, count, len(data))
    values = _gather(padded, starts)
    if others:
        for column, found in zip(values, Values.of(others.values()), strict=True):
            np.asarray(column)[list(others)] = found

    def variant_in(row: int) -> ua.Variant:
        if row in others:
            return others[row][1].Value or ua.Variant()
        at = int(starts[row])
        return variant_from_binary(Buffer(data, at + 5)) if data[at + 4] & 1 else ua.Variant()

    return spread(values, variant_in) if spread else values


def _walk(data: bytes, count: int, size: int) -> tuple[Indices, dict[int, tuple[int, ua.DataValue]]]:
    """Where each notification begins; and by row, those whose value has no fixed length."""
    others, lengths = {}, _LENGTHS
    steps, runs = [4], [1]
    row, at, short_runs = 0, 4, 0
    while row < count:
        # Neighbours tend to be alike. A slice with their length as its step tells how many are.
        if short_runs < _SHORT_RUNS_IN_A_ROW and (length := lengths[data[at + 4]][data[at + 5]]):
            run = 1
            if at + length < size and data[at + length + 4] == data[at + 4]:
                end = at + length * min(count - row, _LONGEST_RUN)
                masks, kinds = data[at + 4 : end : length], data[at + 5 : end + 1 : length]
                run = min(len(masks) - len(masks.lstrip(masks[:1])), len(kinds) - len(kinds.lstrip(kinds[:1])))
            steps.append(length)
            runs.append(run)
            row, at = row + run, at + run * length
            short_runs = short_runs + 1 if run < _SHORTEST_RUN else 0
            continue
        singles = range(row, row := min(row + _SINGLY, count))
        for single in singles:
            if not (length := lengths[data[at + 4]][data[at + 5]]):
                other = struct_from_binary(ua.MonitoredItemNotification, rest := Buffer(data, at, size - at))
                others[single] = other.ClientHandle, other.Value
                length = size - len(rest) - at
            steps.append(length)
            at += length
        runs += [1] * len(singles)
        short_runs = _SHORT_RUNS_IN_A_ROW - 1
    if at > size:
        raise ValueError("a message ends within a value")
    return np.array(steps, dtype=np.intp).repeat(runs)[:count].cumsum(), others


def _check_header(body: Buffer) -> float:
    """Returns the server's time of answering."""
    nodeid_from_binary(body)
    ticks, _, result, diagnostics, strings, addition = _HEADER.unpack(body.copy().read(_HEADER.size))
    if not (result or diagnostics or strings > 0 or any(addition)):
        body.skip(_HEADER.size)
        return _time(ticks)
    if (header := struct_from_binary(ua.ResponseHeader, body)).ServiceResult.is_bad():
        raise refusal(header.ServiceResult.value)
    return seconds(header.Timestamp)


def _message(body: Buffer, spread: Spread | None) -> Message:
    sequence, ticks, count = struct.unpack("<Iqi", body.read(16))
    parts, ending = [], None
    for _ in range(count):
        kind = nodeid_from_binary(body).Identifier
        length = struct.unpack("<i", body.read(4))[0] if body.read(1) != b"\0" else 0
        data = bytes(body.read(max(length, 0)))
        if kind == Ids.DataChangeNotification_Encoding_DefaultBinary:
            parts.append(decode_changes(data, spread))
        elif kind == Ids.StatusChangeNotification_Encoding_DefaultBinary:
            ending = struct.unpack_from("<I", data)[0]
    return Message(sequence, _time(ticks), Values.join(parts), count <= 0, ending)


def _gather(data: bytes, starts: Indices) -> Values:
    """All notifications are read in the commonest layout first, which spares picking those out."""
    count = len(starts)
    heads = _records(data, starts, _layout(1, 0))
    masks = heads["mask"]
    kinds = heads["kind"] * (masks & 1)
    layouts = kinds.astype(np.intp) << 6 | masks & 63
    counts = np.bincount(layouts)
    value, status, ticks = np.empty(count), np.empty(count, np.uint32), np.empty((2, count), np.int64)
    for rank, layout in enumerate(sorted(counts.nonzero()[0].tolist(), key=counts.item, reverse=True)):
        kind, mask = divmod(layout, 64)
        if kind not in _FIXED:
            kind = mask = 0
        rows = (layouts == layout).nonzero()[0] if rank else slice(None)
        records = _records(data, starts[rows], _layout(mask, kind))
        with np.errstate(invalid="ignore"):  # a signalling NaN
            value[rows] = _numbers(records["value"], kind) if kind else np.nan
        for column, name in ((status, "status"), (ticks[0], "source"), (ticks[1], "server")):
            column[rows] = records[name] if name in (records.dtype.names or ()) else 0
    return Values(heads["handle"].astype(np.intp), value, kinds, status, *_times(ticks))


def _records(data: bytes, starts: Indices, layout: np.dtype[np.void]) -> NDArray[np.void]:
    """From a view in which a record begins at every byte. numpy copies plain bytes much faster than fields."""
    size = layout.itemsize
    return np.ndarray((len(data) - size + 1,), (np.void, size), data, strides=(1,))[starts].view(layout)


def _numbers(values: NDArray[Any], kind: int) -> NDArray[Any]:
    return _times(values) if kind == DATE_TIME else values != 0 if kind == _BOOLEAN else values


def _time(ticks: int) -> float:
    time = (ticks // 10 - _MICROSECONDS_TO_1970) / 1e6
    return time if _EARLIEST <= time < _LATEST else math.nan


def _times(ticks: NDArray[np.int64]) -> Floats:
    times = (ticks // 10 - _MICROSECONDS_TO_1970) / 1e6
    times[(times < _EARLIEST) | (times >= _LATEST)] = np.nan
    return times
