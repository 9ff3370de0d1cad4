"""Puts a subscription's notifications on one time line, whatever the PLC's clocks do.

Time advances only on the server's word: each publish response, keep-alives too, vouches that nothing else changed
up to its PublishTime. So a stuck machine alarms with no tag changing, and a cut cable never looks like one.
"""

import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from agent.core.batch import EMPTY, Batch, Flags, Floats, Quality
from agent.core.stream import Advance, Gap, Item

_WRONG_CLOCK = 5.0
"""A server clock that is further off is replaced by ours; the differences between its times are kept."""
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


class Timeline:
    """One for each subscription."""

    def __init__(self, tags: int, sampling: float, reorder: float) -> None:
        self.offset = 0.0
        """Added to the server's clock."""
        self._lateness = 2 * sampling + reorder
        self._reorder = reorder
        self._skew = 0.0
        """Added to source timestamps that come from another clock than the server's."""
        self._published = self._arrived = self._lead = math.nan
        self._gains: deque[bool] = deque(maxlen=10)
        self._waiting = EMPTY
        self._seen = np.zeros(tags, dtype=bool)
        self._value = np.full(tags, np.nan)
        self._quality = np.full(tags, Quality.BAD, dtype=np.uint8)

    def take(self, message: Notifications, wall: float, monotonic: float) -> list[Item]:
        """`wall` and `monotonic` are our clocks at the message's arrival."""
        items: list[Item] = []
        first = math.isnan(self._published)
        expected = wall if first else self._published + monotonic - self._arrived
        published = expected if math.isnan(message.published) else message.published
        if first:
            self.offset = wall - published if abs(wall - published) > _WRONG_CLOCK else 0.0
        stepped = self._has_stepped(published, monotonic)
        if stepped:
            items += [self._waiting, Gap("the PLC's clock has stepped")]
            self.offset += expected - published
        samples = message.samples
        if not (first or stepped):
            samples = self._placed(message, self._published - self._lateness, published)
        self._published, self._arrived = published, monotonic
        self._seen[samples.tag] = True
        self._value[samples.tag], self._quality[samples.tag] = samples.value, samples.quality
        if first or stepped:
            # These changes cannot be placed in time, so only where they led counts.
            held, self._waiting = np.flatnonzero(self._seen), EMPTY
            samples = Batch(held, np.full(len(held), published), self._value[held], self._quality[held])

        samples = _in_order(Batch.join([self._waiting, replace(samples, time=samples.time + self.offset)]))
        now = published + self.offset
        cut = int(np.searchsorted(samples.time, now - self._reorder, side="right"))
        ready, self._waiting = samples[:cut], samples[cut:]
        return [*items, ready, Advance(float(ready.time.max(initial=now - self._lateness)))]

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
        self._lead = lead if stepped else max(lead, self._lead - 1e-3 * (monotonic - self._arrived))
        return stepped

    def _placed(self, message: Notifications, earliest: float, latest: float) -> Batch:
        """Give each sample the best of its times that lies within this publish cycle."""

        def plausible(times: Floats) -> Flags:
            return (times >= earliest) & (times <= latest + _ROUNDING)

        samples = message.samples
        fallback = np.where(plausible(message.server_time), message.server_time, latest)
        # A tag's first value is stamped with its last change, which may be long ago.
        initial = np.zeros(len(samples), dtype=bool)
        tags, firsts = np.unique(samples.tag, return_index=True)
        initial[firsts[~self._seen[tags]]] = True
        fresh = np.flatnonzero(~initial & np.isfinite(samples.time))
        if len(fresh):
            newest = fresh[samples.time[fresh].argmax()]
            candidates = (self._skew, 0.0, float(fallback[newest] - samples.time[newest]))
            fitting = (skew for skew in candidates if plausible(samples.time[fresh] + skew).mean() >= 0.5)
            self._skew = next(fitting, self._skew)
        time = samples.time + self._skew
        time = np.where(plausible(time), time, np.where(initial, earliest, fallback))
        placed = replace(samples, time=np.minimum(time, latest))
        if not message.overflow.any():
            return placed
        lost = samples.tag[message.overflow]
        unknown = Batch(
            lost, np.full(len(lost), earliest), np.full(len(lost), np.nan), np.full(len(lost), Quality.BAD, np.uint8)
        )
        return Batch.join([unknown, placed])


def _in_order(samples: Batch) -> Batch:
    """Sort by time, but never reorder one tag's values: the last must stay the last."""
    by_tag = np.argsort(samples.tag, kind="stable")
    time, same_tag = samples.time[by_tag], np.diff(samples.tag[by_tag]) == 0
    while len(back := np.flatnonzero(same_tag & (np.diff(time) < 0))):
        time[back + 1] = time[back]
    return replace(samples[by_tag], time=time)[np.argsort(time, kind="stable")]
