"""Checks that need no scan: limits that switch at once, invalid values, and frozen ones."""

import math
from collections.abc import Sequence

import numpy as np

from agent.alarms.thresholds import Bank, Samples, Switch, by_column
from agent.config.plan import LimitRule
from agent.core.batch import Flags, begins_a_run, preceding


class InstantBank(Bank):
    def run(self, samples: Samples, until: float) -> list[Switch]:
        self.held[samples.column] = samples.value
        raises, clears = self._sides(samples)
        switching = samples.column[np.where(self.present[samples.column], clears, raises)]
        if not len(switching):
            return []
        is_switching = np.zeros(len(self.present), dtype=bool)
        is_switching[switching] = True
        rows = ((raises | clears) & is_switching[samples.column]).nonzero()[0]
        rows = rows[samples.column[rows].argsort(kind="stable")]
        column, wanted = samples.column[rows], raises[rows]
        rows = rows[wanted != preceding(wanted, begins_a_run(column), self.present[column])]
        self.present[column] = wanted
        return self._switches(samples.time[rows], samples.column[rows], raises[rows], samples.value[rows])

    def look_again(self, column: int, now: float) -> list[Switch]:
        return self.run(Samples(np.array([column]), np.array([now]), self.held[[column]]), now)

    def _sides(self, samples: Samples) -> tuple[Flags, Flags]:
        """Which samples make the condition hold, and which end it."""
        return self.thresholds.sides(samples.value, samples.column)


class InvalidBank(InstantBank):
    def _sides(self, samples: Samples) -> tuple[Flags, Flags]:
        invalid = np.isnan(samples.value)
        return invalid, ~invalid


class FrozenBank(Bank):
    """A value that stays exactly the same for too long. Only a change between two valid values clears it."""

    def __init__(self, rules: Sequence[LimitRule], numbers: Sequence[int], present: Flags) -> None:
        super().__init__(rules, numbers, present)
        self._patience = np.array([rule.frozen for rule in rules], dtype=np.float64)
        self._due = np.full(len(rules), np.inf)
        self._frozen_at = np.full(len(rules), np.nan)

    @property
    def deadline(self) -> float:
        return float(self._due.min())

    def gap(self) -> None:
        super().gap()
        self._due.fill(np.inf)

    def run(self, samples: Samples, until: float) -> list[Switch]:
        (column, time, value), first = by_column(samples)
        before = preceding(value, first, self.held[column])
        changed = value != before
        column, time, value, before = column[changed], time[changed], value[changed], before[changed]
        first = np.diff(column, prepend=-1) != 0
        due = np.where(np.isnan(value), np.inf, time + self._patience[column])
        due_before = preceding(due, first, self._due[column])

        switches: list[Switch] = []
        # Only the few columns that are frozen, or were for a while, need following one change at a time.
        doubtful = self.present.copy()
        doubtful[column[due_before < time]] = True
        for row in np.flatnonzero(doubtful[column]).tolist():
            at = int(column[row])
            if due_before[row] < time[row]:
                switches += self._switch(at, float(due_before[row]), True, float(before[row]))
            if math.isnan(self._frozen_at[at]):
                self._frozen_at[at] = value[row]  # the first value after a restart
            elif not math.isnan(value[row]) and value[row] != self._frozen_at[at]:
                switches += self._switch(at, float(time[row]), False, float(value[row]))
        self.held[column], self._due[column] = value, due
        for at in np.flatnonzero(self._due <= until).tolist():
            switches += self._switch(at, float(self._due[at]), True, float(self.held[at]))
            self._due[at] = np.inf
        return switches

    def _switch(self, column: int, time: float, present: bool, value: float) -> list[Switch]:
        if self.present[column] == present:
            return []
        self.present[column], self._frozen_at[column] = present, value
        return [Switch(time, int(self.numbers[column]), present, value, math.nan)]
