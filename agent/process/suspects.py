"""Which signal is behind an upset. One wrong transmitter breaks every relation that uses it, in a known pattern."""

import numpy as np

from agent.core.batch import Flags, Floats
from agent.process.checks import Look
from agent.process.judge import Judge

_SUDDEN = 1.5
"""In the largest unexpected changes of healthy history."""


def first_suspect(judge: Judge, scores_without_doubted: bool = False) -> int:
    """The signal whose being wrong explains most of what is off."""
    count = len(judge.names)
    scores = judge.second_opinion if scores_without_doubted else judge.scores
    look = (judge.second_look if scores_without_doubted else None) or judge.looks[-1]
    eligible = ~np.isnan(look.matrices.offsets[:count] + judge.values)
    eligible[list(judge.doubted)] = False
    if scores_without_doubted:  # during an upset, a broken relation says little about a signal that drifts
        eligible &= ~look.matrices.drifts | (scores.by_relation[count:] > 1)
    worst = int(np.where(np.tile(eligible, 2), scores.by_relation, -1).argmax())
    takes_part = eligible & (look.matrices.uses[worst] | (np.arange(count) == worst % count))

    if (still := takes_part & judge.transmitters.suspiciously_still).any():
        return int(np.where(still, judge.transmitters.rests, 0).argmax())
    # A control loop soon spreads a sudden change, so the record in which it came tells most.
    for early in () if scores_without_doubted else judge.looks:
        usual = early.usual_changes
        misses = np.nan_to_num(early.misses[count:] / usual)
        if np.abs(misses).max() > _SUDDEN:
            return _best_explaining(misses, early.matrices.weights[count:, 0], usual, eligible)
    if np.abs(scores.levels).max() < 1 or (worst >= count and np.abs(scores.levels).max() < scores.by_relation[worst]):
        return worst % count
    return _best_explaining(scores.levels, look.matrices.gains[:count], look.limits[:count], eligible)


def unexplained(look: Look, levels: Floats, suspect: int) -> Floats:
    """By signal: what is left of its level's miss, once the suspect is taken to be wrong."""
    left: Floats = np.abs(levels - implied_error(look, levels, suspect) * _level_pattern(look, suspect))
    return left


def implied_error(look: Look, levels: Floats, suspect: int) -> float:
    """By how much the suspect reads high, if it alone is wrong."""
    pattern = _level_pattern(look, suspect)
    return float(pattern @ levels / max(pattern @ pattern, np.finfo(float).tiny))


def _level_pattern(look: Look, signal: int) -> Floats:
    count = len(look.beyond)
    return _patterns(look.matrices.gains[:count], look.limits[:count])[:, signal]


def _patterns(weights: Floats, limits: Floats) -> Floats:
    """By relation and signal: how far the relation misses, in its limit, if the signal reads one unit high."""
    return np.nan_to_num((np.eye(len(limits)) - weights) / limits[:, None])


def _best_explaining(misses: Floats, weights: Floats, limits: Floats, eligible: Flags) -> int:
    patterns = _patterns(weights, limits)
    explained = (misses @ patterns) ** 2 / np.maximum((patterns**2).sum(axis=0), np.finfo(float).tiny)
    # Where two explain as much, the one whose own relation is off is the likelier.
    explained *= 1 + 0.05 * np.abs(misses) / np.abs(misses).max()
    return int(np.where(eligible, explained, -1).argmax())
