"""Draws `plantwatch watch`."""

import asyncio
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from datetime import UTC, datetime

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from agent.cli.alarm_list import alarm_lines
from agent.cli.reach import RunningDaemon
from agent.core.text import counted, printable
from agent.ua.connection import LinkError
from agent.ua.overview import Follower, Overview, Readings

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
    assets = len(view.machines) + len(view.regulators)
    frame = _TITLE_LINES + _TABLE_LINES * (bool(view.machines) + bool(view.regulators))
    for_alarms = None if height is None else max(height // 2, height - frame - assets, 3)
    alarms = alarm_lines(view.alarms.values(), width, for_alarms) or [Text("No alarms", "green")]
    for_machines = for_regulators = None
    if height is not None:
        left = height - len(alarms) - frame
        for_machines = max(left // 2, left - len(view.regulators), 1)
        for_regulators = max(left // 2, left - len(view.machines), 1)
    parts: list[RenderableType] = [title, Text(), *alarms]
    if view.machines:
        ranked = sorted(view.machines.items(), key=lambda entry: entry[1]["S"] == (1.0, True))
        rows = (
            [
                _text(name),
                _mode(own),
                _cell(own, "S", "{:g}"),
                _cell(own, "AgentCount"),
                _cell(own, "Explanation"),
            ]
            for name, own in ranked
        )
        parts.append(_table(("Machine", "Mode", "S", "Agents", "Now"), rows, for_machines, width))
    if view.regulators:
        formats = {"Deviation": "{:+.2f}%", "Drift": "{:+.2f}%", "BaselineProgress": "{:.0%}", "Explanation": "{}"}
        ranked = sorted(view.regulators.items(), key=lambda entry: -abs(entry[1]["Deviation"][0] or 0))
        rows = ([_text(name), *(_cell(own, *each) for each in formats.items())] for name, own in ranked)
        parts.append(_table(("Regulator", "Deviation", "Drift", "Baseline", "Now"), rows, for_regulators, width))
        parts.append(Text("Deviation and drift are in percent of the reading.", "dim"))
    return Group(*parts)


def _text(text: str, style: str = "") -> Text:
    return Text(printable(text), style)


def _clock() -> str:
    now = datetime.now(UTC).astimezone()
    offset = f"{now:%z}"
    zone = "UTC" if now.tzname() == "UTC" else f"{now.tzname()} (UTC{offset[:3]}:{offset[3:5]})"
    return f"{now:%Y-%m-%d %H:%M:%S} {zone}"


def _mode(readings: Readings) -> Text:
    """In manual a machine is not judged, which must not look like all being well."""
    cell = _cell(readings, "Mode")
    cell.stylize("yellow" if readings["Mode"][0] == "manual" else "")
    return cell


def _cell(readings: Readings, name: str, form: str = "{}") -> Text:
    """A question mark follows a value that is not Good."""
    value, good = readings[name]
    return _text("?" if value is None else form.format(value) + ("" if good else " ?"), "" if good else "dim")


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
