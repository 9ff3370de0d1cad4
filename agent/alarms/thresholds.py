"""The limits of many alarms as arrays, and what the banks of checks have in common."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agent.alarms.timers import Zone
from agent.config.plan import LimitRule
from agent.core.batch import Flags, Floats, Indices, begins_a_run


class Switch(NamedTuple):
    """A condition has begun or ended. `rule` numbers the rules of the whole detector."""

    time: float
    rule: int
    present: bool
    value: float
    limit: float


class Samples(NamedTuple):
    """In time order. `column` numbers one bank's rules; an invalid value is NaN."""

    column: Indices
    time: Floats
    value: Floats


class Thresholds:
    def __init__(self, rules: Sequence[LimitRule]) -> None:
        self.high, self.low, self._equals, self._deadband = np.array(
            [(rule.high, rule.low, rule.equals, rule.deadband) for rule in rules]
        ).T.copy()
        self._any_equals = not np.isnan(self._equals).all()
        self._zones: Floats | None = None
        if any(rule.timer and rule.timer.above for rule in rules):
            self._zones = np.array([_outward_zones(rule) for rule in rules]).T.copy()
        self._set_restoring()

    def set(self, column: int, high: float, low: float) -> None:
        self.high[column], self.low[column] = high, low
        self._set_restoring()

    def sides(self, values: Floats, columns: Indices | slice) -> tuple[Flags, Flags]:
        """Which values are beyond a limit, and which are back inside. The deadband and NaN are neither."""
        beyond = (values >= self.high[columns]) | (values <= self.low[columns])
        inside = (values < self._restoring_high[columns]) & (values > self._restoring_low[columns])
        if self._any_equals:
            equal = values == self._equals[columns]
            beyond, inside = beyond | equal, inside & ~equal
        return beyond, inside

    def zones(self, values: Floats, columns: Indices | slice) -> NDArray[np.int8]:
        beyond, inside = self.sides(values, columns)
        zone = beyond.view(np.int8) - inside.view(np.int8) + np.int8(Zone.DEADBAND)
        if self._zones is not None:
            sign, far_inside, inside_at, beyond_at, far_beyond = (each[columns] for each in self._zones)
            outward = sign * values
            zone += beyond * ((outward >= beyond_at).view(np.int8) + (outward >= far_beyond))
            zone -= inside * ((outward < inside_at).view(np.int8) + (outward < far_inside))
        zone[np.isnan(values)] = Zone.INVALID
        return np.asarray(zone)

    def nearest_limit(self, values: Floats, columns: Indices) -> Floats:
        high, low = self.high[columns], self.low[columns]
        return np.asarray(np.where(high - values <= values - low, high, low))

    def _set_restoring(self) -> None:
        self._restoring_high, self._restoring_low = self.high - self._deadband, self.low + self._deadband


def _outward_zones(rule: LimitRule) -> tuple[float, ...]:
    """A sign that turns a low alarm into a high one, and the four thresholds after that, rising."""
    if not (rule.timer and rule.timer.above and rule.timer.below):
        return (1, -math.inf, -math.inf, math.inf, math.inf)
    sign = 1 if math.isfinite(rule.high) else -1
    return (sign, *sorted(sign * each for each in (*rule.timer.above, *rule.timer.below)))


class Bank(ABC):
    """Checks many rules of one kind with array operations."""

    def __init__(self, rules: Sequence[LimitRule], numbers: Sequence[int], present: Flags) -> None:
        self.numbers = np.array(numbers, dtype=np.intp)
        self.thresholds = Thresholds(rules)
        self.present = present.copy()
        self.held = np.full(len(rules), np.nan)

    @property
    def deadline(self) -> float:
        return math.inf

    @abstractmethod
    def run(self, samples: Samples, until: float) -> list[Switch]:
        """Take the samples, and let time pass up to and including `until`."""

    def gap(self) -> None:
        self.held.fill(np.nan)

    def wake(self, column: int, now: float) -> None:
        """The column's limits have changed; this instant's samples are yet to come."""
        return

    def look_again(self, column: int, now: float) -> list[Switch]:
        """The column's limits have changed, and this instant's samples are in."""
        return []

    def _switches(self, time: Floats, column: Indices, present: Flags, value: Floats) -> list[Switch]:
        columns = (time, self.numbers[column], present, value, self.thresholds.nearest_limit(value, column))
        return list(map(Switch._make, zip(*(each.tolist() for each in columns), strict=True)))


def by_column(samples: Samples) -> tuple[Samples, Flags]:
    """The samples grouped by column, and where each group begins."""
    order = np.argsort(samples.column, kind="stable")
    column = samples.column[order]
    return Samples(column, samples.time[order], samples.value[order]), begins_a_run(column)
