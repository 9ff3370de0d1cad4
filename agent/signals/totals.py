"""Daily and monthly totals of a rate, from the contract hour."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from agent.config.tag_settings import TOTAL_PARTS
from agent.core.reports import Output, OutputSpec, Report
from agent.core.stream import SamplingPace
from agent.signals.computed import Computed, next_update
from agent.signals.memory import TagMemory, TotalMemory

_DAY = timedelta(days=1)
_LONGEST_OUTAGE = timedelta(days=70)
"""Nothing that is published reaches further back."""
_TOTAL_OUTPUTS = (
    OutputSpec("Today", float, "Since the contract hour"),
    OutputSpec("TodayValid", float, "The part of today's total that was measured"),
    OutputSpec("TodayInvalid", float, "The part that was filled in from the last valid value"),
    OutputSpec("Yesterday", float, "The last whole contract day"),
    OutputSpec("Month", float, "Since the contract hour on the first of the month"),
    OutputSpec("LastMonth", float, "The month before"),
)


class Calendar:
    """Contract days go by the local clock, so one has 23 hours and one 25."""

    def __init__(self, zone: str, hour: int) -> None:
        self._zone, self._hour = ZoneInfo(zone), time(hour)

    def start_of(self, day: date) -> float:
        return datetime.combine(day, self._hour, self._zone).timestamp()

    def day_at(self, moment: float) -> date:
        day = datetime.fromtimestamp(moment, self._zone).date()
        return day if self.start_of(day) <= moment else day - _DAY


class Total(Computed):
    """Rectangles on the last valid value always; corrected to a trapezoid when a new valid value comes."""

    clocked = True
    output_specs: Sequence[OutputSpec] = (OutputSpec("Value", float, "The rate that is summed"), *_TOTAL_OUTPUTS)

    def __init__(self, name: str, inputs: Sequence[str], calendar: Calendar, per: float, used: bool) -> None:
        super().__init__(name, inputs, [name, *(f"{name}.{part}" for part in TOTAL_PARTS)])
        self._calendar = calendar
        self._per = per
        self._used = used
        self._sums = TotalMemory()
        self._day_start, self._day_end = -math.inf, math.inf
        self._last_sample: float | None = None
        self._longest_ramp = 0.0
        self._running = False

    def rate(self) -> float:
        return self.inputs[0]

    @property
    def deadline(self) -> float:
        until = self._sums.until
        if not self._running or until is None:
            return math.inf
        return min(self._day_end, next_update(until) if self._used else math.inf)

    def set_pace(self, pace: SamplingPace) -> None:
        # A live tag reports only changes: it held its value until the last sampling interval.
        self._longest_ramp = math.inf if pace.rows_are_records else pace.resolution

    def begin(self, now: float) -> list[Report]:
        sums, today = self._sums, self._calendar.day_at(now)
        day = date.fromisoformat(sums.day) if sums.day else today
        if today - day > _LONGEST_OUTAGE:
            day = today - _LONGEST_OUTAGE
            sums.until = self._calendar.start_of(day)
        elif day - today > _DAY:  # the clock was wrong; a smaller step back only makes this day longer
            day = today
        sums.until = now if sums.until is None else min(sums.until, now)
        self._enter(day)
        self._running = True
        self._sum_until(now)
        return []

    def on_inputs(self, now: float) -> None:
        rate, sums = self.rate(), self._sums
        self._sum_until(now)
        if math.isfinite(rate):
            if self._last_sample is not None and now > self._last_sample:
                self._correct_to_trapezoid(now, min(now - self._last_sample, self._longest_ramp), rate - sums.rate)
            sums.rate = rate
        if math.isfinite(rate) or self._last_sample is not None:
            self._last_sample = now
        self.emit(now, rate)
        self._pass_on(now)

    def on_deadline(self, now: float) -> None:
        self._sum_until(now)
        self._pass_on(now)

    def gap(self, now: float, reason: str) -> None:
        if self._running:
            self._sum_until(now)
        self._running, self._last_sample = False, None
        super().gap(now, reason)

    def outputs(self, now: float) -> Mapping[str, Output]:
        sums, current = self._sums_at(now), not math.isnan(self.value)
        today = sums.valid + sums.invalid
        return {
            **super().outputs(now),
            "Today": Output(today, current),
            "TodayValid": Output(sums.valid, self._running),
            "TodayInvalid": Output(sums.invalid, self._running),
            "Yesterday": Output(sums.yesterday, self._running),
            "Month": Output(sums.earlier_this_month + today, current),
            "LastMonth": Output(sums.last_month, self._running),
        }

    def snapshot(self, now: float) -> TotalMemory:
        return self._sums_at(now)

    def restore(self, snapshot: TagMemory, now: float, *, standing: bool) -> list[Report]:
        if standing and isinstance(snapshot, TotalMemory):
            self._sums = copy(snapshot)
        return []

    def _sums_at(self, now: float) -> TotalMemory:
        sums = copy(self._sums)
        if self._running:
            self._add_rectangle(sums, min(now, self._day_end))
        return sums

    def _add_rectangle(self, sums: TotalMemory, end: float) -> None:
        if sums.until is not None and end > sums.until:
            self._add(sums, sums.rate * (end - sums.until))
            sums.until = end

    def _add(self, sums: TotalMemory, area: float) -> None:
        if math.isnan(self.value):
            sums.invalid += area / self._per
        else:
            sums.valid += area / self._per

    def _sum_until(self, now: float) -> None:
        sums = self._sums
        while self._day_end <= now:
            self._add_rectangle(sums, self._day_end)
            sums.yesterday, sums.valid, sums.invalid = sums.valid + sums.invalid, 0.0, 0.0
            sums.earlier_this_month += sums.yesterday
            self._enter(date.fromisoformat(sums.day) + _DAY)
            if sums.day.endswith("-01"):
                sums.last_month, sums.earlier_this_month = sums.earlier_this_month, 0.0
        self._add_rectangle(sums, now)

    def _enter(self, day: date) -> None:
        self._sums.day = day.isoformat()
        self._day_start, self._day_end = self._calendar.start_of(day), self._calendar.start_of(day + _DAY)

    def _correct_to_trapezoid(self, now: float, ramp: float, rise: float) -> None:
        sums, before = self._sums, max(self._day_start - (now - ramp), 0.0)
        late = rise * before**2 / (2 * ramp) if before and sums.yesterday is not None else 0.0
        self._add(sums, rise * ramp / 2 - late)
        if late and sums.yesterday is not None:  # the ramp began before the contract hour
            sums.yesterday += late / self._per
            if sums.day.endswith("-01"):
                sums.last_month = (sums.last_month or 0.0) + late / self._per
            else:
                sums.earlier_this_month += late / self._per

    def _pass_on(self, now: float) -> None:
        if self._used:
            outputs = self.outputs(now)
            for product, part in enumerate(TOTAL_PARTS, start=1):
                value, current = outputs[part]
                self.emit(now, value if current and isinstance(value, float) else math.nan, product)
