"""The fields that every event has, and the events that the server makes by itself."""

import secrets
import time
from typing import NamedTuple

from agent.core.text import to_datetime
from agent.ua.addressing import node_id
from agent.ua.server.model import Event, Member, Node, ObjectNode, Shape, standard_property
from agent.ua.wire import Ids


class Basics(NamedTuple):
    event_id: bytes
    time: float
    source: ObjectNode | None
    """None is the Server object."""
    source_name: str
    message: str
    severity: int


def base_members(event_type: int) -> list[Member]:
    """For views that have the attributes of `Basics`."""
    return [
        standard_property("EventId", Ids.ByteString, lambda view: view.event_id),
        standard_property("EventType", Ids.NodeId, lambda _: node_id(event_type, 0)),
        standard_property(
            "SourceNode", Ids.NodeId, lambda view: Node(view.source).id if view.source else node_id(Ids.Server, 0)
        ),
        standard_property("SourceName", Ids.String, lambda view: view.source_name),
        standard_property("Time", Ids.UtcTime, lambda view: to_datetime(view.time)),
        standard_property("ReceiveTime", Ids.UtcTime, lambda view: to_datetime(view.time)),
        standard_property("Message", Ids.LocalizedText, lambda view: view.message),
        standard_property("Severity", Ids.UInt16, lambda view: view.severity),
    ]


def server_event(event_type: int, message: str) -> Event:
    view = Basics(secrets.token_bytes(16), time.time(), None, "Server", message, 100)
    return Event(Shape(event_type, base_members(event_type)), view)
