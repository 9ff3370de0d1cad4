"""What the address space is made of. A node is never stored: it is a thing, and a member of that thing's shape."""

from collections.abc import Awaitable, Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from asyncua import ua

from agent.security.users import Role, User
from agent.ua.addressing import node_id
from agent.ua.wire import Ids

OWN = 2
"""Our namespace's index."""
_BUILT_IN = {Ids.Duration: Ids.Double, Ids.UtcTime: Ids.DateTime, Ids.Argument: 22, Ids.EUInformation: 22}


class Reading(NamedTuple):
    value: object
    status: int = 0


class Outcome(NamedTuple):
    status: int = 0
    text: str = ""


class Parameter(NamedTuple):
    name: str
    data_type: int
    description: str = ""


Act = Callable[[Any, User, Sequence[Any]], Awaitable[Outcome]]
"""Takes the thing, the caller, and the arguments or the written value."""


@dataclass(frozen=True, slots=True, eq=False)
class Member:
    name: str
    node_class: ua.NodeClass
    description: str = ""
    standard: bool = False
    """The standard defines it: its browse name is in namespace 0, and a slash joins it to its parent's id."""
    type_definition: int = 0
    data_type: int = 0
    read: Callable[[Any], object] = lambda _: None
    """From the thing's view, a plain value or a Reading."""
    act: Act | None = None
    role: Role = Role.VIEWER
    """What `act` needs."""
    inputs: Sequence[Parameter] = ()
    declarations: Sequence[int] = ()
    """The ids that the standard's types have for this method."""
    members: Sequence["Member"] = ()

    @property
    def reference(self) -> int:
        return Ids.HasProperty if self.type_definition == Ids.PropertyType else Ids.HasComponent

    def reading(self, view: object) -> Reading:
        found = self.read(view)
        return found if isinstance(found, Reading) else Reading(found)

    def variant(self, value: object) -> ua.Variant:
        if value is None:
            return ua.Variant()
        if self.data_type == Ids.LocalizedText:
            value = ua.LocalizedText(str(value), "en")
        return ua.Variant(value, variant_type(self.data_type))


def variant_type(data_type: int) -> ua.VariantType:
    return ua.VariantType(_BUILT_IN.get(data_type, data_type))


def variable(name: str, data_type: int, read: Callable[[Any], object], description: str = "", **more: Any) -> Member:
    more.setdefault("type_definition", Ids.BaseDataVariableType)
    return Member(name, ua.NodeClass.Variable, description, data_type=data_type, read=read, **more)


def standard_property(name: str, data_type: int, read: Callable[[Any], object]) -> Member:
    return variable(name, data_type, read, standard=True, type_definition=Ids.PropertyType)


def method(
    name: str, act: Act, role: Role, inputs: Sequence[Parameter] = (), outputs: Sequence[Parameter] = (), **more: Any
) -> Member:
    def listed(label: str, parameters: Sequence[Parameter]) -> Member:
        arguments = [
            ua.Argument(each.name, node_id(each.data_type, 0), -1, [], ua.LocalizedText(each.description))
            for each in parameters
        ]
        return standard_property(label, Ids.Argument, lambda _: arguments)

    both = (("InputArguments", inputs), ("OutputArguments", outputs))
    members = [listed(label, parameters) for label, parameters in both if parameters]
    return Member(name, ua.NodeClass.Method, act=act, role=role, inputs=inputs, members=members, **more)


def suffix_of(member: Member) -> str:
    return f"{'/' if member.standard else '.'}{member.name}"


class Shape:
    """The members that all things of one kind have."""

    def __init__(self, type_definition: int, members: Sequence[Member] = ()) -> None:
        self.type_definition = type_definition
        self.members = members
        self.by_suffix: dict[str, Member] = {}
        self.fields: dict[tuple[str, ...], Member] = {}
        """The variables by browse path, as an event filter names them."""
        self._index(sorted(members, key=lambda each: each.standard), "", ())

    def _index(self, members: Iterable[Member], suffix: str, path: tuple[str, ...]) -> None:
        for member in members:
            self.by_suffix[suffix + suffix_of(member)] = member
            if member.node_class is ua.NodeClass.Variable:
                self.fields[*path, member.name] = member
            self._index(member.members, suffix + suffix_of(member), (*path, member.name))


FOLDER = Shape(Ids.FolderType)


class ObjectNode:
    """An object whose path is its node id. Subclasses give it a `view`, which its members read."""

    __slots__ = (
        "children",
        "conditions",
        "description",
        "name",
        "notifies",
        "parent",
        "path",
        "shape",
        "source",
        "time",
    )

    def __init__(self, parent: "ObjectNode | None", name: str, shape: Shape = FOLDER, description: str = "") -> None:
        self.parent = parent
        self.name = name
        self.path: str = name if parent is None else f"{parent.path}.{name}"
        self.shape = shape
        self.description = description
        self.time = 0.0
        """The source timestamp of its variables."""
        self.notifies = False
        """Its events can be subscribed to."""
        self.source: ObjectNode | None = None
        """For a condition, what it is about."""
        self.children: Sequence[ObjectNode] = ()
        self.conditions: Sequence[ObjectNode] = ()

    def view(self) -> Any:
        return None

    def lineage(self) -> list["ObjectNode"]:
        return [self, *(self.parent.lineage() if self.parent else ())]


class Node(NamedTuple):
    thing: ObjectNode
    suffix: str = ""

    @property
    def path(self) -> str:
        return self.thing.path + self.suffix

    @property
    def id(self) -> ua.NodeId:
        return node_id(self.path, OWN)

    @property
    def member(self) -> Member | None:
        return self.thing.shape.by_suffix.get(self.suffix)

    @property
    def members(self) -> list["Node"]:
        return [Node(self.thing, self.suffix + suffix_of(each)) for each in (self.member or self.thing.shape).members]

    @property
    def node_class(self) -> ua.NodeClass:
        return member.node_class if (member := self.member) else ua.NodeClass.Object

    @property
    def browse_name(self) -> ua.QualifiedName:
        member = self.member
        return ua.QualifiedName((member or self.thing).name, 0 if member and member.standard else OWN)

    @property
    def description(self) -> str:
        return (self.member or self.thing).description

    @property
    def type_definition(self) -> int:
        return (self.member or self.thing.shape).type_definition


class Event(NamedTuple):
    shape: Shape
    """Its type definition is the event's type."""
    view: object
    """It never changes, because queues hold on to it."""
    notifiers: frozenset[ObjectNode] = frozenset()
    """Those that report it, besides the Server object."""
    condition: ObjectNode | None = None


class HistoryQuery(NamedTuple):
    notifier: ObjectNode | None
    """None is the Server object."""
    earliest: datetime | None
    latest: datetime | None
    backwards: bool
    after: bytes | None


class HistoryPage(NamedTuple):
    events: list[tuple[bytes, Event | None]]
    """Each with the mark to go on from. None is an entry of another notifier."""
    last: bool
