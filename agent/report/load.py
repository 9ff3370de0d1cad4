"""The charts of the alarm system's load, and of tuning."""

import math

from agent.core.text import duration_text
from agent.report import charts
from agent.report.local_time import UTC_TIME, LocalTime
from agent.tuning.design import Tuned
from agent.tuning.metrics import Metrics
from agent.tuning.rates import PERIOD

_MOST_BARS = 400
_PEAK_TARGET = 10


def load_chart(metrics: Metrics, local: LocalTime = UTC_TIME) -> charts.Figure:
    """Over a long time each bar shows the worst of its ten-minute periods, so that no flood is averaged away."""
    width = PERIOD * max(math.ceil((metrics.end - metrics.start) / PERIOD / _MOST_BARS), 1)
    peaks: dict[float, int] = {}
    for start, count in metrics.by_period.items():
        middle = (start // width + 0.5) * width
        peaks[middle] = max(peaks.get(middle, 0), count)
    colours = [charts.RED if count > _PEAK_TARGET else charts.BLUE for count in peaks.values()]
    bars = {
        "type": "bar",
        "x": charts.dates(peaks, local),
        "y": list(peaks.values()),
        "width": 900 * width,
        "marker": {"color": colours},
    }
    title = "alarms in 10 min" if width == PERIOD else f"worst 10 min in each {duration_text(width)}"
    span = {"range": charts.dates((metrics.start - width, metrics.end + width), local)}
    return charts.figure([bars], local.name, title, 240, shapes=[charts.level(_PEAK_TARGET)], xaxis=span)


def trade_off_chart(tuned: Tuned) -> charts.Figure | None:
    points = [(name, score) for name, score in tuned.trade_off if math.isfinite(score.aad)]
    if not points:
        return None
    hover = {"text": [charts.label(name) for name, _ in points], "hoverinfo": "text+x+y"}
    before = [(0.0, score.false_alarms) for name, score in tuned.scores if name == "before"]
    traces = [
        charts.trace(
            "a longer mean, at the same limit",
            [score.aad for _, score in points],
            (score.false_alarms for _, score in points),
            charts.BLUE,
            "lines+markers",
            **hover,
        )
    ]
    traces += (
        charts.trace("as it is", [delay], [count], charts.RED, "markers", marker={"size": 9}) for delay, count in before
    )
    return charts.figure(traces, "added delay, s", "times raised", 240, yaxis={"rangemode": "tozero"})
