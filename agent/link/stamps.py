"""Finds the tags whose source timestamps do not tell when they changed: they stand still, or move in large steps.

A source timestamp that is merely older than the server's proves nothing, because a gateway passes on the device's
time. It is doubted only on evidence that the source's clock did not move while time passed.
"""

import math

import numpy as np

from agent.core.batch import Batch, Flags, Floats, Indices, Quality

_CHANGES_TO_REGAIN_TRUST = 20
_COARSE_STEP = 0.25
"""A clock that counts in this step, or in whole seconds, gives only multiples of it."""


class SourceStamps:
    """Each tag's last source timestamp, and which tags' are doubted."""

    def __init__(self, tags: int, lateness: float) -> None:
        """`lateness` is how long after a change the server may sample it."""
        self.worst_lag = 0.0
        """How far the doubted timestamp that is furthest off lies behind the server's clock."""
        self._lateness = lateness
        self._last = np.full(tags, np.nan)
        self._doubt = np.zeros(tags, dtype=np.uint8)
        """How many more sound changes it takes."""
        self._lag = np.zeros(tags)
        self._any_doubted = False
        self._newest = math.nan
        self._newest_sampled = math.nan

    @property
    def doubted(self) -> Indices:
        return np.flatnonzero(self._doubt)

    def screen(self, samples: Batch, server_time: Floats, held: Floats, skew: float, published: float) -> Batch:
        """Make doubted times NaN. `held` has each tag's value so far; `skew` is the known lag of a sound timestamp."""
        if not len(samples):
            return samples
        same_stamp = samples.time == self._last[samples.tag]
        lag = server_time - samples.time
        spread = max(np.fmax.reduce(lag) - skew, skew - np.fmin.reduce(lag))
        if self._any_doubted or spread > self._lateness or same_stamp.any():
            before = held[samples.tag]
            changed = (samples.value != before) & np.isfinite(before) & (samples.quality == Quality.GOOD)
            unsound = same_stamp | self._are_coarse(samples, server_time) | self._are_shared(samples, server_time)
            lag = np.where(np.isnan(lag), published - samples.time, lag)
            self._update_doubts(samples.tag[changed], unsound[changed], lag[changed])
        self.remember(samples, server_time)
        if not self._any_doubted:
            return samples
        time = np.where(self._doubt[samples.tag] > 0, np.nan, samples.time)
        return Batch(samples.tag, time, samples.value, samples.quality)

    def remember(self, samples: Batch, server_time: Floats) -> None:
        if not len(samples):
            return
        self._last[samples.tag] = samples.time
        newest = samples.time.argmax()
        if samples.time[newest] != self._newest:
            self._newest = float(samples.time[newest])
            self._newest_sampled = float(server_time[newest])

    def _are_coarse(self, samples: Batch, server_time: Floats) -> Flags:
        """This timestamp and the tag's last are round, and the server's is not."""
        both_round = _is_round(samples.time) & _is_round(self._last[samples.tag])
        return both_round & np.isfinite(server_time) & ~_is_round(server_time)

    def _are_shared(self, samples: Batch, server_time: Floats) -> Flags:
        """The server has sampled another value with the same source timestamp much earlier."""
        stamps, group = np.unique(np.append(samples.time, self._newest), return_inverse=True)
        first_sampled = np.full(len(stamps), np.nan)
        np.fmin.at(first_sampled, group, np.append(server_time, self._newest_sampled))
        much_later = server_time - first_sampled[group[:-1]] > self._lateness
        return np.asarray(much_later & np.isfinite(samples.time))

    def _update_doubts(self, tags: Indices, unsound: Flags, lag: Floats) -> None:
        self._doubt[tags[self._doubt[tags] > 0]] -= 1
        self._doubt[tags[unsound]] = _CHANGES_TO_REGAIN_TRUST
        self._lag[tags] = np.nan_to_num(lag)
        lags = self._lag[self._doubt > 0]
        self._any_doubted = bool(len(lags))
        self.worst_lag = float(lags[np.abs(lags).argmax()]) if len(lags) else 0.0


def _is_round(times: Floats) -> Flags:
    steps = times / _COARSE_STEP
    return np.asarray(steps == np.floor(steps))
