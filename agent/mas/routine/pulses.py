"""Counts the pulses that the groups have missed, as `absence.py` does for one, with a number for each set of counts."""

from collections import Counter
from collections.abc import Hashable, Mapping
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from agent.core.batch import Indices
from agent.mas.absence import DuePulse

_Thing = TypeVar("_Thing", bound=Hashable)

TOO_OFTEN = -1


class Effect(NamedTuple):
    """The pulses that are due in a move, and the positions of those that come in it."""

    due: tuple[DuePulse, ...] = ()
    came: frozenset[int] = frozenset()


class _Numbered(Generic[_Thing]):
    """Gives each different thing a number. The first has 0."""

    def __init__(self, first: _Thing) -> None:
        self.things = [first]
        self._numbers = {first: 0}

    def number(self, thing: _Thing) -> int:
        if thing not in self._numbers:
            self._numbers[thing] = len(self.things)
            self.things.append(thing)
        return self._numbers[thing]


class MissedPulses:
    """What each effect makes of each set of counts. There are few of either, and groups share them."""

    def __init__(self) -> None:
        self.effects = _Numbered(Effect())
        self._counts = _Numbered[frozenset[tuple[int, int]]](frozenset())
        self._after: dict[tuple[int, int], int] = {}

    def number_of(self, counts: Mapping[int, int]) -> int:
        return self._counts.number(frozenset(counts.items()))

    def counts_of(self, number: int) -> dict[int, int]:
        return dict(self._counts.things[number])

    def follow(self, lanes: Indices, held: Indices, effects: Indices) -> Indices:
        """The counts after each of some changes, lane after lane. `held` has those of each one's lane before all."""
        found = []
        last_lane = counts = TOO_OFTEN
        for lane, first, effect in zip(lanes.tolist(), held.tolist(), effects.tolist(), strict=True):
            key = (counts if lane == last_lane else first, effect)
            if (after := self._after.get(key)) is None:
                after = self._after[key] = self._work_out(*key)
            last_lane, counts = lane, after
            found.append(after)
        return np.array(found, dtype=np.intp)

    def _work_out(self, before: int, effect: int) -> int:
        if before == TOO_OFTEN:
            return TOO_OFTEN
        due, came = self.effects.things[effect]
        counts = Counter(self.counts_of(before)) + Counter(pulse.position for pulse in due)
        if any(counts[pulse.position] > pulse.misses for pulse in due):
            return TOO_OFTEN
        return self.number_of({position: count for position, count in counts.items() if position not in came})
