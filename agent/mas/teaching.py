"""What an operator can tell the classifier. Each function returns the sentence for the journal."""

from agent.core.errors import CommandRefusedError
from agent.core.text import counted
from agent.mas.agents import Fault
from agent.mas.episode import Episode
from agent.mas.groups import Groups

_LONGEST_FAULT_NAME = 120


def _required(episode: Episode | None) -> Episode:
    if episode is None:
        raise CommandRefusedError("there is no episode to teach from: none has occurred, or it is already accepted")
    return episode


def accept_as_normal(groups: Groups, episode: Episode | None) -> str:
    episode = _required(episode)
    cause = episode.cause
    population = groups.of(cause.group[0]).population
    for agent in population.faults_at(cause.previous, cause.current, cause.symptom):
        population.forget(agent.id)
    before = sum(len(each.population.agents) for each in groups)
    for signals, passage in episode.passages:
        groups.of(signals[0]).population.learn(passage)
    for ensemble in groups:
        if ensemble.recovery.disturbed:
            ensemble.accept_present_stay()
    added = sum(len(each.population.agents) for each in groups) - before
    return f"accepted as normal, with {counted(added, 'new agent')}: {cause.message}"


def mark_as_fault(groups: Groups, episode: Episode | None, name: str) -> str:
    cause = _required(episode).cause
    name = name.strip()
    if not name or len(name) > _LONGEST_FAULT_NAME or not name.isprintable():
        raise CommandRefusedError(f"a fault needs a name of 1 to {_LONGEST_FAULT_NAME} printable characters")
    population = groups.of(cause.group[0]).population
    # The same symptom cannot be told apart by name, so the new name replaces the old.
    for agent in population.faults_at(cause.previous, cause.current, cause.symptom):
        if agent.fault is not None and agent.fault.signals == cause.signals:
            population.forget(agent.id)
    agent = population.add_fault(cause.previous, cause.current, Fault(name, cause.symptom, cause.signals))
    return f"agent {agent.id} now stands for the fault {name}: {cause.message}"


def forget(groups: Groups, number: str, now: float) -> str:
    for ensemble in groups:
        agent = ensemble.population.agents.get(int(number)) if number.isdecimal() and len(number) < 20 else None
        if agent is None:
            continue
        if groups.survey is not None and ensemble.signals[0] in groups.survey:
            raise CommandRefusedError(f"agent {agent.id} is provisional while its signals are grouped; Watch first")
        ensemble.population.forget(agent.id)
        ensemble.trends.forget(agent.id)
        if agent.fault is None:
            ensemble.look_again(now)
        what = f"the fault {agent.fault.name}" if agent.fault else f"[{ensemble.explain.state(agent.current)}]"
        return f"forgot agent {agent.id}, {what}"
    raise CommandRefusedError(f"there is no agent {number!r}; `plantwatch agents` lists their numbers")
