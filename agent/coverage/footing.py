"""Chooses the knowledge that a watcher is tried with, and the history on which its false alarms are counted."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from agent.coverage.false_alarms import FalseAlarms
from agent.coverage.healthy import HealthyRun, learn, run_healthy, why_not_watching
from agent.coverage.tape import Tape
from agent.coverage.watchers import Watcher
from agent.engine import Snapshot
from agent.kinds.kind import Shortfall

_LEARNED_SHARE = 2 / 3


class Origin(StrEnum):
    """Where the knowledge of a watcher's trials comes from."""

    NOT_NEEDED = "not needed"
    STORE = "store"
    HISTORY = "history"
    NONE = "none"
    """It could not be learned, so nothing is tried."""


@dataclass
class Footing:
    """What the trials of one watcher start from."""

    origin: Origin
    start: float
    """The trials use the tape from here on."""
    run: HealthyRun | None = None
    knowledge: Snapshot = field(default_factory=Snapshot)
    false_alarms: FalseAlarms | None = None
    """None if no history is sure not to have been learned."""
    counted_on_a_copy: bool = False
    """The store may have learned this history, so a copy learned a part of it, and judged the rest."""
    is_unready: bool = False
    """The store's knowledge does not watch yet."""
    unlearnable: str | None = None
    """Why the history is no use for learning, as the watcher is configured."""
    keys: Mapping[str, object] = field(default_factory=dict)
    """Those with which it could be learned after all."""


def find_footing(watcher: Watcher, tape: Tape, stored: Snapshot, learned_until: float) -> Footing:
    """The store has learned nothing after `learned_until`."""
    split = float(tape.instants[int(_LEARNED_SHARE * len(tape.instants))])
    if why_not_watching(watcher, stored):
        footing = _from_history(watcher, tape, stored, split)
        footing.is_unready = True
        return footing

    run = run_healthy(watcher, stored, tape)
    if watcher.kind is None:
        return Footing(Origin.NOT_NEEDED, tape.start, run, stored, _count(run, tape))
    footing = Footing(Origin.STORE, tape.start, run, stored)
    if learned_until <= split:
        footing.false_alarms = _count(run, tape.window(max(learned_until, tape.start), tape.end))
        return footing
    # What the store raises even on history that it may have learned is the least to expect.
    least = _count(run, tape)
    copy = _learned_and_run(watcher, tape, stored, split).false_alarms
    if least and least.counts and (copy is None or least.a_week > copy.a_week):
        footing.false_alarms = least
    else:
        footing.false_alarms = copy
        footing.counted_on_a_copy = copy is not None
    return footing


def _from_history(watcher: Watcher, tape: Tape, stored: Snapshot, split: float) -> Footing:
    footing = _learned_and_run(watcher, tape, stored, split)
    kind = watcher.kind
    if footing.run is not None or kind is None:
        return footing
    own = kind.configured(watcher.settings)[watcher.assets[0]]
    for keys in kind.mends(own, Shortfall("history", tape.window(tape.start, split).seconds)):
        mended = _learned_and_run(watcher.with_keys(keys), tape, stored, split)
        if mended.run is not None:
            mended.unlearnable = footing.unlearnable
            mended.keys = keys
            return mended
    return footing


def _learned_and_run(watcher: Watcher, tape: Tape, stored: Snapshot, split: float) -> Footing:
    knowledge = learn(watcher, stored, tape.window(tape.start, math.nextafter(split, -math.inf)))
    if isinstance(knowledge, str):
        return Footing(Origin.NONE, split, unlearnable=knowledge)
    rest = tape.window(split, tape.end)
    run = run_healthy(watcher, knowledge, rest)
    return Footing(Origin.HISTORY, split, run, knowledge, _count(run, rest))


def _count(run: HealthyRun, judged: Tape) -> FalseAlarms | None:
    stands = [each for each in run.stands if each.start >= judged.start]
    first = (stands[0].start, stands[0].message) if stands else None
    return FalseAlarms(Counter(each.alarm for each in stands), judged.seconds, first) if judged.seconds > 0 else None
