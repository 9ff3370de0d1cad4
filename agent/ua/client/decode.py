"""Turns publish responses into columns, straight from their bytes.

A notification's length follows from two of its bytes: the mask of its optional fields, and its value's type. So one
short loop finds where each begins, and numpy gathers the fields. Texts, arrays and structures go to asyncua's decoder.
"""

import math
import struct
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import nodeid_from_binary, struct_from_binary
from numpy.typing import NDArray

from agent.core.batch import Flags, Floats, Indices
from agent.ua.wire import Ids, refusal

ARRAY = 0x80
DATE_TIME = ua.VariantType.DateTime.value
_NUMBERS = dict(enumerate(map(np.dtype, "u1 i1 u1 <i2 <u2 <i4 <u4 <i8 <u8 <f4 <f8".split()), start=1))
_BOOLEAN = ua.VariantType.Boolean.value
_WIDTHS = {0: 0, DATE_TIME: 8} | {kind: dtype.itemsize for kind, dtype in _NUMBERS.items()}
_HAS_VALUE, _HAS_STATUS, _HAS_SOURCE_TIME, _HAS_SERVER_TIME, _HAS_SOURCE_PICO, _HAS_SERVER_PICO = (
    1 << bit for bit in range(6)
)
_MICROSECONDS_TO_1970 = 11_644_473_600 * 10**6
_EARLIEST, _LATEST = (datetime(year, 1, 1, tzinfo=UTC).timestamp() for year in (1602, 9999))
_PADDING = bytes(32)
"""Every field is gathered for every row, also where it is absent and would lie past the end."""


class Values(NamedTuple):
    """One row for each notification. What is missing, or is neither a number nor a time, is NaN."""

    handle: Indices
    value: Floats
    kind: NDArray[np.uint8]
    """The variant's type, plus ARRAY for an array."""
    status: NDArray[np.uint32]
    source_time: Floats
    server_time: Floats

    @classmethod
    def of(cls, notifications: Iterable[tuple[int, ua.DataValue]]) -> "Values":
        """From what asyncua has decoded."""
        table = np.array([_row(*each) for each in notifications], dtype=np.float64).reshape(-1, 6).T
        kinds = (np.intp, np.float64, np.uint8, np.uint32, np.float64, np.float64)
        return cls._make(column.astype(kind) for column, kind in zip(table, kinds, strict=True))

    @classmethod
    def join(cls, parts: Sequence["Values"]) -> "Values":
        parts = [part for part in parts if len(part.handle)] or [NO_VALUES]
        return parts[0] if len(parts) == 1 else cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def rows(self, chosen: Flags | Indices) -> "Values":
        return Values._make(column[chosen] for column in self)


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


def _row(handle: int, data: ua.DataValue) -> tuple[float, ...]:
    variant = data.Value or ua.Variant()
    kind, number = variant.VariantType.value | ARRAY * bool(variant.is_array), math.nan
    if kind in _NUMBERS or kind == DATE_TIME:
        number = seconds(variant.Value) if kind == DATE_TIME else float(variant.Value)
    code = data.StatusCode.value if data.StatusCode else 0
    return handle, number, kind, code, seconds(data.SourceTimestamp), seconds(data.ServerTimestamp)


NO_VALUES = Values.of(())


def _lengths(mask: int) -> list[int]:
    """A notification's length by the byte after its mask; 0 where that is not fixed."""
    fields = {_HAS_STATUS: 4, _HAS_SOURCE_TIME: 8, _HAS_SERVER_TIME: 8, _HAS_SOURCE_PICO: 2, _HAS_SERVER_PICO: 2}
    length = 5 + sum(width for bit, width in fields.items() if mask & bit)
    if not mask & _HAS_VALUE:
        return [length] * 256
    return [length + 1 + _WIDTHS[kind] if kind in _WIDTHS else 0 for kind in range(256)]


_LENGTHS = [_lengths(mask) for mask in range(64)] * 4


def decode_publish(body: Buffer) -> Message:
    answered = _check_header(body)
    _, count = struct.unpack("<Ii", body.read(8))
    available = struct.unpack(f"<{max(count, 0)}I", body.read(4 * max(count, 0)))
    more = body.read(1) != b"\0"
    message = _message(body)
    # node-opcua leaves out the PublishTime.
    published = answered if math.isnan(message.published) else message.published
    return message._replace(published=published, more=more, available=available)


