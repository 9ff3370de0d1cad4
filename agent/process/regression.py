"""Chooses the few columns that predict another, by what they do for data that they were not fitted on."""

import math
from itertools import pairwise

import numpy as np

from agent.core.batch import Flags, Floats, Indices

FOLDS = 5
_MOST_TERMS = 14
_ROWS_FOR_A_TERM = 25
_LEAST_GAIN = 0.03
_CHANCE = 8
"""The independent samples that one further column uses up."""
_RIDGE = 1e-7
"""Keeps duplicated columns from making a matrix singular."""


def independent_samples(values: Floats) -> float:
    """Fewer than the values, if they follow each other. It compares the means of ever longer blocks."""
    variance = values.var()
    fewest = float(len(values))
    means = values
    while len(means) >= 8 and variance > 0:
        means = means[: len(means) // 2 * 2].reshape(-1, 2).mean(axis=1)
        # The variance of few means is uncertain itself, so only what is surely there counts.
        sure = means.var(ddof=1) / (1 + 3 * math.sqrt(2 / len(means)))
        fewest = min(fewest, len(means) * variance / max(sure, 1e-300))
    return fewest


class Folds:
    """A table cut into blocks of consecutive rows, so that each can be held out in turn."""

    def __init__(self, table: Floats) -> None:
        """Column 0 is all ones, and the others are scaled to about 1."""
        self.table = table
        edges = np.linspace(0, len(table), FOLDS + 1).astype(int)
        self.blocks = [slice(start, end) for start, end in pairwise(edges)]
        self._held_out = np.array([table[block].T @ table[block] for block in self.blocks])
        self._whole = self._held_out.sum(axis=0) + _RIDGE * len(table) * np.eye(table.shape[1])
        self._fitted_on = self._whole - self._held_out

    def choose(self, target: int, allowed: Flags) -> Indices:
        """Adds the best column again and again, and then keeps as many as the evidence bears."""
        chosen = [0]
        allowed = allowed.copy()
        allowed[[0, target]] = False
        most = min(_MOST_TERMS, len(self.table) // _ROWS_FOR_A_TERM)
        while len(chosen) <= most and allowed.any():
            errors, with_each = self._errors(target, chosen)
            # Two drifts always agree in some blocks, so a column must help in nearly all.
            helps = (with_each < errors[:, None]).sum(axis=0) >= FOLDS - 1
            total = np.where(allowed & helps, with_each.sum(axis=0), np.inf)
            best = int(total.argmin())
            if not total[best] < (1 - _LEAST_GAIN) * errors.sum() - _RIDGE * len(self.table):
                break
            chosen.append(best)
            allowed[best] = False
        beginnings = (np.array(chosen[:count]) for count in range(1, len(chosen) + 1))
        return min(beginnings, key=lambda columns: self._cost(target, columns))

    def _cost(self, target: int, columns: Indices) -> float:
        """A slow miss has few independent samples, so that chance alone lets some column fit it well."""
        misses = self.held_out_misses(target, columns, self.fit(target, columns)[1])
        return math.log(np.mean(misses**2) + _RIDGE) + _CHANCE * (len(columns) - 1) / independent_samples(misses)

    def fit(self, target: int, columns: Indices) -> tuple[Floats, Floats]:
        """The weights from all rows, and a row of weights without each block."""
        square = np.ix_(columns, columns)
        weights = np.linalg.solve(self._whole[square], self._whole[columns, target])
        without = np.linalg.solve(self._fitted_on[:, *square], self._fitted_on[:, columns, target, None])
        return weights, without[..., 0]

    def held_out_misses(self, target: int, columns: Indices, weights: Floats) -> Floats:
        """For each row, how far the target is from what the other blocks expect."""
        expected = [self.table[block, columns] @ own for block, own in zip(self.blocks, weights, strict=True)]
        misses: Floats = self.table[:, target] - np.concatenate(expected)
        return misses

    def _errors(self, target: int, chosen: list[int]) -> tuple[Floats, Floats]:
        """Each block's squared error with the chosen columns, and with each further one."""
        weights = np.linalg.solve(self._fitted_on[:, chosen][:, :, chosen], self._fitted_on[:, chosen])

        def products(gram: Floats) -> tuple[Floats, Floats]:
            """Of what the chosen columns leave of each column: with itself, and with what they leave of the target."""
            rows = gram[:, chosen]
            left = rows - rows[:, :, chosen] @ weights
            own = np.einsum("fcc->fc", gram) - ((rows + left) * weights).sum(axis=1)
            shared = gram[:, target] - (rows[:, :, target, None] * weights + weights[:, :, target, None] * left).sum(1)
            return own, shared

        own, shared = products(self._fitted_on)
        slope = shared / np.maximum(own, _RIDGE)
        own, shared = products(self._held_out)
        errors = own[:, target]
        return errors, errors[:, None] - 2 * slope * shared + slope**2 * own
