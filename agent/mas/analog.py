"""Analog signals of a machine: measured between changes, and held against each agent's envelope."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from agent.core.series import Series
from agent.mas.agents import Agent, Level, Levels
from agent.mas.population import Population
from agent.mas.timing import Tolerances, Window

ENVELOPE_EVIDENCE = 10
"""Visits before an envelope is judged. Until then it learns from healthy visits, also while watching."""
_LEAST_MARGIN = 0.1
"""Of the signal's whole range."""
_ONE_READING = 0.5


def joined(first: Levels, second: Levels) -> Levels:
    """Two stretches of time as one. A signal that was unusable in either is left out."""
    return {
        name: Level(min(a.least, b.least), max(a.most, b.most), a.integral + b.integral, a.seconds + b.seconds)
        for name, a in first.items()
        if (b := second.get(name)) is not None
    }


class Meter:
    """Sums up the analog signals since the last change of a discrete one."""

    def __init__(self, names: Sequence[str]) -> None:
        self.values = dict.fromkeys(names, math.nan)
        self._levels: dict[str, Level] = {}
        self._since: dict[str, float] = {}

    def set(self, name: str, time: float, value: float) -> None:
        if math.isnan(value):
            self._levels.pop(name, None)
        elif name in self._levels:
            level = self._held_until(name, time)
            self._levels[name] = level._replace(least=min(level.least, value), most=max(level.most, value))
        self.values[name], self._since[name] = value, time

    def take(self, time: float) -> Levels:
        """Close the stretch at `time`. Call `restart` once that instant's values are set."""
        taken = {name: self._held_until(name, time) for name in self._levels}
        self._levels = {}
        return taken

    def restart(self, time: float) -> None:
        self._levels = {name: Level(v, v, 0.0, 0.0) for name, v in self.values.items() if not math.isnan(v)}
        self._since = dict.fromkeys(self._levels, time)

    def _held_until(self, name: str, time: float) -> Level:
        least, most, integral, seconds = self._levels[name]
        held = time - self._since[name]
        return Level(least, most, integral + self.values[name] * held, seconds + held)


def assign(names: Iterable[str], populations: Sequence[Population]) -> dict[str, tuple[Population, float]]:
    """For each analog signal, the group whose situations explain it best, and the signal's whole range."""
    owners = {}
    for name in names:
        candidates = []
        for population in populations:
            envelopes = [agent.envelopes[name] for agent in population.agents.values() if name in agent.envelopes]
            visits = sum(envelope.means.size for envelope in envelopes)
            if visits >= ENVELOPE_EVIDENCE:
                width = sum((e.peaks.most - e.troughs.least) * e.means.size for e in envelopes) / visits
                whole = max(e.peaks.most for e in envelopes) - min(e.troughs.least for e in envelopes)
                size = max(abs(e.means.mean) for e in envelopes)
                candidates.append((width, population, max(whole, size / 10)))
        if candidates:
            _, population, whole = min(candidates, key=lambda candidate: candidate[0])
            owners[name] = (population, whole)
    return owners


class Excursion(NamedTuple):
    signal: str
    value: float
    normal: Window
    averaged: bool


class _Outside(NamedTuple):
    since: float
    due: float
    value: float


class LevelWatch:
    """Holds the analog signals that one group owns against the envelopes of its present agent."""

    def __init__(self, tolerances: Tolerances) -> None:
        self.tolerances = tolerances
        self.ranges: Mapping[str, float] = {}
        """The whole range of each signal that this group owns."""
        self._bounds: dict[str, Window] = {}
        self._outside: dict[str, _Outside] = {}

    @property
    def _hold(self) -> float:
        """One or two stray samples are no excursion."""
        return 2.5 * self.tolerances.resolution

    @property
    def deadline(self) -> float:
        return min(each.due for each in self._outside.values()) if self._outside else math.inf

    def enter(self, agent: Agent | None, time: float, values: Mapping[str, float]) -> None:
        self._outside = {}
        self._bounds = {
            name: self._window(name, envelope.troughs, envelope.peaks)
            for name, envelope in (agent.envelopes.items() if agent else ())
            if name in self.ranges and envelope.means.size >= ENVELOPE_EVIDENCE
        }
        for name in self._bounds:
            self.sample(name, time, values[name])

    def sample(self, name: str, time: float, value: float) -> None:
        bounds = self._bounds.get(name)
        if bounds is not None and (value < bounds.low or value > bounds.high):
            # A drive may update its value less often than it is sampled, so one reading has to last longer.
            first = self._outside.get(name)
            due = max(first.since + self._hold, time) if first else time + max(self._hold, _ONE_READING)
            self._outside[name] = _Outside(first.since if first else time, due, value)
        else:
            self._outside.pop(name, None)

    def take_due(self) -> Excursion:
        """The signal that has been outside for longest. It is not reported again during this stay."""
        name = min(self._outside, key=lambda each: self._outside[each].due)
        return Excursion(name, self._outside.pop(name).value, self._bounds.pop(name), averaged=False)

    def check_means(self, agent: Agent, levels: Levels) -> Excursion | None:
        """A mean shows a raised running current that a higher inrush peak would hide."""
        for name in self._bounds:
            level = levels.get(name)
            if name in self.ranges and level is not None and level.seconds >= 2 * self._hold:
                means = agent.envelopes[name].means
                window = self._window(name, means, means)
                if not window.low <= level.mean <= window.high:
                    return Excursion(name, level.mean, window, averaged=True)
        return None

    def _window(self, name: str, lows: Series, highs: Series) -> Window:
        least_margin = _LEAST_MARGIN * self.ranges[name]
        low = lows.least - self.tolerances.margin * (lows.least - lows.floor(least_margin))
        high = highs.most + self.tolerances.margin * (highs.ceiling(least_margin) - highs.most)
        return Window(low, lows.least, highs.most, high)
