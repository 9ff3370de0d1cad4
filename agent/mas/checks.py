"""Holds the stays and changes of one group against what was learned, and hands every finding to the group's causes."""

from dataclasses import replace
from typing import NamedTuple

from agent.mas import diagnosis
from agent.mas.absence import Absences
from agent.mas.agents import Agent, Anomaly, Passage, Vector, positions
from agent.mas.analog import LevelWatch
from agent.mas.causes import Cause, Causes
from agent.mas.model import Model
from agent.mas.recognising import agent_in, exit_window
from agent.mas.shortcuts import Shortcuts
from agent.mas.signature import Course, Overdue
from agent.mas.stay import Stay
from agent.mas.timing import Window
from agent.mas.views import View
from agent.mas.wrong_signals import WrongSignals


class Deviation(NamedTuple):
    """What a change that was never learned turns out to be."""

    cause: Cause
    lost: bool
    """The group is off its cycle now."""
    strayed: bool
    """The signals that changed are wrong themselves, so the stay before goes on."""


class Checks:
    """Finds what is wrong in one group. Where it takes `lost`, that says whether the group is off its cycle."""

    def __init__(self, model: Model, causes: Causes, wrong: WrongSignals, level_watch: LevelWatch) -> None:
        self._model = model
        self._causes = causes
        self._wrong = wrong
        self._level_watch = level_watch
        self.absences = Absences()

    @property
    def _view(self) -> View:
        return self._model.view_of(self._model.recipe, self._causes.aside)

    def overrun(self, stay: Stay, now: float, *, lost: bool) -> None:
        view = self._view
        agents = [stay.agent] if stay.agent else stay.like or list(view.population.holding(stay.current))
        stay.overrun = True
        if not any(agent.exits for agent in agents):
            return
        anomaly = view.explain.overrun(now, *stay.situation, now - stay.entered, agents, stay.timing)
        # A signal that went wrong in this very stay may well be what holds the machine up.
        follows = self._program_strayed(lost) or (stay.faulty and bool(self._wrong.unproven))
        stay.late_for = self._report(
            stay, replace(anomaly, grade=stay.grade), by_program=follows, continues=stay.late_for
        )
        is_unseen = not self._visible(frozenset([anomaly.lead]))
        stay.late_for.overdue = Overdue(anomaly.lead, stay.entered, anomaly.longest, is_unseen)
        if stay.late_for.thinned:
            # So far it only repeats a slow step that is known. If it goes on, it is a jam.
            stay.overrun, stay.grade = False, stay.grade + 1

    def level(self, stay: Stay, now: float) -> None:
        anomaly = self._view.explain.level(now, *stay.situation, self._level_watch.take_due())
        stay.level_causes.append(self._report(stay, anomaly))

    def strange_start(self, stay: Stay, values: Vector, now: float, *, lost: bool) -> bool:
        """The group is found in a situation that was never learned. Returns whether it is off its cycle."""
        view = self._view
        wrong = diagnosis.out_of_place(view.population, stay.current, view.aside)
        lost = lost or not wrong
        cause = self._report(stay, view.explain.unknown(now, *stay.situation), by_program=lost, lost=lost)
        if not lost:
            self._wrong.set_aside(cause, wrong, values, strayed=True)
        return lost

    def pulses_in_stay(self, stay: Stay, passage: Passage, elapsed: float, now: float) -> None:
        view = self._view
        if pulses := self._visible(passage.pulses):
            shortcuts = Shortcuts(view.population, view.timetable)
            if strange := shortcuts.strange_in_stay(stay.current, elapsed, pulses):
                self._causes.witness(self._report(None, view.explain.pulse(now, *stay.situation, strange)), passage)

    def missed_pulse(self, left: Stay | None, stay: Stay | None, passage: Passage, now: float) -> bool:
        """`left` is the stay that has ended with a step of the cycle. Returns whether a pulse is now set aside."""
        absences = self.absences
        pulse = absences.leave(self._view.timetable, left.agent) if left and left.agent else None
        if absences.counts:
            signals = self._model.population.signals
            absences.came([*positions(passage.state, passage.after), *map(signals.index, passage.pulses)])
        if pulse is None or pulse.position not in absences.counts or stay is None:
            return False
        absences.came([pulse.position])
        cause = self._report(None, self._view.explain.absent(now, stay.current, pulse))
        self._wrong.set_aside(cause, [pulse.position], passage.after, strayed=False, is_pulse=True)
        return True

    def deviation(self, old: Stay, new: Stay, values: Vector, now: float, *, lost: bool) -> Deviation:
        """Report a change that was never learned, and set aside the signals that explain it."""
        view, state, after = self._view, old.current, new.current
        changed = positions(state, after)
        roles, signals = self._model.tolerances.roles, view.population.signals
        by_program = self._program_strayed(lost) or not all(roles.is_sensor(signals[at]) for at in changed)
        room = diagnosis.MOST_AT_ONCE - len(self._wrong.unproven)
        anomaly = view.explain.unknown(now, state, after, None if view.aside else old.previous)
        wrong, strayed = frozenset[int](), False

        if not old.recognised or lost:
            wrong = diagnosis.bystanders(view.population, state, after)
        elif room > 0 and (behind := diagnosis.left_behind(view.timetable, state, after, new.entered - old.entered)):
            anomaly = view.explain.missing(now, state, after, behind)
            wrong = behind.positions if len(behind.positions) <= room else wrong
            by_program = self._program_strayed(lost)
        elif len(changed) <= room and not (changed & view.population.categorical and view.population.knows(after)):
            wrong, strayed = changed, True

        is_one_fault = "missing" in anomaly.details or (strayed and (len(changed) == 1 or not by_program))
        if not is_one_fault and anomaly.signature is not None:
            # No one signal explains it, so it is not like a fault of the one that happens to come first.
            anomaly = replace(anomaly, signature=anomaly.signature._replace(courses=(Course.OFF_CYCLE,)))
        lost = not strayed and (lost or not old.recognised or not (wrong or view.population.knows(after)))
        cause = self._report(old, anomaly, by_program=by_program, lost=lost)
        if not wrong:
            self._wrong.give_up_unproven()
        self._wrong.set_aside(cause, wrong, values, strayed=strayed)
        return Deviation(cause, lost and not wrong, strayed)

    def step(self, stay: Stay, new: Stay, passage: Passage, now: float, involved: list[Cause]) -> None:
        """A stay on the cycle has ended with a known change: its length, its analog means and its pulses."""
        view, agent = self._view, stay.agent
        if agent is not None and stay.previous is not None and stay.is_timed_whole and not stay.accepted:
            self._length(view, stay, agent, new, now)
            if not stay.faulty and (excursion := self._level_watch.check_means(agent, passage.levels)):
                stay.level_causes.append(self._report(stay, view.explain.level(now, *stay.situation, excursion)))
        if passage.pulses and (pulses := self._visible(passage.pulses)):
            shortcuts = Shortcuts(view.population, view.timetable)
            if strange := shortcuts.strange_in_change(*new.situation, pulses):
                involved.append(self._report(stay, view.explain.pulse(now, *new.situation, strange)))
                self._causes.witness(involved[-1], replace(passage, dwell=None, levels={}))

    def _length(self, view: View, stay: Stay, agent: Agent, new: Stay, now: float) -> None:
        model = self._model
        dwell, after, slack = new.entered - stay.entered, new.first_skipped or new.current, stay.slack + new.slack

        def fits(window: Window | None) -> bool:
            return window is None or window.low - slack <= dwell <= window.high + slack + stay.allowance

        window = exit_window(view, agent, stay.timing, after)
        if window is None:
            return
        if model.earlier_recipe is not None:
            earlier = model.view_of(model.earlier_recipe, view.aside)
            same = agent_in(earlier, agent)
            if fits(exit_window(earlier, same, earlier.timetable.of(same), after)):
                return
            model.earlier_recipe = None if fits(window) else model.earlier_recipe
        if stay.late_for is None and not fits(window):
            anomaly = view.explain.mistimed(now, *stay.situation, new.current, dwell, window)
            stay.late_for = self._report(stay, anomaly, by_program=self._program_strayed(False))
        if (rule := model.trend_rule(view, agent, after)) and (to := view.learned_exit(agent, after)):
            model.trends.follow((agent.id, to), dwell, rule)

    def _program_strayed(self, lost: bool) -> bool:
        return lost or not all(map(self._model.tolerances.roles.is_sensor, self._wrong.unproven))

    def _report(
        self,
        stay: Stay | None,
        anomaly: Anomaly,
        *,
        by_program: bool = False,
        lost: bool = False,
        continues: Cause | None = None,
    ) -> Cause:
        if stay is not None:
            stay.faulty = True
        anomaly = replace(anomaly, unseen=tuple(sorted(self._causes.aside)))
        recipe = self._model.recipe
        timetable = self._model.view_of(recipe).timetable
        return self._causes.report(anomaly, timetable, recipe, by_program=by_program, lost=lost, continues=continues)

    def _visible(self, signals: frozenset[str]) -> frozenset[str]:
        return signals.difference(self._model.population.signals[at] for at in self._causes.aside)
