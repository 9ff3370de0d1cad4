"""Times as the plant's own clocks show them."""

import time as clock
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

from agent.core.text import to_datetime


@dataclass(frozen=True, slots=True)
class LocalTime:
    zone: str | None
    """Such as Europe/Vilnius. None is this computer's."""

    @property
    def name(self) -> str:
        """The computer's zone is named as in winter and in summer, since a report may cover both."""
        return self.zone or "/".join(dict.fromkeys(clock.tzname[: 1 + bool(clock.daylight)]))

    def wall_clock(self, time: float) -> datetime:
        placed = to_datetime(round(time, 3)).astimezone(ZoneInfo(self.zone) if self.zone else None)
        return placed.replace(tzinfo=None)


UTC_TIME = LocalTime("UTC")
