"""What an engineer needs to know of a machine after `learn`."""

from collections.abc import Iterator

from agent.core.text import counted, duration_text, iso_time, listing
from agent.mas.ensemble import Ensemble
from agent.mas.groups import novelty
from agent.mas.machine import Machine
from agent.mas.standstill import usual_and_limit

_DOUBTFUL_NOVELTY = 0.005


def learned(machine: Machine) -> Iterator[str]:
    mode = machine.outputs(0.0)["Mode"].value
    chance = novelty(machine.groups)
    yield f"{machine.name}: {mode}; the chance that a healthy change is new is {chance:.2%}"
    idle = [each.signals[0] for each in machine.groups if len(each.signals) == 1 and not each.population.changes]
    for ensemble in machine.groups:
        if ensemble.signals[0] not in idle:
            yield from _group(ensemble)
    if idle:
        yield f"  never changed, so any change will alarm: {listing(idle)}"
    if stretches := machine.knowledge.newly_set_aside:
        yield f"  set aside as faults, and not learned: {counted(len(stretches), 'cycle')}"
        yield from (f"    {each.number}  {iso_time(each.start)}  {each.message}" for each in stretches)
        yield "  if one is normal, use `plantwatch teach ... accept NUMBER`; if all are, learn with --keep-all"
    if chance > _DOUBTFUL_NOVELTY:
        yield "  that chance is high: learn from more history, or expect to accept some alarms as normal"


def _group(ensemble: Ensemble) -> Iterator[str]:
    agents = ensemble.population.agents.values()
    yield f"  {counted(len(agents), 'agent')} for {listing(ensemble.signals, 16)}"
    waits = [each for each in agents if each.visits > 2 and each.exits and ensemble.timetable.of(each).is_wait]
    if states := list(dict.fromkeys(f"[{ensemble.explain.state(agent.current)}]" for agent in waits)):
        yield f"    waits, which never overrun: {listing(states, 4)}"
    if not ensemble.standstill.applies:
        return
    if waits:
        usual = max(waits, key=lambda each: each.visits)
        limit = ensemble.standstill.given_limit
        if not limit:
            _, limit = usual_and_limit(list(ensemble.population.holding(usual.current)))
        yield f"    Stopped is raised when its usual wait has lasted: {duration_text(limit)}"
    if recipes := [each for key, each in ensemble.recipes.recipes.items() if key]:
        labels = [each.label + ("" if each.is_learned else " (too few cycles yet)") for each in recipes]
        yield f"    times are kept apart for {ensemble.recipes.signal} = {listing(labels, 8)}"
