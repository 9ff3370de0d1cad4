"""Puts a value into a node's own type."""

import math
import struct
from datetime import datetime

from asyncua import ua

from agent.core.text import iso_time

_Type = ua.VariantType
_BITS = {_Type.SByte: -8, _Type.Byte: 8, _Type.Int16: -16, _Type.UInt16: 16, _Type.Int32: -32, _Type.UInt32: 32}
_BITS |= {_Type.Int64: -64, _Type.UInt64: 64}
"""Negative for a signed type."""
_LARGEST_FLOAT = 3.4e38
_FLOAT_COUNTS_TO = 2**24
TYPES = (_Type.Boolean, *_BITS, _Type.Float, _Type.Double, _Type.String, _Type.DateTime, _Type.LocalizedText)


def _span(kind: ua.VariantType) -> tuple[float, float]:
    if kind not in _BITS:
        return (-_LARGEST_FLOAT, _LARGEST_FLOAT) if kind is _Type.Float else (-math.inf, math.inf)
    bits = _BITS[kind]
    return (0, 2**bits - 1) if bits > 0 else (-(2 ** (-bits - 1)), 2 ** (-bits - 1) - 1)


def wrapped(count: int, kind: ua.VariantType) -> int:
    """A heartbeat starts again at the end of its type; a Boolean toggles."""
    return count % (2 if kind is _Type.Boolean else int(min(_span(kind)[1] + 1, _FLOAT_COUNTS_TO)))


def mismatch(own: ua.VariantType, kind: ua.VariantType) -> str | None:
    """Why no value of our type can go into a node of this one."""
    texts, times = (_Type.String, _Type.LocalizedText), (_Type.DateTime,)
    fits = kind in texts or (own not in texts and (own in times) == (kind in times))
    return None if fits and kind in TYPES else f"a {own.name} does not go into a {kind.name}"


def convert(value: object, kind: ua.VariantType, length: int | None = None) -> tuple[ua.Variant, str | None]:
    """A number beyond the type's range becomes its nearest end, with a complaint. Raises ValueError."""
    if kind in (_Type.String, _Type.LocalizedText):
        text = (
            iso_time(value.timestamp())
            if isinstance(value, datetime)
            else f"{value:.7g}"
            if isinstance(value, float)
            else str(value)
        )
        text = text.encode()[:length].decode(errors="ignore")  # a PLC counts bytes
        return ua.Variant(text if kind is _Type.String else ua.LocalizedText(text), kind), None
    if kind is _Type.DateTime and isinstance(value, datetime):
        return ua.Variant(value, kind), None
    if kind is _Type.DateTime or not isinstance(value, int | float) or value != value:
        raise ValueError(f"{str(value)[:20]!r} does not go into a {kind.name}")
    if kind is _Type.Boolean:
        return ua.Variant(bool(value), kind), None
    low, high = _span(kind)
    held = min(max(value, low), high)
    number = (
        round(held)
        if kind in _BITS
        else struct.unpack("f", struct.pack("f", held))[0]
        if kind is _Type.Float
        else float(held)
    )
    return ua.Variant(number, kind), None if held == value else f"the value is beyond the range of a {kind.name}"
