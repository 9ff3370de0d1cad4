"""Which signal is behind an upset. One wrong transmitter breaks every relation that uses it, in a known pattern."""

from itertools import pairwise

import numpy as np

from agent.core.batch import Flags, Floats
from agent.process.checks import Look
from agent.process.judge import Judge

_SUDDEN = 2.0
"""In the largest unexpected changes of healthy history."""
_TINY = 1e-300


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
    for before, after in () if scores_without_doubted else pairwise(judge.looks):
        usual = after.matrices.usual_changes
        changes = np.nan_to_num((after.misses[count:] - before.misses[count:]) / usual)
        if before.matrices is after.matrices and np.abs(changes).max() > _SUDDEN:
            return _best_explaining(changes, after.matrices.weights[count:, 0], usual, eligible)
    worst_level = np.abs(scores.levels).max()
    is_restless = worst >= count and worst_level < scores.by_relation[worst]
    if worst_level < 1 or is_restless:
        return worst % count
    return _best_explaining(scores.levels, look.matrices.gains[:count], look.limits[:count], eligible)


def unexplained(look: Look, levels: Floats, suspect: int) -> Floats:
    """By signal: what is left of its level's miss, once the suspect is taken to be wrong."""
    left: Floats = np.abs(levels - implied_error(look, levels, suspect) * _level_pattern(look, suspect))
    return left


def implied_error(look: Look, levels: Floats, suspect: int) -> float:
    """By how much the suspect reads high, if it alone is wrong."""
    pattern = _level_pattern(look, suspect)
    return float(pattern @ levels) / max(float(pattern @ pattern), _TINY)


def _level_pattern(look: Look, signal: int) -> Floats:
    count = len(look.beyond)
    return _patterns(look.matrices.gains[:count], look.limits[:count])[:, signal]


def _patterns(weights: Floats, limits: Floats) -> Floats:
    """By relation and signal: how far the relation misses, in its limit, if the signal reads one unit high."""
    return np.nan_to_num((np.eye(len(limits)) - weights) / limits[:, None])


def _best_explaining(misses: Floats, weights: Floats, limits: Floats, eligible: Flags) -> int:
    patterns = _patterns(weights, limits)
    explained = (misses @ patterns) ** 2 / np.maximum((patterns**2).sum(axis=0), _TINY)
    # Where two explain as much, the one whose own relation is off is the likelier.
    explained *= 1 + 0.05 * np.abs(misses) / np.abs(misses).max()
    return int(np.where(eligible, explained, -1).argmax())
