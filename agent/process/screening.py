"""Finds the faults in history that is meant to be healthy, so that they are not learned as normal."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from agent.core.batch import Flags, Floats
from agent.process.model import Model
from agent.process.record import Table
from agent.process.signals import floor_of, runs_of, states_of
from agent.process.training import Fitted, Training, UnlearnableError

_FEWEST_TO_SCREEN = 500
"""With fewer records, a fault cannot be told from a rare but healthy moment."""
_STANDS_OUT = 4.5
"""Times the miss that nine records in ten stay under."""
_STILL_OUT = 2.0
_PADDING = 20
_MOST_SHARE = 0.15
_HABIT = 4
"""What happens this often to one signal is how the plant runs."""
_ROUNDS = 3
_FROZEN_TIMES_USUAL, _FEWEST_FROZEN = 10, 30


@dataclass(frozen=True, slots=True)
class SetAside:
    """A stretch of history that looked like a fault, and was not learned."""

    start: float
    end: float
    signal: str
    message: str
    number: int = 0


def without_stretches(table: Table, stretches: Sequence[SetAside]) -> Table:
    return table._replace(values=np.where(_within(table, stretches)[:, None], np.nan, table.values))


def learn_screened(table: Table, recipe: str | None) -> tuple[Model, list[SetAside]]:
    """A large fault hides the smaller ones, so it looks again after each that it finds."""
    found = _bearable(table, [], list(_frozen(table)))
    try:
        model, fits = Training(without_stretches(table, found), recipe).model()
    except UnlearnableError:
        return Training(table, recipe).model()[0], []
    for _ in range(_ROUNDS):
        more = _bearable(table, found, [each for fit in fits for each in _standing_out(table, fit)])
        if len(more) == len(found):
            break
        found = more
        model, fits = Training(without_stretches(table, found), recipe).model()
    return model, _joined(found, table.period)


def _within(table: Table, stretches: Sequence[SetAside]) -> Flags:
    inside = np.zeros(len(table.times), dtype=bool)
    for each in stretches:
        inside |= (table.times >= each.start) & (table.times <= each.end)
    return inside & ~table.vouched


def _bearable(table: Table, found: list[SetAside], candidates: list[SetAside]) -> list[SetAside]:
    """`found`, and the candidates if they are neither a habit nor too much of the history."""
    counts = Counter(each.signal for each in _joined([*found, *candidates], table.period))
    more = [*found, *(each for each in candidates if counts[each.signal] < _HABIT)]
    return more if _within(table, more).sum() <= _MOST_SHARE * len(table.times) else found


def _joined(stretches: Sequence[SetAside], period: float) -> list[SetAside]:
    """Those that touch become one, which keeps the signal of the first that was found."""
    joined: list[tuple[int, SetAside]] = []
    for rank, each in sorted(enumerate(stretches), key=lambda entry: entry[1].start):
        if not joined or each.start > joined[-1][1].end + _PADDING * period:
            joined.append((rank, each))
            continue
        last_rank, last = joined[-1]
        named_by = last if last_rank < rank else each
        joined[-1] = (min(last_rank, rank), replace(named_by, start=last.start, end=max(last.end, each.end)))
    return [each for _, each in joined]


def _standing_out(table: Table, fit: Fitted) -> Iterator[SetAside]:
    if len(table.times) < _FEWEST_TO_SCREEN:
        return
    names = list(fit.misses)
    ratios = np.array([_ratio(fit, name, floor_of(table.values[:, table.names.index(name)])) for name in names])
    worst = np.where(table.vouched[fit.records], 0.0, ratios.max(axis=0))
    runs = runs_of((worst > _STILL_OUT).astype(float))
    for start, length in zip(runs.starts.tolist(), runs.lengths.tolist(), strict=True):
        own = slice(start, start + length)
        if worst[own].max() > _STANDS_OUT:
            name = names[int(ratios[:, own].max(axis=1).argmax())]
            times = table.times[fit.records[own]][worst[own] > _STANDS_OUT / 2]
            padding = _PADDING * table.period
            yield SetAside(float(times.min() - padding), float(times.max()), name, f"{name} disagreed with the others")


def _ratio(fit: Fitted, name: str, floor: float) -> Floats:
    """How far a signal misses, in its usual misses."""
    level, movement = fit.misses[name]
    usual_level = max(float(np.quantile(level, 0.9)), floor / 3)
    if fit.mode.behaviours[name].level.limit is None:
        return level / usual_level
    usual_movement = max(float(np.quantile(movement, 0.9)), floor / 2)
    ratio: Floats = np.maximum(level / usual_level, 1.5 * movement / usual_movement)
    return ratio


def _frozen(table: Table) -> Iterator[SetAside]:
    """A rest at 0, or at a value where the signal rests again, is a stop or a stroke's end."""
    for name, column in zip(table.names, table.values.T, strict=True):
        runs = runs_of(column)
        if len(runs.lengths) < _FEWEST_TO_SCREEN or states_of(column) is not None:
            continue
        long = runs.lengths >= max(_FROZEN_TIMES_USUAL * np.quantile(runs.lengths, 0.99), _FEWEST_FROZEN)
        rests = Counter(runs.values[long].tolist())
        for start, length, value in zip(*(part[long].tolist() for part in runs), strict=True):
            if rests[value] == 1 and value not in (0.0, 100.0) and not table.vouched[start]:
                times = table.times[start : start + length]
                end = times.max() + _PADDING * table.period
                yield SetAside(float(times.min()), float(end), name, f"{name} was frozen at {value:g}")
