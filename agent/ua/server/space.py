"""Our namespace: finds nodes by path, lists their references, and tells watchers of changes and events."""

from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable, Iterator
from typing import NamedTuple

from asyncua import ua

from agent.ua.server.model import OWN, Event, HistoryPage, HistoryQuery, Node, ObjectNode, suffix_of
from agent.ua.wire import Ids

_DEEPEST_MEMBER = 130
"""The dots and slashes in a member's path. One that is named after a tag has as many as that name."""


class Link(NamedTuple):
    reference: int
    forward: bool
    target: Node | int
    """A number is a standard node."""


async def _no_history(_: HistoryQuery) -> HistoryPage:
    return HistoryPage([], True)


class Space:
    def __init__(self) -> None:
        self.things: dict[str, ObjectNode] = {}
        self.retained: Callable[[], Iterable[Event]] = tuple
        """The last event of each condition that a client must know of."""
        self.history: Callable[[HistoryQuery], Awaitable[HistoryPage]] = _no_history
        self.condition_count = self.listener_count = 0
        self.pulsed: Node | None = None
        self._roots: list[ObjectNode] = []
        self._watchers: dict[str, dict[Callable[[], None], None]] = defaultdict(dict)
        self._listeners: dict[ObjectNode | None, dict[Callable[[Event], None], None]] = defaultdict(dict)

    def add(self, thing: ObjectNode) -> None:
        self.things[thing.path] = thing
        if thing.parent is None:
            self._roots.append(thing)
        else:
            thing.parent.children = _with(thing.parent.children, thing)
        if thing.source is not None:
            self.condition_count += 1
            thing.source.conditions = _with(thing.source.conditions, thing)
            self.make_notifier(thing.source)
            self.make_notifier(thing)

    def make_notifier(self, thing: ObjectNode) -> None:
        for notifier in thing.lineage():
            notifier.notifies = True

    def find(self, path: str) -> Node | None:
        """Names may hold dots and slashes themselves, so the longest owner wins."""
        end = len(path)
        for _ in range(_DEEPEST_MEMBER + 1):
            thing = self.things.get(path[:end])
            if thing is not None and (end == len(path) or path[end:] in thing.shape.by_suffix):
                return Node(thing, path[end:])
            if (end := max(path.rfind(".", 0, end), path.rfind("/", 0, end))) < 0:
                break
        return None

    def node_of(self, node: ua.NodeId) -> Node | None:
        return self.find(node.Identifier) if node.NamespaceIndex == OWN and isinstance(node.Identifier, str) else None

    def nodes(self) -> Iterator[Node]:
        """Parents come before their children."""
        for thing in self.things.values():
            yield from (Node(thing, suffix) for suffix in ("", *thing.shape.by_suffix))

    def links(self, node: Node) -> Iterator[Link]:
        thing, member = node.thing, node.member
        if node.type_definition:
            yield Link(Ids.HasTypeDefinition, True, node.type_definition)
        for child, own in zip(node.members, (member or thing.shape).members, strict=True):
            yield Link(own.reference, True, child)
        if member is not None:
            yield Link(member.reference, False, Node(thing, node.suffix.removesuffix(suffix_of(member))))
            return
        yield Link(Ids.Organizes, False, Node(thing.parent) if thing.parent else Ids.ObjectsFolder)
        if thing.source is not None:
            yield Link(Ids.HasCondition, False, Node(thing.source))
        elif thing.notifies:
            yield Link(Ids.HasNotifier, False, Node(thing.parent) if thing.parent else Ids.Server)
        yield from _downward(thing.children)
        yield from (Link(Ids.HasCondition, True, Node(each)) for each in thing.conditions)

    def links_from_standard(self, number: object) -> list[Link]:
        wanted = {Ids.ObjectsFolder: Ids.Organizes, Ids.Server: Ids.HasNotifier}.get(number)  # type: ignore[call-overload]
        return [link for link in _downward(self._roots) if link.reference == wanted] if wanted else []

    def watch(self, thing: ObjectNode, callback: Callable[[], None]) -> Callable[[], None]:
        """Returns what ends it."""
        self._watchers[thing.path][callback] = None
        return lambda: self._watchers[thing.path].pop(callback)

    def listen(self, notifier: ObjectNode | None, callback: Callable[[Event], None]) -> Callable[[], None]:
        """None is the Server object. Returns what ends it."""

        def stop() -> None:
            del self._listeners[notifier][callback]
            self.listener_count -= 1

        self._listeners[notifier][callback] = None
        self.listener_count += 1
        return stop

    def changed(self, thing: ObjectNode) -> None:
        for callback in self._watchers.get(thing.path, ()):
            callback()

    def pulse(self, node: Node) -> None:
        """A command tag always reads idle. Saying so again resets the value that a SCADA has cached from its write."""
        self.pulsed = node
        self.changed(node.thing)
        self.pulsed = None

    @property
    def has_listeners(self) -> bool:
        return self.listener_count > 0

    def announce(self, event: Event) -> None:
        for notifier in (None, *event.notifiers):
            for callback in self._listeners.get(notifier, ()):
                callback(event)


def _with(things: Iterable[ObjectNode], thing: ObjectNode) -> list[ObjectNode]:
    """Most things have no children, and share one empty tuple."""
    grown = things if isinstance(things, list) else []
    grown.append(thing)
    return grown


def _downward(children: Iterable[ObjectNode]) -> Iterator[Link]:
    for child in children:
        yield Link(Ids.Organizes, True, Node(child))
        if child.notifies and child.source is None:
            yield Link(Ids.HasNotifier, True, Node(child))
