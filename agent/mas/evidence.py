"""Hands each passage seen while watching to what may learn from it: a cause, a new step or a new recipe."""

from dataclasses import replace

from agent.mas.agents import Passage
from agent.mas.causes import Causes
from agent.mas.model import Model
from agent.mas.recipes import NO_RECIPE
from agent.mas.stay import Stay


def witness(model: Model, causes: Causes, old: Stay | None, new: Stay | None, passage: Passage) -> None:
    """Give each cause what would have to be learned to call it normal, and nothing of any other cause."""
    population = model.population
    owner = causes.answering_for_order()
    bare = replace(passage, dwell=None, span=None, pulses=frozenset(), levels={})
    if passage.state == passage.after:
        is_strange = old is None and not population.knows(passage.state)
    else:
        is_strange = population.normal(passage.state, passage.after) is None
    came_strangely = passage.before is not None and population.normal(passage.before, passage.state) is None
    if owner is not None and (is_strange or came_strangely):
        is_own = old is None or (old.late_for in (None, owner) and not old.level_causes)
        causes.witness(owner, replace(passage, pulses=frozenset()) if is_own else bare)
    if old is None or new is None or new is old or new.agent is None:
        return
    if (old.late_for or old.level_causes) and (visit := _as_learned(model, causes, old, new, bare)):
        if old.late_for is not None and (old.late_for is not owner or not is_strange):
            causes.witness(old.late_for, replace(visit, span=None if causes.aside else passage.span))
        for cause in old.level_causes:
            levels = {name: level for name, level in passage.levels.items() if name == cause.episode.cause.lead}
            usual = None if old.late_for else visit.dwell
            causes.witness(cause, replace(visit, dwell=usual, levels=levels))


def learn_from(model: Model, causes: Causes, old: Stay, new: Stay, passage: Passage) -> None:
    """Let a step of the cycle time what is still being timed."""
    if new.agent is None or new.faulty:
        return
    is_its_own_way_in = (passage.state, passage.after) == (new.agent.previous, new.agent.current)
    if new.agent.visits_to_retime and is_its_own_way_in and not old.faulty and not causes.aside:
        model.count_arrival(new.agent, passage)
    if old.agent is None or not (old.agent.visits_to_retime or passage.levels or model.recipe != NO_RECIPE):
        return
    is_exact = old.is_timed_whole and old.previous == old.agent.previous
    if is_exact and (not old.faulty or old.late_for) and (visit := _as_learned(model, causes, old, new, passage)):
        model.learn_visit(old.agent.id, visit, healthy=not old.faulty)


def _as_learned(model: Model, causes: Causes, old: Stay, new: Stay, passage: Passage) -> Passage | None:
    """The passage as it would have been with every signal right. None if the wrong ones had a part in it."""
    learned = old.agent and model.population.agents.get(old.agent.id)
    to = old.agent and model.view_of(model.recipe, causes.aside).learned_exit(old.agent, new.current)
    if not learned or not to or old.previous is None:
        return None
    span = None if causes.aside or causes.standing else passage.span
    dwell = new.entered - old.entered
    return replace(passage, before=learned.previous, state=learned.current, after=to, dwell=dwell, span=span)
