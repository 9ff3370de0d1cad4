"""Joins processes to the configuration, the store, the server, the commands and the report."""

from collections.abc import Iterable, Iterator, Mapping, Set
from typing import TYPE_CHECKING

from agent.config.problems import Problem
from agent.core.stream import Action, LearningLabel
from agent.kinds.kind import Concern, Kind, LearnedAlarm, Listing, ReportContext, Shortfall, WatchColumn, WatchTable
from agent.process.settings import ProcessSettings, process_problems

if TYPE_CHECKING:
    from agent.config.settings import Settings
    from agent.process.process import Process
    from agent.store.rows import Layout


class Processes(Kind[ProcessSettings, "Process"]):
    """Processes, whose measurements must agree with each other."""

    noun = "process"
    table = "processes"
    family = "Processes"
    description = "Processes whose measurements must agree"
    settings = ProcessSettings
    alarms = (
        LearnedAlarm("Abnormal", has_episodes=True),
        LearnedAlarm("Unwatched", mend="Mend the cause that its message names; it is about what can be judged."),
    )
    watch = WatchTable(
        (
            WatchColumn("Mode", "Mode", warns_on="manual"),
            WatchColumn("Score", "Score", "{:.2f}"),
            WatchColumn("Now", "Explanation"),
        ),
        urgency=lambda readings: readings["Score"][0] or 0.0,
    )
    start_afresh = Action.RELEARN
    has_listings = True

    def problems(self, name: str, own: ProcessSettings, settings: "Settings") -> Iterable[Problem]:
        return process_problems(own)

    def detectors(self, settings: "Settings") -> list["Process"]:
        from agent.process.process import Process

        return [Process(name, own, settings.tags) for name, own in self.configured(settings).items()]

    def layout(self) -> "Layout":
        from agent.process.adapter import tables
        from agent.store.rows import lazy_layout

        return lazy_layout(tables.processes, "agent.process.adapter.rows")

    def unit(self, own: ProcessSettings, output: str, settings: "Settings") -> str:
        is_expected = output.startswith("Expected.")
        return (settings.tag(output.removeprefix("Expected.")).unit or "") if is_expected else ""

    def label_learning(self, asset: "Process", label: LearningLabel) -> None:
        asset.learning_label = label

    def why_unlearned(self, asset: "Process") -> str | None:
        if asset.supervisor.recorder is None:
            return None
        return f"{asset.name}: {asset.supervisor.obstacle or 'these files have no usable record for it'}"

    def learning_summary(self, asset: "Process") -> Iterable[str]:
        from agent.process.adapter.summary import learned

        return learned(asset)

    def replay_summary(self, asset: "Process") -> Iterable[str]:
        from agent.process.adapter.summary import replayed

        return replayed(asset)

    def listing(self, asset: "Process", subject: Listing) -> Iterable[Mapping[str, object]]:
        from agent.process.adapter.lists import LISTS

        return LISTS[subject](asset)

    def section(self, asset: "Process", context: ReportContext) -> object:
        from agent.process.adapter.section import process_part

        return process_part(asset, context)

    def response_time(self, asset: "Process", step: float) -> float:
        return 100 * (asset.supervisor.period or step)

    def mends(self, own: ProcessSettings, shortfall: Shortfall) -> Iterable[Mapping[str, object]]:
        return [{"margin": 1.0}] if shortfall.what == "sharpness" and own.margin > 1 else []

    def concerns(self, asset: "Process", now: float, active: Set[str]) -> Iterator[Concern]:
        supervisor = asset.supervisor
        if asset.automatic is False:
            text = "Nothing is learned or judged until it is back in automatic."
            yield Concern("blind", f"{asset.name} is in manual", text, about=asset.name)
        if supervisor.recorder is not None:
            yield Concern("blind", f"{asset.name} is not watched yet", "It is learning.", about=asset.name)
        elif supervisor.obstacle is not None:
            yield Concern(
                "blind", f"{asset.name} is not watched", f"{supervisor.obstacle.capitalize()}.", about=asset.name
            )


KIND = Processes()
