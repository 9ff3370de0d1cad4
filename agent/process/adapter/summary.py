"""What an engineer needs to know of a process after `learn` or `replay`."""

from collections.abc import Iterator
from typing import NamedTuple

from agent.core.labels import label_of
from agent.core.text import counted, iso_time, listing
from agent.process.learning import outcome
from agent.process.model import Model, ModeModel
from agent.process.process import Process

_A_DAY = 86400.0


class SignalLine(NamedTuple):
    """How one measurement is judged in the commonest mode."""

    signal: str
    limit: str
    basis: str


def signal_lines(model: Model) -> list[SignalLine]:
    lines = []
    for name, behaviour in (model.modes or [model.general])[0].behaviours.items():
        level = behaviour.level
        if level.limit is None:
            lines.append(SignalLine(name, "-", "drifts, so only how it moves is judged"))
        else:
            basis = f"from {listing(level.signals, 5)}" if level.terms else "stays at one level"
            lines.append(SignalLine(name, f"{level.limit:.2g}", basis))
    return lines


def mode_text(model: Model, mode: ModeModel) -> str:
    return ", ".join(f"{name} {label_of(value)}" for name, value in zip(model.switching, mode.key or (), strict=True))


def learned(process: Process) -> Iterator[str]:
    knowledge = process.supervisor.knowledge
    if (model := knowledge.model) is None:
        return
    yield f"{process.name}: watching; learned {outcome(knowledge)}"
    drifting = model.general.drifting
    if judged := [name for name in model.general.behaviours if name not in drifting]:
        yield f"  held against their expected values: {listing(judged, 16)}"
    if drifting:
        yield f"  drift by themselves, so only how they move is judged: {listing(drifting, 16)}"
    for mode in model.modes:
        yield f"  mode [{mode_text(model, mode)}]: {counted(mode.records, 'record')}"
    if constant := [name for name, states in model.discrete.items() if len(states) == 1]:
        yield f"  never changed, so a change is told but is no alarm: {listing(constant, 16)}"
    if model.unlearned:
        yield f"  not learned, as they lack values in too many rows: {listing(model.unlearned, 16)}"
    if knowledge.set_aside:
        yield "  set aside as faults, and not learned:"
        for each in knowledge.set_aside:
            yield f"    {each.number}  {iso_time(each.start)} to {iso_time(each.end)}  {each.message}"
        yield "  if one is normal, use `plantwatch teach ... accept NUMBER`; if all are, learn with --fresh --keep-all"
    if len(knowledge.record) * model.period < _A_DAY:
        yield "  that is less than a day, so a slow change may pass as drift; learn from more history if you can"


def replayed(process: Process) -> Iterator[str]:
    if (explanation := process.outputs(0.0)["Explanation"].value) != "Normal" and not process.supervisor.tracker.stands:
        yield f"{process.name}, at the end: {explanation}"
    elif process.blind:
        yield f"{process.name}, at the end: {process.blind}"
