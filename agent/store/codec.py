"""Values as both databases accept them. One that PostgreSQL refused would block every write after it."""

import json
import math
import re
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import pydantic_core

from agent.core.text import to_datetime

_NOT_FINITE = "$float"
_ROWS_AT_ONCE = 50
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")


def storable(text: str) -> str:
    return _UNSTORABLE.sub("\N{REPLACEMENT CHARACTER}", text)


def stored_time(time: float) -> datetime:
    return to_datetime(time).replace(tzinfo=None)


def loaded_time(moment: datetime) -> float:
    return moment.replace(tzinfo=UTC).timestamp()


def to_json(value: object) -> str:
    """A long list of rows is encoded in pieces, since no other thread runs while the encoder does."""
    if not _has_many_rows(value):
        return _encoded(value)
    if isinstance(value, dict):
        return "{" + ",".join(f"{_encoded(str(key))}:{to_json(each)}" for key, each in value.items()) + "}"
    assert isinstance(value, list)
    pieces = (value[start : start + _ROWS_AT_ONCE] for start in range(0, len(value), _ROWS_AT_ONCE))
    return "[" + ",".join(_encoded(piece)[1:-1] for piece in pieces) + "]"


def _has_many_rows(value: object, depth: int = 2) -> bool:
    if isinstance(value, dict):
        parts = [each for each in value.values() if isinstance(each, (dict, list))] if depth else []
        return bool(parts) and any(_has_many_rows(each, depth - 1) for each in parts)
    return isinstance(value, list) and len(value) > _ROWS_AT_ONCE and isinstance(value[0], dict)


def _encoded(value: object) -> str:
    """pydantic's encoder is several times as fast. It is not for half a character, NaN or infinity."""
    with suppress(pydantic_core.PydanticSerializationError):
        text = pydantic_core.to_json(value, inf_nan_mode="constants").decode()
        if "NaN" not in text and "Infinity" not in text:
            return text
    finite = json.loads(json.dumps(value), parse_constant=lambda name: {_NOT_FINITE: name})
    return storable(json.dumps(finite, ensure_ascii=False))


def from_json(text: str | bytes) -> Any:
    text = text if isinstance(text, str) else bytes(text).decode()
    return json.loads(text, object_hook=_as_float if _NOT_FINITE in text else None)


def _as_float(table: dict[str, Any]) -> object:
    named = table.get(_NOT_FINITE) if len(table) == 1 else None
    return {"NaN": math.nan, "Infinity": math.inf, "-Infinity": -math.inf}[named] if isinstance(named, str) else table
