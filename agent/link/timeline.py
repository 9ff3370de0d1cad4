"""Puts a subscription's notifications on one time line, whatever the PLC's clocks do.

Time advances only on the server's word: each publish cycle vouches that nothing else changed up to its PublishTime.
So a stuck machine alarms with no tag changing, and a cut cable never looks like one.
"""

import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from agent.core.batch import EMPTY, Batch, Flags, Floats, Quality
from agent.core.pause_finder import PauseFinder
from agent.core.stream import Advance, Item, Pause, SamplingPace

_WRONG_CLOCK = 5.0
"""A server clock that is further off is replaced by ours; the differences between its times are kept."""
_WRONG_SHARED_CLOCK = 0.05
_SLEW = 1e-3
"""How fast a clock may drift, and how fast we follow."""
_TIME_TO_JUDGE_A_CLOCK = 3.0
_CYCLES_TO_BELIEVE_A_SKEW = 5
_CLOCK_STEP = 1.0
_ROUNDING = 0.02


@dataclass(frozen=True, slots=True)
class Notifications:
    """One publish cycle. `samples.time` is the source timestamp. A missing time is NaN."""

    published: float
    samples: Batch
    server_time: Floats
    overflow: Flags
    """Values were lost just before this one."""
    sending: float = 0.0
    """How long before `published` the cycle began to be sent. The server vouches only for the time before that."""
    unfinished: bool = False
    """The rest of this cycle is yet to come."""


