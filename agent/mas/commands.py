"""Carries out an engineer's command on a machine. Each one that changes what it knows makes a version."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from agent.core.errors import CommandRefusedError
from agent.core.stream import Action, Command
from agent.core.text import counted, listing
from agent.core.versions import draft_in
from agent.mas import teaching
from agent.mas.knowledge import Knowledge
from agent.mas.memory import MachineMemory, Mode
from agent.mas.versions import knowledge_in

_Handler = Callable[[Knowledge, float, Command], str]
"""Returns the sentence for the journal."""
_Planner = Callable[[Knowledge, float, Command], Callable[[], str]]
"""Does the long part of a command, and changes nothing. Returns the rest, which returns the sentence."""


def _learn(knowledge: Knowledge, now: float, _: Command) -> str:
    knowledge.start_learning(now)
    return "learning, on top of what is known"


def _watch(knowledge: Knowledge, now: float, command: Command) -> Callable[[], str]:
    if not knowledge.changes_learned:
        raise CommandRefusedError(f"{command.target} has not seen one change yet, so there is nothing to watch for")
    curated = knowledge.curated(now, Mode.WATCHING)

    def watch() -> str:
        knowledge.start_watching(now, curated)
        return ""

    return watch


def _accept(knowledge: Knowledge, now: float, command: Command) -> str:
    announcer, cause = knowledge.announcer, knowledge.announcer.shown
    if command.action is Action.ACCEPT_CAUSE:
        stretches = {str(each.number): each for each in knowledge.set_aside}
        causes = {str(each.episode.number): each for each in (*announcer.told, *announcer.standing)}
        number = command.argument.strip()
        if (stretch := stretches.get(number)) is not None:
            if knowledge.groups.of(stretch.group[0]).learning:
                raise CommandRefusedError(f"{command.target} is learning; Watch first")
            knowledge.set_aside = tuple(each for each in knowledge.set_aside if each is not stretch)
            return teaching.accept_set_aside(knowledge.groups, stretch)
        if (cause := causes.get(number)) is None:
            known = listing(sorted({*causes, *stretches}, key=int, reverse=True)) or "none"
            raise CommandRefusedError(
                f"no cause and nothing set aside has the number {number[:20]!r}; there are: {known}"
            )
    text = teaching.accept_as_normal(knowledge.groups, cause.episode if cause else None, now)
    announcer.review_causes(now, "Accepted as normal")
    announcer.forget(cause)
    return text


def _mark(knowledge: Knowledge, _: float, command: Command) -> str:
    return teaching.mark_as_fault(knowledge.groups, knowledge.announcer.episode, command.argument)


def _forget(knowledge: Knowledge, now: float, command: Command) -> str:
    return teaching.forget(knowledge.groups, command.argument, now)


def _relearn(knowledge: Knowledge, now: float, _: Command) -> Callable[[], str]:
    count, blank = knowledge.agent_count, knowledge.blank()

    def relearn() -> str:
        knowledge.newly_set_aside = []
        knowledge.give_way_to(blank, now)
        return f"forgot {counted(count, 'agent')}; learning from nothing"

    return relearn


def _learn_new_steps(knowledge: Knowledge, now: float, _: Command) -> str:
    text = teaching.learn_new_steps(knowledge.groups)
    knowledge.announcer.review_causes(now, "The new steps are being learned")
    return text


def _undo(knowledge: Knowledge, now: float, command: Command) -> Callable[[], str]:
    version, earlier = knowledge.versions.last_undoable()
    successor = knowledge.as_it_was(earlier)

    def undo() -> str:
        knowledge.give_way_to(successor, now)
        knowledge.versions.undo(now, command.user)
        return f"undid version {version.number}, which was: {version.change}"

    return undo


def _activate_draft(knowledge: Knowledge, now: float, command: Command) -> Callable[[], str]:
    draft = draft_in(command, MachineMemory)
    if (known := knowledge_in(draft)) is None:
        raise CommandRefusedError(f"the draft of {command.target} has no agents")
    text, successor = knowledge.versions.activation_text(draft.versions), knowledge.as_drafted(known)

    def activate() -> str:
        knowledge.give_way_to(successor, now)
        return text

    return activate


def _dry_run(knowledge: Knowledge, now: float, command: Command) -> Callable[[], str]:
    method, _, argument = command.argument.strip().partition(" ")
    action = next((each for each in ACTIONS if each == method and each is not Action.DRY_RUN), None)
    if action is None:
        raise CommandRefusedError(f"a dry run begins with one of {', '.join(ACTIONS[:-1])}")
    twin = knowledge.twin()
    number = (
        f" (cause {episode.number})"
        if action is Action.ACCEPT_AS_NORMAL and (episode := twin.announcer.episode)
        else ""
    )
    text = _PLANNERS[action](twin, now, replace(command, action=action, argument=argument))()
    return lambda: f"dry run{number}, nothing is changed. It would report: {text or 'watching'}"


def _short(handler: _Handler) -> _Planner:
    return lambda *arguments: partial(handler, *arguments)


_PLANNERS: dict[Action, _Planner] = {
    Action.LEARN: _short(_learn),
    Action.WATCH: _watch,
    Action.ACCEPT_AS_NORMAL: _short(_accept),
    Action.MARK_AS_FAULT: _short(_mark),
    Action.FORGET: _short(_forget),
    Action.RELEARN: _relearn,
    Action.ACCEPT_CAUSE: _short(_accept),
    Action.LEARN_NEW_STEPS: _short(_learn_new_steps),
    Action.UNDO: _undo,
    Action.ACTIVATE_DRAFT: _activate_draft,
    Action.DRY_RUN: _dry_run,
}
ACTIONS = tuple(_PLANNERS)
LONG_ACTIONS = (Action.WATCH, Action.RELEARN, Action.UNDO, Action.ACTIVATE_DRAFT, Action.DRY_RUN)
"""Each builds all the groups anew."""
_MAKE_NO_VERSION = (Action.WATCH, Action.UNDO, Action.DRY_RUN)
_BEGIN_LEARNING = (Action.LEARN, Action.RELEARN)


def planned(knowledge: Knowledge, now: float, command: Command) -> Callable[[], None]:
    """Do the long part, which changes nothing. Returns the rest. Either may raise CommandRefusedError."""
    action, announcer = command.action, knowledge.announcer
    before = None if action in _MAKE_NO_VERSION else knowledge_in(knowledge.snapshot())
    rest = _PLANNERS[action](knowledge, now, command)

    def carry_out() -> None:
        text = rest()
        if action not in _MAKE_NO_VERSION:
            knowledge.versions.add(now, command.user, text, before, unfinished=action in _BEGIN_LEARNING)
        if text:
            announcer.notice(now, text)
        groups = knowledge.groups
        for ensemble in groups:
            ensemble.judge.namer.review(now)
        groups.reschedule(*groups)
        if any(each.trends.changed for each in groups):
            announcer.review_trends(now, groups)

    return carry_out
