"""Fits the relations of one mode, and gives each a limit from the records that it was not fitted on."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from agent.core.batch import Flags, Floats, Indices
from agent.process.choosing import Chooser
from agent.process.model import Behaviour, Relation, Span, Term
from agent.process.regression import Folds, independent_samples
from agent.process.taps import BEND, TAPS, TERMS, bend, running_mean

SMOOTHING = 0.1
"""The weight of the newest record in a score."""
FOLLOWING = 0.01
"""Its weight in the slow shift of a relation."""
SHORT_HISTORY = 1.7
"""The wander of a history of half an hour."""
_HOURS_OF_HISTORY = 0.8
"""The wander of a history of four hours."""
_DAY = 86400.0
_BEYOND_THE_WORST = 1.3
_BEYOND_THE_USUAL = 5.5
"""In standard deviations, since a short history has not shown its worst yet."""
_BEYOND_THE_MOST_RESTLESS = 1.7
_STANDARD_ERRORS = 4
_FEW_SAMPLES = 16
"""With this many independent samples, a limit is doubled."""
_DRIFTS_UNEXPLAINED = 0.4
_DRIFTS_SLOWER = 0.4
_DRIFTS_SLOWER_WHEN_SHORT = 0.7
"""Half of what is unexplained then follows from its own past, and minutes cannot show where that leads."""
_DRIFTS_SAMPLES = 15
_SLOW_SAMPLES = 25
_SLOW_UNEXPLAINED = 0.1


class Misses(NamedTuple):
    """For each record, how far one signal is from its expected value, smoothed as it is judged."""

    level: Floats
    movement: Floats


class ModeFit:
    """The records of one mode, ready to fit any signal's relations."""

    def __init__(
        self,
        names: Sequence[str],
        taps: Floats,
        begins: Flags,
        floors: Mapping[str, float],
        period: float,
        *,
        is_whole: bool,
    ) -> None:
        """`taps` is by record, tap and signal. No limit is under its signal's floor. `is_whole`: of all modes."""
        self._names = list(names)
        self._begins = begins
        self._floors = floors
        self.wander = max(math.log10(_DAY / (len(taps) * period)), 0.0)
        now = taps[:, 0]
        self._centres = now.mean(axis=0)
        deviations = now.std(axis=0)
        varies = now.min(axis=0) < now.max(axis=0)
        self._scales = np.where(varies, deviations, 1.0)
        bounds = zip(now.min(axis=0).tolist(), now.max(axis=0).tolist(), deviations.tolist(), strict=True)
        self.spans = {name: Span(*own) for name, own in zip(names, bounds, strict=True)}
        bends = bend(taps[:, TAPS.index("lately")], now.min(axis=0), now.max(axis=0))
        scaled = np.column_stack([((taps - self._centres) / self._scales).reshape(len(taps), -1), bends])
        varying_columns = np.array([False, *varies.tolist() * len(TERMS)])
        self._folds = Folds(np.column_stack([np.ones(len(taps)), scaled]), varying_columns)
        self._signal_of = np.array([-1, *list(range(len(names))) * len(TERMS)])
        """By column of the table."""
        self._chooser = Chooser([self._folds], self._signal_of)
        self._has_hours = is_whole and self.wander < _HOURS_OF_HISTORY
        self._samples = np.array([independent_samples(column) for column in now.T])
        self._is_slow = (self._samples < _SLOW_SAMPLES) & (self.wander >= SHORT_HISTORY)
        """In a short history, these seem to explain anything that has a trend."""
        self._is_tap = np.arange(len(self._signal_of)) <= len(names) * len(TAPS)

    @staticmethod
    def choose_together(fits: Sequence["ModeFit"]) -> None:
        chooser = Chooser([each._folds for each in fits], fits[0]._signal_of)
        for each in fits:
            each._chooser = chooser

    def behaviour(self, name: str, *, drifts: bool, without: Collection[str] = ()) -> tuple[Behaviour, Misses]:
        """The misses are those that screening looks for faults in."""
        signal = self._names.index(name)
        usable = ~np.isin(self._signal_of, [self._names.index(each) for each in without])
        if not self._is_slow[signal]:
            usable &= ~self._is_slow[self._signal_of]
        level = self._fit(signal, usable & (self._signal_of != signal))
        movement = self._fit(signal, usable)

        samples = independent_samples(level.held_out)
        drifts = drifts or self._drifts(name, level.held_out, movement.held_out, samples)
        if drifts:
            movement = self._fit(signal, usable & (self._signal_of == signal) & self._is_tap)

        misses = level.held_out
        if self.wander >= 1:
            misses = misses - running_mean(misses[:, None], self._begins, FOLLOWING)[:, 0]
        smoothed = self._smoothed(misses)
        unrest = self._unrest(movement.held_out)
        level_limit = max(_BEYOND_THE_WORST * np.abs(smoothed).max(), _BEYOND_THE_USUAL * _spread(smoothed))
        level_limit = max(level_limit * (1 + _FEW_SAMPLES / independent_samples(misses)), self._floors[name])
        movement_limit = max(_BEYOND_THE_MOST_RESTLESS * unrest.max(), self._floors[name])
        if drifts:
            movement_limit *= 1 + _FEW_SAMPLES / min(samples, _DRIFTS_SAMPLES)
        behaviour = Behaviour(
            level.relation(
                None if drifts else float(level_limit), _STANDARD_ERRORS * _size(level.held_out) / samples**0.5
            ),
            movement.relation(float(movement_limit), _STANDARD_ERRORS * _size(movement.held_out) / samples**0.5),
        )
        # A signal that drifts has no usual level, against which a fault could stand out further.
        screened = level.fitted if drifts else self._misses_of_the_usual(signal, level)
        return behaviour, Misses(np.abs(self._smoothed(screened)), self._unrest(movement.fitted))

    def _misses_of_the_usual(self, signal: int, fit: "_Fitted") -> Floats:
        scale = float(self._scales[signal])
        return scale * self._folds.misses_of_the_usual(1 + signal, fit.columns, fit.fitted / scale)

    def _drifts(self, name: str, level: Floats, movement: Floats, samples: float) -> bool:
        """The others leave much of it unexplained, and that part moves slowly: history cannot show where it ends."""
        deviation = self.spans[name].deviation
        signal = self._names.index(name)
        # Two signals that follow the day agree for as long as the season lasts, so only a very close fit counts.
        is_slow = self._is_slow[signal] or (self._has_hours and self._samples[signal] < _SLOW_SAMPLES)
        if is_slow and _size(level) > _SLOW_UNEXPLAINED * deviation:
            return True
        unexplained = _size(level) > _DRIFTS_UNEXPLAINED * deviation > 0
        slower = _DRIFTS_SLOWER_WHEN_SHORT if self.wander >= SHORT_HISTORY else _DRIFTS_SLOWER
        return unexplained and (samples < _DRIFTS_SAMPLES or _size(movement) < slower * _size(level))

    def _fit(self, signal: int, allowed: Flags) -> "_Fitted":
        target, scale = 1 + signal, self._scales[signal]
        columns = self._chooser.columns_for(self._folds, target, allowed)
        weights = self._folds.weights(target, columns)
        held_out = self._folds.held_out_misses(target, columns)
        fitted = self._folds.table[:, target] - self._folds.table[:, columns] @ weights
        offset = self._centres[signal] + scale * weights[0]
        terms = []
        for column, weight in zip(columns[1:].tolist(), weights[1:].tolist(), strict=True):
            tap, other = divmod(column - 1, len(self._names))
            own = weight * scale
            if TERMS[tap] != BEND:
                own /= self._scales[other]
                offset -= own * self._centres[other]
            terms.append(Term(self._names[other], TERMS[tap], float(own)))
        return _Fitted(float(offset), tuple(terms), columns, scale * held_out, scale * fitted)

    def _smoothed(self, misses: Floats) -> Floats:
        return running_mean(misses[:, None], self._begins, SMOOTHING)[:, 0]

    def _unrest(self, misses: Floats) -> Floats:
        return np.sqrt(self._smoothed(misses**2))


class _Fitted(NamedTuple):
    offset: float
    terms: tuple[Term, ...]
    columns: Indices
    held_out: Floats
    fitted: Floats

    def relation(self, limit: float | None, doubt: float = 0.0) -> Relation:
        return Relation(self.offset, self.terms, limit, float(np.abs(self.held_out).max()), float(doubt))


def _spread(values: Floats) -> float:
    """The standard deviation, were they normally distributed. A rare excursion does not raise it."""
    return float(np.quantile(np.abs(values), 0.8) / 1.28)


def _size(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
