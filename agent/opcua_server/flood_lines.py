"""Shows each flood as one condition, on the fixed lines of its area."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence, Set

from asyncua import ua

from agent.alarms.flood_book import FloodBook
from agent.core.reports import AlarmKind, AlarmSpec, AlarmState
from agent.core.text import listing
from agent.opcua_server.alarm import Alarm, Condition
from agent.opcua_server.condition_shape import condition_shape
from agent.ua.server.model import Member, Node, ObjectNode, Shape, variable
from agent.ua.server.space import Link, Space
from agent.ua.wire import Ids

_MOST_NAMES = 100
_IDLE_SEVERITY = 1
_GROUP = Member("Group", ua.NodeClass.Object, "Refers to each member's condition", type_definition=Ids.AlarmGroupType)


def _members(now: Condition) -> Sequence[str]:
    return now.summary.members if now.summary else ()


_OF_A_FLOOD = (
    variable(
        "FirstCause", Ids.String, lambda now: now.summary.first if now.summary else "", "The alarm that came first"
    ),
    variable("Count", Ids.UInt32, lambda now: len(_members(now)), "Its alarms that are active or unacknowledged"),
    variable(
        "Members",
        Ids.String,
        lambda now: listing(_members(now), _MOST_NAMES),
        f"The first {_MOST_NAMES} of those, in the order in which they came",
    ),
    _GROUP,
)


def flood_shape(commands: Sequence[Member], shelving: Sequence[Member]) -> Shape:
    return condition_shape(AlarmKind.OFF_NORMAL, (), False, [*_OF_A_FLOOD, *commands], shelving)


class FloodLine(Alarm):
    """The condition that stands for one flood at a time."""

    __slots__ = ()

    def __init__(self, folder: ObjectNode, name: str, area: str, shape: Shape, time: float) -> None:
        description = f"A flood of the alarms of {area}" if area else "A flood of alarms that belong to no asset"
        spec = AlarmSpec(name, _IDLE_SEVERITY, description, source=area)
        super().__init__(folder, folder, spec, shape, AlarmState(), time)
        self.path = name  # it holds the folder's name already, which sets it apart from an alarm's in a command


class AlarmSpace(Space):
    """An address space in which a flood's group refers to its present members."""

    def links(self, node: Node) -> Iterator[Link]:
        yield from super().links(node)
        if node.member is _GROUP:
            for name in _members(node.thing.view()):
                yield Link(Ids.AlarmGroupMember, True, Node(self.things[f"Alarms.{name}"]))


class FloodLines:
    """Keeps the lines in step with the engine's floods. `tell` gets each line that has changed."""

    def __init__(self, floods: FloodBook, lines: Mapping[str, FloodLine], tell: Callable[[Alarm, bool], None]) -> None:
        self._floods = floods
        self._lines = lines
        self._tell = tell
        self._blind: dict[str, set[str]] = defaultdict(set)
        """By area, the alarms that cannot be judged."""

    def update(self, changed: Set[str], sight: Mapping[str, bool], now: float) -> None:
        areas = {}
        for alarm, sees in sight.items():
            for area in self._floods.areas_of(alarm):
                (self._blind[area.name].discard if sees else self._blind[area.name].add)(alarm)
                areas[area.name] = area
        for name in sorted(changed):
            self._show(self._lines[name], now)
        for name in (line for area in areas.values() for line in area.lines):
            line = self._lines[name]
            if (sees := self._sees(line)) != line.now.sees:
                line.amend(line.now.state, sees, now)
                self._tell(line, False)

    def _show(self, line: FloodLine, now: float) -> None:
        old = line.now
        summary = self._floods.summary(line.name)
        if summary == old.summary:
            return
        if summary is None:
            state = AlarmState(message="The flood is over", switched=old.state.switched, announced=now)
            line.now = Condition(line, state, state.message, old.severity, now)
        else:
            time = summary.state.announced or now
            if old.summary is not None and time <= old.time:  # a member has left, and taken its time along
                time = max(old.time, now)
            line.now = Condition(line, summary.state, summary.state.message, summary.severity, time, summary=summary)
        last_severity = old.last_severity if line.now.severity == old.severity else old.severity
        line.now = line.now._replace(sees=self._sees(line), last_severity=last_severity)
        line.time = line.now.time
        self._tell(line, old.retained)

    def _sees(self, line: FloodLine) -> bool:
        """A free line cannot vouch for an area in which some alarm is not judged."""
        blind = self._blind[line.spec.source]
        return not blind or (line.now.summary is not None and blind.isdisjoint(line.now.summary.members))
