"""Compiles what a group has learned into moves: the changes about which the general code would have nothing to tell."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from agent.mas.absence import DuePulse, due_pulses
from agent.mas.agents import Agent, positions
from agent.mas.downtime.station import Station
from agent.mas.ensemble import Ensemble
from agent.mas.recognising import exit_window
from agent.mas.shortcuts import Shortcuts
from agent.mas.timing import WAIT, Timing, Window
from agent.mas.trend import TrendRule
from agent.mas.verdict import judge

_FEW_WAYS_OUT = 8
"""Where there are more, only those that learning saw after this very situation are compiled."""
_NO_SPAN = Window(-math.inf, -math.inf, math.inf, math.inf)


class Limit(NamedTuple):
    """A stay is not overdue before `fixed`, nor before both `usual` and `span` less the stay before it."""

    fixed: float
    usual: float = -math.inf
    span: float = -math.inf


class Move(NamedTuple):
    """A change from one situation to the next, or a pulse that leaves it as it was.

    The windows are for the stay that ends, and `limit` is for the new one.
    """

    old: Agent
    new: Agent
    edges: tuple[int, ...]
    """The position of each edge."""
    touched: frozenset[int]
    pulse: int | None = None
    """The position of a signal that ends as it began."""
    due_pulses: tuple[DuePulse, ...] = ()
    window: Window = WAIT
    span: Window = _NO_SPAN
    limit: Limit = Limit(math.inf)
    trend: TrendRule | None = None
    leads_to_wait: bool = False
    markers: tuple[int, ...] = ()
    """Those of its edges that count the cycles."""
    marked_for: Station | None = None
    """The station that must hear of it, for the downtime."""


def is_wait_when_reached(timing: Timing) -> bool:
    return timing.after(0.0).is_wait


class Compiler:
    """Works out the moves of one group, with the agents and limits that apply now."""

    def __init__(self, ensemble: Ensemble, station: Station | None) -> None:
        self.view = view = ensemble.judge.view
        self._ensemble = ensemble
        self._station = station
        self._shortcuts = Shortcuts(view.population, view.timetable)

    def moves(self) -> Iterator[Move]:
        """Each is worked out when it is asked for, so a large group can be compiled a little at a time."""
        population = self.view.population
        for old in list(population.normal_agents):
            if old.is_start or not self._ensemble.judge.model.has_nothing_to_learn(old):
                continue
            yield from self._pulses_in(old)
            following = list(population.following(old.current))
            for new in following:
                is_likely = len(following) <= _FEW_WAYS_OUT or new.current in old.exits
                if is_likely and not new.visits_to_retime and self._is_normal(new):
                    yield (step := self._step(old, new))
                    yield from self._with_pulses(step)

    def _is_normal(self, agent: Agent) -> bool:
        population = self.view.population
        return not population.faults or not judge(population, agent.previous, agent.current).abnormal(False)

    def _pulses_in(self, agent: Agent) -> Iterator[Move]:
        """Those that are normal at any time of the stay."""
        population = self.view.population
        for name in sorted({name for each in population.holding(agent.current) for name in each.pulses}):
            at = population.signals.index(name)
            yield Move(agent, agent, (at, at), frozenset([at]), at)

    def _with_pulses(self, step: Move) -> Iterator[Move]:
        """The same step with one pulse in it, or with a word that passes through one other value."""
        population, old, new = self.view.population, step.old, step.new
        names = new.entry_pulses.union(*(each.pulses for each in population.holding(old.current)))
        for name in sorted(names):
            at = population.signals.index(name)
            if self._shortcuts.strange_in_change(new.previous, new.current, [name]):
                continue
            if at not in step.touched:
                yield step._replace(edges=(*step.edges, at, at), touched=step.touched | {at}, pulse=at)
            else:
                yield step._replace(edges=(*step.edges, at) if at in population.categorical else (*step.edges, at, at))

    def _step(self, old: Agent, new: Agent) -> Move:
        view, station = self.view, self._station
        before, after = view.timetable.of(old), view.timetable.of(new)
        window = exit_window(view, old, before, new.current)
        trend = None if window is None else self._ensemble.judge.model.trend_rule(view, old, new.current)
        window = window or WAIT
        was_wait, is_wait = is_wait_when_reached(before), is_wait_when_reached(after)
        if station is not None and was_wait:
            window = window._replace(high=min(window.high, station.long_wait(old.current)))
        markers = station.counter.markers_in(old.current, new.current) if station and station.counter else ()
        changed = positions(old.current, new.current)
        return Move(
            old=old,
            new=new,
            edges=tuple(changed),
            touched=changed,
            due_pulses=tuple(due_pulses(view.timetable, old)),
            window=window,
            span=before.spans.get(new.current, _NO_SPAN),
            limit=_limit(new, after, self._ensemble.standstill.first_look(after)),
            trend=trend,
            leads_to_wait=is_wait,
            markers=markers,
            marked_for=station if markers or was_wait != is_wait else None,
        )


def _limit(agent: Agent, timing: Timing, standstill: float) -> Limit:
    """It may be too early, which only brings the general code in sooner."""
    if not timing.spans:
        return Limit(min(timing.overall.high, standstill))
    fixed = max((window.high for to, window in timing.exits.items() if to not in timing.spans), default=-math.inf)
    usual = max(timing.spans, key=lambda to: agent.exits[to].dwell.size)
    return Limit(min(fixed, standstill), min(timing.exits[usual].high, standstill), timing.spans[usual].high)
