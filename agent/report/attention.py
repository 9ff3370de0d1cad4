"""What the reader should look at first."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from agent.core.detector import Asset
from agent.core.reports import Life
from agent.core.text import counted, duration_text, listing
from agent.engine import Engine
from agent.mas.machine import Machine
from agent.mas.memory import Mode
from agent.report.digest import Digest
from agent.report.local_time import UTC_TIME, LocalTime
from agent.tuning.metrics import Metrics
from agent.workpoint.regulator import Regulator

_SOON_DAYS = 90
_HIDDEN = (Life.SHELVED, Life.OUT_OF_SERVICE)


class Item(NamedTuple):
    level: str
    """act, blind or watch."""
    title: str
    text: str
    advice: str = ""
    about: str = ""
    """The asset that has a section, or "alarms"."""


def when(time: float, local: LocalTime = UTC_TIME) -> str:
    return local.wall_clock(time).isoformat(" ", timespec="seconds")


def attention(
    engine: Engine,
    assets: Sequence[Asset],
    digest: Digest,
    metrics: Metrics,
    left_out: Collection[str],
    local: LocalTime = UTC_TIME,
) -> list[Item]:
    book, items = engine.book, []
    for name in sorted(book.active, key=lambda name: (-book.specs[name].severity, name)):
        state, spec = book.states[name], book.specs[name]
        since = f" since {when(state.switched, local)}" if state.switched else ""
        # A machine at rest may well be meant to be, so it must not stand among the faults.
        is_standstill = name == f"{spec.source}.Stopped" and isinstance(engine.assets.get(spec.source), Machine)
        level = "watch" if is_standstill else "act"
        items.append(Item(level, f"{name} is active{since}", state.message, spec.advice, spec.source))
    if left_out:
        items.append(Item("blind", "Not judged", f"No file has the columns of {listing(list(left_out), 12)}."))
    items += (item for asset in assets for item in _unready(asset, engine.now))
    if hidden := [f"{name} ({state.life})" for name, state in book.states.items() if state.life in _HIDDEN]:
        items.append(Item("blind", f"{counted(len(hidden), 'alarm')} hidden", listing(hidden, 12)))
    for name, count in digest.counts.most_common():
        known = book.specs.get(name)
        is_own = name.startswith("System.")
        if name in book.active or known is None or not (is_own or known.source in {asset.name for asset in assets}):
            continue
        total = sum(
            each.end - each.start for each in digest.log.occurrences if each.alarm == name and each.end is not None
        )
        last = digest.last_raise[name]
        title = f"{name} was raised {counted(count, 'time')}, for {duration_text(total)} in all"
        text = f"Last at {when(last.time, local)}: {last.message}"
        items.append(Item("blind" if is_own else "watch", title, text, known.advice, known.source))
    for asset in assets:
        days = asset.outputs(engine.now)["ForecastDays"].value if isinstance(asset, Regulator) else None
        if (
            isinstance(asset, Regulator)
            and isinstance(days, float)
            and days <= _SOON_DAYS
            and f"{asset.name}.Wear" not in book.active
        ):
            items.append(
                Item(
                    "watch",
                    f"{asset.name} is drifting",
                    f"It reaches {asset.forecast_level:+.1f}% in about {days:.0f} days.",
                    "",
                    asset.name,
                )
            )
    verdicts = metrics.verdicts(lambda time: when(time, local))
    if missed := [f"{each.metric} {each.value}" for each in verdicts if each.met is False and metrics.count]:
        worst = metrics.worst[0]
        advice = f"Begin with {worst.alarm}, which is {worst.share:.0%} of all alarms. {worst.mend}"
        items.append(
            Item(
                "watch",
                f"The alarm system misses {counted(len(missed), 'target')}",
                "; ".join(missed),
                advice,
                "alarms",
            )
        )
    return sorted(items, key=lambda item: ("act", "blind", "watch").index(item.level))


def _unready(asset: Asset, now: float) -> Iterator[Item]:
    if isinstance(asset, Machine) and asset.outputs(now)["Mode"].value == "manual":
        text = "Nothing is learned or judged until it is back in automatic."
        yield Item("blind", f"{asset.name} is in manual", text, "", asset.name)
    if isinstance(asset, Machine) and asset.mode is Mode.LEARNING:
        yield Item(
            "blind",
            f"{asset.name} is not watched yet",
            f"It is learning, and has seen {counted(asset.changes_learned, 'change')}.",
            "",
            asset.name,
        )
    if (
        isinstance(asset, Regulator)
        and asset.settings.method == "curve"
        and (progress := asset.outputs(0.0)["BaselineProgress"].value) != 1
    ):
        yield Item(
            "blind", f"{asset.name} is not watched yet", f"Its baseline is {progress:.0%} learned.", "", asset.name
        )