def decode_republish(body: Buffer) -> Message:
    _check_header(body)
    return _message(body)


def decode_changes(data: bytes) -> Values:
    """The body of a DataChangeNotification."""
    count = max(struct.unpack_from("<i", data)[0], 0)
    if 5 * count > len(data):
        raise ValueError(f"a message of {len(data)} bytes claims {count} values")
    padded, lengths, at = data + _PADDING, _LENGTHS, 8
    masks_at: list[int] = []
    others: dict[int, tuple[int, ua.DataValue]] = {}
    note = masks_at.append
    for _ in range(count):
        note(at)
        if length := lengths[padded[at]][padded[at + 1]]:
            at += length
            continue
        rest = Buffer(data, at - 4)
        other = struct_from_binary(ua.MonitoredItemNotification, rest)
        others[len(masks_at) - 1] = other.ClientHandle, other.Value
        at = len(data) - len(rest) + 4
    if at - 4 > len(data):
        raise ValueError("a message ends within a value")
    values = _gather(padded, np.array(masks_at, dtype=np.intp))
    if others:
        for column, found in zip(values, Values.of(others.values()), strict=True):
            np.asarray(column)[list(others)] = found
    return values


def _check_header(body: Buffer) -> float:
    """Returns the server's time of answering."""
    nodeid_from_binary(body)
    if (header := struct_from_binary(ua.ResponseHeader, body)).ServiceResult.is_bad():
        raise refusal(header.ServiceResult.value)
    return seconds(header.Timestamp)


def _message(body: Buffer) -> Message:
    sequence, ticks, count = struct.unpack("<Iqi", body.read(16))
    published = (ticks // 10 - _MICROSECONDS_TO_1970) / 1e6
    parts, ending = [], None
    for _ in range(count):
        kind = nodeid_from_binary(body).Identifier
        length = struct.unpack("<i", body.read(4))[0] if body.read(1) != b"\0" else 0
        data = bytes(body.read(max(length, 0)))
        if kind == Ids.DataChangeNotification_Encoding_DefaultBinary:
            parts.append(decode_changes(data))
        elif kind == Ids.StatusChangeNotification_Encoding_DefaultBinary:
            ending = struct.unpack_from("<I", data)[0]
    published = published if _EARLIEST <= published < _LATEST else math.nan
    return Message(sequence, published, Values.join(parts), count <= 0, ending)


def _gather(data: bytes, masks_at: Indices) -> Values:
    def read(dtype: Any, at: Indices) -> Any:
        """A view in which an element begins at every byte."""
        return np.ndarray((len(data) - 8,), dtype, data, strides=(1,))[at]

    mask = read("u1", masks_at)
    has_value = mask & _HAS_VALUE
    kind = read("u1", masks_at + 1) * has_value
    at = masks_at + 1 + has_value
    value, width = np.full(len(at), np.nan), np.zeros(len(at), dtype=np.intp)
    for each in np.flatnonzero(np.bincount(kind)).tolist():
        if _WIDTHS.get(each):
            rows = np.flatnonzero(kind == each)
            found = read(_NUMBERS.get(each, "<i8"), at[rows])
            with np.errstate(invalid="ignore"):  # a signalling NaN
                value[rows] = _times(found) if each == DATE_TIME else found != 0 if each == _BOOLEAN else found
            width[rows] = _WIDTHS[each]
    at += width
    status = np.where(mask & _HAS_STATUS, read("<u4", at), np.uint32(0))
    at += 2 * (mask & _HAS_STATUS)
    source_time = _times(np.where(mask & _HAS_SOURCE_TIME, read("<i8", at), 0))
    # The source's picoseconds come next, though asyncua reads them after the server's timestamp.
    at += 2 * (mask & _HAS_SOURCE_TIME) + ((mask & _HAS_SOURCE_PICO) >> 3)
    server_time = _times(np.where(mask & _HAS_SERVER_TIME, read("<i8", at), 0))
    return Values(read("<u4", masks_at - 4).astype(np.intp), value, kind, status, source_time, server_time)


def _times(ticks: NDArray[np.int64]) -> Floats:
    times = (ticks // 10 - _MICROSECONDS_TO_1970) / 1e6
    times[(times < _EARLIEST) | (times >= _LATEST)] = np.nan
    return times
