"""What a server says of itself, in the same subscription as the tags and so in order with them."""

import math
from collections import deque
from collections.abc import Iterator
from enum import Enum, auto

from agent.config.link_settings import SourceSettings
from agent.config.values import NodeAddress, parse_node
from agent.link.rows import ValueRows

LOWEST_HEALTHY_LEVEL = 200
"""Part 4, 6.6.2.4.2: ServiceLevel 0 is maintenance, 1 is no data, and 2 to 199 is degraded."""
STOPPED_LEVELS = (202, 120)
"""An M580's ServiceLevel while its CPU is in STOP."""
HIGHEST_UNUSABLE_LEVEL = 100
"""Up to this, an M580 is loading its dictionary or has failed."""
HEARTBEAT_PATIENCE = 5.0
HEARTBEAT = 3
"""Its place among the addresses, if there is one."""
SIMULATOR_SPEED = NodeAddress("urn:plantwatch:sim", "Sim.Speed")
"""Where the simulator declares how fast its clock runs."""
SERVER_STATES = "Running Failed NoConfiguration Suspended Shutdown Test CommunicationFault Unknown".split()
_RUNNING = ("Running", "Test", "Unknown")
_SLOWEST_TICK = 1.6
_TICKS_IN_A_HOLE = 2.5
_SHORTEST_HOLE = 1.0
_LONGEST_UNNOTICED_HOLE = 2.5


class _Sign(Enum):
    CLOCK = auto()
    STATE = auto()
    LEVEL = auto()
    HEARTBEAT = auto()
    SPEED = auto()


_STANDARD_NODES = {
    _Sign.CLOCK: NodeAddress(0, 2258),
    _Sign.STATE: NodeAddress(0, 2259),
    _Sign.LEVEL: NodeAddress(0, 2267),
}


class Vitals:
    """The server's clock, state and ServiceLevel, the PLC's heartbeat, and a simulator's speed."""

    def __init__(self, source: SourceSettings, first_handle: int, level_is_kept: bool) -> None:
        """`level_is_kept`: the server is known to keep its ServiceLevel up to date. Some leave it at 0."""
        self.level: int | None = None
        self.level_is_kept = level_is_kept
        self.ticking = False
        """The server's clock is sampled regularly, so its silence means that sampling has stopped."""
        self.since_heartbeat = 0.0
        self.declared_speed: float | None = None
        self._source = source
        self._first_handle = first_handle
        self._nodes = dict(_STANDARD_NODES)
        if source.heartbeat:
            self._nodes[_Sign.HEARTBEAT] = parse_node(source.heartbeat)
        self._state = 0
        self._highest_level = 0
        self._ticks: deque[float] = deque(maxlen=3)
        self._period = 0.0
        self._heartbeat = math.nan

    @property
    def addresses(self) -> list[NodeAddress]:
        """The nodes to subscribe to, in the order of their handles."""
        return list(self._nodes.values())

    @property
    def stopped(self) -> str | None:
        """Why the values are not a running program's, if they are not."""
        state = SERVER_STATES[self._state] if 0 <= self._state < len(SERVER_STATES) else self._state
        if state not in _RUNNING:
            return f"its server's state is {state}"
        if self._source.service_level and self.level is not None:
            if self.level in STOPPED_LEVELS:
                return f"it is in STOP (ServiceLevel {self.level})"
            if self.level <= HIGHEST_UNUSABLE_LEVEL and self.level_is_kept:
                return f"its server is loading or has failed (ServiceLevel {self.level})"
        if self._source.heartbeat and self.since_heartbeat > max(HEARTBEAT_PATIENCE, 3 * self._source.sampling):
            return f"its heartbeat {self._source.heartbeat} does not change"
        return None

    @property
    def degraded(self) -> bool:
        """The server says that it is not healthy. One that has never left 0 says nothing."""
        if not self._source.service_level or self.level is None:
            return False
        return self.level < LOWEST_HEALTHY_LEVEL and (self.level_is_kept or self._highest_level > 0)

    def note_namespaces(self, namespaces: list[str]) -> None:
        """Before `addresses` is used. Only the simulator is asked for its speed."""
        if SIMULATOR_SPEED.namespace in namespaces:
            self._nodes[_Sign.SPEED] = SIMULATOR_SPEED

    def take(self, values: ValueRows) -> tuple[bool, float]:
        """Whether the heartbeat has changed, and the longest time in which the server has sampled nothing."""
        beat = False
        hole = 0.0
        for sign, value in self._signs_in(values):
            match sign:
                case _Sign.CLOCK:
                    hole = max(hole, self._tick(value))
                case _Sign.STATE:
                    self._state = int(value)
                case _Sign.LEVEL:
                    self.level = int(value)
                    self._highest_level = max(self._highest_level, self.level)
                    self.level_is_kept |= self.level > HIGHEST_UNUSABLE_LEVEL
                case _Sign.HEARTBEAT:
                    beat |= self._beat(value)
                case _Sign.SPEED:
                    self.declared_speed = value
        return beat, hole

    def contradicted_by(self, values: ValueRows) -> bool:
        """Whether a read shows another state or ServiceLevel than the subscription has reported."""
        held = {_Sign.STATE: self._state, _Sign.LEVEL: self.level}
        return any(value != held[sign] for sign, value in self._signs_in(values) if sign in held)

    def _signs_in(self, values: ValueRows) -> Iterator[tuple[_Sign, float]]:
        signs = dict(enumerate(self._nodes, start=self._first_handle))
        rows = zip(values.handle.tolist(), values.value.tolist(), values.status.tolist(), strict=True)
        for handle, value, status in rows:
            if handle in signs and not status >> 30 and math.isfinite(value):
                yield signs[handle], value

    def _beat(self, value: float) -> bool:
        changed = value != self._heartbeat and not math.isnan(self._heartbeat)
        self._heartbeat = value
        if changed:
            self.since_heartbeat = 0.0
        return changed

    def _tick(self, clock: float) -> float:
        ticks = self._ticks
        step = clock - ticks[-1] if ticks else math.inf
        longest_step = min(max(_TICKS_IN_A_HOLE * self._period, _SHORTEST_HOLE), _LONGEST_UNNOTICED_HOLE)
        hole = step if self.ticking and step > longest_step else 0.0
        if 0 < step <= _SLOWEST_TICK:
            self._period = max(self._period, step)
        else:
            ticks.clear()
        ticks.append(clock)
        # A hole ends the trust, so that a clock that merely ticks unevenly is no string of gaps.
        self.ticking = len(ticks) == ticks.maxlen or (self.ticking and not hole)
        return hole
