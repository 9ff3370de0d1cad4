"""Keeps one group's place in its cycle while it is watched, and says when each check is due."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

from agent.mas import diagnosis
from agent.mas.agents import Agent, Passage, Vector
from agent.mas.analog import LevelWatch
from agent.mas.causes import Cause, Causes
from agent.mas.checks import Checks
from agent.mas.evidence import learn_from, witness
from agent.mas.model import Model
from agent.mas.naming import Namer
from agent.mas.population import Population
from agent.mas.recipes import TRIAL_VISITS
from agent.mas.recognising import limit_by_earlier_rounds, recognise, set_gross_limit, set_limits
from agent.mas.recovery import CLEAN_CHANGES, LONG_REST, SHORTEST_CYCLE
from agent.mas.settling import Change
from agent.mas.standstill import Standstill
from agent.mas.stay import Stay
from agent.mas.timing import NO_LIMIT, Timing, Tolerances, Window
from agent.mas.verdict import ALPHA_MAX, RECOGNITION, Verdict, alpha_of, judge, time_distance
from agent.mas.views import View
from agent.mas.wrong_signals import WrongSignals


class Judge:
    """The watching side of an ensemble. Its stay is one of the signals that are not set aside."""

    def __init__(self, population: Population, tolerances: Tolerances, analog: Mapping[str, float]) -> None:
        self.model = Model(population, tolerances)
        self.causes = Causes(population.signals)
        self.standstill = Standstill()
        self.level_watch = LevelWatch(tolerances)
        self.stay: Stay | None = None
        self.lost = False
        """The group is off its cycle, and no few wrong signals explain why."""
        self.changes_to_pick_up = 0
        """After manual operation: for this many more changes, being off the cycle is no fault."""
        self.machine_is_in_rare_branch: Callable[[], bool] = lambda: False
        self.namer = Namer(self.model, self.causes)
        self.causes.named = self.namer.named
        self._wrong = WrongSignals(self.model, self.causes, self.namer)
        self._checks = Checks(self.model, self.causes, self._wrong, self.level_watch)
        self.absences = self._checks.absences
        self._analog = analog
        self._values: Vector = ()
        self._last_edge = -math.inf

    @property
    def view(self) -> View:
        return self.model.view_of(self.model.recipe, self.causes.aside)

    @property
    def is_in_rare_branch(self) -> bool:
        agent = self.stay.agent if self.stay else None
        return agent is not None and agent.visits < TRIAL_VISITS and not self.model.is_usual(agent)

    @property
    def deadline(self) -> float:
        stay = self.stay
        if stay is None:
            return math.inf
        soonest = min(self._overrun_at(stay), self.level_watch.deadline, self.standstill.deadline)
        if not self.causes.standing:
            return soonest
        return min(soonest, self._rested_at(stay), self._caught_up_at(stay), self.namer.deadline)

    @property
    def is_in_routine(self) -> bool:
        """Nothing is wrong, unsure or being learned, and the stay is a known one whose beginning was seen."""
        stay, model = self.stay, self.model
        if stay is None or stay.agent is None or stay.previous is None or not self.causes.is_idle:
            return False
        is_unsure = self.lost or self.changes_to_pick_up or self.standstill.stop
        is_changing = model.earlier_recipe is not None or model.open_changes or model.trends.changed
        is_unusual = stay.faulty or stay.overrun or stay.accepted or stay.slack or stay.grade or not stay.is_timed_whole
        if is_unsure or is_changing or is_unusual or not stay.recognised:
            return False
        return stay.agent is self.view.population.normal(stay.previous, stay.current)

    def arrive(self, agent: Agent, entered: float, dwell_before: float, now: float) -> None:
        """Stand where steps of the routine have led, which were judged elsewhere."""
        situation = agent.previous, agent.current
        stay = Stay(*situation, entered, agent=agent, whole=situation)
        self._values = agent.current
        self.standstill.end(now)
        self._enter(stay, now)
        stay.timing = stay.timing.after(dwell_before)

    def note_changes(self, last: float, missed: dict[int, int]) -> None:
        """Of those that were judged elsewhere: when the last one was, and which pulses they have missed."""
        self._last_edge = last
        self.absences.counts = missed

    def retire(self) -> None:
        """Break its one cycle of references, so that it is freed without the garbage collector."""
        self.causes.named = lambda anomaly: anomaly

    def lose_track(self, now: float) -> None:
        self.stay = None
        self.causes.lose_time()
        self.standstill.pause(now)
        self.level_watch.enter(None, now, self._analog)

    def pick_up_afresh(self, now: float) -> None:
        """The machine has left automatic, and may come back to it anywhere."""
        self.standstill.end(now)
        cycle = self.model.cycle_length
        self.changes_to_pick_up = cycle + CLEAN_CHANGES if cycle > SHORTEST_CYCLE else 0

    def copy_place(self, other: "Judge") -> None:
        """Stand where the judge of a copy of these agents stands."""
        self.model.recipe, self.lost = other.model.recipe, other.lost
        self._values, self._last_edge = other._values, other._last_edge
        own = dict(zip(other.causes.standing, self.causes.standing, strict=True))
        if (stay := other.stay) is not None:
            level_causes = [own[cause] for cause in stay.level_causes if cause in own]
            self.stay = replace(stay, late_for=stay.late_for and own.get(stay.late_for), level_causes=level_causes)

    def pick_up_here(self) -> None:
        """Go on from the present signals, because the causes that stood are gone."""
        self.lost = False
        self._take_back(Passage(None, self._values, self._values), self._last_edge, self._last_edge)
        if self.stay is not None and self.stay.agent is None:
            self.pick_up_afresh(self._last_edge)
            self._set_limits(self.stay, self._last_edge)

    def change_recipe(self, recipe: str, earlier: str | None, now: float) -> None:
        self.model.change_recipe(recipe, earlier)
        if (stay := self.stay) is not None and not stay.accepted:
            self._look_up_again(stay, now)
            stay.is_timed_whole = False

    def recognise(self, previous: Vector | None, vector: Vector, entered: float, change: Change) -> Stay:
        """The stay that these signals would begin. It is the present one if only signals set aside have changed."""
        view, old = self.view, self.stay
        current = view.hide(vector)
        if old is not None and current == old.current:
            return Stay(old.previous, current, entered)
        new = Stay(old.current if old else None, current, entered, whole=(previous, vector))
        recognise(new, old, view, change.last_edge - change.began)
        if new.first_skipped is not None and old is not None and old.late_for is not None:
            new.agent, new.first_skipped, new.recognised = None, None, False  # what was overdue never came
        return new

    def take(self, new: Stay, passage: Passage, change: Change, now: float) -> None:
        """`passage` has all the signals; `new` is what `recognise` made of it."""
        old, involved = self.stay, list[Cause]()
        self._values, self._last_edge = passage.after, new.entered
        if old is None:
            self._begin(new, now)
        elif new.current == old.current:
            self._pulse(old, passage, change.began - old.entered, now)
        else:
            if change.given_grace or (new.agent is not None and new.agent.previous != old.current):
                new.slack = change.last_edge - change.began + self.model.tolerances.resolution
            involved = self._move(old, new, passage, now)
        went_on = old is not None and self.stay is not old and self.stay is not None and self.stay.agent is not None
        if self._checks.missed_pulse(old if went_on else None, self.stay, passage, now) and self.stay is not None:
            self._look_up_again(self.stay, now)
        if self.causes.standing:
            witness(self.model, self.causes, old, self.stay, passage)
            self.namer.follow(passage, new.entered, now, went_on=went_on)
        if aside := self.causes.aside:
            self._wrong.review(passage, now, went_on=went_on)
            if self.causes.aside != aside:
                self._take_back(passage, new.entered, now)
        if went_on and not self.causes.is_idle:
            self.causes.count_change(now, self.model.cycle_length, involved)

    def act(self, now: float) -> None:
        stay = self.stay
        if stay is None:
            return
        if self._overrun_at(stay) <= now:
            self._checks.overrun(stay, now, lost=self.lost)
        elif self.namer.deadline <= now:
            self.namer.act(now)
        elif self.level_watch.deadline <= now:
            self._checks.level(stay, now)
        elif self.standstill.deadline <= now:
            self.standstill.act(stay, self.view, now)
        elif self._caught_up_at(stay) <= now:
            self._wrong.take_back_at_rest(self._values)
            self._take_back(Passage(None, self._values, self._values), stay.entered, now)
        else:
            self.causes.end_rested(now, max(stay.entered, self._last_edge), self.view.timetable)

    def accept_present_stay(self) -> None:
        if (stay := self.stay) is None:
            return
        self._take_back(Passage(None, self._values, self._values), self._last_edge, self._last_edge)
        self.lost = False
        if (stay := self.stay) is not None:
            stay.accepted, stay.recognised, stay.timing, stay.late_for = True, True, NO_LIMIT, None
            self.level_watch.enter(None, stay.entered, self._analog)
            self.standstill.enter(stay, self._last_edge)

    def verdict(self, now: float) -> Verdict | None:
        """While causes stand that are all like named faults, an abnormal S is that of their vote."""
        verdict = self._own_verdict(now)
        if verdict is None or verdict.s or not self.causes.standing:
            return verdict
        votes = [cause.episode.named.likeness for cause in self.causes.standing]
        s = min(vote.s if vote else 0.0 for vote in votes)
        alpha = min(vote.alpha if vote else 0.0 for vote in votes)
        return Verdict(s, max(alpha, verdict.alpha))

    def _own_verdict(self, now: float) -> Verdict | None:
        stay, population = self.stay, self.view.population
        if stay is None:
            return None
        if self.causes.aside:
            previous, current = stay.whole if stay.whole[1] == self._values else (stay.whole[1], self._values)
            return judge(self.model.population, previous or current, current)._replace(s=0.0)
        if stay.accepted or (self.changes_to_pick_up and not stay.faulty):
            return Verdict(1.0, ALPHA_MAX)
        elapsed = now - stay.entered - stay.slack - stay.allowance
        lateness = time_distance(stay.timing.overall, max(elapsed, 0.0))
        if stay.agent is not None:
            verdict = judge(population, stay.agent.previous, stay.current, lateness)
        elif stay.recognised:
            verdict = Verdict(float(alpha_of(lateness) >= RECOGNITION), alpha_of(lateness))
        else:
            verdict = judge(population, *stay.situation)
        return verdict._replace(s=0.0) if stay.faulty and self.causes.standing else verdict

    # Deadlines

    def _overrun_at(self, stay: Stay) -> float:
        if stay.overrun:
            return math.inf
        return stay.entered + math.ldexp(stay.timing.overall.high + stay.slack + stay.allowance, stay.grade)

    def _is_at_rest(self, stay: Stay) -> bool:
        """At a wait of the cycle; being merely unlimited off the cycle does not count."""
        if not stay.recognised or not stay.timing.is_wait:
            return False
        return stay.accepted or stay.agent is not None or self.view.timetable.of_vector(stay.current).is_wait

    def _rested_at(self, stay: Stay) -> float:
        if not self._is_at_rest(stay):
            return math.inf
        return self.causes.rested_at(max(stay.entered, self._last_edge), self.view.timetable)

    def _caught_up_at(self, stay: Stay) -> float:
        if self.causes.aside and self._is_at_rest(stay) and self._wrong.right_at_rest(self._values):
            return self._last_edge + LONG_REST
        return math.inf

    # Changes

    def _begin(self, stay: Stay, now: float) -> None:
        if not stay.recognised and not self.changes_to_pick_up:
            self.lost = self._checks.strange_start(stay, self._values, now, lost=self.lost)
            if not self.lost:
                self._look_up_again(stay, now)
        self._enter(stay, now)

    def _pulse(self, stay: Stay, passage: Passage, elapsed: float, now: float) -> None:
        if not passage.pulses or self.lost or self.changes_to_pick_up:
            return
        # A rare branch has pulses that its few learned passes never showed, of signals that seem never to change.
        if self.view.population.changes or not self.machine_is_in_rare_branch():
            self._checks.pulses_in_stay(stay, passage, elapsed, now)

    def _move(self, old: Stay, new: Stay, passage: Passage, now: float) -> list[Cause]:
        """Returns the causes that had a part in it."""
        model, involved = self.model, list[Cause]()
        was_on_cycle = not self.lost and not self.changes_to_pick_up
        left_a_wait = self._is_at_rest(old)
        if self.causes.aside and old.agent is not None and new.agent is not None:
            self._wrong.time_step(self.view, old.agent, new.entered - old.entered)
        # Once the order differs, the forms that sampling gives the new steps are learned too.
        is_stand_in = new.agent is not None and new.agent.previous != old.current and bool(model.new_steps)
        if (is_stand_in or not new.recognised) and self.is_new_step(new):
            model.learn_new_step(passage)
            new.first_skipped = None
            self._look_up_again(new, now)
        elif not new.recognised and not self.changes_to_pick_up:
            new = self._deviate(old, new, now, involved)
        elif new.recognised and was_on_cycle:
            self._checks.step(old, new, passage, now, involved)
        if old.faulty:
            involved += filter(None, (old.late_for, *old.level_causes))

        if new is not old:
            if new.agent is not None:
                self.lost = False
            if self.changes_to_pick_up:
                begins_a_cycle = left_a_wait and new.agent is not None and model.is_usual(new.agent)
                self.changes_to_pick_up = 0 if begins_a_cycle else self.changes_to_pick_up - 1
            if old.accepted and not new.faulty and not self.causes.aside:
                model.book.learn(model.recipe, passage)
                self._look_up_again(new, now)
            elif was_on_cycle:
                learn_from(model, self.causes, old, new, passage)
            model.count_change(left_a_wait=left_a_wait)
            self._enter(new, now)
            if not (old.faulty or new.faulty or old.slack or new.slack) and old.agent and old.is_timed_whole:
                new.timing = new.timing.after(new.entered - old.entered)
        return involved

    def _enter(self, stay: Stay, now: float) -> None:
        self.stay = stay
        self._set_limits(stay, now)
        self.standstill.enter(stay, now)

    def _set_limits(self, stay: Stay, now: float) -> None:
        view = self.view
        set_limits(stay, self.model, view)
        if view.aside and stay.agent is not None and (timeout := self._wrong.timeout_in(view, stay.agent)):
            longest = max(1.3 * timeout + self.model.tolerances.grace, stay.timing.overall.high)
            stay.timing, stay.is_timed_whole = Timing(Window(0.0, 0.0, timeout, longest)), False
        off_cycle = self.lost or self.changes_to_pick_up > 0
        if off_cycle:
            set_gross_limit(stay, view)
        if self.lost and not view.population.knows(stay.current):
            limit_by_earlier_rounds(stay, self.causes, self.model.tolerances)
        if self.level_watch.ranges:
            is_sure = not off_cycle and self.model.earlier_recipe is None
            self.level_watch.enter(stay.agent if is_sure else None, now, self._analog)

    def _look_up_again(self, stay: Stay, now: float) -> None:
        """The same stay, now that the recipe, the agents or the signals set aside are others."""
        view, (previous, current) = self.view, stay.whole
        stay.current = view.hide(current)
        stay.previous = None if previous is None else view.hide(previous)
        if stay.previous == stay.current:
            stay.previous = None
        stay.agent = None if stay.previous is None else view.population.normal(stay.previous, stay.current)
        stay.recognised = view.population.knows(stay.current)
        if stay is self.stay:
            self._set_limits(stay, now)
            if self.standstill.stop is None:
                self.standstill.enter(stay, now)

    def _take_back(self, passage: Passage, time: float, now: float) -> None:
        """Go on with signals that are no longer set aside."""
        stay, view = self.stay, self.view
        if stay is None:
            return
        if view.hide(stay.whole[1]) != view.hide(passage.after):
            # The signal's own change is a step of the cycle.
            stay = self.stay = Stay(None, (), time, whole=(passage.state, passage.after), is_timed_whole=False)
        self._look_up_again(stay, now)

    def is_new_step(self, new: Stay) -> bool:
        """A program differs from another by its commands. What a sensor does alone is a fault in any of them."""
        old = self.stay
        if old is None or not self.model.open_changes or self.causes.aside or self.lost or self.changes_to_pick_up:
            return False
        view, roles = self.view, self.model.tolerances.roles
        wrong = diagnosis.bystanders(view.population, old.current, new.current)
        if wrong and all(roles.shows_motion(view.population.signals[at]) for at in wrong):
            return False
        if old.agent is not None and old.agent.id in self.model.new_steps:
            return True
        behind = diagnosis.left_behind(view.timetable, old.current, new.current, new.entered - old.entered)
        if behind is not None:
            return any(roles.is_command(view.population.signals[at]) for at in behind.positions)
        return not all(map(roles.is_sensor, view.explain.differing(old.current, new.current)))

    def _deviate(self, old: Stay, new: Stay, now: float, involved: list[Cause]) -> Stay:
        """Find the way to go on after a change that was never learned. Returns the stay that holds now."""
        cause, self.lost, strayed = self._checks.deviation(old, new, self._values, now, lost=self.lost)
        involved.append(cause)
        stay = old if strayed else new
        stay.faulty = True
        self._look_up_again(stay, now)
        return stay
