"""Decodes requests, so that no service ever meets a null string or array.

Any string, byte string or array may come with the length -1. Each is read as an empty one, which means the same in
every service that this server offers. asyncua's decoder gives None for most of them, and fails on one inside a node id.
"""

from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import cache, partial
from types import UnionType
from typing import Any, TypeVar, cast, get_args, get_origin

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import Primitives, from_binary, get_safe_type_hints

from agent.ua.wire import Codes, Ids, refusal

_T = TypeVar("_T")
_Reader = Callable[[Buffer], Any]
_NULL_LENGTH = -1
_TYPE_BITS = 0x3F
_HAS_URI = _IS_ARRAY = 0x80
_HAS_SERVER = _HAS_DIMENSIONS = 0x40
_BINARY_BODY = 1
_UNDERSTOOD = {
    ua.NodeId(getattr(Ids, f"{name}_Encoding_DefaultBinary"))
    for name in (
        "AnonymousIdentityToken",
        "UserNameIdentityToken",
        "DataChangeFilter",
        "EventFilter",
        "ElementOperand",
        "LiteralOperand",
        "SimpleAttributeOperand",
        "ReadEventDetails",
    )
}
"""The extension objects that a service looks into. Any other is skipped, and only its type is kept."""


def decode(kind: type[_T], data: Buffer) -> _T:
    """Raises BadDecodingError for bytes that are no `kind`."""
    try:
        decoded: _T = _reader(cast(Any, kind))(data)
    except Exception:  # asyncua lets through whatever malformed bytes provoke
        raise refusal(Codes.BadDecodingError) from None
    return decoded


def _checked(length: int, data: Buffer) -> int:
    if not _NULL_LENGTH <= length <= len(data):
        raise ValueError(f"{length} is no possible length")
    return max(length, 0)


def _length(data: Buffer) -> int:
    return _checked(Primitives.Int32.unpack(data), data)


def _bytes(data: Buffer) -> bytes:
    return data.read(_length(data))


def _string(data: Buffer) -> str:
    # Text goes into the journal and the log, and neither takes the surrogates that asyncua makes of bad UTF-8.
    return _bytes(data).decode(errors="replace")


def _array(element: _Reader, data: Buffer) -> list[Any]:
    return [element(data) for _ in range(_length(data))]


_NODE_ID_PARTS: dict[int, tuple[_Reader, _Reader]] = {
    ua.NodeIdType.TwoByte: (lambda _: 0, Primitives.Byte.unpack),
    ua.NodeIdType.FourByte: (Primitives.Byte.unpack, Primitives.UInt16.unpack),
    ua.NodeIdType.Numeric: (Primitives.UInt16.unpack, Primitives.UInt32.unpack),
    ua.NodeIdType.String: (Primitives.UInt16.unpack, _string),
    ua.NodeIdType.Guid: (Primitives.UInt16.unpack, Primitives.Guid.unpack),
    ua.NodeIdType.ByteString: (Primitives.UInt16.unpack, _bytes),
}
"""The readers of the namespace and of the identifier."""


def _node_id(data: Buffer) -> ua.NodeId:
    mask = data.read(1)[0]
    read_namespace, read_identifier = _NODE_ID_PARTS[mask & _TYPE_BITS]
    namespace = read_namespace(data)
    identifier = read_identifier(data)
    if mask & _HAS_URI:
        _string(data)
    if mask & _HAS_SERVER:
        data.skip(4)
    return ua.NodeId(identifier, namespace)


def _variant(data: Buffer) -> ua.Variant:
    """A matrix is read as a flat array, since no service takes either."""
    mask = data.read(1)[0]
    kind = ua.VariantType(mask & _TYPE_BITS)
    value = None
    if kind is not ua.VariantType.Null:
        read = _reader(getattr(ua, kind.name))
        value = _array(read, data) if mask & _IS_ARRAY else read(data)
    elif mask & _IS_ARRAY:
        data.skip(4)
    if mask & _HAS_DIMENSIONS:
        _array(Primitives.Int32.unpack, data)
    return ua.Variant(value, kind)


def _extension_object(data: Buffer) -> Any:
    kind = _node_id(data)
    encoding = data.read(1)[0]
    length = Primitives.Int32.unpack(data) if encoding else 0
    body = Buffer(data.read(_checked(length, data)))
    if kind not in _UNDERSTOOD or encoding != _BINARY_BODY:
        return ua.ExtensionObject(kind)
    # Some old stacks send a body without filling in its length.
    return _reader(ua.extension_objects_by_typeid[kind])(data if length == _NULL_LENGTH else body)


_OWN_READERS: dict[object, _Reader] = {
    ua.String: _string,
    ua.ByteString: _bytes,
    ua.NodeId: _node_id,
    ua.ExpandedNodeId: _node_id,
    ua.Variant: _variant,
    ua.ExtensionObject: _extension_object,
}


@cache
def _reader(kind: Any) -> _Reader:
    if kind in _OWN_READERS:
        return _OWN_READERS[kind]
    if get_origin(kind) is list:
        return partial(_array, _reader(get_args(kind)[0]))
    if is_dataclass(kind):
        return _structure_reader(kind)
    return partial(from_binary, kind)  # a number, a time or an enumeration


def _structure_reader(kind: Any) -> _Reader:
    """A structure with optional fields begins with a mask, which has a bit for each in turn."""
    hints = get_safe_type_hints(kind, {"ua": ua})
    has_mask = "Encoding" in hints
    parts: list[tuple[str, int, _Reader]] = []
    next_bit = 1
    for field in fields(kind):
        hint = hints[field.name]
        if isinstance(hint, UnionType):
            parts.append((field.name, next_bit, _reader(get_args(hint)[0])))
            next_bit *= 2
        elif field.name != "Encoding":
            parts.append((field.name, 0, _reader(hint)))

    def read(data: Buffer) -> Any:
        mask = data.read(1)[0] if has_mask else 0
        return kind(**{name: read_part(data) for name, bit, read_part in parts if not bit or mask & bit})

    return read
