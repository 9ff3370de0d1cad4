"""Follows one group of signals from change to change, and has each stay learned or judged."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from agent.mas.agents import Agent, Levels, Passage, Vector
from agent.mas.analog import joined
from agent.mas.explain import Explainer
from agent.mas.judge import Judge
from agent.mas.population import Population
from agent.mas.recipes import NO_RECIPE
from agent.mas.settling import Change
from agent.mas.stay import Stay
from agent.mas.timing import Timetable, Tolerances
from agent.mas.verdict import Verdict


class Place(NamedTuple):
    """Where a group stands in its routine."""

    agent: Agent
    entered: float
    dwell_before: float
    """NaN if it does not narrow the stay's limits."""
    edges: Mapping[int, float]
    """The time of each edge of the change that is under way."""


class Ensemble:
    """One group of signals that move together, with the agents that know its cycle."""

    def __init__(self, population: Population, tolerances: Tolerances, analog: Mapping[str, float]) -> None:
        """`analog` is the machine's live view of its analog values."""
        self.population = population
        self.learning = True
        self.judge = judge = Judge(population, tolerances, analog)
        self.causes, self.recipes, self.standstill = judge.causes, judge.model.book, judge.standstill
        self.trends, self.level_watch = judge.model.trends, judge.level_watch
        self.learn: Callable[[float, Passage], None] = lambda _, passage: population.learn(passage)
        """Takes each passage while learning, with the time at which it ended."""
        self.learn_unfinished: Callable[[Vector | None, Vector, float], None] = population.learn_unfinished
        self._values: list[int | None] = [None] * len(population.signals)
        self._change: Change | None = None
        self._stay: Stay | None = None

    @property
    def signals(self) -> tuple[str, ...]:
        return self.population.signals

    @property
    def tolerances(self) -> Tolerances:
        return self.judge.model.tolerances

    @tolerances.setter
    def tolerances(self, tolerances: Tolerances) -> None:
        self.judge.model.tolerances = self.level_watch.tolerances = tolerances

    @property
    def timetable(self) -> Timetable:
        """The limits over all recipes together."""
        return self.judge.model.view_of(NO_RECIPE).timetable

    @property
    def explain(self) -> Explainer:
        return self.judge.model.view_of(NO_RECIPE).explain

    @property
    def deadline(self) -> float:
        return self.judge.deadline if self._change is None else self._change.complete_at

    @property
    def is_changing(self) -> bool:
        return self._change is not None

    @property
    def routine_place(self) -> Place | None:
        """None if there is more to know than that."""
        own, stay, change = self._stay, self.judge.stay, self._change
        if self.learning or own is None or stay is None or stay.agent is None or not self.judge.is_in_routine:
            return None
        if (own.previous, own.current, own.entered) != (stay.previous, stay.current, stay.entered):
            return None
        if change is not None and (change.given_grace or change.pulses(self.signals)):
            return None
        timing, edges = self.judge.view.timetable.of(stay.agent), change.first_edges if change else {}
        if stay.timing == timing:
            return Place(stay.agent, stay.entered, math.nan, edges)
        if own.dwell_before is not None and stay.timing == timing.after(own.dwell_before):
            return Place(stay.agent, stay.entered, own.dwell_before, edges)
        return None

    def arrive(self, agent: Agent, entered: float, dwell_before: float, now: float) -> None:
        """Stand where steps of the routine have led, which were judged elsewhere."""
        self._stay = Stay(agent.previous, agent.current, entered, dwell_before)
        self.judge.arrive(agent, entered, dwell_before, now)

    def half_of_a_known_change(self) -> list[str]:
        """The signals of the change that is under way, if only further edges could make it a learned one."""
        stay = self._stay
        if self.learning or stay is None:
            return []
        moved = [at for at, value in enumerate(self._values) if value != stay.current[at]]
        ahead = [list(agent.current) for agent in self.population.following(stay.current)]
        is_half = self._values not in ahead and any(all(each[at] == self._values[at] for at in moved) for each in ahead)
        return [self.signals[at] for at in moved] if is_half else []

    def drop_change(self) -> None:
        """Go back to the values of the present stay."""
        if self._stay is not None:
            self._values, self._change = list(self._stay.current), None

    def set(self, position: int, time: float, value: int | None) -> None:
        """Take one signal's new value; None means that it is unusable."""
        self._values[position] = value
        if value is None:
            self.lose_track(time)
        elif self._stay is not None or None not in self._values:
            self._change = self._change or Change(time)
            self._change.add_edge(position, time, self.tolerances.settle)

    def add_levels(self, levels: Levels) -> None:
        holder = self._change or self._stay
        if holder is not None:
            holder.levels = levels if holder.levels is None else joined(holder.levels, levels)

    def lose_track(self, now: float) -> None:
        self._learn_unfinished(now)
        self._stay = self._change = None
        self.judge.lose_track(now)

    def act(self, now: float) -> None:
        """Do what the deadline was set for."""
        if self._change is None:
            self.judge.act(now)
        else:
            self._complete(self._change, now)

    def set_learning(self, learning: bool, now: float) -> None:
        if learning == self.learning:
            return
        self._learn_unfinished(now)
        self.learning = learning
        self.causes.drop_all()
        self.standstill.end(now)
        self.trends.forget()
        self.look_again(now)

    def look_again(self, now: float) -> None:
        """Take the present signals as a fresh start, because the agents or the mode have changed."""
        self._stay = self._change = None
        self.judge.lose_track(now)
        if None not in self._values:
            self._change = Change(now, now, now + self.tolerances.settle)

    def accept_present_stay(self) -> None:
        """The operator calls this normal; its length is learned when it ends."""
        self.judge.accept_present_stay()

    def verdict(self, now: float) -> Verdict | None:
        return self.judge.verdict(self.unchanged_until(now))

    def unchanged_until(self, now: float) -> float:
        """The present stay has lasted at least until then. A change that has begun may yet end it."""
        return self._change.began if self._change else now

    def _learn_unfinished(self, now: float) -> None:
        stay = self._stay
        if stay is not None and self.learning:
            self.learn_unfinished(stay.previous, stay.current, self.unchanged_until(now) - stay.entered)

    def _complete(self, change: Change, now: float) -> None:
        vector: Vector = tuple(self._values)  # type: ignore[arg-type]  # a change exists only while all are known
        old = self._stay
        entered = change.time(old.current, vector) if old else change.last_edge
        judged = None
        if not self.learning:
            judged = self.judge.recognise(old.current if old else None, vector, entered, change)
            grace_ends = change.began + self.tolerances.grace
            # With no learned change there is none to complete into, so an emergency stop is told before its effects.
            may_complete = not judged.recognised and now < grace_ends and self.population.changes > 0
            if may_complete and not self.judge.is_new_step(judged):
                change.complete_at, change.given_grace = grace_ends, True
                return
        self._change = None
        passage = self._pass_on(old, vector, entered, change)
        if judged is None:
            self.learn(entered, passage)
        else:
            self.judge.take(judged, passage, change, now)

    def _pass_on(self, old: Stay | None, vector: Vector, entered: float, change: Change) -> Passage:
        """End the stay, unless the change was only a pulse, and begin the next."""
        if old is None:
            self._stay = Stay(None, vector, entered, levels=change.levels)
            return Passage(None, vector, vector)
        pulses = change.pulses(self.signals)
        if vector == old.current:
            if old.levels is not None and change.levels is not None:
                old.levels = joined(old.levels, change.levels)
            return Passage(None, vector, vector, pulses=pulses)
        dwell = None if old.previous is None else entered - old.entered
        span = None if dwell is None or old.dwell_before is None else dwell + old.dwell_before
        if dwell is None:
            self._learn_unfinished(entered)
        self._stay = Stay(old.current, vector, entered, dwell, change.levels)
        first = change.first(self.signals)
        return Passage(old.previous, old.current, vector, dwell, span, pulses, old.levels or {}, first)
