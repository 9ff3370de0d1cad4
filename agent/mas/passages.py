"""One group's passages in a survey, as columns."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from agent.core.batch import Flags, Floats, Indices
from agent.mas.agents import Levels, Passage, Vector
from agent.mas.columns import places_by
from agent.mas.recipes import NO_RECIPE

Move = tuple[Vector, Vector]
Unfinished = tuple[Vector | None, Vector, float]
"""A stay of which only a part was seen: the situation, and the seconds of that part."""
NOT_KNOWN = -1
_COLUMNS = "time row before state after dwell span first pulses levels recipe in_changeover".split()


class Seen(NamedTuple):
    """A passage in the history that is being learned."""

    time: float
    passage: Passage
    recipe: str = ""
    in_changeover: bool = False


@dataclass(frozen=True, eq=False)
class Passages:
    """A column for each field of `Passage` and `Seen`. A length that is not known is NaN."""

    signals: tuple[str, ...]
    vectors: Sequence[Vector]
    """What `before`, `state` and `after` index."""
    pulse_sets: Sequence[frozenset[str]]
    """What `pulses` indexes. The first is empty, as is the first of `level_sets`."""
    level_sets: Sequence[Levels]
    unfinished: Sequence[Unfinished]
    time: Floats
    row: Indices
    """The survey's row at which each passage ended."""
    before: Indices
    state: Indices
    after: Indices
    dwell: Floats
    span: Floats
    first: Indices
    pulses: Indices
    levels: Indices
    recipe: Indices
    in_changeover: Flags
    recipe_keys: Sequence[str] = (NO_RECIPE,)

    @classmethod
    def of(
        cls, signals: tuple[str, ...], seen: Sequence[tuple[float, int, Passage]], unfinished: Sequence[Unfinished]
    ) -> "Passages":
        """From passages with their times and rows."""
        passages = [passage for _, _, passage in seen]
        vectors: dict[Vector, int] = {}
        pulse_sets = {frozenset[str](): 0}
        positions = {None: NOT_KNOWN} | {name: at for at, name in enumerate(signals)}

        def numbered(column: Iterable[Vector | None]) -> Indices:
            return _indices(NOT_KNOWN if each is None else vectors.setdefault(each, len(vectors)) for each in column)

        before, state, after = (numbered(getattr(each, name) for each in passages) for name in _COLUMNS[2:5])
        pulses = _indices(pulse_sets.setdefault(each.pulses, len(pulse_sets)) for each in passages)
        return cls(
            signals,
            list(vectors),
            list(pulse_sets),
            [{}, *(each.levels for each in passages)],
            unfinished,
            time=np.array([time for time, _, _ in seen], dtype=float),
            row=_indices(row for _, row, _ in seen),
            before=before,
            state=state,
            after=after,
            dwell=np.array([each.dwell for each in passages], dtype=float),
            span=np.array([each.span for each in passages], dtype=float),
            first=_indices(positions[each.first] for each in passages),
            pulses=pulses,
            levels=_indices(place + 1 if each.levels else 0 for place, each in enumerate(passages)),
            recipe=np.zeros(len(seen), dtype=np.intp),
            in_changeover=np.zeros(len(seen), dtype=bool),
        )

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, place: int) -> Seen:
        before, first = self.before[place], self.first[place]
        passage = Passage(
            None if before == NOT_KNOWN else self.vectors[before],
            *self.move(place),
            _known(self.dwell[place]),
            _known(self.span[place]),
            self.pulse_sets[self.pulses[place]],
            self.level_sets[self.levels[place]],
            None if first == NOT_KNOWN else self.signals[first],
        )
        recipe = self.recipe_keys[self.recipe[place]]
        return Seen(float(self.time[place]), passage, recipe, bool(self.in_changeover[place]))

    def only(self, kept: Flags) -> "Passages":
        return replace(self, **{name: getattr(self, name)[kept] for name in _COLUMNS})

    def move(self, place: int) -> Move:
        return self.vectors[self.state[place]], self.vectors[self.after[place]]

    def situation(self, place: int) -> Move:
        """That of the stay. Its beginning must have been seen."""
        return self.vectors[self.before[place]], self.vectors[self.state[place]]

    @cached_property
    def is_move(self) -> Flags:
        """False for a pulse that changed nothing, and for a starting point."""
        flags: Flags = self.state != self.after
        return flags

    @cached_property
    def is_timed(self) -> Flags:
        return ~np.isnan(self.dwell)

    @cached_property
    def places_of_moves(self) -> dict[Move, Indices]:
        """Also of those that change nothing."""
        return {self.move(places[0]): places for places in places_by(self.state, self.after)}

    @cached_property
    def cycle(self) -> float:
        """The passages in one cycle."""
        return len(self) / max(map(len, self.places_of_moves.values()), default=1)

    def values_of(self, at: int) -> Indices:
        """One signal's value in each of `vectors`."""
        return _indices(vector[at] for vector in self.vectors)

    def has_pulse_of(self, at: int) -> Flags:
        return np.array([self.signals[at] in each for each in self.pulse_sets])[self.pulses]

    def levels_at(self, places: Indices) -> list[Levels]:
        return [self.level_sets[each] for each in self.levels[places].tolist()]


def _indices(numbers: Iterable[int]) -> Indices:
    return np.fromiter(numbers, dtype=np.intp)


def _known(seconds: float) -> float | None:
    return None if math.isnan(seconds) else float(seconds)
