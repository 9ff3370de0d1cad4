"""The kinds of value that settings are made of."""

import math
import re
import uuid
from base64 import b64decode
from dataclasses import dataclass
from typing import Annotated
from urllib.parse import unquote, urlsplit
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BeforeValidator

_SECONDS = {"ms": 0.001, "s": 1.0, "min": 60.0, "m": 60.0, "h": 3600.0, "d": 86400.0, "w": 604800.0}
_DURATION_PART = re.compile(rf"(\d{{1,12}}(?:\.\d{{1,12}})?) ?({'|'.join(_SECONDS)}) ?")
_NODE_ID = re.compile(r"(?:ns=(?P<index>\d{1,5});|nsu=(?P<uri>[^;]+);)?(?P<kind>[isgb])=(?P<id>.+)", re.DOTALL)
_LONGEST_NAME = 128


def parse_duration(text: object) -> float:
    """Seconds, from a text such as "100ms" or "1h30m"."""
    if not isinstance(text, str) or not re.fullmatch(f"(?:{_DURATION_PART.pattern})+", text.strip()):
        raise ValueError(f'{text!r} is not a duration; write a number and a unit, such as "100ms", "5m" or "90d"')
    return sum(float(number) * _SECONDS[unit] for number, unit in _DURATION_PART.findall(text))


def duration_key(seconds: float) -> str:
    """As a configuration has it, rounded up to whole units of which it has at least five."""
    unit = next((unit for unit in ("d", "h", "m", "s") if seconds >= 5 * _SECONDS[unit]), "ms")
    return f"{math.ceil(seconds / _SECONDS[unit])}{unit}"


@dataclass(frozen=True, slots=True)
class NodeAddress:
    """A node id whose namespace is an index, or a URI to look up in each new session."""

    namespace: int | str
    identifier: int | str | bytes | uuid.UUID


def parse_node(text: str) -> NodeAddress:
    problem = ValueError(f'{text!r} is not a node id; write it like "ns=2;s=Gate.Open" or "nsu=urn:plc;i=1001"')
    match = _NODE_ID.fullmatch(text)
    if match is None and text.startswith('"'):
        raise ValueError(f"{text!r} is not a node id; on an S7, put ns=3;s= before the name")
    if match is None or int(match["index"] or 0) > 0xFFFF:
        raise problem
    identifier: int | str | bytes | uuid.UUID = match["id"]
    try:
        if match["kind"] == "i":
            identifier = int(match["id"])
            if not 0 <= identifier <= 0xFFFFFFFF:
                raise problem
        elif match["kind"] == "g":
            identifier = uuid.UUID(match["id"])
        elif match["kind"] == "b":
            identifier = b64decode(match["id"], validate=True)
    except ValueError:
        raise problem from None
    return NodeAddress(unquote(match["uri"]) if match["uri"] else int(match["index"] or 0), identifier)


def check_endpoint(url: str) -> str:
    if "@" in url:
        raise ValueError("a user name or password does not belong in the address; use `user` and `password_file`")
    try:
        parts = urlsplit(url)
        complete = parts.scheme == "opc.tcp" and parts.hostname and parts.port
    except ValueError:
        complete = False
    if not complete:
        raise ValueError(f'{url!r} is not an OPC UA address; write it like "opc.tcp://127.0.0.1:4840"')
    return url


def _check_node(text: str) -> str:
    parse_node(text)
    return text


def _check_name(name: str) -> str:
    if not name.strip() or "." in name or not name.isprintable() or len(name) > _LONGEST_NAME:
        raise ValueError(f"a name becomes part of node ids: use 1 to {_LONGEST_NAME} printable characters and no dot")
    if name == "System":
        raise ValueError("the name System is kept for the daemon's own alarms; choose another")
    return name


def _check_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f'{name!r} is not a time zone; write it like "Europe/Vilnius" or "UTC"') from None
    return name


def _check_encoding(name: str) -> str:
    try:
        "text".encode(name).decode(name)
    except (LookupError, ValueError):
        raise ValueError('no such encoding; write it like "cp1251" or "utf-16"') from None
    return name


Encoding = Annotated[str, AfterValidator(_check_encoding)]
Duration = Annotated[float, BeforeValidator(parse_duration)]
Endpoint = Annotated[str, AfterValidator(check_endpoint)]
NodeText = Annotated[str, AfterValidator(_check_node)]
Name = Annotated[str, AfterValidator(_check_name)]
Zone = Annotated[str, AfterValidator(_check_zone)]
