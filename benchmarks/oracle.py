"""The published formulas, evaluated plainly over every agent. The fast paths must agree with this."""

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
