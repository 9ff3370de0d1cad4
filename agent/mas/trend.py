"""Follows each timed step against its learned length, to show a slowing long before it is a fault."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from agent.core.series import Series
from agent.mas.agents import Agent, Vector

SMOOTHING = 0.05
_EVIDENCE = 20
_LEAST_RISE = 0.05
_SIGMAS = 6.0
_MOST_POINTS = 96
_FIRST_SPACING, _USUAL_SPACING = 60.0, 600.0

StepKey = tuple[int, Vector]
"""An agent's id, and the vector that ends the step."""


class StepTrend(NamedTuple):
    seconds: float
    slowing: bool = False
    allowance: float = 0.0
    """Seconds added to the step's limit, so that a creep is reported as slowing before it is abnormal."""


class TrendRule(NamedTuple):
    """How one step's lengths are followed. `scale` takes them to that of all recipes together."""

    scale: float
    mean: float
    rise: float
    """A trend that is this far above the mean is slowing, until it is back within half of that."""
    reach: float
    """One length counts for no more than this, because one jam must not pass for a trend."""

    @classmethod
    def of(cls, learned: Series, resolution: float, scale: float) -> "TrendRule | None":
        """None while too little is learned."""
        if learned.size < _EVIDENCE:
            return None
        learned = Series(learned.size, mean=learned.mean * scale, squares=learned.squares * scale**2)
        noise = learned.deviation * math.sqrt(SMOOTHING / (2 - SMOOTHING) + 1 / learned.size)
        rise = max(_LEAST_RISE * learned.mean, _SIGMAS * noise, resolution * scale / 2)
        return cls(scale, learned.mean, rise, 3 * max(rise, learned.deviation))

    def at(self, seconds: float, *, slowing: bool) -> StepTrend:
        return StepTrend(seconds, slowing, min(max(seconds - self.mean, 0.0), self.rise))


def smoothed(trend: float, seconds: float, reach: float) -> float:
    step = seconds - trend
    return trend + SMOOTHING * (reach if step > reach else -reach if step < -reach else step)


class Trends:
    def __init__(self) -> None:
        self.steps: dict[StepKey, StepTrend] = {}
        self.changed = False
        """Set when a step starts or stops slowing; whoever reports it resets this."""

    def observe(self, step: StepKey, seconds: float, learned: Series, resolution: float) -> None:
        if (rule := TrendRule.of(learned, resolution, 1.0)) is not None:
            self.follow(step, seconds, rule)

    def follow(self, step: StepKey, seconds: float, rule: TrendRule) -> None:
        old = self.steps.get(step) or StepTrend(rule.mean)
        trend = smoothed(old.seconds, seconds * rule.scale, rule.reach)
        slowing = trend - rule.mean > (rule.rise / 2 if old.slowing else rule.rise)
        self.steps[step] = rule.at(trend, slowing=slowing)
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
        span = last - first
        return last + max(_FIRST_SPACING, min(span / 4, _USUAL_SPACING), span / len(self.points))
