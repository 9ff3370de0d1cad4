"""The alarms in `plantwatch watch`: a heading for each, then its message and advice across the whole screen."""

from collections import defaultdict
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
_MOST_MEMBERS = 8
"""Of one flood, on a screen."""


def alarm_lines(alarms: Iterable[ListedAlarm], width: int, most: int | None = None) -> list[Text]:
    """At most `most` lines, the most urgent alarm first. What does not fit is cut from the end of a message."""
    ranked, members = _grouped(alarms)
    if most is None:
        return [line for alarm in ranked for line in _in_full(alarm, members[alarm.name], width)]
    fits = len(ranked) * _FEWEST_LINES <= most
    shown = ranked if fits else ranked[: max((most - 1) // _FEWEST_LINES, 1)]
    more = [Text(f"and {len(ranked) - len(shown)} more", "dim")] if len(shown) < len(ranked) else []
    bodies = [_body(alarm, width) + _in_brief(members[alarm.name], width) for alarm in shown]
    lengths = _shared_out([len(body) for body in bodies], most - len(shown) - len(more))
    lines = []
    for alarm, body, length in zip(shown, bodies, lengths, strict=True):
        heading = _heading(alarm)
        heading.truncate(width, overflow="ellipsis")
        if length < len(body):
            body[length - 1].append(" …")
        lines += [heading, *body[:length]]
    return [*lines, *more]


def _grouped(alarms: Iterable[ListedAlarm]) -> tuple[list[ListedAlarm], dict[str, list[ListedAlarm]]]:
    """The floods and the single alarms, and the members of each flood. All have the most urgent first."""
    ranked = sorted(alarms, key=_urgency)
    listed = {alarm.name for alarm in ranked}
    members: dict[str, list[ListedAlarm]] = defaultdict(list)
    for alarm in ranked:
        if alarm.flood in listed:
            members[alarm.flood].append(alarm)
    return [alarm for alarm in ranked if alarm.flood not in listed], members


def _in_full(alarm: ListedAlarm, members: Sequence[ListedAlarm], width: int) -> list[Text]:
    indent = Text(_INDENT * 2)
    below = (indent + line for member in members for line in _in_full(member, (), width - len(indent)))
    return [_heading(alarm), *_body(alarm, width), *below]


def _in_brief(members: Sequence[ListedAlarm], width: int) -> list[Text]:
    lines = [
        Text.assemble(_INDENT * 2, _title(each), "  ", printable(each.message)) for each in members[:_MOST_MEMBERS]
    ]
    if len(members) > len(lines):
        lines.append(Text(f"{_INDENT * 2}and {len(members) - len(lines):,} more in this flood", "dim"))
    for line in lines:
        line.truncate(_room(width), overflow="ellipsis")
    return lines


def _room(width: int) -> int:
    return max(width - len(" …"), _NARROWEST)


def _shared_out(wanted: Sequence[int], room: int) -> list[int]:
    """A line for each; then the more urgent get all that they want."""
    lengths = [min(each, 1) for each in wanted]
    for at, each in enumerate(wanted):
        lengths[at] += max(min(each - lengths[at], room - sum(lengths)), 0)
    return lengths


def _urgency(alarm: ListedAlarm) -> tuple[int, int, float]:
    place = _ORDER.index(Life(alarm.state)) if alarm.state in _ORDER else len(_ORDER)
    return place, -alarm.severity, -alarm.since.timestamp()


def _title(alarm: ListedAlarm) -> tuple[str, str]:
    """With its style."""
    state = alarm.state if alarm.judged else f"{alarm.state} ?"
    return printable(f"{alarm.name}  {state}"), _STYLES.get(Life(alarm.state), "dim")


def _heading(alarm: ListedAlarm) -> Text:
    return Text.assemble(
        _title(alarm),
        f"  since {alarm.since.astimezone():%m-%d %H:%M:%S}  severity {alarm.severity}",
    )


def _body(alarm: ListedAlarm, width: int) -> list[Text]:
    parts = [(alarm.message, "")]
    if alarm.advice and Life(alarm.state).active:
        parts.append((f"What to do: {alarm.advice}", "cyan"))
    return [
        Text(line, style, no_wrap=True)
        for text, style in parts
        for line in wrap(printable(text), _room(width), initial_indent=_INDENT, subsequent_indent=_INDENT)
    ]
