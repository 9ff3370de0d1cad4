"""A regulator's part of the report."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from agent.core.text import duration_text
from agent.report import charts
from agent.report.local_time import UTC_TIME, LocalTime
from agent.workpoint.characteristic import as_columns
from agent.workpoint.memory import RegulatorMemory
from agent.workpoint.record import Record
from agent.workpoint.reference import Reference
from agent.workpoint.regulator import Regulator

_DAY = 86400.0
_CURVE_POINTS = 60
_MOST_DOUBT = 2.0


@dataclass(frozen=True, slots=True)
class RegulatorPart:
    """All that the report shows of one regulator."""

    name: str
    facts: dict[str, str]
    forecast: str
    characteristic: charts.Figure | None
    drift: charts.Figure | None
    twin: str
    events: list[tuple[str, ...]]
    event_summary: str


def _percent(value: object) -> str:
    return f"{value:+.2f}%" if isinstance(value, float) else "not known yet"


def regulator_part(regulator: Regulator, now: float, local: LocalTime = UTC_TIME) -> RegulatorPart:
    memory, twin = regulator.snapshot(now), regulator.twin
    values: dict[str, Any] = {name: output.value for name, output in regulator.outputs(now).items()}
    reference, level = memory.reference, regulator.forecast_level
    baseline = (
        f"{duration_text(reference.ended - reference.began)} from {local.wall_clock(reference.began).date()}"
        if reference
        else f"{values['BaselineProgress']:.0%} learned"
    )
    facts = {
        "Drift": _percent(values["Drift"]),
        "Drift in 30 days": _percent(values["DriftRate"])
        if level is not None or values["DriftRate"] is None
        else "no clear trend",
        "Baseline": baseline,
        "Healthy scatter": _percent(values["Scatter"]).removeprefix("+"),
        "Running hours": f"{values['RunningHours']:,.0f}",
        "Reversals": f"{values['Reversals']:,}",
    }
    forecast = ""
    if level is not None:
        days = [f"{values[name]:,.0f}" for name in ("ForecastDays", "ForecastEarliest", "ForecastLatest")]
        forecast = f"The drift reaches {level:+.1f}% in about {days[0]} days (between {days[1]} and {days[2]})."
    compared = ""
    if twin is not None:
        difference = values["TwinDifference"]
        compared = f"It has too few conditions in common with its twin {twin.name} to be compared yet."
        if difference is not None:
            compared = (
                f"Under the same conditions it stands {abs(difference):.1f}% {'above' if difference > 0 else 'below'} "
                f"its twin {twin.name}; the limit is {regulator.settings.twin_limit:g}%."
            )
    statistics = memory.state.events if regulator.settings.method == "curve" else memory.state.cell_results.events
    judged, off = (
        values[name]
        for name in (("Judged", "Events") if regulator.settings.method == "curve" else ("CellsJudged", "CellEvents"))
    )
    return RegulatorPart(
        regulator.name,
        facts,
        forecast,
        _characteristic(regulator, reference, values["Drift"], now) if reference else None,
        _drift(regulator, memory, values, level, local) if memory.blocks else None,
        compared,
        [
            (
                name,
                *(
                    f"{value:.{6 if value >= 1e4 else 4}g}"
                    for value in (each.mean, each.deviation, each.least, each.most)
                ),
            )
            for name, each in statistics.items()
        ],
        f"{off:,} of {judged:,} judged records were off their work point.",
    )


def _characteristic(regulator: Regulator, reference: Reference, drift: float | None, now: float) -> charts.Figure:
    """Against the flow at the usual pressures. Each baseline point is moved to the flow that needs the same opening."""
    axes, probes = reference.curve.axes, as_columns(list(reference.probes))
    flows = np.geomspace(np.min(probes.flow) / 3, np.max(probes.flow) * 3, 10 * _CURVE_POINTS)

    def at_usual_pressures(flow: np.ndarray) -> Record:
        columns: Any = {name: np.full(len(flow), value) for name, value in axes.usual._asdict().items()}
        return Record(**columns | {"flow": flow})

    equivalent = np.interp(axes.log_kv(probes), axes.log_kv(at_usual_pressures(flows)), flows)
    flows = np.linspace(equivalent.min(), equivalent.max(), _CURVE_POINTS)

    def curve(own: Reference, name: str, colour: str, shift: float = 0.0, **style: Any) -> dict[str, Any]:
        position, _, doubt = own.curve.predict(at_usual_pressures(flows))
        covered = doubt <= max(_MOST_DOUBT, float(np.median(doubt)) if own is reference else 0.0)
        return charts.trace(
            name, flows[covered].round(4).tolist(), position[covered] / (1 - shift / 100), colour, line=style
        )

    traces = [
        charts.trace(
            "baseline records", equivalent.round(4).tolist(), np.asarray(probes.position), charts.GREY, "markers"
        ),
        curve(reference, "healthy", charts.BLUE),
    ]
    if drift and abs(drift) > reference.scatter:
        traces.append(curve(reference, "now", charts.RED, drift, dash="dot"))
    if regulator.twin is not None and (other := regulator.twin.snapshot(now).reference) is not None:
        traces.append(curve(other, f"{regulator.twin.name}, healthy", charts.ORANGE, dash="dash", width=1))
    return charts.figure(
        traces, f"flow at inlet {axes.usual.inlet:.4g} and outlet {axes.usual.outlet:.4g}", "position", 320
    )


def _drift(
    regulator: Regulator, memory: RegulatorMemory, values: dict[str, Any], level: float | None, local: LocalTime
) -> charts.Figure:
    def blocks(name: str, own: RegulatorMemory, colour: str) -> dict[str, Any]:
        return charts.trace(
            name,
            charts.dates((each.time for each in own.blocks.values()), local),
            (each.deviation for each in own.blocks.values()),
            colour,
            "markers",
            marker={"size": 4},
        )

    traces, last = [blocks(regulator.name, memory, charts.BLUE)], max(each.time for each in memory.blocks.values())
    if regulator.twin is not None and (other := regulator.twin.snapshot(last)).blocks:
        traces.insert(0, blocks(regulator.twin.name, other, charts.GREY))
    if level is not None:
        # A slow drift's late end lies decades ahead, and would squeeze the history.
        horizon = max(last - min(each.time for each in memory.blocks.values()), 30 * _DAY)
        days = [max(values[name], 0.01) * _DAY for name in ("ForecastEarliest", "ForecastDays", "ForecastLatest")]
        ends = [
            (last + min(each, horizon), values["Drift"] + (level - values["Drift"]) * min(horizon / each, 1))
            for each in days
        ]
        for name, points, style in (
            (
                "interval",
                [(last, values["Drift"]), ends[0], ends[2]],
                {"fill": "toself", "fillcolor": "rgba(201,106,0,0.15)", "line": {"width": 0}},
            ),
            ("forecast", [(last, values["Drift"]), ends[1]], {"line": {"dash": "dash"}}),
        ):
            traces.append(
                charts.trace(
                    name,
                    charts.dates((time for time, _ in points), local),
                    (y for _, y in points),
                    charts.ORANGE,
                    "lines",
                    **style,
                )
            )
    limits = [charts.level(sign * regulator.wear_limit) for sign in (1, -1)]
    return charts.figure(traces, local.name, "off the healthy position, % of the reading", 320, shapes=limits)
