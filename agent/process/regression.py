"""Linear regression that also tells how it does on data that it was not fitted on."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from agent.core.batch import Flags, Floats, Indices

FOLDS = 5
_USUAL_SHARE, _TRIMMINGS = 0.92, 3
RIDGE = 1e-7
"""Keeps duplicated columns from making a matrix singular."""


def independent_samples(values: Floats) -> float:
    """Fewer than the values, if they follow each other. It compares the means of ever longer blocks."""
    means = values - values.mean()
    variance = float(means @ means) / len(means)
    fewest = float(len(values))
    while len(means) >= 8 and variance > 0:
        means = (means[:-1:2] + means[1::2]) / 2
        count = len(means)
        spread = (float(means @ means) - float(means.sum()) ** 2 / count) / (count - 1)
        # The variance of few means is uncertain itself, so only what is surely there counts.
        sure = spread / (1 + 3 * math.sqrt(2 / count))
        fewest = min(fewest, count * variance / max(sure, 1e-300))
    return fewest


class Folds:
    """A table cut into blocks of consecutive rows, so that each can be held out in turn."""

    def __init__(self, table: Floats, varies: Flags) -> None:
        """Column 0 is all ones, and the others are scaled to about 1."""
        self.table = np.asfortranarray(table)  # it is read by column
        self.varies = varies
        edges = np.linspace(0, len(table), FOLDS + 1).astype(int)
        self.blocks = [slice(start, end) for start, end in pairwise(edges)]
        self._held_out = np.array([table[block].T @ table[block] for block in self.blocks])
        self._whole = self._held_out.sum(axis=0) + RIDGE * len(table) * np.eye(table.shape[1])
        self._fitted_on = self._whole - self._held_out

    def log_error(self, target: int, columns: Indices) -> float:
        """The logarithm of the mean squared miss in held-out blocks. It needs no pass over the rows."""
        both = np.append(columns, target)
        weights = np.append(self._weights_without(target, columns), -np.ones((FOLDS, 1)), axis=1)
        squares = weights[:, None] @ self._held_out[:, both[:, None], both] @ weights[..., None]
        return math.log(max(float(squares.sum()), 0.0) / len(self.table) + RIDGE)

    def samples_in_misses(self, target: int, columns: Indices) -> float:
        """The independent samples in the misses of the held-out blocks."""
        return independent_samples(self.held_out_misses(target, columns))

    def varying(self, columns: Sequence[int]) -> Indices:
        """Column 0, and those of the others that are not constant here."""
        return np.array([column for column in columns if not column or self.varies[column]])

    def weights(self, target: int, columns: Indices) -> Floats:
        """From all rows."""
        return np.linalg.solve(self._whole[np.ix_(columns, columns)], self._whole[columns, target])

    def held_out_misses(self, target: int, columns: Indices) -> Floats:
        """For each row, how far the target is from what the other blocks expect."""
        chosen, weights = self.table.T[columns], self._weights_without(target, columns)
        expected = [own @ chosen[:, block] for block, own in zip(self.blocks, weights, strict=True)]
        misses: Floats = self.table[:, target] - np.concatenate(expected)
        return misses

    def misses_of_the_usual(self, target: int, columns: Indices, misses: Floats) -> Floats:
        """For each row, by a fit without the rows that miss most. A fault among them bends the fit on all rows."""
        chosen, wanted = self.table[:, columns], self.table[:, target]
        for _ in range(_TRIMMINGS):
            sizes = np.abs(misses)
            worst = sizes > np.quantile(sizes, _USUAL_SHARE)
            left_out = chosen[worst]
            gram = self._whole[np.ix_(columns, columns)] - left_out.T @ left_out
            misses = wanted - chosen @ np.linalg.solve(gram, self._whole[columns, target] - left_out.T @ wanted[worst])
        return misses

    def errors(self, target: int, chosen: Indices) -> tuple[Floats, Floats]:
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
        slope = shared / np.maximum(own, RIDGE)
        own, shared = products(self._held_out)
        errors = own[:, target]
        return errors, errors[:, None] - 2 * slope * shared + slope**2 * own

    def _weights_without(self, target: int, columns: Indices) -> Floats:
        """A row of weights without each block."""
        gram = self._fitted_on
        return np.linalg.solve(gram[:, columns[:, None], columns], gram[:, columns, target, None])[..., 0]
