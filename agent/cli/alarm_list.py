"""The alarms in `plantwatch watch`: a heading for each, then its message and advice across the whole screen."""

from collections.abc import Iterable, Sequence
from textwrap import wrap

from rich.text import Text

from agent.core.reports import Life
from agent.core.text import printable
from agent.ua.overview import ListedAlarm

_ORDER = (Life.UNACKED, Life.LATCHED_UNACKED, Life.ACKED, Life.LATCHED_ACKED, Life.RETURNED)
_STYLES = {
    Life.UNACKED: "bold red",
    Life.LATCHED_UNACKED: "bold red",
    Life.ACKED: "yellow",
    Life.LATCHED_ACKED: "yellow",
}
_INDENT = "  "
_NARROWEST = 10
_FEWEST_LINES = 2
"""An alarm's heading, and the beginning of its message."""


def alarm_lines(alarms: Iterable[ListedAlarm], width: int, most: int | None = None) -> list[Text]:
    """At most `most` lines, the most urgent alarm first. What does not fit is cut from the end of a message."""
    ranked = sorted(alarms, key=_urgency)
    if most is None:
        return [line for alarm in ranked for line in (_heading(alarm), *_body(alarm, width))]
    fits = len(ranked) * _FEWEST_LINES <= most
    shown = ranked if fits else ranked[: max((most - 1) // _FEWEST_LINES, 1)]
    more = [Text(f"and {len(ranked) - len(shown)} more", "dim")] if len(shown) < len(ranked) else []
    bodies = [_body(alarm, width) for alarm in shown]
    lengths = _shared_out([len(body) for body in bodies], most - len(shown) - len(more))
    lines = []
    for alarm, body, length in zip(shown, bodies, lengths, strict=True):
        heading = _heading(alarm)
        heading.truncate(width, overflow="ellipsis")
        if length < len(body):
            body[length - 1].append(" …")
        lines += [heading, *body[:length]]
    return [*lines, *more]


def _shared_out(wanted: Sequence[int], room: int) -> list[int]:
    """A line for each; then the more urgent get all that they want."""
    lengths = [min(each, 1) for each in wanted]
    for at, each in enumerate(wanted):
        lengths[at] += max(min(each - lengths[at], room - sum(lengths)), 0)
    return lengths


def _urgency(alarm: ListedAlarm) -> tuple[int, int, float]:
    place = _ORDER.index(Life(alarm.state)) if alarm.state in _ORDER else len(_ORDER)
    return place, -alarm.severity, -alarm.since.timestamp()


def _heading(alarm: ListedAlarm) -> Text:
    state = alarm.state if alarm.judged else f"{alarm.state} ?"
    return Text.assemble(
        (printable(f"{alarm.name}  {state}"), _STYLES.get(Life(alarm.state), "dim")),
        f"  since {alarm.since.astimezone():%m-%d %H:%M:%S}  severity {alarm.severity}",
    )


def _body(alarm: ListedAlarm, width: int) -> list[Text]:
    parts = [(alarm.message, "")]
    if alarm.advice and Life(alarm.state).active:
        parts.append((f"What to do: {alarm.advice}", "cyan"))
    room = max(width - len(" …"), _NARROWEST)
    return [
        Text(line, style, no_wrap=True)
        for text, style in parts
        for line in wrap(printable(text), room, initial_indent=_INDENT, subsequent_indent=_INDENT)
    ]
