"""Judges a process record by record: in which mode it is, which relations apply, and what they say."""

import math
from collections import OrderedDict, deque
from collections.abc import Callable, Collection, Sequence
from functools import partial

import numpy as np

from agent.core.backlog import Work
from agent.core.batch import Flags, Floats
from agent.process.checks import Look, Scores, look_at
from agent.process.matrices import Matrices
from agent.process.model import ModeKey, Model, ModeModel
from agent.process.shift import Shift, StoredShift
from agent.process.taps import Taps
from agent.process.training import SETTLING
from agent.process.transmitters import Transmitters

Refit = Callable[[ModeModel, Collection[str]], ModeModel]
_Situation = tuple[ModeKey | None, tuple[str, ...]]
"""A mode, and the signals that it is judged without."""

_MOST_SITUATIONS = 64
_UNTOUCHED = 0.5
"""A relation with a lower score takes no part in an upset."""
_CLEAR_PEAK = 2.5
_RETURNED = 0.4
"""Of its peak."""
_CATCHING_UP = 8.0
_WIDEST = 4.0
_LEFT_OUT_AT_LEAST = 100
_RECENT_LOOKS = 40
_SWITCHING = 5
"""The records after a start or a stop in which signals may jump."""


class Judge:
    """Applies one model to a stream of records."""

    def __init__(self, model: Model, names: Sequence[str], refit: Refit, margin: float) -> None:
        self.model = model
        self.names = list(names)
        self.transmitters = Transmitters(model, names)
        self.scores = Scores(len(names))
        self.doubted: tuple[int, ...] = ()
        """Those blamed for an upset, the first suspect first. `second_opinion` judges the others without them."""
        self.second_opinion = Scores(len(names))
        self.looks: deque[Look] = deque(maxlen=_RECENT_LOOKS)
        self.second_look: Look | None = None
        self.values = np.full(len(names), np.nan)
        self._refit = refit
        self._refitted: dict[_Situation, ModeModel] = {}
        self._margin = margin
        self._modes = {mode.key: mode for mode in model.modes}
        self._switching = [self.names.index(name) for name in model.switching]
        self._situations: OrderedDict[_Situation, Shift] = OrderedDict()
        self._left_out = np.zeros(len(names), dtype=bool)
        self._left_out_for = _LEFT_OUT_AT_LEAST
        self._peaks = np.zeros(len(names))
        self._taps = Taps(len(names))
        self._state: ModeKey | None = None
        self._settled_for = SETTLING

    @property
    def expected(self) -> Floats:
        """By signal. One that drifts is expected to go on from where it was."""
        if not self.looks:
            return np.full(len(self.names), np.nan)
        look = self.second_look or self.looks[-1]
        count = len(self.names)
        return np.where(look.matrices.drifts, look.expected[count:], look.expected[:count])

    @property
    def records_in_rare_mode(self) -> int:
        """For how long the process has been settled in a mode that has no relations of its own."""
        is_rare = bool(self._modes) and self._state is not None and self._state not in self._modes
        return max(self._settled_for - SETTLING, 0) if is_rare else 0

    @property
    def is_far_from_an_upset(self) -> bool:
        """The next record can show nothing wrong, whatever its values."""
        return self.scores.stay_under_the_limits and self.transmitters.stay_sound

    @property
    def shifts(self) -> tuple[StoredShift, ...]:
        stored = (shift.stored for (_, without), shift in self._situations.items() if not without)
        return tuple(sorted(stored, key=lambda each: each.mode or ()))

    def restore(self, shifts: Sequence[StoredShift]) -> None:
        for stored in shifts:
            if len(stored.region) == len(self.names) and (stored.mode is None or stored.mode in self._modes):
                self._situation(stored.mode, ()).restore(stored)

    def begin_again(self, *, unsettled: bool) -> None:
        """The next record follows no other."""
        self._taps = Taps(len(self.names))
        self._state = None
        self._settled_for = 0 if unsettled else SETTLING
        self.transmitters.forget_jumps()
        self.looks.clear()

    def take(self, values: Floats, *, is_calm: bool) -> Work[None]:
        transmitters = self.transmitters
        transmitters.take(values)
        self.values = values
        mode = self._mode_of(values)
        taps = self._taps.of(values)
        # A rare mode, such as a stop, drifts ever further from the little that was seen of it.
        widening = min(1 + self.records_in_rare_mode / SETTLING, _WIDEST)
        left_out = self._signals_to_leave_out()
        without = yield from self._fitted_without(mode, left_out)
        without_doubted = without
        if self.doubted:
            left_out[list(self.doubted)] = True
            without_doubted = yield from self._fitted_without(mode, left_out)

        shift = self._situation(mode, without)
        if mode is not None and not (self.looks and self.looks[-1].matrices is shift.matrices):
            shift.compare_with([each for (key, _), each in self._situations.items() if key not in (None, mode)])
        look = look_at(taps, self._taps.unknown_share, shift, widening)
        self.looks.append(look)
        self.scores.take(look)
        if self._settled_for < _SWITCHING:
            transmitters.forget_jumps()
        transmitters.look_for_jumps(values, look)
        self._peaks = np.maximum(np.abs(self.scores.levels), 0.0 if is_calm else self._peaks)
        if not transmitters.leaping.any() and (is_calm or not shift.matrices.knows_spans):
            shift.follow(look.misses, look.room, None if is_calm else self._paces())
        if not is_calm:
            shift.give_way(look.misses)

        self.second_look = None
        if self.doubted:
            shift = self._situation(mode, without_doubted)
            self.second_look = look = look_at(taps, self._taps.unknown_share, shift, widening)
            self.second_opinion.take(look)
            if not shift.matrices.knows_spans:
                untouched = self.second_opinion.by_relation < _UNTOUCHED
                shift.follow(look.misses, look.room, untouched.astype(float))
        self._taps.remember(values, skipped=transmitters.leaping)

    def doubt(self, signals: Sequence[int]) -> None:
        self.doubted = tuple(signals)
        self.second_opinion = Scores(len(self.names))
        if signals:
            return
        for key, without in list(self._situations):
            if without:  # its shift would be out of date at the next upset
                del self._situations[key, without]

    def _paces(self) -> Floats:
        """A short history cannot say that a level is still wrong once it has come most of the way back."""
        paces = ((self.scores.by_relation < _UNTOUCHED) & (np.tile(self._peaks, 2) < 1)).astype(float)
        levels = np.abs(self.scores.levels)
        has_returned = (levels < _RETURNED * self._peaks) & (self._peaks > _CLEAR_PEAK)
        if self.doubted and (has_returned | (levels < _UNTOUCHED))[self.doubted[0]]:
            has_returned |= levels < _CLEAR_PEAK  # the cause has gone, and the others have drifted meanwhile
        paces[np.tile(has_returned, 2)] = _CATCHING_UP
        return paces

    def _signals_to_leave_out(self) -> Flags:
        """Each new set needs relations of its own, so signals that come and go change it only now and then."""
        unusable = self.transmitters.gone | self.transmitters.frozen
        self._left_out_for += 1
        if self._left_out_for >= _LEFT_OUT_AT_LEAST and (unusable != self._left_out).any():
            self._left_out = unusable
            self._left_out_for = 0
        return self._left_out.copy()

    def _mode(self, key: ModeKey | None) -> ModeModel:
        return self._modes.get(key, self.model.general)

    def _mode_of(self, values: Floats) -> ModeKey | None:
        state = tuple(values[self._switching].tolist())
        if any(map(math.isnan, state)):
            return None
        has_switched = self._state is not None and state != self._state
        self._settled_for = 0 if has_switched else self._settled_for + 1
        self._state = state
        return state if self._settled_for >= SETTLING and state in self._modes else None

    def _fitted_without(self, key: ModeKey | None, left_out: Flags) -> Work[tuple[str, ...]]:
        """Makes sure that the mode has relations that do without these signals, and returns their names."""
        without = tuple(self.names[signal] for signal in left_out.nonzero()[0].tolist())
        if without:
            known = self._refitted.pop((key, without), None)
            self._refitted[key, without] = known or (yield partial(self._refit, self._mode(key), without))
            if len(self._refitted) > _MOST_SITUATIONS:
                del self._refitted[next(iter(self._refitted))]
        return without

    def _situation(self, key: ModeKey | None, without: tuple[str, ...]) -> Shift:
        if (key, without) not in self._situations:
            self._situations[key, without] = self._new_situation(key, without)
            if len(self._situations) > _MOST_SITUATIONS:
                self._situations.popitem(last=False)
        self._situations.move_to_end((key, without))
        return self._situations[key, without]

    def _new_situation(self, key: ModeKey | None, without: tuple[str, ...]) -> Shift:
        mode = self._mode(key)
        between_modes = key is None and bool(self._modes)
        matrices = Matrices(
            self._refitted[key, without] if without else mode,
            self.names,
            self._margin,
            between_modes=between_modes,
            is_stopgap=bool(without),
        )
        shift = Shift(matrices)
        if without and (whole := self._situations.get((key, ()))):
            # A relation that is fitted anew has not moved yet, unless its signal wanders by itself.
            stays = (matrices.weights == whole.matrices.weights).all(axis=(1, 2)) | (not matrices.knows_spans)
            shift.by_relation = np.where(stays, whole.by_relation, 0.0)
            shift.wandered = np.where(stays, whole.wandered, 0.0)
        return shift
