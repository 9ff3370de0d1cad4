"""Joins machines to the configuration, the store, the server, the commands and the report."""

from collections.abc import Iterable, Iterator, Mapping, Set
from typing import TYPE_CHECKING

from agent.config.problems import Problem
from agent.config.values import duration_key
from agent.core.stream import Action, LearningLabel
from agent.core.text import counted
from agent.kinds.kind import (
    Concern,
    Cycle,
    Kind,
    LearnedAlarm,
    Listing,
    ReportContext,
    Shortfall,
    WatchColumn,
    WatchTable,
)
from agent.mas.settings import MachineSettings, machine_problems

if TYPE_CHECKING:
    from agent.config.settings import Settings
    from agent.mas.machine import Machine
    from agent.store.rows import Layout

_MEND_FOR_STOPS = "Find what the machine waits for; if such rests are planned, set its `stopped_after` or `automatic`."


class Machines(Kind[MachineSettings, "Machine"]):
    """Machines whose cycle of discrete signals is learned."""

    noun = "machine"
    table = "machines"
    family = "Machines"
    description = "Machines whose cycle is learned"
    settings = MachineSettings
    alarms = (
        LearnedAlarm("Abnormal", has_episodes=True),
        LearnedAlarm("Slowing"),
        LearnedAlarm("Unlearnable"),
        LearnedAlarm("Stopped", is_fault=False, has_episodes=True, mend=_MEND_FOR_STOPS),
    )
    watch = WatchTable(
        (
            WatchColumn("Mode", "Mode", warns_on="manual"),
            WatchColumn("S", "S", "{:.2g}"),
            WatchColumn("Agents", "AgentCount"),
            WatchColumn("Now", "Explanation"),
        ),
        urgency=lambda readings: readings["S"] != (1.0, True),
    )
    start_afresh = Action.RELEARN
    has_listings = True

    def problems(self, name: str, own: MachineSettings, settings: "Settings") -> Iterable[Problem]:
        return machine_problems(own)

    def detectors(self, settings: "Settings") -> list["Machine"]:
        from agent.mas.machine import Machine
        from agent.mas.rota import Rota
        from agent.signals.totals import Calendar

        zone = settings.totals.timezone or settings.history.timezone
        calendar = Calendar(zone, settings.totals.contract_hour)
        machines = self.configured(settings)
        return [
            Machine(name, own, settings.tags, calendar, Rota(number, len(machines)))
            for number, (name, own) in enumerate(machines.items())
        ]

    def layout(self) -> "Layout":
        from agent.mas.adapter import tables
        from agent.store.rows import lazy_layout

        return lazy_layout(tables.machines, "agent.mas.adapter.rows")

    def label_learning(self, asset: "Machine", label: LearningLabel) -> None:
        asset.lesson_label = label

    def why_unlearned(self, asset: "Machine") -> str | None:
        return None if asset.changes_learned else f"no signal of {asset.name} changes in these files"

    def learning_summary(self, asset: "Machine") -> Iterable[str]:
        from agent.mas.adapter.summary import learned

        return learned(asset)

    def listing(self, asset: "Machine", subject: Listing) -> Iterable[Mapping[str, object]]:
        from agent.mas.adapter.lists import LISTS

        return LISTS[subject](asset) if subject in LISTS else ()

    def section(self, asset: "Machine", context: ReportContext) -> object:
        from agent.mas.adapter.downtime_section import downtime_part
        from agent.mas.adapter.section import machine_part

        downtime = downtime_part(asset, context.now, context.span)
        return machine_part(asset, context.digest, context.end, context.local, downtime)

    def cycles(self, asset: "Machine") -> list[Cycle]:
        owners = asset.groups.analog_owners
        return [
            Cycle(
                [*group.signals, *(name for name, owner in owners.items() if owner is group)],
                list(filter(asset.knowledge.roles.is_command, group.signals)),
                not group.learning,
            )
            for group in sorted(asset.groups, key=lambda each: (not each.standstill.applies, -each.population.changes))
        ]

    def narrowed(self, own: MachineSettings, tags: Set[str]) -> MachineSettings:
        signals, analog = ([name for name in names if name in tags] for names in (own.signals, own.analog))
        groups = {name: group for name, group in own.groups.items() if not tags.isdisjoint(group)}
        return own.model_copy(update={"signals": signals, "analog": analog, "groups": groups})

    def mends(self, own: MachineSettings, shortfall: Shortfall) -> Iterator[Mapping[str, object]]:
        if shortfall.what != "sharpness":
            return
        if own.margin > 1:
            yield {"margin": 1.0}
        if own.waits:
            yield {"waits": []}
        if shortfall.seconds:
            yield {"stopped_after": duration_key(2 * shortfall.seconds)}

    def concerns(self, asset: "Machine", now: float, active: Set[str]) -> Iterator[Concern]:
        from agent.mas.machine import MANUAL
        from agent.mas.memory import Mode

        if asset.outputs(now)["Mode"].value == MANUAL:
            text = "Nothing is learned or judged until it is back in automatic."
            yield Concern("blind", f"{asset.name} is in manual", text, about=asset.name)
        if asset.mode is Mode.LEARNING:
            text = f"It is learning, and has seen {counted(asset.changes_learned, 'change')}."
            yield Concern("blind", f"{asset.name} is not watched yet", text, about=asset.name)


KIND = Machines()
