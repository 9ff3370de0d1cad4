"""Merges the streams of several sources into the engine's one, in time order."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from agent.core.batch import EMPTY, Batch
from agent.core.stream import Advance, Gap, Item, Pause, SamplingPace

_LONGEST_WAIT = 15.0
"""A source that lags further is not waited for. A link declares its own gap well before that."""


class Merger:
    """Time advances as far as every delivering source has vouched for. A source's gap makes only its tags unknown."""

    def __init__(self, tags: Sequence[str], sources: Mapping[str, Sequence[str]]) -> None:
        """`tags` are in the engine's order, and each source's in its own."""
        number = {tag: at for at, tag in enumerate(tags)}
        self._numbers = {name: np.array([number[tag] for tag in own], dtype=np.intp) for name, own in sources.items()}
        self._names = {name: frozenset(own) for name, own in sources.items()}
        self._vouched: dict[str, float] = {}
        self._paces: dict[str, SamplingPace] = {}
        self._waiting = EMPTY

    @property
    def flowing(self) -> bool:
        return bool(self._vouched)

    def take(self, source: str, items: Sequence[Item]) -> list[Item]:
        merged: list[Item] = []
        numbers, alone = self._numbers[source], len(self._numbers) == 1
        for item in items:
            match item:
                case Batch():
                    renumbered = Batch(numbers[item.tag], item.time, item.value, item.quality)
                    merged += [renumbered] if alone else self._hold(renumbered)
                case Advance(time):
                    self._vouched[source] = max(time, self._vouched.get(source, time))
                    merged += [item] if alone else self._release()
                case Gap():
                    merged += self._lose(source, item)
                case Pause():
                    merged.append(replace(item, tags=None if alone else self._names[source]))
                case SamplingPace():
                    self._paces[source] = replace(item, tags=None if alone else self._names[source])
                    # For a machine that spans two sources, the coarser one comes last and counts.
                    merged += sorted(self._paces.values(), key=lambda pace: pace.resolution)
        return merged

    def _hold(self, batch: Batch) -> list[Item]:
        self._waiting = Batch.join([self._waiting, batch])
        return []

    def _lose(self, source: str, gap: Gap) -> list[Item]:
        if (until := self._vouched.pop(source, None)) is None:
            return []
        if not self._vouched:
            return [self._ready(math.inf), gap]
        own = np.isin(self._waiting.tag, self._numbers[source])
        self._hold(Batch.unknown(self._numbers[source], float(self._waiting.time[own].max(initial=until))))
        return self._release()

    def _release(self) -> list[Item]:
        until = max(min(self._vouched.values()), max(self._vouched.values()) - _LONGEST_WAIT)
        return [self._ready(until), Advance(until)]

    def _ready(self, until: float) -> Batch:
        due = self._waiting.time <= until
        ready, self._waiting = self._waiting[due], self._waiting[~due]
        return ready[np.argsort(ready.time, kind="stable")]
