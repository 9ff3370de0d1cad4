"""Follows one group of signals through its cycle, and learns or judges each stay."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from agent.mas.agents import Agent, Anomaly, Levels, Passage, Symptom, Vector
from agent.mas.analog import ENVELOPE_EVIDENCE, LevelWatch, joined
from agent.mas.explain import Explainer
from agent.mas.population import Population
from agent.mas.recovery import Recovery
from agent.mas.settling import Change
from agent.mas.shortcuts import Shortcuts
from agent.mas.timing import Timetable, Timing, Tolerances
from agent.mas.trend import Trends
from agent.mas.verdict import ALPHA_MAX, RECOGNITION, Verdict, alpha_of, judge, time_distance


@dataclass(slots=True)
class Stay:
    """The present situation. `previous` is None when its beginning was not seen."""

    previous: Vector | None
    current: Vector
    entered: float
    dwell_before: float | None = None
    levels: Levels | None = None
    agent: Agent | None = None
    timing: Timing = field(default_factory=Timing)
    first_skipped: Vector | None = None
    """Where the stay before really led, if brief stays on the way here went unseen."""
    slack: float = 0.0
    """Extra room, when the change into this stay was smeared over several samples."""
    allowance: float = 0.0
    recognised: bool = True
    faulty: bool = False
    overrun: bool = False
    accepted: bool = False

    @property
    def situation(self) -> tuple[Vector, Vector]:
        return self.current if self.previous is None else self.previous, self.current


class Ensemble:
    def __init__(self, population: Population, tolerances: Tolerances, analog: Mapping[str, float]) -> None:
        """`analog` is the machine's live view of its analog values."""
        self.population = population
        self.tolerances = tolerances
        self.learning = True
        self.recovery = Recovery()
        self.trends = Trends()
        self.explain = Explainer(population)
        self.level_watch = LevelWatch(tolerances)
        self.on_anomaly: Callable[[Anomaly], None] = lambda _: None
        self.on_strange_passage: Callable[[Passage], None] = lambda _: None
        self._analog = analog
        self._values: list[int | None] = [None] * len(population.signals)
        self._change: Change | None = None
        self._stay: Stay | None = None
        self._timetable = Timetable(population, tolerances)

    @property
    def signals(self) -> tuple[str, ...]:
        return self.population.signals

    @property
    def timetable(self) -> Timetable:
        if self._timetable.revision != self.population.revision or self._timetable.tolerances is not self.tolerances:
            self._timetable = Timetable(self.population, self.tolerances)
        return self._timetable

    @property
    def deadline(self) -> float:
        if self._change is not None:
            return self._change.complete_at
        return min(self._overrun_at(), self.level_watch.deadline, self._rested_at())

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
        self.level_watch.enter(None, now, self._analog)

    def act(self, now: float) -> None:
        """Do what the deadline was set for."""
        stay = self._stay
        if self._change is not None:
            self._complete(self._change, now)
        elif stay is not None and self._overrun_at() <= now:
            stay.overrun = True
            agents = [stay.agent] if stay.agent else list(self.population.holding(stay.current))
            self._report(stay, self.explain.overrun(now, *stay.situation, now - stay.entered, agents, stay.timing))
        elif stay is not None and self.level_watch.deadline <= now:
            self._report(stay, self.explain.level(now, *stay.situation, self.level_watch.take_due()))
        else:
            self.recovery.disturbed = False

    def set_learning(self, learning: bool, now: float) -> None:
        if learning == self.learning:
            return
        self._learn_unfinished(now)
        self.learning = learning
        self.recovery = Recovery()
        self.trends.forget()
        self.look_again(now)

    def look_again(self, now: float) -> None:
        """Take the present signals as a fresh start, because the agents or the mode have changed."""
        self._stay = self._change = None
        self.level_watch.enter(None, now, self._analog)
        if None not in self._values:
            self._change = Change(now, now, now + self.tolerances.settle)

    def accept_present_stay(self) -> None:
        """The operator calls this normal; its length is learned when it ends."""
        self.recovery = Recovery()
        stay = self._stay
        if stay is not None and (stay.faulty or stay.agent is None):
            stay.accepted, stay.recognised, stay.timing = True, True, Timing()
            self.level_watch.enter(None, stay.entered, self._analog)

    def verdict(self, now: float) -> Verdict | None:
        stay = self._stay
        if stay is None:
            return None
        if stay.accepted:
            return Verdict(1.0, ALPHA_MAX)
        elapsed = (self._change.began if self._change else now) - stay.entered - stay.slack - stay.allowance
        lateness = time_distance(stay.timing.overall, max(elapsed, 0.0))
        if stay.agent is not None:
            verdict = judge(self.population, stay.agent.previous, stay.current, lateness)
        elif stay.recognised:
            verdict = Verdict(float(alpha_of(lateness) >= RECOGNITION), alpha_of(lateness))
        else:
            verdict = judge(self.population, *stay.situation)
        return verdict._replace(s=0.0) if stay.faulty else verdict

    def _overrun_at(self) -> float:
        stay = self._stay
        if stay is None or stay.overrun:
            return math.inf
        return stay.entered + stay.timing.overall.high + stay.slack + stay.allowance

    def _rested_at(self) -> float:
        """A machine that has come to a normal rest is healthy again, though no further change says so."""
        stay, recovery = self._stay, self.recovery
        if not recovery.disturbed or recovery.recurring or stay is None or stay.faulty or not stay.timing.is_wait:
            return math.inf
        return stay.entered + 2 * self.timetable.typical_step

    def _learn_unfinished(self, now: float) -> None:
        stay = self._stay
        if stay is not None and (self.learning or stay.accepted):
            ended = self._change.began if self._change else now
            self.population.learn_unfinished(stay.previous, stay.current, ended - stay.entered)

    def _complete(self, change: Change, now: float) -> None:
        vector: Vector = tuple(self._values)  # type: ignore[arg-type]  # a change exists only while all are known
        old = self._stay
        entered = change.time(old.current, vector) if old else change.last_edge
        new = Stay(old.current if old else None, vector, entered, levels=change.levels)
        unchanged = old is not None and vector == old.current
        if not self.learning and not unchanged:
            self._recognise(new, change.last_edge - change.began)
            if not new.recognised and now < change.began + self.tolerances.grace:
                change.complete_at, change.given_grace = change.began + self.tolerances.grace, True
                return
        self._change = None
        pulses = change.pulses(self.signals)
        if old is None:
            self._begin(new, now)
        elif unchanged:
            if old.levels is not None and change.levels is not None:
                old.levels = joined(old.levels, change.levels)
            self._pulse(old, pulses, change.began - old.entered, now)
        else:
            if change.given_grace or (new.agent is not None and new.agent.previous != old.current):
                new.slack = change.last_edge - change.began + self.tolerances.resolution
            self._move(old, new, pulses, now)

    def _recognise(self, stay: Stay, smear: float) -> None:
        population, previous = self.population, stay.previous
        if previous is not None:
            stay.agent = population.normal(previous, stay.current)
            if stay.agent is not None:
                stay.recognised = not judge(population, previous, stay.current).abnormal(self.recovery.disturbed)
            elif population.faults_at(previous, stay.current, Symptom.UNKNOWN):
                stay.recognised = False
            else:
                self._find_stand_in(stay, previous, smear)
                # Coming back from signals that were already reported is no further fault.
                strayed = not population.knows(previous) or (self._stay is not None and self._stay.accepted)
                returning = strayed and population.knows(stay.current)
                stay.recognised = stay.agent is not None or returning
        else:
            stay.recognised = population.knows(stay.current)
        stay.timing = self.timetable.of(stay.agent) if stay.agent else self.timetable.of_vector(stay.current)
        stay.allowance = self.trends.allowance(stay.agent) if stay.agent else 0.0

    def _find_stand_in(self, stay: Stay, previous: Vector, smear: float) -> None:
        old, shortcuts = self._stay, self._shortcuts()
        if path := shortcuts.between(previous, stay.current, smear):
            stay.first_skipped = path[0].current
        elif old and old.previous and stay.entered - old.entered <= self.tolerances.grace:
            # The stay before was so short that it may have been the first part of this change.
            path = shortcuts.between(old.previous, stay.current, smear)
        stay.agent = path[-1] if path else None

    def _shortcuts(self) -> Shortcuts:
        return Shortcuts(self.population, self.timetable)

    def _begin(self, stay: Stay, now: float) -> None:
        self._stay = stay
        passage = Passage(None, stay.current, stay.current)
        if self.learning:
            self.population.learn(passage)
        elif not stay.recognised:
            self._report(stay, self.explain.unknown(now, *stay.situation))
            self.on_strange_passage(passage)

    def _pulse(self, stay: Stay, pulses: frozenset[str], elapsed: float, now: float) -> None:
        passage = Passage(None, stay.current, stay.current, pulses=pulses)
        if self.learning:
            self.population.learn(passage)
        elif strange := self._shortcuts().strange_in_stay(stay.current, elapsed, pulses):
            self._report(None, self.explain.pulse(now, *stay.situation, strange))
            self.on_strange_passage(passage)
            if stay.timing.is_wait:
                stay.previous, stay.entered = None, now  # the rest that clears the alarm counts from here

    def _move(self, old: Stay, new: Stay, pulses: frozenset[str], now: float) -> None:
        dwell = None if old.previous is None else new.entered - old.entered
        span = None if dwell is None or old.dwell_before is None else dwell + old.dwell_before
        passage = Passage(old.previous, old.current, new.current, dwell, span, pulses, old.levels or {})
        if dwell is None:
            self._learn_unfinished(new.entered)
        self._stay = new
        if self.learning:
            self.population.learn(passage)
            new.dwell_before = dwell
            return

        if not new.recognised:
            self._report(new, self.explain.unknown(now, *new.situation))
        else:
            self._judge_stay(old, new, passage, now)
            if pulses and (strange := self._shortcuts().strange_in_change(*new.situation, pulses)):
                self._report(old, self.explain.pulse(now, *new.situation, strange))
        if old.accepted and not new.faulty:
            self.population.learn(passage)
        elif old.faulty or new.faulty or new.agent is None:
            self.on_strange_passage(passage)
        else:
            self.recovery.count_clean_change()
            self._learn_while_watching(old, passage)
            if not old.slack and not new.slack:
                new.dwell_before = dwell
                new.timing = new.timing.after(dwell)
        if self.level_watch.ranges:
            self.level_watch.enter(new.agent, now, self._analog)

    def _judge_stay(self, stay: Stay, new: Stay, passage: Passage, now: float) -> None:
        agent, dwell, after = stay.agent, passage.dwell, new.first_skipped or new.current
        if agent is None or dwell is None or stay.accepted:
            return
        window = stay.timing.exits.get(after)
        if window is None and not stay.timing.is_wait:
            window = self.timetable.of_siblings(agent, after)
        if window is not None:
            slack = stay.slack + new.slack
            if not stay.overrun and not window.low - slack <= dwell <= window.high + slack + stay.allowance:
                self._report(stay, self.explain.mistimed(now, *stay.situation, new.current, dwell, window))
            learned = agent.exits.get(after)
            if learned is not None and self.timetable.is_steady(learned.dwell):
                self.trends.observe((agent.id, after), dwell, learned.dwell, self.tolerances.resolution)
        if not stay.faulty and (excursion := self.level_watch.check_means(agent, passage.levels)):
            self._report(stay, self.explain.level(now, *stay.situation, excursion))

    def _learn_while_watching(self, stay: Stay, passage: Passage) -> None:
        """Healthy visits fill in what cannot be judged yet: a dwell to be retimed, or a thin envelope."""
        agent = stay.agent and self.population.agents.get(stay.agent.id)
        if agent is None:
            return
        if agent.visits_to_retime:
            self.population.learn_stay(passage)
        elif passage.levels:
            known = {name for name, envelope in agent.envelopes.items() if envelope.means.size >= ENVELOPE_EVIDENCE}
            self.population.learn_levels(agent.id, {n: level for n, level in passage.levels.items() if n not in known})

    def _report(self, stay: Stay | None, anomaly: Anomaly) -> None:
        if stay is not None:
            stay.faulty = True
        self.recovery.disturb(anomaly, self.timetable.cycle_length)
        self.on_anomaly(anomaly)
