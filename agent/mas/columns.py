"""Small tools for working on whole columns."""

from collections.abc import Collection
from itertools import pairwise

import numpy as np

from agent.core.backlog import give_way
from agent.core.batch import Flags, Indices, stable_order

_LARGE = 2**31


def places_by(key: Indices, *further: Indices) -> list[Indices]:
    """The places of each distinct combination of these keys, in the order of their first coming. No key is negative."""
    give_way()
    if not len(key):
        return []
    for other in further:
        key = np.unique(key, return_inverse=True)[1] if key.max() >= _LARGE else key
        key = key * (other.max() + 1) + other
    order = stable_order(key)
    ordered = key[order]
    bounds = [0, *(np.flatnonzero(ordered[1:] != ordered[:-1]) + 1).tolist(), len(key)]
    spans = list(pairwise(bounds))
    return [order[slice(*spans[each])] for each in np.argsort(order[bounds[:-1]]).tolist()]


def flags_at(places: Collection[int], size: int) -> Flags:
    """Places that lie outside are passed over."""
    flags = np.zeros(size, dtype=bool)
    flags[[place for place in places if 0 <= place < size]] = True
    return flags


def shifted(flags: Flags) -> Flags:
    """Each place gets the flag of the place before."""
    return np.append(False, flags)[:-1]


def latest(flags: Flags) -> Indices:
    """For each place, the last one up to it that is flagged. -1 if there is none."""
    return np.maximum.accumulate(np.where(flags, np.arange(len(flags)), -1))


def ranges(starts: Indices, lengths: Indices) -> Indices:
    """All the numbers of these ranges, one range after the other."""
    numbers: Indices = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())
    return numbers
