"""Tells, for one group that makes the cycle, when it runs, waits, is stopped or is held up by a fault."""

import math
from collections.abc import Sequence

from agent.mas.agents import Vector
from agent.mas.causes import Cause
from agent.mas.downtime.cycles import CycleCounter
from agent.mas.downtime.ledger import Mark, Phase, RecipeChange
from agent.mas.downtime.tally import Loss, State
from agent.mas.ensemble import Ensemble
from agent.mas.standstill import usual_and_limit
from agent.mas.stay import Stay
from agent.mas.views import View

_ROUTINE_STATES = {False: State.RUNNING, True: State.WAITING}
"""By whether the stay is a wait."""
_ALWAYS_USUAL = 10.0
_LONG = 3
"""A wait that lasts so many times as long as nearly all do is lost time, though it is no stop yet."""


def _name_of(cause: Cause) -> str:
    first = cause.episode.cause
    return str(first.details.get("fault") or first.lead)


class Station:
    """Marks each stay as running or waiting when it begins, and marks it anew once it turns out to be lost time."""

    def __init__(self, number: int, ensemble: Ensemble, marks: list[Mark], side_causes: Sequence[Cause]) -> None:
        """`side_causes` is a live view of what stands in the groups that are no stations, such as a door."""
        self.ensemble = ensemble
        self.counter = CycleCounter(ensemble.population) if number == 0 else None
        self._number = number
        self._judge = ensemble.judge
        self._marks = marks
        self._side_causes = side_causes
        self._cycle_seconds = ensemble.judge.model.cycle_length * ensemble.timetable.typical_step
        self._usual_waits: dict[Vector, float] = {}
        self._view: View | None = None
        """The one that the usual waits are from."""
        self._recipe: str | None = None
        self._state = State.WAITING
        self._marked_at = 0.0
        self._loss: Loss | None = None
        self._stay: Stay | None = None
        self._since = 0.0
        """From when on the present stay can still turn out to be lost."""
        self._is_wait = False
        self._is_astray = False
        """The present stay is no part of the learned cycle."""
        self._stopped_for: str | None = None
        self._upset: Cause | None = None
        """What is to blame if the present wait lasts too long."""
        self._undecided: Cause | None = None
        """The cause of the present loss, while its name may still change."""

    def look(self, now: float) -> None:
        """After each thing that its judge has done."""
        judge = self._judge
        if self._undecided is not None:
            self._follow_name(self._undecided)
        if judge.stay is not self._stay:
            self._move(judge.stay, now)
        stop = judge.standstill.stop
        if stop is not None:
            self._stopped_for = stop.suspects[0]
        if stop or judge.causes.standing or self._side_causes or self._upset:
            self._follow_upsets(now)
            self._assess(now)

    def decided_until(self, now: float) -> float:
        now = self.ensemble.unchanged_until(now)
        if self._stay is None:
            return now
        self._assess(now)
        if self._undecided is not None:
            return min(self._marked_at, now)
        return now if self._loss is not None else min(self._since, now)

    def mark_unseen(self, now: float) -> None:
        self._mark(now, State.UNSEEN)

    def is_in_routine(self, *, is_wait: bool) -> bool:
        """Whether it has marked its judge's stay as just that, and has nothing to decide."""
        stay = self._stay
        if stay is None or stay is not self._judge.stay or self._since != stay.entered or self._is_astray:
            return False
        if self._loss or self._upset or self._undecided or self._stopped_for is not None:
            return False
        knows_recipe = self.counter is None or self._recipe == self._judge.model.recipe
        return knows_recipe and self._is_wait == is_wait and self._state is _ROUTINE_STATES[is_wait]

    def long_wait(self, state: Vector) -> float:
        """The seconds beyond which a wait with these values is lost time."""
        return _LONG * self._usual_wait(state)

    def pass_routinely(self, time: float, markers: tuple[int, ...], is_wait: bool) -> None:
        """A step that was judged elsewhere. Those that neither count nor begin or end a wait may be left out."""
        if markers and self.counter is not None and (ended := self.counter.follow(markers, time)):
            self._marks.append(ended)
        if is_wait != self._is_wait:
            self._is_wait = is_wait
            self._state = state = _ROUTINE_STATES[is_wait]
            self._marked_at = time
            self._marks.append(Phase(time, self._number, state))

    def arrive(self) -> None:
        """Those steps have led to its judge's present stay."""
        self._stay = self._judge.stay
        self._since = self._stay.entered if self._stay else self._since

    def _move(self, stay: Stay | None, now: float) -> None:
        old = self._stay
        time = now if stay is None else max(stay.entered, self._since if old else -math.inf)
        if old is not None and (old.faulty or time - self._since > _ALWAYS_USUAL):
            self._assess(time)
            self._note_long_wait(old, time)
        self._stay = stay
        self._since = time
        self._stopped_for = self._upset = None
        if stay is None:
            self.mark_unseen(time)
            return
        if self.counter is not None:
            self._count(self.counter, stay, time)
        self._is_astray = self._judge.lost or (stay.faulty and not stay.recognised)
        self._is_wait = self._looks_like_a_wait(stay) if self._is_astray else stay.timing.is_wait
        state = _ROUTINE_STATES[self._is_wait]
        if self._is_astray and self._first_upset() in self._side_causes:
            self._mark_fault(time, stay)
        elif state is not self._state or self._loss is not None:
            self._mark(time, state)

    def _looks_like_a_wait(self, stay: Stay) -> bool:
        """A changed program comes to rest in the old place, though by another way."""
        view = self._judge.view
        agents = view.population.holding(stay.current)
        return any(each.fault is None and view.timetable.of(each).is_wait for each in agents)

    def _count(self, counter: CycleCounter, stay: Stay, time: float) -> None:
        if stay.previous is not None and (
            ended := counter.follow(counter.markers_in(stay.previous, stay.current), time)
        ):
            self._marks.append(ended)
        if (key := self._judge.model.recipe) != self._recipe:
            self._recipe = key
            recipe = self.ensemble.recipes.recipes.get(key)
            self._marks.append(RecipeChange(time, recipe.label if recipe else ""))
            counter.began = None

    def _assess(self, now: float) -> None:
        """Its outcome does not depend on how often it is called."""
        stay = self._stay
        if stay is None or self._loss is not None:
            return
        if stay.late_for is not None:
            due = stay.entered + (stay.agent.usual_dwell.mean if stay.agent else 0.0)
            if due < now:
                self._mark_fault(max(due, self._since), stay)
        elif self._is_astray and not self._is_wait:
            # As long as it keeps moving, as with a changed program, nothing is holding it up.
            if now - self._since > self._usual_wait(stay.current) or self._first_upset() in self._side_causes:
                self._mark_fault(self._since, stay)
        elif self._upset is not None:
            if now - self._since > self._usual_wait(stay.current, at_least=0.0):
                self._mark(max(self._since, self._upset.episode.cause.time), State.FAULT, _name_of(self._upset))
        elif self._stopped_for is not None and (self._since <= stay.entered or self._is_long(stay, now)):
            self._mark(self._since, State.STOPPED, self._stopped_for)

    def _follow_upsets(self, now: float) -> None:
        stay = self._stay
        if self._upset is not None and not self._upset.episode.active:
            self._assess(now)
            self._upset = None
            if self._loss is not None:
                self._since = now
                self._mark(now, State.WAITING)
        if self._state is State.FAULT:
            self._blame_what_came_with_it(now)
        elif stay is not None and self._is_wait and self._upset is None and self._loss is None:
            upset = self._first_upset()
            # A door that is opened on a machine that has long been waiting has not stopped it.
            if upset is not None and upset.episode.cause.time <= stay.entered + self.long_wait(stay.current):
                self._upset = upset

    def _blame_what_came_with_it(self, now: float) -> None:
        """An emergency stop can be told a moment after its effects."""
        upset = self._first_upset()
        is_prompt = now - self._marked_at <= 2 * self.ensemble.tolerances.grace
        if is_prompt and upset and upset in self._side_causes and self._loss != Loss(State.FAULT, _name_of(upset)):
            self._mark(now, State.FAULT, _name_of(upset))

    def _first_upset(self) -> Cause | None:
        """What has just gone wrong, and can keep the program from going on. A switch that is long dead does not."""
        earliest = self._since - self._cycle_seconds
        # The station's own signals go wrong because of an emergency stop, and not the other way round.
        for causes in (self._side_causes, self._judge.causes.standing):
            upsets = (each for each in causes if each.episode.wrong or each.episode.off_cycle)
            if recent := [each for each in upsets if each.episode.cause.time >= earliest]:
                return min(recent, key=lambda each: each.episode.cause.time)
        return None

    def _mark_fault(self, time: float, stay: Stay) -> None:
        """One wrong step leads to the next, so the cause stays the same until the station is back in its cycle."""
        if self._state is State.FAULT:
            return
        cause = self._first_upset() or stay.late_for or self._judge.causes.answering_for_order()
        self._mark(time, State.FAULT, _name_of(cause) if cause else self.ensemble.signals[0])
        if cause is not None and cause.is_undecided and self.ensemble.population.faults:
            self._undecided = cause

    def _follow_name(self, cause: Cause) -> None:
        """What began like a named jam may turn out to be a slow stroke."""
        if self._loss != Loss(State.FAULT, _name_of(cause)):
            self._mark(self._marked_at, State.FAULT, _name_of(cause))
        self._undecided = cause if cause.is_undecided else None

    def _note_long_wait(self, stay: Stay, now: float) -> None:
        agent = stay.agent
        if self._is_wait and self._loss is None and agent is not None and agent.exits and self._is_long(stay, now):
            _, suspects = self._judge.view.explain.awaited(agent.previous, agent.current, agent.usual_next)
            self._mark(self._since, State.WAITING, suspects[0])

    def _is_long(self, stay: Stay, now: float) -> bool:
        return now - self._since > self.long_wait(stay.current)

    def _usual_wait(self, state: Vector, at_least: float = _ALWAYS_USUAL) -> float:
        if (view := self._judge.view) is not self._view:
            self._view, self._usual_waits = view, {}
        if state not in self._usual_waits:
            agents = [each for each in view.population.holding(state) if each.exits]
            if not agents:
                return _ALWAYS_USUAL
            self._usual_waits[state] = usual_and_limit(agents)[0]
        return max(self._usual_waits[state], at_least)

    def _mark(self, time: float, state: State, cause: str | None = None) -> None:
        self._state = state
        self._marked_at = time
        self._undecided = None
        self._loss = None if cause is None else Loss(state, cause)
        self._marks.append(Phase(time, self._number, state, self._loss))
        if self.counter is not None and (cause is not None or state is State.UNSEEN):
            self.counter.began = None
