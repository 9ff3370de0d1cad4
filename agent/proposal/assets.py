"""Guesses machines and regulators from the names and natures of tags."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from agent.config.units import to_absolute_bar
from agent.core.candidate import Candidate, Nature
from agent.mas.settings import MOST_SIGNALS

_NO_CYCLE = {"fault", "faults", "alarm", "alarms", "diag", "diagnostics", "config", "configuration", "settings"}
_NO_CYCLE |= {"parameters", "recipe", "system", "server", "sim", "simulation", "plantwatch", "label", "anomaly"}
_NO_CYCLE |= {"heartbeat", "watchdog", "blink", "clock", "lifebit", "changepoint"}
_STEPS = {"ctrl", "state", "step", "mode", "phase", "stage", "seq", "sequence"}
_NO_MEASUREMENT = {"setpoint", "sp", "cmd", "command", "limit", "total", "min", "max", "temperature", "temp"}
_PRESSURE = {"p", "pressure", "press", "pt"}


@dataclass
class Proposal:
    machines: dict[str, list[str]] = field(default_factory=dict)
    regulators: dict[str, dict[str, str]] = field(default_factory=dict)
    """Each with its tags by role."""


def words(name: str) -> set[str]:
    return {word.casefold() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+", name)}


def propose(candidates: Sequence[Candidate]) -> Proposal:
    proposal = Proposal()
    for folder, members in _folders(candidates).items():
        for name, signals in _machines(folder, members):
            proposal.machines[_unused(name, proposal)] = signals
        for name, roles in _regulators(members):
            proposal.regulators[_unused(name, proposal)] = roles
    return proposal


def _folders(candidates: Sequence[Candidate]) -> dict[str, list[Candidate]]:
    folders = defaultdict(list)
    for each in candidates:
        folders[each.name.rpartition(".")[0] if re.search(r"\.[^\W\d][^.]*$", each.name) else ""].append(each)
    return folders


def _leaf(candidate: Candidate) -> str:
    return candidate.name.rpartition(".")[2]


def _is_signal(candidate: Candidate) -> bool:
    is_step = candidate.nature is Nature.WHOLE and bool(words(_leaf(candidate)) & _STEPS)
    discrete = candidate.nature in (Nature.SWITCH, Nature.CATEGORY) or is_step
    return discrete and not candidate.constant and not words(candidate.name) & _NO_CYCLE


def _machines(folder: str, members: Sequence[Candidate]) -> Iterator[tuple[str, list[str]]]:
    signals = [each for each in members if _is_signal(each)]
    # In a flat list, Press_Up and Feeder_Up belong to two machines.
    prefixes = Counter(_leaf(each).partition("_")[0] for each in signals)
    split = len(prefixes) > 1 and all(count >= 3 and len(prefix) > 2 for prefix, count in prefixes.items())
    groups = defaultdict(list)
    for each in signals:
        groups[_leaf(each).partition("_")[0] if split else folder or "Machine"].append(each.name)
    for name, names in groups.items():
        for start in range(0, len(names) - 1, MOST_SIGNALS):
            yield name, names[start : start + MOST_SIGNALS]


def _role(candidate: Candidate) -> str | None:
    said = words(_leaf(candidate))
    if candidate.nature is Nature.SWITCH or candidate.constant or said & _NO_MEASUREMENT:
        return None
    if said & {"position", "pos", "opening", "stroke", "lift", "zt"}:
        return "position"
    if said & {"flow", "flowrate", "ft", "q", "f"}:
        return "flow"
    for role, sides, number in (
        ("inlet", {"inlet", "upstream", "in"}, "p1"),
        ("outlet", {"outlet", "downstream", "out"}, "p2"),
    ):
        named = (said & sides and (said & _PRESSURE or said <= sides)) or re.match(
            rf"{number}\b", _leaf(candidate).casefold()
        )
        if named and _is_pressure(candidate.unit):
            return role
    return None


def _is_pressure(unit: str) -> bool:
    try:
        to_absolute_bar(unit or None)
    except ValueError:
        return False
    return True


def _regulators(members: Sequence[Candidate]) -> Iterator[tuple[str, dict[str, str]]]:
    by_role = defaultdict(list)
    for each in members:
        by_role[_role(each)].append(each.name)
    for position in by_role["position"]:
        name = re.sub(r"[\W_]*(position|pos|opening|stroke|lift)\b.*$", "", position, flags=re.IGNORECASE)
        roles = {"position": position}
        for role in ("flow", "inlet", "outlet"):
            own = [each for each in by_role[role] if name and re.match(rf"{re.escape(name)}(?!\d)", each)] or by_role[
                role
            ]
            if len(own) == 1:
                roles[role] = own[0]
        if len(roles) == 4:
            yield name.rpartition(".")[2] or "Valve", roles


def _unused(wanted: str, proposal: Proposal) -> str:
    base = re.sub(r"[^\w-]+", "_", wanted).strip("_")[-100:] or "Machine"
    taken = {"System", *proposal.machines, *proposal.regulators}
    return next(
        name
        for number in range(1, len(taken) + 2)
        if (name := base if number == 1 else f"{base}_{number}") not in taken
    )
