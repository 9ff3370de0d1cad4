"""What one transmitter shows of itself: that it has frozen, has gone missing, or has jumped."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agent.core.batch import Flags, Floats
from agent.process.checks import Look
from agent.process.model import Model

_FROZEN_TIMES_LONGEST, _FEWEST_FROZEN = 3, 12
_STROKE_ENDS = (0.0, 100.0)
_MISSING_FOR_GOOD = 10
"""Fitting the relations without a signal takes time, so a short dropout only leaves them unjudged."""
_JUMP = 3.0
"""Times the largest unexpected change of healthy history."""
JUMP_STAYS = 3
_STAYS_AWAY = 0.5
"""The share of a jump that must still be there."""


class _Leap(NamedTuple):
    expected: float
    size: float
    level_miss: float
    """Just before it."""
    stayed: int = 1


class Transmitters:
    """Follows each measurement by itself."""

    def __init__(self, model: Model, names: Sequence[str]) -> None:
        own = [model.liveliness.get(name) for name in names]
        self._longest_rests = np.array([each.longest_rest if each else np.inf for each in own])
        self._resting_values = [(*each.resting_values, *_STROKE_ENDS) if each else () for each in own]
        self._is_smooth = np.array([each is not None and not each.is_stepwise for each in own])
        self._frozen_after = np.maximum(_FROZEN_TIMES_LONGEST * self._longest_rests, _FEWEST_FROZEN)
        self._last = np.full(len(names), np.nan)
        self._missing_for = np.zeros(len(names))
        self._leaps: dict[int, _Leap] = {}
        self._last_look: Look | None = None
        self.rests = np.zeros(len(names))
        """The records for which each signal has kept its exact value."""
        self.frozen = np.zeros(len(names), dtype=bool)
        self.leaping = np.zeros(len(names), dtype=bool)
        """It has just jumped, and that may yet turn out to be one wild value."""
        self.jumped: dict[int, float] = {}
        """The signals whose jump has just proved to stay, each with the value that was expected."""

    @property
    def gone(self) -> Flags:
        return self._missing_for >= _MISSING_FOR_GOOD

    @property
    def suspiciously_still(self) -> Flags:
        """Not yet frozen for sure, but stiller than it ever was."""
        return self._may_not_rest(self.rests > np.maximum(self._longest_rests, 3))

    @property
    def stay_sound(self) -> bool:
        """One more record cannot show that a transmitter has jumped or is frozen."""
        return not self._leaps and not self._may_not_rest(self.rests + 1 >= self._frozen_after).any()

    def take(self, values: Floats) -> None:
        missing = np.isnan(values)
        self._missing_for = np.where(missing, self._missing_for + 1, 0)
        self.rests = np.where(missing, self.rests, np.where(values == self._last, self.rests + 1, 1))
        self._last = np.where(missing, self._last, values)
        self.frozen = self._may_not_rest(self.rests >= self._frozen_after)

    def last_value(self, signal: int) -> float:
        return float(self._last[signal])

    def hold_frozen(self, signal: int, value: float) -> None:
        """It was frozen before a restart, and stays so until its value changes."""
        if np.isfinite(self._frozen_after[signal]):
            self._last[signal] = value
            self.rests[signal] = self._frozen_after[signal]

    def look_for_jumps(self, values: Floats, look: Look) -> None:
        """A jump is a sudden change of a miss, so it is seen even where the miss itself is given much room."""
        count = len(values)
        self.jumped = {}
        for signal, leap in list(self._leaps.items()):
            del self._leaps[signal]
            if not (values[signal] - leap.expected) / leap.size > _STAYS_AWAY:
                continue
            others_have_followed = not (look.misses[signal] - leap.level_miss) / leap.size > _STAYS_AWAY
            if leap.stayed + 1 < JUMP_STAYS:
                self._leaps[signal] = leap._replace(stayed=leap.stayed + 1)
            elif look.matrices.drifts[signal] or not others_have_followed:
                self.jumped[signal] = leap.expected

        before, self._last_look = self._last_look, look
        was_leaping, self.leaping = self.leaping, np.zeros(count, dtype=bool)
        if before is None or before.matrices is not look.matrices:
            return
        sizes = look.misses[count:] - before.misses[count:]
        self.leaping = (np.abs(sizes) > _JUMP * look.matrices.usual_changes) & self._is_smooth & ~was_leaping
        self.leaping &= np.abs(look.misses[count:]) > np.abs(before.misses[count:])  # a wild value's end is no jump
        for signal in self.leaping.nonzero()[0].tolist():
            size = float(sizes[signal])
            self._leaps.setdefault(signal, _Leap(float(values[signal]) - size, size, float(before.misses[signal])))

    def forget_jumps(self) -> None:
        self._leaps.clear()
        self._last_look = None

    def _may_not_rest(self, resting: Flags) -> Flags:
        for signal in resting.nonzero()[0].tolist():
            resting[signal] = self._last[signal] not in self._resting_values[signal]
        return resting
