"""What a machine keeps across restarts, and how that is fitted to a changed list of signals."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum

from agent.core.series import Series
from agent.core.text import counted, listing
from agent.core.versions import Version
from agent.mas.agents import Agent, Exit, Passage, Vector
from agent.mas.downtime.tally import DowntimeMemory
from agent.mas.episode import Episode
from agent.mas.recipes import TRIAL_VISITS, Recipe
from agent.mas.standstill import Stop
from agent.mas.survey_table import SurveyRow
from agent.mas.trend import StepKey, StepPoint, StepTrend

RETIMING_VISITS = TRIAL_VISITS


class Mode(StrEnum):
    LEARNING = "learning"
    WATCHING = "watching"


@dataclass(frozen=True, slots=True)
class GroupMemory:
    signals: tuple[str, ...]
    agents: tuple[Agent, ...] = ()
    trends: Mapping[StepKey, StepTrend] = field(default_factory=dict)
    recipe_signal: str | None = None
    recipes: Mapping[str, Recipe] = field(default_factory=dict)
    causes: tuple[Episode, ...] = ()
    """Those that stand."""
    stop: Stop | None = None
    open_changes: int = 0
    new_steps: tuple[int, ...] = ()


@dataclass(frozen=True, slots=True)
class SetAside:
    """A stretch of history that learning took for a fault, and left out."""

    number: int
    start: float
    end: float
    message: str
    group: tuple[str, ...]
    recipe: str
    passages: tuple[Passage, ...]


@dataclass(frozen=True, slots=True)
class MachineMemory:
    mode: Mode = Mode.LEARNING
    resolution: float = 0.0
    """The coarsest of the sources learned from; `skew` likewise."""
    skew: float = 0.0
    last_id: int = 0
    learn_at_least: int = 0
    """The count of learned changes before which learning does not end by itself."""
    analog: tuple[str, ...] = ()
    groups: tuple[GroupMemory, ...] = ()
    surveyed: tuple[str, ...] = ()
    survey: tuple[SurveyRow, ...] = ()
    episode: Episode | None = None
    """The cause that is shown, or was shown last."""
    step_history: tuple[StepPoint, ...] = ()
    baseline: tuple[GroupMemory, ...] = ()
    """What the groups that are learning knew when the survey began."""
    mode_signal: tuple[str, int] | None = None
    """Found by learning: the signal that tells the mode, and its value in automatic."""
    last_cause: int = 0
    raised_at: float | None = None
    set_aside: tuple[SetAside, ...] = ()
    versions: tuple[Version["MachineMemory"], ...] = ()
    downtime: DowntimeMemory | None = None

    def with_nothing_standing(self) -> "MachineMemory":
        """Only what was learned."""
        groups = tuple(replace(each, trends={}, causes=(), stop=None) for each in self.groups)
        return replace(self, episode=None, raised_at=None, step_history=(), groups=groups, downtime=None)


def fit(
    memory: MachineMemory, signals: Sequence[str], analog: Sequence[str], named_groups: Collection[Sequence[str]]
) -> tuple[MachineMemory, list[str]]:
    """Keep all that still applies, and say what does not. Signals left in no group are to be learned."""
    notes: list[str] = []
    named = {frozenset(group) for group in named_groups}
    in_named = frozenset().union(*named)
    groups = []
    for group in memory.groups:
        remaining = frozenset(group.signals).intersection(signals)
        kept = remaining if remaining in named else remaining - in_named
        if len(kept) == len(group.signals):
            groups.append(group)
            continue
        lost = listing([name for name in group.signals if name not in kept])
        if not kept:
            notes.append(f"dropped {counted(len(group.agents), 'agent')} of {lost}: no longer listed, or regrouped")
            continue
        groups.append(_project(group, kept))
        retimed = sum(agent.visits_to_retime > 0 for agent in groups[-1].agents)
        notes.append(
            f"{lost} left its group: kept {len(groups[-1].agents)} of {counted(len(group.agents), 'agent')}; "
            f"{retimed} of them are not timed until {RETIMING_VISITS} more visits"
        )
    covered = {name for group in groups for name in group.signals}
    if new := [name for name in signals if name not in covered]:
        notes.append(f"{listing(new)} must be learned first; the other signals are handled as before")
    if new_analog := [name for name in analog if name not in memory.analog]:
        notes.append(f"the envelopes of {listing(new_analog)} are learned from the next healthy cycles")

    surveyed = tuple(name for name in memory.surveyed if name in covered and name not in in_named)
    intact = {group.signals for group in groups}
    episode = memory.episode if memory.episode and memory.episode.groups <= intact else None
    baseline = tuple(each for each in memory.baseline if each.signals in intact)
    set_aside = tuple(each for each in memory.set_aside if each.group in intact)
    fitted = replace(memory, groups=tuple(groups), surveyed=surveyed, episode=episode)
    return replace(fitted, baseline=baseline, set_aside=set_aside), notes


def _project(group: GroupMemory, kept: Collection[str]) -> GroupMemory:
    positions = [at for at, name in enumerate(group.signals) if name in kept]
    gone = set(group.signals).difference(kept)

    def narrow(vector: Vector) -> Vector:
        return tuple(vector[at] for at in positions)

    normal: dict[tuple[Vector, Vector], Agent] = {}
    faults = []
    for agent in group.agents:
        previous, current = narrow(agent.previous), narrow(agent.current)
        exits = {narrow(to): Exit(each.dwell, Series(), each.bands) for to, each in agent.exits.items()}
        narrowed = replace(agent, previous=previous, current=current, exits=exits)
        if agent.fault is not None:
            signals = tuple(name for name in agent.fault.signals if name not in gone)
            if signals:
                signature = agent.fault.signature
                signature = None if signature is None or signature.signal in gone else signature
                faults.append(replace(narrowed, fault=agent.fault._replace(signals=signals, signature=signature)))
            continue
        twin = normal.get((previous, current))
        if previous == current:
            narrowed = replace(narrowed, visits=0, exits={}, envelopes={})
        elif twin is not None or current in exits or len(exits) < len(agent.exits):
            # Stays that the lost signal told apart, or cut in two, now have lengths that were never measured.
            narrowed = replace(narrowed, exits={}, envelopes={}, visits_to_retime=RETIMING_VISITS)
        if twin is not None:
            narrowed = replace(narrowed, visits=narrowed.visits + twin.visits, pulses=narrowed.pulses | twin.pulses)
            narrowed = replace(narrowed, entry_pulses=narrowed.entry_pulses | twin.entry_pulses)
        normal[previous, current] = narrowed
    agents = sorted([*normal.values(), *faults], key=lambda agent: agent.id)
    return GroupMemory(tuple(group.signals[at] for at in positions), tuple(agents), recipe_signal=group.recipe_signal)
