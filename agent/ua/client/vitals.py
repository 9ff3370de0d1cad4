"""What a server says of itself, in the same subscription as the tags and so in order with them."""

import math
from collections import deque

from asyncua import ua

from agent.config.link_settings import SourceSettings
from agent.config.values import NodeAddress, parse_node
from agent.ua.client.decode import Values
from agent.ua.wire import Ids

STOPPED_LEVELS = (202, 120)
"""An M580's ServiceLevel while its CPU is in STOP."""
HIGHEST_UNUSABLE_LEVEL = 100
HEARTBEAT_PATIENCE = 5.0
_CLOCK, _STATE, _LEVEL, HEARTBEAT = range(4)
_NODES = (Ids.Server_ServerStatus_CurrentTime, Ids.Server_ServerStatus_State, Ids.Server_ServiceLevel)
_SLOWEST_TICK, _TICKS_IN_A_HOLE = 1.6, 2.5
_HOLE = (1.0, 2.5)
"""The bounds of what counts as one, in seconds."""
_RUNNING = (ua.ServerState.Running.value, ua.ServerState.Test.value, ua.ServerState.Unknown.value)


class Vitals:
    def __init__(self, source: SourceSettings, first_handle: int, level_is_kept: bool) -> None:
        """`level_is_kept`: the server is known to keep its ServiceLevel up to date. Some leave it at 0."""
        self.addresses = [NodeAddress(0, number) for number in _NODES]
        self.addresses += [parse_node(source.heartbeat)] if source.heartbeat else []
        self.level: int | None = None
        self.level_is_kept = level_is_kept
        self.ticking = False
        """The server's clock is sampled regularly, so its silence means that sampling has stopped."""
        self.since_heartbeat = 0.0
        self._source, self._first_handle = source, first_handle
        self._state = ua.ServerState.Running.value
        self._ticks: deque[float] = deque(maxlen=3)
        self._period = 0.0
        self._heartbeat = math.nan

    @property
    def stopped(self) -> str | None:
        """Why the values are not a running program's, if they are not."""
        if self._state not in _RUNNING:
            names = {each.value: each.name for each in ua.ServerState}
            return f"its server's state is {names.get(self._state, self._state)}"
        if self._source.service_level and self.level is not None:
            if self.level in STOPPED_LEVELS:
                return f"it is in STOP (ServiceLevel {self.level})"
            if self.level <= HIGHEST_UNUSABLE_LEVEL and self.level_is_kept:
                return f"its server is loading or has failed (ServiceLevel {self.level})"
        if self._source.heartbeat and self.since_heartbeat > max(HEARTBEAT_PATIENCE, 3 * self._source.sampling):
            return f"its heartbeat {self._source.heartbeat} does not change"
        return None

    def take(self, values: Values) -> tuple[bool, float]:
        """Whether the heartbeat has changed, and the longest time in which the server has sampled nothing."""
        beat, hole = False, 0.0
        for handle, value, code in zip(*(each.tolist() for each in values[:2]), values.status.tolist(), strict=True):
            if code >> 30 or not math.isfinite(value):
                continue
            if (which := handle - self._first_handle) == _CLOCK:
                hole = max(hole, self._tick(value))
            elif which == _STATE:
                self._state = int(value)
            elif which == _LEVEL:
                self.level = int(value)
                self.level_is_kept |= self.level > HIGHEST_UNUSABLE_LEVEL
            elif which == HEARTBEAT:
                if value != self._heartbeat and not math.isnan(self._heartbeat):
                    beat, self.since_heartbeat = True, 0.0
                self._heartbeat = value
        return beat, hole

    def _tick(self, clock: float) -> float:
        ticks = self._ticks
        step = clock - ticks[-1] if ticks else math.inf
        hole = step if self.ticking and step > min(max(_TICKS_IN_A_HOLE * self._period, _HOLE[0]), _HOLE[1]) else 0.0
        if 0 < step <= _SLOWEST_TICK:
            self._period = max(self._period, step)
        else:
            ticks.clear()
        ticks.append(clock)
        # A hole ends the trust, so that a clock that merely ticks unevenly is no string of gaps.
        self.ticking = len(ticks) == ticks.maxlen or (self.ticking and not hole)
        return hole
