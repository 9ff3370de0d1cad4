"""The published formulas, evaluated plainly over every agent. The fast paths must agree with this."""

import math
from collections import deque

import numpy as np

X_MIN, X_MAX, RECOGNITION = 0.1, 100.0, 2.0


def weights(presets: np.ndarray, z: np.ndarray) -> np.ndarray:
    """1, plus the mean difference from the agents of the other class."""
    result = np.ones(presets.shape)
    for kind in (0, 1):
        own, others = presets[z == kind], presets[z != kind]
        if len(others):
            result[z == kind] += sum(own != other for other in others) / len(others)
    return result


def distances(presets: np.ndarray, weight: np.ndarray, situation: np.ndarray) -> np.ndarray:
    """Values are categories, so two differ by 1 or not at all."""
    return (weight * (presets != situation)).sum(axis=1)


def evaluate(
    presets: np.ndarray, weight: np.ndarray, z: np.ndarray, situation: np.ndarray, time_distance: np.ndarray | float = 0
) -> tuple[float, float]:
    """S, and the highest alpha."""
    alpha = 1 / np.clip(distances(presets, weight, situation) + time_distance, X_MIN, X_MAX)
    recognising = alpha >= RECOGNITION
    s = (alpha * z)[recognising].sum() / alpha[recognising].sum() if recognising.any() else 0.0
    return float(s), float(alpha.max())


def all_pairs(keys: np.ndarray, tolerances: list[float]) -> set[tuple[int, int]]:
    """The historical search by brute force."""
    reach = np.array(tolerances) * (1 + 1e-9)
    return {
        (int(earlier), later)
        for later in range(len(keys))
        for earlier in np.flatnonzero((np.abs(keys[:later] - keys[later]) <= reach).all(axis=1))
    }


class PlainLimit:
    """A high limit with a moving mean, a deadband and a penalty timer, one value at a time."""

    def __init__(self, high: float, deadband: float, window: int, n: int, penalty: int) -> None:
        self.high, self.deadband, self.n, self.penalty = high, deadband, n, penalty
        self.recent: deque[float] = deque(maxlen=window)
        self.active, self.count = False, 0

    def take(self, value: float, good: bool = True) -> bool:
        """True if the alarm has switched."""
        if not good or not math.isfinite(value):
            return False
        self.recent.append(value)
        if len(self.recent) < self.recent.maxlen:
            return False
        mean = sum(self.recent) / len(self.recent)
        against = mean < self.high - self.deadband if self.active else mean >= self.high
        self.count = self.count + 1 if against else max(self.count - self.penalty, 0)
        if self.count < self.n:
            return False
        self.active, self.count = not self.active, 0
        return True
