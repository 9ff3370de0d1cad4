"""Plotly figures as plain data. Plotly reads markup in its labels, so every text goes through `label`."""

import html
from collections.abc import Iterable, Sequence
from typing import Any

from agent.core.text import printable
from agent.report.local_time import UTC_TIME, LocalTime

Figure = dict[str, Any]
BLUE, ORANGE, RED, GREY = "#1f5fa8", "#c96a00", "#c22e2e", "#8a929c"
PALETTE = (BLUE, ORANGE, "#2a8a5a", "#7a4fb0", "#1a8f9f", "#a0522d", "#b0457f", "#5c6470")


def label(text: str, longest: int = 70) -> str:
    text = printable(text)
    return html.escape(text if len(text) <= longest else f"{text[: longest - 1]}…", quote=False).replace(
        "%{", "%\u200b{"
    )


def dates(times: Iterable[float], local: LocalTime = UTC_TIME) -> list[str]:
    """Plotly knows no zones, so it is given wall-clock times."""
    return [local.wall_clock(time).isoformat(timespec="milliseconds") for time in times]


def trace(
    name: str, x: Sequence[object], y: Iterable[float | None], colour: str, mode: str = "lines", **more: Any
) -> dict[str, Any]:
    rounded = [None if value is None else float(f"{value:.6g}") for value in y]
    style = {
        "line": {"color": colour, "width": 2, **more.pop("line", {})},
        "marker": {"color": colour, "size": 5, **more.pop("marker", {})},
    }
    return {"name": label(name), "x": list(x), "y": rounded, "mode": mode, **style, **more}


def level(y: float, colour: str = RED) -> dict[str, Any]:
    return {
        "type": "line",
        "xref": "paper",
        "x0": 0,
        "x1": 1,
        "y0": y,
        "y1": y,
        "line": {"color": colour, "width": 1, "dash": "dash"},
    }


def figure(traces: Sequence[dict[str, Any]], x: str, y: str, height: int = 280, **layout: Any) -> Figure:
    axes = {
        name: {
            "title": {"text": label(title)},
            "automargin": True,
            "gridcolor": "#e8ebef",
            "zeroline": False,
            **layout.pop(name, {}),
        }
        for name, title in (("xaxis", x), ("yaxis", y))
    }
    common = {
        "height": height,
        "margin": {"l": 8, "r": 12, "t": 12, "b": 8},
        "font": {"family": "system-ui, sans-serif", "size": 12},
    }
    legend = {"showlegend": len(traces) > 1, "legend": {"orientation": "h", "yanchor": "bottom", "y": 1.02, "x": 0}}
    return {"data": list(traces), "layout": {**common, **legend, **axes, **layout}}
