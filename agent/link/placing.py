"""Gives each sample the best of its times that lies within its publish cycle."""

from typing import NamedTuple

import numpy as np

from agent.core.batch import Batch, Flags, Floats
from agent.link.clock import ROUNDING

_CYCLES_TO_BELIEVE_A_SKEW = 5


class Window(NamedTuple):
    """The times of one publish cycle, by the server's clock."""

    earliest: float
    vouched: float
    latest: float
    lag: float
    """How much older than `earliest` a sound timestamp can be."""

    def holds(self, times: Floats) -> Flags:
        return (times >= self.earliest - self.lag) & (times <= self.latest + ROUNDING)


class Placer:
    """Chooses between the source timestamp, the server timestamp and the time of publishing."""

    def __init__(self) -> None:
        self.skew = 0.0
        """Added to source timestamps that come from another clock than the server's."""
        self.sure_skew = 0.0
        """The last skew that has held for several cycles."""
        self._cycles_held = 0

    def place(self, samples: Batch, server_time: Floats, window: Window, held: Floats, seen: Flags) -> Batch:
        """`held` has each tag's value so far, and `seen` whether it has had one."""
        if not len(samples):
            return samples
        on_time = window.earliest <= samples.time.min() and samples.time.max() <= window.latest
        if on_time and not (self.skew or self.sure_skew):
            return samples
        # A value that is merely sent again must not drag the tag's later changes to the cycle's end.
        repeated = samples.value == held[samples.tag]
        has_server_time = window.holds(server_time)
        fallback = np.where(has_server_time, server_time, np.where(repeated, window.earliest, window.vouched))
        # A tag's first value is stamped with its last change, which may be long ago.
        initial = _first_values(samples, seen)
        fresh = ~initial & ~repeated & np.isfinite(samples.time)
        if fresh.any():
            self._fit_skew(samples.time[fresh], fallback[fresh], window)
        time = samples.time + self.skew
        usable = window.holds(time)
        if self.skew != self.sure_skew:
            usable &= ~has_server_time
        time = np.where(usable, time, np.where(initial, window.earliest, fallback))
        return Batch(samples.tag, np.clip(time, window.earliest, window.latest), samples.value, samples.quality)

    def _fit_skew(self, stamps: Floats, fallback: Floats, window: Window) -> None:
        newest = stamps.argmax()
        candidates = (self.skew, 0.0, float(fallback[newest] - stamps[newest]))
        fitting = (skew for skew in candidates if window.holds(stamps + skew).mean() >= 0.5)
        skew = next(fitting, self.skew)
        self._cycles_held = self._cycles_held + 1 if skew == self.skew else 0
        self.skew = skew
        if self._cycles_held >= _CYCLES_TO_BELIEVE_A_SKEW:
            self.sure_skew = skew


def _first_values(samples: Batch, seen: Flags) -> Flags:
    initial = np.zeros(len(samples), dtype=bool)
    if not seen[samples.tag].all():
        tags, firsts = np.unique(samples.tag, return_index=True)
        initial[firsts[~seen[tags]]] = True
    return initial
