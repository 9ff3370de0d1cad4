"""Follows a server's clock: how far it is off, when it steps, and what to add to it to get our time.

Its lead is how far it is ahead of our monotonic clock. A delay only ever makes the lead look smaller, so the largest
recent one is the true one.
"""

import math

from agent.link.speed import Speed, SpeedProof

ROUNDING = 0.02
_WRONG_CLOCK = 5.0
"""A server clock that is further off is replaced by ours; the differences between its times are kept."""
_WRONG_SHARED_CLOCK = 0.05
_SLEW = 1e-3
"""How fast a sound clock may drift, and how fast we follow."""
_MOST_DRIFT = 10.0
"""Beyond the tolerance. A clock that gets so far outruns the slew, and is put right at once."""
_TIME_TO_JUDGE = 3.0
_STEP = 1.0
_LONGEST_DELAY = 60.0
_MESSAGES_TO_LOWER_THE_LEAD = 10


class ServerClock:
    """A server's clock, as the PublishTimes of one subscription show it."""

    def __init__(self, *, closely: bool = False) -> None:
        """`closely` keeps it to our clock, for merging with another source."""
        self.offset = 0.0
        """Added to the server's clock."""
        self.stepped: str | None = None
        """Why the last message's time does not follow on from the one before it."""
        self.published = math.nan
        """The last message's time, by the server's clock."""
        self._tolerance = _WRONG_SHARED_CLOCK if closely else _WRONG_CLOCK
        self._proof = SpeedProof()
        self._arrived = math.nan
        self._steady_since = math.nan
        self._lead = math.nan
        self._wall_lead = math.nan
        self._recent_leads = _RecentLeads()

    @property
    def speed(self) -> Speed | None:
        return self._proof.speed

    @property
    def error(self) -> float | None:
        """How far it is ahead of ours. None until it has run steadily for a moment."""
        if self._proof.gaining or not self._arrived - self._steady_since >= _TIME_TO_JUDGE:
            return None
        return self._lead - self._wall_lead

    def follow(self, published: float, wall: float, monotonic: float, declared_speed: float | None = None) -> None:
        """`wall` and `monotonic` are our clocks at the message's arrival. A missing `published` is NaN."""
        first = math.isnan(self.published)
        elapsed = monotonic - self._arrived
        expected = wall if first else self.published + elapsed
        if math.isnan(published):
            published = expected
        ours_stepped = abs(wall - monotonic - self._wall_lead) > _WRONG_CLOCK
        self._wall_lead = wall - monotonic
        was_followed = self.speed is not None
        self._proof.take(published, wall, monotonic, declared_speed)
        theirs_stepped = self._follow_lead(published, monotonic, was_followed or self.speed is not None)

        self.stepped = None
        if first:
            self._align(published, wall)
        elif ours_stepped:
            self.stepped = "our clock has stepped"
            self._align(published, wall)
        elif theirs_stepped:
            self.stepped = "the PLC's clock has stepped"
            self.offset += expected - published
        elif self.speed is None:
            self._correct_drift(elapsed, was_followed)
        if first or self.stepped:
            self._steady_since = monotonic
        self.published = published
        self._arrived = monotonic

    def _align(self, published: float, wall: float) -> None:
        self.offset = wall - published if abs(wall - published) > self._tolerance else 0.0

    def _follow_lead(self, published: float, monotonic: float, followed: bool) -> bool:
        """Whether the server's clock has stepped: it has gone back, or is much further ahead than ever."""
        lead = published - monotonic
        if math.isnan(self.published):
            self._lead = lead
            return False
        elapsed = monotonic - self._arrived
        gain = lead - self._lead
        jumped_ahead = gain > _STEP and not (followed or self._proof.gaining)
        stepped = jumped_ahead or published < self.published - ROUNDING
        self._proof.note_gain(gain, elapsed)
        if stepped or followed:
            self._lead = lead
            self._recent_leads = _RecentLeads()
        else:
            ceiling = self._recent_leads.ceiling_after(lead, elapsed)
            self._lead = max(lead, min(self._lead - _SLEW * elapsed, ceiling))
        return stepped

    def _correct_drift(self, elapsed: float, was_followed: bool) -> None:
        drift = self._wall_lead - self._lead - self.offset
        if was_followed and abs(drift) > self._tolerance:
            self.stepped = "the PLC's clock has returned to the speed of ours"
            self.offset += drift
        elif abs(drift) > self._tolerance + _MOST_DRIFT and not self._proof.gaining:
            self.stepped = "the PLC's clock has drifted too far"
            self.offset += drift
        elif abs(drift) > self._tolerance:
            self.offset += math.copysign(_SLEW * elapsed, drift)


class _RecentLeads:
    """No delay lasts a minute. If every message of one looks behind, the clock is slow or stands still."""

    def __init__(self) -> None:
        self._leads = 0
        self._elapsed = 0.0
        self._largest = -math.inf

    def ceiling_after(self, lead: float, elapsed: float) -> float:
        """The largest lead of a minute that this message ends, or else infinity."""
        self._leads += 1
        self._elapsed += elapsed
        self._largest = max(self._largest, lead)
        if self._elapsed < _LONGEST_DELAY or self._leads < _MESSAGES_TO_LOWER_THE_LEAD:
            return math.inf
        largest = self._largest
        self._leads = 0
        self._elapsed = 0.0
        self._largest = -math.inf
        return largest
