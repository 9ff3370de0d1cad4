"""Draws `plantwatch watch`."""

import asyncio
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from datetime import UTC, datetime

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from agent.cli.reach import RunningDaemon
from agent.core.reports import Life
from agent.core.text import counted, printable
from agent.ua.connection import LinkError
from agent.ua.overview import Follower, ListedAlarm, Overview, Readings

_EVERY = 0.5
_WIDTH_OF_A_PIPE = 160
_ORDER = (Life.UNACKED, Life.LATCHED_UNACKED, Life.ACKED, Life.LATCHED_ACKED, Life.RETURNED)
_STYLES = {
    Life.UNACKED: "bold red",
    Life.LATCHED_UNACKED: "bold red",
    Life.ACKED: "yellow",
    Life.LATCHED_ACKED: "yellow",
}


async def follow(daemon: RunningDaemon, once: bool, stop: asyncio.Event) -> None:
    """A terminal is redrawn. A pipe gets the view again whenever the alarms or the link change."""
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = _WIDTH_OF_A_PIPE
    printed: object = None
    with (
        Live(console=console, screen=True, auto_refresh=False)
        if console.is_terminal and not once
        else nullcontext() as live
    ):

        def show(view: Overview | str) -> None:
            nonlocal printed
            gist = view if isinstance(view, str) else (view.system["Connected"], dict(view.alarms))
            if live is not None:
                live.update(render(daemon.url, view, console.height), refresh=True)
            elif gist != printed:
                printed = gist
                console.print(render(daemon.url, view))
            if once:
                stop.set()

        tasks = [asyncio.create_task(_keep_showing(daemon, show)), asyncio.create_task(stop.wait())]
        ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in ended:
        task.result()


async def _keep_showing(daemon: RunningDaemon, show: Callable[[Overview | str], None]) -> None:
    was_reached = False
    while True:
        try:
            async with daemon.reached() as remote:
                follower = Follower(remote)
                await follower.start()
                while True:
                    await follower.update()
                    was_reached = True
                    show(follower.overview)
                    await asyncio.sleep(_EVERY)
        except LinkError as error:
            if not was_reached:
                raise
            show(str(error))  # never the last picture, which would look like a quiet plant
            await asyncio.sleep(1)


def render(url: str, view: Overview | str, height: int | None = None) -> RenderableType:
    title = Text.assemble(("Plantwatch", "bold"), f"  {url}  {datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC  ")
    if isinstance(view, str):
        return Group(title, Text(f"NOTHING IS KNOWN: {printable(view)}", "bold white on red"))
    connected, blind = view.system["Connected"][0], view.system["BlindCount"][0]
    title.append(
        " PLC connected " if connected else " NO DATA FROM THE PLC ",
        "black on green" if connected else "bold white on red",
    )
    title.append(f"  {view.system['ActiveCount'][0]} active")
    title.append(f", {counted(blind, 'alarm')} cannot be judged" if blind else "", "yellow")

    # With a screen to fit, alarms get half of it, and the rest share what is left.
    alarms = sorted(view.alarms.values(), key=_urgency)
    for_alarms = None if height is None else max(min(2 * len(alarms), height // 2), 2)
    for_each = None if height is None else max((height - (for_alarms or 0) - 10) // 2, 1)
    header = ("Alarm", "State", "Severity", "Since (UTC)", "Message")
    parts = [
        title,
        _table(header, map(_alarm_row, alarms), for_alarms and for_alarms // 2, wrap=True)
        if alarms
        else Text("\nNo alarms", "green"),
    ]
    if view.machines:
        ranked = sorted(view.machines.items(), key=lambda entry: entry[1]["S"] == (1.0, True))
        rows = (
            [
                _text(name),
                _cell(own, "Mode"),
                _cell(own, "S", "{:g}"),
                _cell(own, "AgentCount"),
                _cell(own, "Explanation"),
            ]
            for name, own in ranked
        )
        parts.append(_table(("Machine", "Mode", "S", "Agents", "Now"), rows, for_each))
    if view.regulators:
        formats = {"Deviation": "{:+.2f}%", "Drift": "{:+.2f}%", "BaselineProgress": "{:.0%}", "Explanation": "{}"}
        ranked = sorted(view.regulators.items(), key=lambda entry: -abs(entry[1]["Deviation"][0] or 0))
        rows = ([_text(name), *(_cell(own, *each) for each in formats.items())] for name, own in ranked)
        parts.append(_table(("Regulator", "Deviation", "Drift", "Baseline", "Now"), rows, for_each))
    return Group(*parts)


def _urgency(alarm: ListedAlarm) -> tuple[int, int, float]:
    place = _ORDER.index(Life(alarm.state)) if alarm.state in _ORDER else len(_ORDER)
    return place, -alarm.severity, -alarm.since.timestamp()


def _text(text: str, style: str = "") -> Text:
    return Text(printable(text), style)


def _alarm_row(alarm: ListedAlarm) -> list[Text]:
    style = _STYLES.get(Life(alarm.state), "dim")
    state = alarm.state if alarm.judged else f"{alarm.state} ?"
    return [
        _text(alarm.name, style),
        _text(state, style),
        _text(str(alarm.severity)),
        _text(f"{alarm.since:%m-%d %H:%M:%S}"),
        _text(alarm.message),
    ]


def _cell(readings: Readings, name: str, form: str = "{}") -> Text:
    """A question mark follows a value that is not Good."""
    value, good = readings[name]
    return _text("?" if value is None else form.format(value) + ("" if good else " ?"), "" if good else "dim")


def _table(
    header: Sequence[str], rows: Iterable[Sequence[Text]], most: int | None, *, wrap: bool = False
) -> RenderableType:
    table, listed = Table(box=None, header_style="bold cyan", expand=True, pad_edge=False), list(rows)
    for name in header[:-1]:
        table.add_column(name, no_wrap=True)
    table.add_column(header[-1], ratio=1, no_wrap=most is not None and not wrap)
    for row in listed[:most]:
        table.add_row(*row)
    more = [Text(f"and {len(listed) - most} more", "dim")] if most is not None and len(listed) > most else []
    return Group(Text(), table, *more)
