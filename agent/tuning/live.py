"""The alarm metrics of the last 24 hours, kept as the daemon runs. Memory does not grow with the events."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping

from agent.core.reports import Output, OutputSpec
from agent.tuning import rates

SPECS = (
    OutputSpec("Count", int, "Alarms raised in the last 24 hours, which the other figures cover too"),
    OutputSpec("AveragePer10Min", float, "The target is about 1"),
    OutputSpec("PeakPer10Min", int, "In any of the clock's ten-minute periods. The target is at most 10"),
    OutputSpec("ThisPeriod", int, "In the present ten-minute period"),
    OutputSpec("UpsetRate", float, "The share of hours with over 30 alarms. The target is under 0.01"),
    OutputSpec("FloodShare", float, "The share of the time in a flood. The target is under 0.01"),
    OutputSpec("InFlood", bool, "From over 10 alarms in a period until one has under 5"),
    OutputSpec("ChatteringCount", int, "Alarms that were raised over 3 times within a minute"),
    OutputSpec("StandingCount", int, "Alarms that are active now. The target is at most 9"),
    OutputSpec("StaleCount", int, "Alarms that have been active for over 24 hours. The target is under 5"),
    OutputSpec("TopTenShare", float, "The share of the ten most frequent alarms. The target is under 0.05"),
    OutputSpec("MostFrequent", str, "The alarm that was raised most often"),
    *(
        OutputSpec(f"{name.title()}Share", float, f"Of {name} priority. The target is {share}")
        for name, share in rates.PRIORITIES.items()
    ),
)
WINDOW = 86400.0


class LiveMetrics:
    def __init__(self, priorities: Mapping[str, str], since: float) -> None:
        """`since` is how far back the raises that it will be told of are complete."""
        self.priorities, self._since = priorities, since
        self._periods: Counter[int] = Counter()
        self._hours: dict[int, Counter[str]] = defaultdict(Counter)
        self._totals: Counter[str] = Counter()
        self._recent: dict[str, tuple[float, ...]] = {}
        self._chattered: dict[str, float] = {}

    def raised(self, alarm: str, time: float) -> None:
        period = rates.period_of(time)
        if period not in self._periods:
            self._forget(time)
        self._periods[period] += 1
        self._hours[period // 6][alarm] += 1
        self._totals[alarm] += 1
        self._recent[alarm] = recent = (*self._recent.get(alarm, ())[-rates.CHATTER_REPEATS :], time)
        if len(recent) > rates.CHATTER_REPEATS and 0 <= time - recent[0] <= rates.CHATTER_SECONDS:
            self._chattered[alarm] = time

    def outputs(self, now: float, active_since: Iterable[float]) -> dict[str, Output]:
        began = max(self._forget(now), self._since)
        last = max(rates.period_of(now), *self._periods, rates.period_of(began))
        load = rates.load_of(self._periods, min(rates.period_of(began), *self._periods, last), last, last_is_open=True)
        count, standing = self._totals.total(), list(active_since)
        shares: Counter[str] = Counter()
        for alarm, raises in self._totals.items():
            shares[self.priorities.get(alarm, "")] += raises
        values = {
            "Count": count,
            "AveragePer10Min": count / max(math.ceil((now - began) / rates.PERIOD), 1),
            "PeakPer10Min": load.peak,
            "ThisPeriod": self._periods[last],
            "UpsetRate": load.upset_rate,
            "FloodShare": load.flood_share,
            "InFlood": load.in_flood,
            "ChatteringCount": sum(time >= began for time in self._chattered.values()),
            "StandingCount": len(standing),
            "StaleCount": sum(now - since > rates.STALE for since in standing),
            "TopTenShare": rates.top_ten_share(self._totals),
            **{f"{name.title()}Share": shares[name] / max(count, 1) for name in rates.PRIORITIES},
        }
        most = max(self._totals, key=self._totals.__getitem__, default="")
        return {**{name: Output(value) for name, value in values.items()}, "MostFrequent": Output(most)}

    def _forget(self, now: float) -> float:
        """Whole hours are dropped. Returns where the rest begins."""
        first = rates.period_of(now - WINDOW) // 6 + 1
        for hour in [hour for hour in self._hours if hour < first]:
            self._totals -= self._hours.pop(hour)
            for period in range(6 * hour, 6 * hour + 6):
                self._periods.pop(period, None)
        return 3600.0 * first
