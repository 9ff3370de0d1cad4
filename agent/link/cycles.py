"""Gathers messages into publish cycles. A server sends tag after tag, so only a cycle can be put in time order."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agent.core.batch import Batch, Flags, Floats
from agent.link.rows import ValueRows

_MOST_MESSAGES = 5000
_MOST_VALUES = 300_000
_SPLITS_TO_TRUST = 2


class Cycle(NamedTuple):
    """All that a server has published at one time. The first six fields are a timeline's `Notifications`."""

    published: float
    samples: Batch
    server_time: Floats
    overflow: Flags
    sending: float
    unfinished: bool
    began: float
    arrived: float
    """When its first and its last part came in, on the monotonic clock."""
    broken: str | None
    """Why only the last values of this cycle can be used."""
    stopped: str | None = None
    """Why its values are not a running program's."""
    revived: bool = False
    """Among the tags with an overflow are some that had fallen silent and were subscribed to anew."""
    signs_of_life: Sequence[float] = ()
    declared_speed: float | None = None


class Gatherer:
    """The values of the publish cycle that is under way."""

    def __init__(self, ordered_tags: int) -> None:
        """The order of changes matters only among the first `ordered_tags` tags."""
        self.first_sent = math.nan
        """When the server began to send the cycle that is under way, or has just ended."""
        self.thinned = False
        """There was too much to keep, so only each tag's last value is left. For its user to clear."""
        self._last_sent = math.nan
        self._ordered_tags = ordered_tags
        self._parts: list[ValueRows] = []
        self._count = 0
        self._last_handle = 0
        self._splits_in_order = 0
        self._open = False
        self._tag_after_tag = True

    @property
    def can_go_ahead(self) -> bool:
        """The rest of this cycle can only be about tags whose order does not matter."""
        trusted = self._tag_after_tag and self._splits_in_order >= _SPLITS_TO_TRUST
        return trusted and not self.thinned and self._last_handle > self._ordered_tags

    def add(self, values: ValueRows, sent: float, more: bool) -> None:
        """A message that was recovered has no `sent`; it may be as old as the one before it."""
        if not math.isnan(sent):
            self._last_sent = sent
        if not self._open:
            self.first_sent = self._last_sent
            self._last_handle = 0
        if len(handles := values.handle):
            if (more or self._open) and self._tag_after_tag and not math.isnan(sent):
                self._tag_after_tag = handles[0] >= self._last_handle and not (handles[1:] < handles[:-1]).any()
                self._splits_in_order += not more
                self._last_handle = int(handles[-1])
            self.put(values)
        self._open = more

    def put(self, values: ValueRows) -> None:
        self._parts.append(values)
        self._count += len(values.handle)
        if len(self._parts) > _MOST_MESSAGES or self._count > _MOST_VALUES:
            values = self.take()
            last = len(values.handle) - 1 - np.unique(values.handle[::-1], return_index=True)[1]
            self._parts = [values.rows(last)]
            self.thinned = True

    def take(self) -> ValueRows:
        values = ValueRows.join(self._parts)
        self._parts = []
        self._count = 0
        return values
