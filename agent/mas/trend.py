"""Follows each timed step against its learned length, to show a slowing long before it is a fault."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from agent.core.series import Series
from agent.mas.agents import Agent, Vector

_SMOOTHING = 0.05
_EVIDENCE = 20
_LEAST_RISE = 0.05
_SIGMAS = 6.0
_MOST_POINTS, _FIRST_SPACING = 96, 60.0

StepKey = tuple[int, Vector]
"""An agent's id, and the vector that ends the step."""


class StepTrend(NamedTuple):
    seconds: float
    slowing: bool = False
    allowance: float = 0.0
    """Seconds added to the step's limit, so that a creep is reported as slowing before it is abnormal."""


class Trends:
    def __init__(self) -> None:
        self.steps: dict[StepKey, StepTrend] = {}
        self.changed = False
        """Set when a step starts or stops slowing; whoever reports it resets this."""

    def observe(self, step: StepKey, seconds: float, learned: Series, resolution: float) -> None:
        if learned.size < _EVIDENCE:
            return
        noise = learned.deviation * math.sqrt(_SMOOTHING / (2 - _SMOOTHING) + 1 / learned.size)
        rise = max(_LEAST_RISE * learned.mean, _SIGMAS * noise, resolution / 2)
        old = self.steps.get(step, StepTrend(learned.mean))
        # One jam must not pass for a trend.
        reach = 3 * max(rise, learned.deviation)
        smoothed = old.seconds + _SMOOTHING * min(max(seconds - old.seconds, -reach), reach)
        slowing = smoothed - learned.mean > (rise / 2 if old.slowing else rise)
        self.steps[step] = StepTrend(smoothed, slowing, min(max(smoothed - learned.mean, 0.0), rise))
        self.changed |= slowing != old.slowing

    def allowance(self, agent: Agent) -> float:
        return max((trend.allowance for to in agent.exits if (trend := self.steps.get((agent.id, to)))), default=0.0)

    def forget(self, agent: int | None = None) -> None:
        """Forget one agent's steps, or all."""
        self.steps = {step: trend for step, trend in self.steps.items() if agent not in (None, step[0])}
        self.changed = True


class StepPoint(NamedTuple):
    time: float
    seconds: Mapping[StepKey, float]


class StepHistory:
    """Samples the trends for the report. When it is full, every second point goes, so years take no more room."""

    def __init__(self, points: tuple[StepPoint, ...]) -> None:
        self.points = points
        self.due = self._next_due()

    def add(self, now: float, trends: Iterable[Trends]) -> None:
        if seconds := {step: trend.seconds for each in trends for step, trend in each.steps.items()}:
            kept = self.points[::2] if len(self.points) >= _MOST_POINTS else self.points
            self.points = (*kept, StepPoint(now, seconds))
        self.due = max(self._next_due(), now + _FIRST_SPACING)

    def _next_due(self) -> float:
        if not self.points:
            return -math.inf
        first, last = self.points[0].time, self.points[-1].time
        return last + max(_FIRST_SPACING, (last - first) / len(self.points))
