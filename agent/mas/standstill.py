"""Tells a machine that has stopped from one that waits as it usually does."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from agent.core.text import duration_text
from agent.mas.agents import Agent, Vector, seconds_of
from agent.mas.stay import Stay
from agent.mas.timing import Timing
from agent.mas.views import View

_SHORTEST = 300.0
_FEWEST_WAITS, _WAITS_TO_SHOW_BREAKS = 5, 50
_BREAK = 30.0


@dataclass(frozen=True, slots=True)
class Stop:
    """A group that has stood for too long."""

    since: float
    state: Vector
    message: str
    suspects: tuple[str, ...]


def _without_breaks(bands: Counter[int]) -> Counter[int]:
    """Nights and weekends are a few waits that lie far beyond all the others, with none in between."""
    shorter = 0
    for band, following in pairwise(sorted(bands)):
        shorter += bands[band]
        is_most = shorter >= max(0.8 * bands.total(), _WAITS_TO_SHOW_BREAKS)
        if is_most and seconds_of(following) > _BREAK * seconds_of(band):
            return Counter({each: count for each, count in bands.items() if each <= band})
    return bands


def usual_and_limit(agents: list[Agent]) -> tuple[float, float]:
    """How long nearly all these waits last at most, and how long is far beyond that. Rare long breaks move neither."""
    bands = sum((Counter(each.bands) for agent in agents for each in agent.exits.values()), Counter[int]())
    if bands.total() < _FEWEST_WAITS:
        return math.inf, math.inf
    bands = _without_breaks(bands)
    order = sorted(bands)
    logs, counts = np.log([seconds_of(band) for band in order]), np.array([bands[band] for band in order])
    most, nearly_all = logs[np.searchsorted(np.cumsum(counts), [0.75 * bands.total(), 0.98 * bands.total()])]
    spread = math.sqrt(np.average((logs - np.average(logs, weights=counts)) ** 2, weights=counts))
    # Widely spread waits have a long tail, and few waits have shown little of it.
    tail = max(math.log(3), min(0.8 * spread, 0.65 * (nearly_all - most)))
    return math.exp(nearly_all), max(math.exp(nearly_all + tail + 10 * spread / bands.total()), _SHORTEST)


class Standstill:
    """Follows the waits of one group."""

    def __init__(self) -> None:
        self.applies = False
        """False for a group that is no part of the cycle, such as a door."""
        self.given_limit: float | None = None
        self.stop: Stop | None = None
        self.on_change: Callable[[float], None] = lambda _: None
        self.deadline = math.inf
        self._state: Vector | None = None
        self._since = 0.0
        self._rested = 0.0
        """Seconds of this wait that were seen before a gap."""

    def enter(self, stay: Stay, now: float) -> None:
        state = stay.current
        if self.stop is not None and self.stop.state != state:
            self.end(now)
        self._since = stay.entered - (self._rested if state == self._state else 0.0)
        self._state, self._rested = state, 0.0
        self.deadline = max(self._since + self.first_look(stay.timing), now) if self.stop is None else math.inf

    def first_look(self, timing: Timing) -> float:
        """The seconds into a stay. The learned limit is worked out only for the few waits that get this far."""
        return (self.given_limit or _SHORTEST) if self.applies and timing.is_wait else math.inf

    def pause(self, now: float) -> None:
        if self.deadline < math.inf:
            self._rested = max(now - self._since, 0.0)
        self.deadline = math.inf

    def end(self, now: float) -> None:
        self.deadline, self._state = math.inf, None
        if self.stop is not None:
            self.stop = None
            self.on_change(now)

    def act(self, stay: Stay, view: View, now: float) -> None:
        agents = [each for each in view.population.holding(stay.current) if each.exits]
        usual, limit = usual_and_limit(agents)
        if math.isinf(limit) and not agents:
            waits = [each for each in view.population.normal_agents if view.timetable.of(each).is_wait]
            limit = usual_and_limit(waits)[1]
        self.deadline = self._since + (self.given_limit or limit)
        if self.deadline > now or self._state is None:
            return
        self.deadline = math.inf
        stood = f"It has stood for {duration_text(now - self._since)}"
        if exits := [(each.dwell.size, agent.previous, to) for agent in agents for to, each in agent.exits.items()]:
            _, previous, to = max(exits)
            awaited, suspects = view.explain.awaited(previous, stay.current, to)
            usually = f"; this wait nearly always ends within {duration_text(usual)}" if usual < math.inf else ""
            message = f"Waiting for {awaited}. {stood}{usually}."
        else:
            found = view.explain.unknown(now, stay.current, stay.current)
            message, suspects = f"{found.headline}, and the cycle has not begun. {stood}.", found.suspects
        self.stop = Stop(self._since, self._state, message, suspects)
        self.on_change(now)
