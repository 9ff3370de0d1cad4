"""Joins regulators to the configuration, the store, the server, the commands and the report."""

from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from typing import TYPE_CHECKING

from agent.config.problems import Problem
from agent.config.values import duration_key
from agent.core.detector import Detector
from agent.core.stream import Action
from agent.kinds.kind import Concern, Kind, LearnedAlarm, ReportContext, Shortfall, WatchColumn, WatchTable
from agent.workpoint.settings import RegulatorSettings, regulator_problems

if TYPE_CHECKING:
    from agent.config.settings import Settings
    from agent.store.rows import Layout
    from agent.workpoint.memory import RegulatorMemory
    from agent.workpoint.regulator import Regulator

_SOON_DAYS = 90


class Regulators(Kind[RegulatorSettings, "Regulator"]):
    """Regulating valves, whose position is held against the flow and the pressures."""

    noun = "regulator"
    table = "regulators"
    family = "Regulators"
    description = "Valves whose work points are learned"
    settings = RegulatorSettings
    alarms = (
        LearnedAlarm("Deviation"),
        LearnedAlarm("Wear"),
        LearnedAlarm("TwinMismatch"),
        LearnedAlarm("Tracking"),
        LearnedAlarm("Implausible", mend="Repair the transmitter or the valve; or name the line's `stop` conditions."),
        LearnedAlarm("Unwatched", is_fault=False, mend="Remove the reason that it gives, or begin a new baseline."),
    )
    watch = WatchTable(
        (
            WatchColumn("Deviation", "Deviation", "{:+.2f}%"),
            WatchColumn("Drift", "Drift", "{:+.2f}%"),
            WatchColumn("Baseline", "BaselineProgress", "{:.0%}"),
            WatchColumn("Now", "Explanation"),
        ),
        urgency=lambda readings: abs(readings["Deviation"][0] or 0),
        footnote="Deviation and drift are in percent of the reading.",
    )
    start_afresh = Action.NEW_BASELINE

    def problems(self, name: str, own: RegulatorSettings, settings: "Settings") -> Iterable[Problem]:
        return regulator_problems(name, own, settings)

    def detectors(self, settings: "Settings") -> Sequence[Detector]:
        from agent.workpoint.station import build_stations

        return build_stations(settings)

    def layout(self) -> "Layout":
        from agent.store.rows import lazy_layout
        from agent.workpoint.adapter import tables

        return lazy_layout(tables.regulators, "agent.workpoint.adapter.rows")

    def unit(self, own: RegulatorSettings, output: str, settings: "Settings") -> str:
        if output not in ("ExpectedPosition", "Travel"):
            return ""
        return settings.tag(own.position).unit or ""

    def why_no_draft(self, asset: "Regulator", before: "RegulatorMemory | None") -> str | None:
        if before is not None and before.reference is not None:
            return "it keeps its baseline; --fresh learns a new one"
        return None if asset.snapshot(0.0).reference is not None else "this history does not complete its baseline"

    def learning_summary(self, asset: "Regulator") -> Iterable[str]:
        from agent.workpoint.adapter.summary import judged

        return judged(asset)

    def replay_summary(self, asset: "Regulator") -> Iterable[str]:
        return self.learning_summary(asset)

    def section(self, asset: "Regulator", context: ReportContext) -> object:
        from agent.workpoint.adapter.section import regulator_part

        return regulator_part(asset, context.now, context.local)

    def response_time(self, asset: "Regulator", step: float) -> float:
        return asset.settings.steady + 100 * max(step, 1.0)

    def mends(self, own: RegulatorSettings, shortfall: Shortfall) -> Iterator[Mapping[str, object]]:
        if shortfall.what == "history" and own.baseline > shortfall.seconds / 2:
            yield {"baseline": duration_key(0.8 * shortfall.seconds)}
        if shortfall.what == "sharpness" and own.percent_limit > 1:
            yield {"limit": 1.0}

    def concerns(self, asset: "Regulator", now: float, active: Set[str]) -> Iterator[Concern]:
        outputs = asset.outputs(now)
        progress = outputs["BaselineProgress"].value
        if asset.settings.method == "curve" and progress != 1:
            text = f"Its baseline is {progress:.0%} learned."
            yield Concern("blind", f"{asset.name} is not watched yet", text, about=asset.name)
        days = outputs["ForecastDays"].value
        if isinstance(days, float) and days <= _SOON_DAYS and f"{asset.name}.Wear" not in active:
            text = f"It reaches {asset.forecast_level:+.1f}% in about {days:.0f} days."
            yield Concern("watch", f"{asset.name} is drifting", text, about=asset.name)


KIND = Regulators()