class Timeline:
    """One for each subscription."""

    def __init__(
        self, tags: int, sampling: float, reorder: float, *, keep_alive: float = math.inf, closely: bool = False
    ) -> None:
        """`closely` keeps it to our clock, for merging with another source."""
        self.offset = 0.0
        """Added to the server's clock."""
        self.stepped: str | None = None
        """Why the last message could not be placed in time. Its receiver must declare a gap, and use `restated`."""
        self._tolerance = _WRONG_SHARED_CLOCK if closely else _WRONG_CLOCK
        self._pace = SamplingPace(sampling, sampling)
        self.pauses = PauseFinder(sampling, keep_alive)
        self._began = self._wall_lead = math.nan
        self._races = self._within_cycle = False
        self._lateness = 2 * sampling + reorder
        self._reorder = reorder
        self._skew = 0.0
        """Added to source timestamps that come from another clock than the server's."""
        self._sure_skew, self._skew_held = 0.0, 0
        self._published = self._vouched = self._arrived = self._lead = math.nan
        self._gains: deque[bool] = deque(maxlen=10)
        self._waiting = EMPTY
        self._seen = np.zeros(tags, dtype=bool)
        self._value = np.full(tags, np.nan)
        self._quality = np.full(tags, Quality.UNKNOWN, dtype=np.uint8)

    @property
    def clock_error(self) -> float | None:
        """How far the PLC's clock is ahead of ours. None at first, while a sped-up simulator could pass for it."""
        if self._races:
            return 0.0
        if not self._arrived - self._began >= _TIME_TO_JUDGE_A_CLOCK or sum(self._gains) >= 3:
            return None
        server = self._lead - self._wall_lead
        return max(server, server - self._sure_skew, key=abs)

    def take(self, message: Notifications, wall: float, monotonic: float) -> list[Item]:
        """`wall` and `monotonic` are our clocks at the message's arrival."""
        first = math.isnan(self._published)
        expected = wall if first else self._published + monotonic - self._arrived
        published = expected if math.isnan(message.published) else message.published
        self._follow_clocks(published, expected, wall, monotonic)
        samples, vouched = message.samples, published - (0.0 if self.stepped else message.sending)
        pauses: list[Item] = []
        if not (first or self.stepped):
            pauses += [] if self._within_cycle else self._pause_before(message, vouched, published)
            samples = self._placed(message, self._vouched - self._lateness, vouched, published)
        self._published, self._arrived, self._within_cycle = published, monotonic, message.unfinished
        if not message.unfinished or self.stepped:
            self._vouched = vouched
        self._seen[samples.tag] = True
        self._value[samples.tag], self._quality[samples.tag] = samples.value, samples.quality
        if first or self.stepped:
            self._waiting = EMPTY
            return self.restated()

        samples = Batch(samples.tag, samples.time + self.offset, samples.value, samples.quality)
        samples = _in_order(Batch.join([self._waiting, samples]) if len(self._waiting) else samples)
        now = vouched + self.offset
        cut = int(np.searchsorted(samples.time, now - self._reorder, side="right"))
        ready, self._waiting = samples[:cut], samples[cut:]
        return [
            *pauses,
            ready,
            Advance(max(float(ready.time[-1]) if cut else -math.inf, self._vouched + self.offset - self._lateness)),
        ]

    def restated(self) -> list[Item]:
        """A fresh start: every known value, as of the last message."""
        now = float(self._waiting.time.max(initial=self._vouched + self.offset))
        held, self._waiting = np.flatnonzero(self._seen), EMPTY
        return [self._pace, Batch(held, np.full(len(held), now), self._value[held], self._quality[held]), Advance(now)]

    def _follow_clocks(self, published: float, expected: float, wall: float, monotonic: float) -> None:
        first = math.isnan(self._published)
        ours_stepped = abs(wall - monotonic - self._wall_lead) > _WRONG_CLOCK
        theirs_stepped = self._has_stepped(published, monotonic)
        self._wall_lead = wall - monotonic
        self._races |= sum(self._gains) >= 8
        self.stepped = "our clock has stepped" if ours_stepped else None
        if first or ours_stepped:
            self.offset = wall - published if abs(wall - published) > self._tolerance else 0.0
            self._began = monotonic
        elif theirs_stepped:
            self.offset += expected - published
            self.stepped, self._began = "the PLC's clock has stepped", monotonic
        elif not self._races and abs(error := self._wall_lead - self._lead - self.offset) > self._tolerance:
            self.offset += math.copysign(_SLEW * (monotonic - self._arrived), error)

    def _has_stepped(self, published: float, monotonic: float) -> bool:
        """Delays only ever make the server's clock look behind; looking further ahead than ever is a step."""
        lead = published - monotonic
        if math.isnan(self._published):
            self._lead = lead
            return False
        gain = lead - self._lead
        # A clock that gains in message after message is a sped-up simulator's, and is followed.
        stepped = published < self._published - _ROUNDING or (gain > _CLOCK_STEP and sum(self._gains) < 3)
        self._gains.append(gain > _ROUNDING)
        self._lead = lead if stepped else max(lead, self._lead - _SLEW * (monotonic - self._arrived))
        return stepped

    def _pause_before(self, message: Notifications, began: float, published: float) -> list[Pause]:
        sampled = np.where(np.isnan(message.server_time), message.samples.time + self._skew, message.server_time)
        found = None if self._races else self.pauses.find(self._vouched, began, published, sampled)
        return [Pause(found[0] + self.offset, found[1] + self.offset)] if found else []

    def _placed(self, message: Notifications, earliest: float, vouched: float, latest: float) -> Batch:
        """Give each sample the best of its times that lies within this publish cycle."""

        def plausible(times: Floats) -> Flags:
            return (times >= earliest - self.pauses.lag) & (times <= latest + _ROUNDING)

        samples = message.samples
        if not len(samples):
            return samples
        on_time = earliest <= samples.time.min() and samples.time.max() <= latest
        if on_time and not (self._skew or self._sure_skew or message.overflow.any()):
            return samples
        # A value that is merely sent again must not drag the tag's later changes to the cycle's end.
        repeated = samples.value == self._value[samples.tag]
        fallback = np.where(plausible(message.server_time), message.server_time, np.where(repeated, earliest, vouched))
        # A tag's first value is stamped with its last change, which may be long ago.
        initial = np.zeros(len(samples), dtype=bool)
        if not self._seen[samples.tag].all():
            tags, firsts = np.unique(samples.tag, return_index=True)
            initial[firsts[~self._seen[tags]]] = True
        fresh = np.flatnonzero(~initial & np.isfinite(samples.time) & ~repeated)
        if len(fresh):
            newest = fresh[samples.time[fresh].argmax()]
            candidates = (self._skew, 0.0, float(fallback[newest] - samples.time[newest]))
            fitting = (skew for skew in candidates if plausible(samples.time[fresh] + skew).mean() >= 0.5)
            self._skew, before = next(fitting, self._skew), self._skew
            self._skew_held = self._skew_held + 1 if self._skew == before else 0
            self._sure_skew = self._skew if self._skew_held >= _CYCLES_TO_BELIEVE_A_SKEW else self._sure_skew
        time = samples.time + self._skew
        time = np.where(plausible(time), time, np.where(initial, earliest, fallback))
        placed = replace(samples, time=np.clip(time, earliest, latest))
        if not message.overflow.any():
            return placed
        return Batch.join([Batch.unknown(samples.tag[message.overflow], earliest), placed])


def _in_order(samples: Batch) -> Batch:
    """Sort by time, but never reorder one tag's values: the last must stay the last."""
    if not (samples.tag[1:] > samples.tag[:-1]).all():
        samples = samples[np.argsort(samples.tag, kind="stable")]
        time, same_tag = samples.time, samples.tag[1:] == samples.tag[:-1]
        while len(back := np.flatnonzero(same_tag & (time[1:] < time[:-1]))):
            time[back + 1] = time[back]
    return samples[np.argsort(samples.time, kind="stable")]
