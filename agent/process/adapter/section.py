"""A process's part of the report."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from agent.core.reports import TIMELINE, AlarmEvent
from agent.core.text import duration_text, listing
from agent.kinds.kind import ReportContext
from agent.process.adapter.summary import SignalLine, mode_text, signal_lines
from agent.process.learning import outcome
from agent.process.memory import Knowledge
from agent.process.process import Process
from agent.report import charts
from agent.report.digest import suspects_of
from agent.report.local_time import LocalTime

_MOST_CHARTS = 60
_CHARTS_OPEN = 4


class Chart(NamedTuple):
    """One signal against its expected value."""

    signal: str
    figure: charts.Figure


class ShownUpset(NamedTuple):
    """One time in alarm."""

    time: float
    length: str
    message: str
    later: list[AlarmEvent]
    """Its last update, if it had any, which lists the signals that followed."""
    charts: list[Chart]


@dataclass(frozen=True, slots=True)
class ProcessPart:
    """All that the report shows of one process."""

    name: str
    facts: dict[str, str]
    upsets: list[ShownUpset]
    upset_count: int
    score: charts.Figure | None
    charts: list[Chart]
    """The suspects of upsets come first."""
    more_charts: int
    signals: list[SignalLine]
    knowledge: Knowledge
    versions: Sequence[object]
    charts_open: int = _CHARTS_OPEN


def process_part(process: Process, context: ReportContext) -> ProcessPart:
    supervisor, local = process.supervisor, context.local
    knowledge = supervisor.knowledge
    alarm = f"{process.name}.Abnormal"
    episodes = list(reversed(context.digest.episodes.get(alarm, ())))
    upsets = []
    for episode in episodes:
        raised = episode.raised
        length = duration_text(episode.ended.time - raised.time) if episode.ended else "still active"
        upsets.append(ShownUpset(raised.time, length, raised.message, episode.later[-1:], _lead_up(raised, local)))

    facts = {"Mode": str(process.outputs(context.now)["Mode"].value), "Learned": outcome(knowledge)}
    if knowledge.model and knowledge.model.modes:
        facts["Modes"] = listing([f"[{mode_text(knowledge.model, mode)}]" for mode in knowledge.model.modes], 8)
    if knowledge.faults:
        facts["Known faults"] = listing([each.name for each in knowledge.faults], 8)

    trace = supervisor.recent.trace
    times = charts.dates((point.time for point in trace), local)
    suspects = [name for episode in episodes for name in suspects_of(episode.raised)[:1]]
    measured = list(knowledge.model.liveliness) if knowledge.model and len(trace) > 1 else []
    shown = [name for name in dict.fromkeys([*suspects, *measured]) if name in measured]
    figures = []
    for name in shown[:_MOST_CHARTS]:
        place = knowledge.record.names.index(name)
        values = [point.values[place] for point in trace]
        figures.append(_chart(name, times, values, [point.expected[place] for point in trace], local))
    score = None
    if len(trace) > 1:
        line = charts.trace("score", times, (point.score for point in trace), charts.BLUE)
        score = charts.figure([line], local.name, "score", 200, shapes=[charts.level(1)])
    return ProcessPart(
        name=process.name,
        facts=facts,
        upsets=upsets,
        upset_count=context.digest.episode_counts[alarm],
        score=score,
        charts=figures,
        more_charts=len(shown) - len(figures),
        signals=signal_lines(knowledge.model) if knowledge.model else [],
        knowledge=knowledge,
        versions=supervisor.versions.listed[::-1][:20],
    )


def _lead_up(event: AlarmEvent, local: LocalTime) -> list[Chart]:
    recorded: Any = event.details.get(TIMELINE) or {}
    times = charts.dates(recorded.get("times", ()), local)
    series = recorded.get("series", {})
    return [_chart(name, times, own["values"], own["expected"], local) for name, own in series.items()]


def _chart(
    name: str, times: Sequence[str], values: Sequence[float | None], expected: Sequence[float | None], local: LocalTime
) -> Chart:
    lines = [
        charts.trace("expected", times, expected, charts.ORANGE, line={"width": 1.5}),
        charts.trace("actual", times, values, charts.BLUE, line={"width": 1.5}),
    ]
    return Chart(name, charts.figure(lines, local.name, name, 230))
