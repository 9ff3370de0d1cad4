"""Lets the curve grow into a new region, from records that continue it.

The baseline's own curve stays frozen, and judges wherever it can. A second curve serves only beyond it.
"""

import math
from dataclasses import replace

from agent.workpoint.characteristic import Expectation
from agent.workpoint.fitting import continue_characteristic
from agent.workpoint.record import Record, percent_off
from agent.workpoint.reference import Reference

_RECORDS_PER_STEP = 20
_MOST_POINTS = 240
_FRONTIER = 4.0
"""The doubt up to which a record borders on what is known, in multiples of the doubt at which it could be judged."""
_DOUBT_SIGMAS, _NOISE_SIGMAS = 2.0, 3.0


def continues(record: Record, expectation: Expectation, limit: float) -> bool:
    """Whether the record lies just beyond what is known, and where the curve leads."""
    expected, noise, doubt = expectation
    if not doubt <= _FRONTIER * max(limit, noise):
        return False
    return abs(percent_off(record.position, expected)) <= math.hypot(_DOUBT_SIGMAS * doubt, _NOISE_SIGMAS * noise)


def as_new(record: Record, drift: float) -> Record:
    """The record as the valve would have given it before it drifted, so that the new region shows the wear too."""
    return record._replace(position=record.position * (1 - drift / 100))


def grown(reference: Reference, frontier: list[Record], record: Record) -> Reference | None:
    """Add a record to `frontier`. When that holds enough of them, it is emptied into a new reference."""
    if frontier and 0 <= record.time - frontier[-1].time < reference.block_seconds / _RECORDS_PER_STEP:
        return None
    frontier.append(record)
    if len(frontier) < _RECORDS_PER_STEP:
        return None
    earlier = reference.added if len(reference.added) < _MOST_POINTS else reference.added[::2]
    added = (*earlier, *frontier)
    frontier.clear()
    extension = continue_characteristic(reference.curve, list(reference.probes), list(added))
    return replace(reference, added=added, extension=extension)
