"""The load on an operator, from counts of alarms in the clock's ten-minute periods. Targets: EEMUA 191, ISA-18.2."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

PERIOD = 600.0
STALE = 86400.0
CHATTER_INDEX = 0.05
CHATTER_REPEATS, CHATTER_SECONDS = 3, 60.0
_UPSET_HOUR = 30
_FLOOD_BEGINS, _FLOOD_ENDS = 10, 5
PRIORITIES = {"low": 0.80, "medium": 0.15, "high": 0.05}


class Load(NamedTuple):
    peak: int
    peak_period: int
    upset_rate: float
    flood_share: float
    floods: int
    in_flood: bool


def priority_of(severity: float) -> str:
    """Thirds of OPC UA's range."""
    return "low" if severity <= 333 else "medium" if severity <= 666 else "high"


def period_of(time: float) -> int:
    return math.floor(time / PERIOD)


def load_of(counts: Mapping[int, int], first: int, last: int, *, last_is_open: bool = False) -> Load:
    """`counts` is by period. A flood cannot end in a period that is still open."""
    hours: Counter[int] = Counter()
    flooded = floods = 0
    flood_until = None
    for period, count in sorted(counts.items()):
        hours[period // 6] += count
        goes_on = flood_until == period - 1 and count >= _FLOOD_ENDS
        if goes_on or count > _FLOOD_BEGINS:
            flooded, floods, flood_until = flooded + 1, floods + (not goes_on), period
    peak_period = max(sorted(counts), key=counts.__getitem__, default=first)
    upset = sum(count > _UPSET_HOUR for count in hours.values()) / (last // 6 - first // 6 + 1)
    in_flood = flood_until is not None and flood_until >= last - last_is_open
    return Load(counts.get(peak_period, 0), peak_period, upset, flooded / (last - first + 1), floods, in_flood)


def top_ten_share(counts: Counter[str]) -> float:
    return sum(count for _, count in counts.most_common(10)) / max(counts.total(), 1)
