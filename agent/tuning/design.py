"""One alarm's settings, and how the real engine does with them on a series."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from agent.config.alarm_settings import FilterSettings
from agent.config.settings import Settings
from agent.core.batch import Batch, Flags, Floats
from agent.core.reports import AlarmEvent
from agent.core.stream import Advance, SamplingPace
from agent.engine import Engine
from agent.signals.filters import build_filter

Keys = Mapping[str, Any]
"""An [alarms] table, without its tag."""
_ROWS_AT_ONCE = 20_000


@dataclass(frozen=True, slots=True)
class Series:
    """A tag's samples at a fixed period. NaN is a bad or missing one."""

    tag: str
    values: Floats
    period: float
    unit: str = ""
    abnormal: Flags | None = None

    def __getitem__(self, rows: slice | Flags) -> "Series":
        return Series(
            self.tag, self.values[rows], self.period, self.unit, None if self.abnormal is None else self.abnormal[rows]
        )

    @property
    def scan(self) -> str:
        """So that the daemon counts samples as this history does."""
        return f"{max(self.period, 0.01):.3f}".rstrip("0").rstrip(".") + "s"

    def filtered(self, keys: Keys | None) -> Floats:
        if keys is None:
            return self.values
        live = build_filter(FilterSettings.model_validate(keys), 1, self.period)
        return live.apply(self.values[:, None], slice(None))[:, 0]


class Score(NamedTuple):
    far: float
    mar: float
    """NaN without abnormal samples, as `aad` is."""
    aad: float
    """Seconds. A fault that is missed counts with its whole length."""
    false_alarms: int = 0
    faults: int = 0
    missed: int = 0
    repeats: int = 0
    """Raises within a fault, after its first."""


class Tuned(NamedTuple):
    """An alarm as it is and as it should be."""

    name: str
    tag: str
    keys: Keys | None
    """None if no alarm can be recommended."""
    notes: Sequence[str] = ()
    scores: Sequence[tuple[str, Score]] = ()
    """Each with what it is of."""
    trade_off: Sequence[tuple[str, Score]] = ()
    """Other settings, for comparison."""


def rounded(value: float, step: float, up: bool | None = None) -> float:
    """To about a tenth of `step`, which is all that the data can tell."""
    digits = 1 - math.floor(math.log10(step)) if step > 0 else 6
    scale = 10.0**digits
    return round((round if up is None else math.ceil if up else math.floor)(value * scale) / scale, max(digits, 0))


def spells(flags: Flags) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def replay(series: Series, designs: Sequence[Keys]) -> list[Score]:
    tables = {f"a{number}": {**keys, "tag": "x"} for number, keys in enumerate(designs)}
    engine = Engine.from_settings(Settings.model_validate({"alarms": tables}))
    # A scan in the settings is rounded to the millisecond. Rows are put on its ticks.
    period = float(series.scan[:-1])
    engine.apply(SamplingPace(period, period, rows_are_records=True, row_period=period))
    switches: dict[str, list[int]] = {name: [] for name in tables}
    for start in range(0, len(series.values), _ROWS_AT_ONCE):
        values = series.values[start : start + _ROWS_AT_ONCE]
        times = period * np.arange(start, start + len(values), dtype=np.float64)
        batch = Batch(np.zeros(len(values), np.intp), times, values, np.zeros(len(values), np.uint8))
        for event in (*engine.apply(batch), *engine.apply(Advance(float(times[-1])))):
            if isinstance(event, AlarmEvent) and event.before.active != event.after.active:
                switches[event.alarm].append(math.ceil(event.time / period - 1e-6))
    return [_score(series, rows) for rows in switches.values()]


def _score(series: Series, switches: list[int]) -> Score:
    count = len(series.values)
    active = np.cumsum(np.bincount(switches, minlength=count))[:count] % 2 == 1
    known = ~np.isnan(series.values)
    abnormal = np.zeros(count, dtype=bool) if series.abnormal is None else series.abnormal
    faults = [active[start:end] for start, end in spells(abnormal)]
    delays = [int(fault.argmax()) if fault.any() else len(fault) for fault in faults]

    def share(flags: Flags, among: Flags) -> float:
        return float(flags[among].mean()) if among.any() else math.nan

    return Score(
        share(active, known & ~abnormal),
        share(~active, known & abnormal),
        series.period * float(np.mean(delays)) if faults else math.nan,
        sum(not abnormal[min(row, count - 1)] for row in switches[::2]),
        len(faults),
        sum(not fault.any() for fault in faults),
        sum(max(len(spells(fault)) - 1, 0) for fault in faults),
    )
