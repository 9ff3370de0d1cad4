"""Decides which of a subscription's messages end a publish cycle that vouches for time, and what the cycle lacks.

A server can go on sending keep-alives for a subscription that samples nothing. So where its clock is seen to tick, a
keep-alive alone does not vouch for time. It does show that the server has not paused, and it vouches once a read has
confirmed that every tag is as it was last reported.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agent.core.batch import Batch, Flags, Indices
from agent.core.text import duration_text
from agent.link.cycles import Cycle, Gatherer
from agent.link.liveness import LEAST_SILENCE
from agent.link.rows import ValueRows
from agent.link.vitals import Vitals

_OVERFLOW = 0x480
"""The status bits with which a server says that it has dropped values."""
_LATE_MESSAGE = 0.5
_SLOW_SENDING = 1.5
_LONG_SILENCE = 2.0


class Verdict(Enum):
    """What the last message of a publish cycle allows."""

    VOUCHES = auto()
    VOUCHES_IF_CONFIRMED = auto()
    WAIT = auto()


class Granted(NamedTuple):
    """What the server has made of our wishes. Times are in seconds, and there is a queue size for each tag."""

    sampling: float
    keep_alive: float
    queue_sizes: NDArray[np.int_]


@dataclass(slots=True)
class _SinceLastCycle:
    began: float = 0.0
    """When the first message that shows sampling came in."""
    hole: float = 0.0
    heartbeat_changed: bool = False
    signs_of_life: list[float] = field(default_factory=list)
    contradicted: float = math.inf
    """The time of the keep-alive after which a read found a value that had not been reported."""

    def reported_late(self, sampling: float) -> bool:
        """Keep-alives went on after that value should have come, so they were no sign that the server sampled."""
        return bool(self.signs_of_life) and self.signs_of_life[-1] > self.contradicted + 2 * sampling


class CycleAssembler:
    """Turns one subscription's messages into cycles. A tag's handle is its number plus 1, and the vitals' follow."""

    def __init__(
        self, tags: int, ordered_tags: int, vitals: Vitals, to_samples: Callable[[ValueRows], Batch], *, heartbeat: bool
    ) -> None:
        """With a `heartbeat`, only its change vouches for time."""
        self.gatherer = Gatherer(ordered_tags)
        self._vitals = vitals
        self._to_samples = to_samples
        self._needs_heartbeat = heartbeat
        self._since = _SinceLastCycle()
        self._shows_sampling = False
        self._last_published = math.nan
        self._last_arrival = math.inf
        self._last_timely_arrival = -math.inf
        self._old_answers = 0
        """After a pause, a server's first answers are old ones, however they are stamped."""
        self._revived = np.zeros(tags, dtype=bool)

    @property
    def began(self) -> float:
        """When the cycle that is under way began to come in, on the monotonic clock."""
        return self._since.began

    @property
    def revived(self) -> Indices:
        """Tags that had fallen silent, were subscribed to anew, and have not reported since."""
        return np.flatnonzero(self._revived)

    @property
    def may_go_ahead(self) -> bool:
        """A busy server can keep the end of a cycle waiting, and a limit alarm need not wait with it."""
        in_step = not (self._old_answers or self._needs_heartbeat or math.isnan(self._last_published))
        return in_step and self.gatherer.can_go_ahead

    def is_up_to_date(self, monotonic: float, keep_alive: float) -> bool:
        """Otherwise a tag's news may be on its way."""
        return monotonic - self._last_timely_arrival < keep_alive + _SLOW_SENDING

    def open_channel(self, *, resumed: bool) -> None:
        self._since.began = 0.0
        self._last_arrival = math.inf
        self._old_answers = int(resumed)

    def note_revived(self, tags: Indices) -> None:
        self._revived[tags] = True

    def note_delay(self, arrived: float, keep_alive: float, requests: int) -> None:
        """For each message. The server may have answered all `requests` that were out before a long wait."""
        if arrived - self._last_arrival > keep_alive + _LATE_MESSAGE:
            self._old_answers = requests
        self._last_arrival = arrived

    def take(self, values: ValueRows, published: float, more: bool, arrived: float) -> bool:
        """Whether this message shows that the server samples."""
        since = self._since
        tags = len(self._revived)
        shows_sampling = bool(len(values.handle)) or not self._vitals.ticking
        if shows_sampling:
            self._shows_sampling = True
            since.began = since.began or arrived
        if len(values.handle) and not 0 < values.handle.min() <= values.handle.max() <= tags:
            beat, hole = self._vitals.take(values.rows(values.handle > tags))
            since.heartbeat_changed |= beat
            since.hole = max(since.hole, hole)
            values = values.rows((values.handle > 0) & (values.handle <= tags))
        self.gatherer.add(values, published, more)
        return shows_sampling

    def judge(self, arrived: float) -> Verdict:
        """After a message that says that no more is coming."""
        verdict = self._verdict(arrived)
        if verdict is not Verdict.VOUCHES:
            self._since.signs_of_life.append(self.gatherer.first_sent)
        return verdict

    def judge_read(self, published: float, confirms: bool | None) -> Verdict:
        """After the read for the keep-alive of this time. `confirms` is None if there was no answer."""
        if confirms is False:
            self._since.contradicted = published
        return Verdict.VOUCHES if confirms else Verdict.WAIT

    def cycle(self, published: float, arrived: float, granted: Granted, *, unfinished: bool = False) -> Cycle:
        since = self._since
        values = self.gatherer.take()
        samples = self._to_samples(values)
        overflow = self._overflow(values, samples, published, granted)
        revived = bool(self._revived.any() and self._revived[samples.tag].any())
        if revived:
            overflow |= self._revived[samples.tag]
            self._revived[samples.tag] = False
        first_sent = self.gatherer.first_sent
        sending = published - first_sent if published > first_sent else 0.0
        if sending < _SLOW_SENDING:
            self._last_timely_arrival = arrived
        self._last_published = published
        self._since = _SinceLastCycle()
        return Cycle(
            published,
            samples,
            values.server_time,
            overflow,
            sending,
            unfinished,
            since.began or arrived,
            arrived,
            self._take_break(since.hole),
            self._vitals.stopped,
            revived,
            [] if len(samples) and since.reported_late(granted.sampling) else since.signs_of_life,
            self._vitals.declared_speed,
        )

    def _verdict(self, arrived: float) -> Verdict:
        since = self._since
        if self._old_answers:
            self._old_answers -= 1
            if not since.began or arrived - since.began < LEAST_SILENCE:
                return Verdict.WAIT
        shows_sampling = self._shows_sampling
        self._shows_sampling = False
        if shows_sampling:
            program_runs = since.heartbeat_changed or not self._needs_heartbeat
            return Verdict.VOUCHES if program_runs or self._vitals.stopped else Verdict.WAIT
        if self._needs_heartbeat or math.isfinite(since.contradicted):
            return Verdict.WAIT
        return Verdict.VOUCHES_IF_CONFIRMED

    def _overflow(self, values: ValueRows, samples: Batch, published: float, granted: Granted) -> Flags:
        overflow: Flags = values.status & _OVERFLOW == _OVERFLOW
        silence = published - self._last_published
        if silence > granted.keep_alive + granted.sampling + _LONG_SILENCE and not self._needs_heartbeat:
            # After a pause a full queue has probably overflowed. One of a single value never says so.
            tags, firsts, counts = np.unique(samples.tag, return_index=True, return_counts=True)
            overflow[firsts[counts >= granted.queue_sizes[tags]]] = True
            overflow |= np.isnan(values.source_time) & np.isnan(values.server_time)  # nobody can tell when it was
        return overflow

    def _take_break(self, hole: float) -> str | None:
        if self.gatherer.thinned:
            self.gatherer.thinned = False
            return "the server's backlog was too large to put in order"
        return f"the server took no samples for {duration_text(hole)}" if hole else None
