"""Finds the agent that a stay belongs to, and the limits that apply to it."""

from dataclasses import replace

from agent.mas.agents import Agent, Symptom, Vector
from agent.mas.causes import Causes
from agent.mas.model import Model
from agent.mas.recipes import Times
from agent.mas.shortcuts import Shortcuts
from agent.mas.stay import Stay
from agent.mas.timing import NO_LIMIT, Timing, Tolerances, Window
from agent.mas.verdict import judge
from agent.mas.views import GROSS, View


def recognise(stay: Stay, old: Stay | None, view: View, smear: float) -> None:
    """Fill in `agent` and `recognised`. `smear` is how long the change into it took."""
    population, previous = view.population, stay.previous
    if previous is None:
        stay.recognised = population.knows(stay.current)
    elif (agent := population.normal(previous, stay.current)) is not None:
        stay.agent = agent
        stay.recognised = not population.faults or not judge(population, previous, stay.current).abnormal(False)
    elif population.faults_at(previous, stay.current, Symptom.UNKNOWN):
        stay.recognised = False
    else:
        _find_stand_in(stay, previous, old, view, smear)
        # Coming back from signals that were already reported is no further fault.
        strayed = not population.knows(previous) or (old is not None and old.accepted)
        stay.recognised = stay.agent is not None or (strayed and population.knows(stay.current))


def _find_stand_in(stay: Stay, previous: Vector, old: Stay | None, view: View, smear: float) -> None:
    shortcuts = Shortcuts(view.population, view.timetable)
    if path := shortcuts.between(previous, stay.current, smear):
        stay.first_skipped = path[0].current
    elif old and old.previous and stay.entered - old.entered <= view.timetable.tolerances.grace:
        # The stay before was so short that it may have been the first part of this change.
        path = shortcuts.between(old.previous, stay.current, smear)
    stay.agent = path[-1] if path else None


def set_limits(stay: Stay, model: Model, view: View) -> None:
    stay.timing = _timing(stay, view)
    stay.allowance = model.allowance(stay.agent) if stay.agent else 0.0
    if model.earlier_recipe is not None:
        earlier = _timing(stay, model.view_of(model.earlier_recipe, view.aside))
        stay.timing = replace(stay.timing, overall=max(stay.timing.overall, earlier.overall, key=_high), spans={})


def set_gross_limit(stay: Stay, view: View) -> None:
    """Off the cycle the usual times mean little, and the program may wait anywhere. But a movement must still end."""
    agents = [agent for agent in view.population.holding(stay.current) if agent.exits]
    stay.is_timed_whole = False
    if stay.timing.is_wait or not agents or not all(map(view.timetable.awaits_motion, agents)):
        stay.timing = NO_LIMIT
        return
    overall = stay.timing.overall
    stay.timing = Timing(overall._replace(high=GROSS * overall.high), stay.timing.exits)


def limit_by_earlier_rounds(stay: Stay, causes: Causes, tolerances: Tolerances) -> None:
    """A changed program runs through unknown steps in every cycle. A jam in one of them must still be told."""
    cause, times = causes.answering_for_order(), Times()
    for _, passage in cause.episode.passages if cause and not causes.aside else ():
        if (passage.before, passage.state) == stay.situation:
            times = times.plus(passage)
    dwells = [each.dwell for each in times.exits.values()]
    if dwells and all(map(tolerances.is_steady, dwells)):
        longest = max(each.most for each in dwells)
        stay.timing = Timing(Window(0.0, 0.0, longest, 2 * longest + tolerances.grace))
        stay.like = [Agent(0, *stay.situation, exits=times.exits)]


def exit_window(view: View, agent: Agent, timing: Timing, after: Vector) -> Window | None:
    window = timing.exits.get(after)
    if window is None and timing.exits and not timing.is_wait:
        return view.timetable.of_siblings(agent, after)
    return window


def agent_in(view: View, agent: Agent) -> Agent:
    """The same agent with another recipe's times."""
    return view.population.normal(agent.previous, agent.current) or agent


def _timing(stay: Stay, view: View) -> Timing:
    if stay.agent is None:
        return view.timetable.of_vector(stay.current)
    return view.timetable.of(agent_in(view, stay.agent))


def _high(window: Window) -> float:
    return window.high
