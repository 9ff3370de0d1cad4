"""Carries out an engineer's command on a process. Each one that changes what it knows makes a version."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from agent.core.errors import CommandRefusedError
from agent.core.stream import Action, Command
from agent.core.text import counted, duration_text, listing
from agent.core.versions import draft_in
from agent.process import learning
from agent.process.memory import Knowledge, ProcessMemory
from agent.process.supervisor import Supervisor
from agent.process.training import UnlearnableError

_LONGEST_FAULT_NAME = 80
_MOST_FAULTS = 100
_FEWEST_TO_ACCEPT = 10
_JUST_ENDED = 500
_LEAD_UP = 60
"""The records before an upset was raised, in which it had already begun."""


class _Plan(NamedTuple):
    """What a command would do. Making one changes nothing."""

    text: str
    carry_out: Callable[[], None]


def _replacing(
    process: Supervisor, now: float, command: Command, new: Knowledge, text: str, *, ends_upset: bool = False
) -> _Plan:
    def carry_out() -> None:
        process.versions.add(now, command.user, text, process.undoable())
        if ends_upset:
            process.end_upset(now, "Accepted as normal")
        process.adopt(new)

    return _Plan(text, carry_out)


def _learn(process: Supervisor, now: float, command: Command) -> _Plan:
    afresh = command.action is Action.RELEARN
    text = "learning, on top of what is known"
    if afresh:
        text = f"forgot {counted(len(process.knowledge.record), 'record')}; learning from nothing"

    def carry_out() -> None:
        process.versions.add(now, command.user, text, process.undoable(), unfinished=True)
        process.start_learning(now, afresh=afresh)

    return _Plan(text, carry_out)


def _watch(process: Supervisor, now: float, _: Command) -> _Plan:
    if process.recorder is None:
        return _Plan("watching", lambda: None)
    knowledge = process.fit_what_is_recorded()
    return _Plan("watching", lambda: process.finish_learning(now, knowledge))


def _accept(process: Supervisor, now: float, command: Command) -> _Plan:
    """The upset that stands or has just ended; without one, the latest records that belong to no upset."""
    upset = process.tracker.upset
    lead_up = _LEAD_UP * process.period
    if upset is not None and upset.ended is not None and now - upset.ended > _JUST_ENDED * process.period:
        upset = None
    rows = process.recent.rows
    times = rows["time"]
    if upset is not None:
        chosen = (upset.began - lead_up <= times) & (times <= (upset.ended or now))
    else:
        upset_times = np.append(times[rows["in_upset"]], np.inf)
        chosen = upset_times[np.searchsorted(upset_times, times)] - times > lead_up
    added = process.recent.table(process.period, chosen, vouched=True)
    if len(added.times) < _FEWEST_TO_ACCEPT:
        raise CommandRefusedError(f"{command.target} has seen too little since it started; try again in a while")
    old = process.knowledge
    new = learning.with_rows(old, added, process.settings.recipe)
    what = f"the upset of {upset.causes[0].signal}" if upset else "how it has run lately"
    length = duration_text(len(added.times) * process.period)
    text = f"accepted as normal: {what}. Learned {counted(len(added.times), 'record')} of {length}{_cost(old, new)}"
    plan = _replacing(process, now, command, new, text, ends_upset=True)

    def carry_out() -> None:
        plan.carry_out()
        process.tracker.upset = None
        process.recent.forget_rows()

    return _Plan(text, carry_out)


def _cost(old: Knowledge, new: Knowledge) -> str:
    """Accepting a fault makes a process blind to it, which the engineer should see."""
    if old.model is None or new.model is None:
        return ""
    before = {mode.key: mode for mode in (old.model.general, *old.model.modes)}
    wider: dict[str, None] = {}
    for mode in (each for each in (new.model.general, *new.model.modes) if each.key in before):
        for name, behaviour in before[mode.key].behaviours.items():
            limit = mode.behaviours[name].level.limit if name in mode.behaviours else None
            if behaviour.level.limit is not None and (limit is None or limit > 1.5 * behaviour.level.limit):
                wider[name] = None
    return f"; the limits of {listing(list(wider))} became much wider" if wider else ""


def _accept_set_aside(process: Supervisor, now: float, command: Command) -> _Plan:
    old = process.knowledge
    stretches = {str(each.number): each for each in old.set_aside}
    if (stretch := stretches.get(command.argument.strip())) is None:
        known = listing(list(stretches)) or "none"
        raise CommandRefusedError(f"nothing set aside has the number {command.argument[:20]!r}; there are: {known}")
    without = replace(old, set_aside=tuple(each for each in old.set_aside if each is not stretch))
    record = learning.vouched_for(old.record, stretch.start, stretch.end)
    new = learning.learned(without, record, process.settings.recipe, screen=False)
    return _replacing(process, now, command, new, f"accepted as normal: {stretch.message}{_cost(old, new)}")


def _mark(process: Supervisor, now: float, command: Command) -> _Plan:
    name = command.argument.strip()
    if (upset := process.tracker.upset) is None:
        raise CommandRefusedError("there is no upset to teach from: none has occurred, or it is already accepted")
    if not 0 < len(name) <= _LONGEST_FAULT_NAME or not name.isprintable():
        raise CommandRefusedError(f"a fault needs a name of 1 to {_LONGEST_FAULT_NAME} printable characters")
    fault = learning.signature(name, upset)
    others = [each for each in process.knowledge.faults if replace(each, name=name) != fault]
    if len(others) >= _MOST_FAULTS:
        raise CommandRefusedError(f"a process knows at most {_MOST_FAULTS} faults; forget one first")
    signal, symptom = fault.first
    new = replace(process.knowledge, faults=(*others, fault))
    return _replacing(
        process, now, command, new, f"an upset that begins with {signal} ({symptom}) is now called {name}"
    )


def _forget(process: Supervisor, now: float, command: Command) -> _Plan:
    name, old = command.argument.strip(), process.knowledge
    if all(each.name != name for each in old.faults):
        known = listing([each.name for each in old.faults]) or "none"
        raise CommandRefusedError(f"no fault is named {name[:_LONGEST_FAULT_NAME]!r}; there are: {known}")
    new = replace(old, faults=tuple(each for each in old.faults if each.name != name))
    return _replacing(process, now, command, new, f"forgot the fault {name}")


def _undo(process: Supervisor, now: float, command: Command) -> _Plan:
    version, earlier = process.versions.last_undoable()
    adopt = _adopting(process, earlier, now)

    def carry_out() -> None:
        process.versions.undo(now, command.user)
        adopt()

    return _Plan(f"undid version {version.number}, which was: {version.change}", carry_out)


def _activate_draft(process: Supervisor, now: float, command: Command) -> _Plan:
    draft = draft_in(command, ProcessMemory)
    text = process.versions.activation_text(draft.versions) + _cost(process.knowledge, draft.knowledge)
    adopt = _adopting(process, draft.knowledge, now)

    def carry_out() -> None:
        process.versions.add(now, command.user, text, process.undoable())
        adopt()

    return _Plan(text, carry_out)


def _adopting(process: Supervisor, knowledge: Knowledge, now: float) -> Callable[[], None]:
    """Knowledge of other signals than the present ones is fitted to these while the command is planned."""
    learned = knowledge.record.names
    present = process.knowledge.record.names or learned
    fitted = knowledge if present == learned else learning.for_signals(knowledge, present, process.settings.recipe)

    def adopt() -> None:
        process.tell_of_other_signals(now, learned, present)
        process.adopt(fitted)

    return adopt


_PLANNERS: dict[Action, Callable[[Supervisor, float, Command], _Plan]] = {
    Action.LEARN: _learn,
    Action.WATCH: _watch,
    Action.ACCEPT_AS_NORMAL: _accept,
    Action.MARK_AS_FAULT: _mark,
    Action.FORGET: _forget,
    Action.RELEARN: _learn,
    Action.ACCEPT_CAUSE: _accept_set_aside,
    Action.UNDO: _undo,
    Action.ACTIVATE_DRAFT: _activate_draft,
}
_WHILE_LEARNING = (Action.LEARN, Action.WATCH, Action.RELEARN, Action.UNDO, Action.ACTIVATE_DRAFT)
ACTIONS = (*_PLANNERS, Action.DRY_RUN)


def planned(process: Supervisor, now: float, command: Command) -> Callable[[], None]:
    """Returns what carries the command out. Planning may take long, changes nothing, and raises CommandRefusedError."""
    is_dry_run = command.action is Action.DRY_RUN
    if is_dry_run:
        method, _, argument = command.argument.strip().partition(" ")
        if method not in _PLANNERS:
            raise CommandRefusedError(f"a dry run begins with one of {', '.join(_PLANNERS)}")
        command = replace(command, action=Action(method), argument=argument)
    if process.recorder is not None and command.action not in _WHILE_LEARNING:
        raise CommandRefusedError(f"{command.target} is learning; Watch first")
    try:
        plan = _PLANNERS[command.action](process, now, command)
    except UnlearnableError as error:
        raise CommandRefusedError(f"{command.target} cannot be watched, since {error}") from None

    def carry_out() -> None:
        if is_dry_run:
            process.notice(now, f"dry run, nothing is changed. It would report: {plan.text}")
            return
        plan.carry_out()
        if command.action is not Action.WATCH:
            process.notice(now, plan.text)

    return carry_out
