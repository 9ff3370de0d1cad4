"""Values as both databases accept them. One that PostgreSQL refused would block every write after it."""

import json
import math
import re
from datetime import UTC, datetime
from typing import Any

from agent.core.text import to_datetime

_NOT_FINITE = "$float"
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")


def storable(text: str) -> str:
    return _UNSTORABLE.sub("\N{REPLACEMENT CHARACTER}", text)


def stored_time(time: float) -> datetime:
    return to_datetime(time).replace(tzinfo=None)


def loaded_time(moment: datetime) -> float:
    return moment.replace(tzinfo=UTC).timestamp()


def to_json(value: object) -> str:
    try:
        return storable(json.dumps(value, ensure_ascii=False, allow_nan=False))
    except ValueError:  # JSON has no NaN and no infinity
        return to_json(json.loads(json.dumps(value), parse_constant=lambda name: {_NOT_FINITE: name}))


def from_json(text: str | bytes) -> Any:
    text = text if isinstance(text, str) else bytes(text).decode()
    return json.loads(text, object_hook=_as_float if _NOT_FINITE in text else None)


def _as_float(table: dict[str, Any]) -> object:
    named = table.get(_NOT_FINITE) if len(table) == 1 else None
    return {"NaN": math.nan, "Infinity": math.inf, "-Infinity": -math.inf}[named] if isinstance(named, str) else table
