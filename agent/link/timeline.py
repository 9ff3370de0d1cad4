"""Puts a subscription's notifications on one time line, whatever the PLC's clocks do.

Time advances only on the server's word: each publish cycle vouches that nothing else changed up to its PublishTime.
So a stuck machine alarms with no tag changing, and a cut cable never looks like one.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agent.core.batch import EMPTY, Batch, Flags, Floats, Indices, Quality, stable_order
from agent.core.stream import Advance, Item, Pause, SamplingPace
from agent.link.clock import ServerClock
from agent.link.cycles import Cycle
from agent.link.pauses import PauseFinder
from agent.link.placing import Placer, Window
from agent.link.speed import Speed
from agent.link.stamps import SourceStamps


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
    signs_of_life: Sequence[float] = ()
    """When the server has sent something since the last cycle that vouched for no time, such as a keep-alive."""
    declared_speed: float | None = None
    """How fast the server says that its clock runs."""

    @classmethod
    def of(cls, cycle: Cycle) -> "Notifications":
        return cls(*cycle[:6], signs_of_life=cycle.signs_of_life, declared_speed=cycle.declared_speed)


class Timeline:
    """Turns one subscription's publish cycles into the engine's items, in time order."""

    def __init__(
        self, tags: int, sampling: float, reorder: float, *, keep_alive: float = math.inf, closely: bool = False
    ) -> None:
        """`closely` keeps it to our clock, for merging with another source."""
        self.pauses = PauseFinder(sampling, keep_alive)
        self._pace = SamplingPace(sampling, sampling)
        self._lateness = 2 * sampling + reorder
        self._reorder = reorder
        self._clock = ServerClock(closely=closely)
        self._stamps = SourceStamps(tags, self._lateness)
        self._placer = Placer()
        self._vouched = math.nan
        self._within_cycle = False
        self._waiting = EMPTY
        self._seen = np.zeros(tags, dtype=bool)
        self._value = np.full(tags, np.nan)
        self._quality = np.full(tags, Quality.UNKNOWN, dtype=np.uint8)

    @property
    def offset(self) -> float:
        """Added to the server's clock."""
        return self._clock.offset

    @property
    def stepped(self) -> str | None:
        """Why the last message could not be placed in time. Its receiver must declare a gap, and use `restated`."""
        return self._clock.stepped

    @property
    def speed(self) -> Speed | None:
        """Set while the server's clock is followed as a simulator's. Its error and its pauses are then not judged."""
        return self._clock.speed

    @property
    def doubted_stamps(self) -> Indices:
        """The tags whose source timestamps are not used."""
        return self._stamps.doubted

    @property
    def clock_error(self) -> float | None:
        """How far the worst of the PLC's clocks is ahead of ours. None until that is sure."""
        if self.speed is not None:
            return 0.0
        if (server := self._clock.error) is None:
            return None
        return max(server, server - self._placer.sure_skew, server - self._stamps.worst_lag, key=abs)

    def would_pass(self, deadline: float, published: float) -> bool:
        """Whether a cycle of this time would be the first to take the engine to its deadline."""
        return self._vouched < deadline - self.offset + self._lateness <= published

    def take(self, message: Notifications, wall: float, monotonic: float) -> list[Item]:
        """`wall` and `monotonic` are our clocks at the message's arrival."""
        first = math.isnan(self._clock.published)
        self._clock.follow(message.published, wall, monotonic, message.declared_speed)
        vouched = self._clock.published - (0.0 if self.stepped else message.sending)
        if first or self.stepped:
            self._stamps.remember(message.samples, message.server_time)
            self._hold(message.samples)
            self._vouched = vouched
            self._within_cycle = message.unfinished
            self._waiting = EMPTY
            return self.restated()

        pauses = [] if self._within_cycle else self._pause_before(message, vouched)
        samples = self._placed(message, vouched)
        self._hold(samples)
        self._within_cycle = message.unfinished
        if not message.unfinished:
            self._vouched = vouched
        ready = self._release(samples, vouched + self.offset - self._reorder)
        last_sample = float(ready.time[-1]) if len(ready) else -math.inf
        return [*pauses, ready, Advance(max(last_sample, self._vouched + self.offset - self._lateness))]

    def restated(self) -> list[Item]:
        """A fresh start: every known value, as of the last message."""
        now = float(self._waiting.time.max(initial=self._vouched + self.offset))
        self._waiting = EMPTY
        held = np.flatnonzero(self._seen)
        return [self._pace, Batch(held, np.full(len(held), now), self._value[held], self._quality[held]), Advance(now)]

    def _hold(self, samples: Batch) -> None:
        self._seen[samples.tag] = True
        self._value[samples.tag] = samples.value
        self._quality[samples.tag] = samples.quality

    def _release(self, samples: Batch, until: float) -> Batch:
        """Those of these and of the waiting samples whose time has come, on our clock."""
        samples = Batch(samples.tag, samples.time + self.offset, samples.value, samples.quality)
        samples = _in_order(Batch.join([self._waiting, samples]) if len(self._waiting) else samples)
        cut = int(np.searchsorted(samples.time, until, side="right"))
        self._waiting = samples[cut:]
        return samples[:cut]

    def _pause_before(self, message: Notifications, began: float) -> list[Pause]:
        if self.speed is not None:
            self.pauses.forget_habits()
            return []
        sampled = np.where(np.isnan(message.server_time), message.samples.time + self._placer.skew, message.server_time)
        found = self.pauses.find(self._vouched, began, self._clock.published, sampled, message.signs_of_life)
        return [Pause(found[0] + self.offset, found[1] + self.offset)] if found else []

    def _placed(self, message: Notifications, vouched: float) -> Batch:
        window = Window(self._vouched - self._lateness, vouched, self._clock.published, self.pauses.lag)
        server_time = message.server_time
        samples = self._stamps.screen(message.samples, server_time, self._value, self._placer.sure_skew, vouched)
        samples = self._placer.place(samples, server_time, window, self._value, self._seen)
        if not message.overflow.any():
            return samples
        return Batch.join([Batch.unknown(samples.tag[message.overflow], window.earliest), samples])


def _in_order(samples: Batch) -> Batch:
    """Sort by time, but never reorder one tag's values: the last must stay the last."""
    if (samples.tag[1:] > samples.tag[:-1]).all():
        # Each tag comes once, so the faster, unstable sort will do.
        is_sorted = (samples.time[1:] >= samples.time[:-1]).all()
        return samples if is_sorted else samples[samples.time.argsort()]
    samples = samples[stable_order(samples.tag)]
    time = samples.time
    same_tag = samples.tag[1:] == samples.tag[:-1]
    while len(back := np.flatnonzero(same_tag & (time[1:] < time[:-1]))):
        time[back + 1] = time[back]
    return samples[np.argsort(samples.time, kind="stable")]
