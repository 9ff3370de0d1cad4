"""Draws `plantwatch watch`."""

import asyncio
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from datetime import UTC, datetime

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from agent.cli.alarm_list import alarm_lines
from agent.cli.reach import RunningDaemon
from agent.core.text import counted, printable
from agent.kinds import all_kinds
from agent.kinds.kind import AnyKind, Readings, WatchColumn
from agent.ua.connection import LinkError
from agent.ua.overview import Follower, Overview

_EVERY = 0.5
_WIDTH_OF_A_PIPE = 160
_TITLE_LINES, _TABLE_LINES = 4, 4
"""The most lines that the title takes when it wraps, and that a table takes beside its rows."""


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
                live.update(render(daemon.url, view, console.height, console.width), refresh=True)
            elif gist != printed:
                printed = gist
                console.print(render(daemon.url, view, width=console.width))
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


def render(url: str, view: Overview | str, height: int | None = None, width: int = _WIDTH_OF_A_PIPE) -> RenderableType:
    title = Text.assemble(("Plantwatch", "bold"), f"  {url}  {_clock()}  ")
    if isinstance(view, str):
        return Group(title, Text(f"NOTHING IS KNOWN: {printable(view)}", "bold white on red"))
    connected, blind = view.system["Connected"][0], view.system["BlindCount"][0]
    title.append(
        " PLC connected " if connected else " NO DATA FROM THE PLC ",
        "black on green" if connected else "bold white on red",
    )
    title.append(f"  {view.system['ActiveCount'][0]} active")
    title.append(f", {counted(blind, 'alarm')} cannot be judged" if blind else "", "yellow")

    # With a screen to fit, alarms get at least half of it, and the rest share what is left.
    shown = {kind: own for kind in all_kinds() if (own := view.assets(kind))}
    assets = sum(map(len, shown.values()))
    frame = _TITLE_LINES + _TABLE_LINES * len(shown)
    for_alarms = None if height is None else max(height // 2, height - frame - assets, 3)
    alarms = alarm_lines(view.alarms.values(), width, for_alarms) or [Text("No alarms", "green")]
    parts: list[RenderableType] = [title, Text(), *alarms]
    for kind, own in shown.items():
        most = None
        if height is not None:
            left = height - len(alarms) - frame
            others = assets - len(own)
            most = max(left // len(shown), left - others, 1)
        parts += _asset_table(kind, own, most, width)
    return Group(*parts)


def _asset_table(kind: AnyKind, assets: Mapping[str, Readings], most: int | None, width: int) -> list[RenderableType]:
    columns, urgency, footnote = kind.watch
    header = [kind.noun.capitalize(), *(column.heading for column in columns)]
    names = sorted(assets, key=lambda name: -urgency(assets[name]))
    rows = ([_text(name), *(_cell(assets[name], column) for column in columns)] for name in names)
    table = _table(header, rows, most, width)
    return [table, Text(footnote, "dim")] if footnote else [table]


def _text(text: str, style: str = "") -> Text:
    return Text(printable(text), style)


def _clock() -> str:
    now = datetime.now(UTC).astimezone()
    offset = f"{now:%z}"
    zone = "UTC" if now.tzname() == "UTC" else f"{now.tzname()} (UTC{offset[:3]}:{offset[3:5]})"
    return f"{now:%Y-%m-%d %H:%M:%S} {zone}"


def _cell(readings: Readings, column: WatchColumn) -> Text:
    """A question mark follows a value that is not Good."""
    value, good = readings[column.output]
    style = "" if good else "dim"
    if value is None:
        return _text("?", style)
    doubt = "" if good else " ?"
    return _text(column.form.format(value) + doubt, "yellow" if value == column.warns_on else style)


def _table(header: Sequence[str], rows: Iterable[Sequence[Text]], most: int | None, width: int) -> RenderableType:
    table, listed = Table(box=None, header_style="bold cyan", expand=True, pad_edge=False), list(rows)
    # A long name must leave room for the explanation, whose first words matter most.
    table.add_column(header[0], no_wrap=most is not None, max_width=width // 4, overflow="ellipsis" if most else "fold")
    for name in header[1:-1]:
        table.add_column(name, no_wrap=True)
    table.add_column(header[-1], ratio=1, no_wrap=most is not None, overflow="ellipsis" if most else "fold")
    for row in listed[:most]:
        table.add_row(*row)
    more = [Text(f"and {len(listed) - most} more", "dim")] if most is not None and len(listed) > most else []
    return Group(Text(), table, *more)
