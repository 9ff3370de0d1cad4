"""The relations of one mode, laid out to be worked out all at once.

Arrays that go by relation have the levels of all signals first, and then their movements.
"""

from collections.abc import Sequence

import numpy as np

from agent.core.batch import Flags, Floats
from agent.process.model import ModeModel, Relation
from agent.process.relations import SHORT_HISTORY
from agent.process.taps import TAPS, TERMS

_BENDS = 0.7
"""The share by which a relation may be off, of what its signals contribute beyond their learned span."""
_THIN_MODE = 300
"""A mode with this many records has its limits doubled."""
_BETWEEN_MODES = 2.5
_WIDER_WHEN_NEW = {"level": 0.3, "movement": 1.5, "between modes": 3.0}
_WANDERS_FURTHER = 5.0
_CHANGES_IN_A_LIMIT = 0.4


class Matrices:
    """The weights, limits and spans of one mode, as arrays."""

    def __init__(
        self, mode: ModeModel, names: Sequence[str], margin: float, *, between_modes: bool, is_stopgap: bool
    ) -> None:
        """`is_stopgap`: they do without some signal, so they lean on others that may only stand in for it."""
        self.mode = mode
        count = len(names)
        place = {name: number for number, name in enumerate(names)}
        self.weights = np.zeros((2 * count, len(TERMS), count))
        self.offsets, self.limits, self.largest = np.full((3, 2 * count), np.nan)
        self._doubts = np.zeros(2 * count)
        for name, behaviour in mode.behaviours.items():
            self._put(place[name], behaviour.level, place)
            self._put(count + place[name], behaviour.movement, place)
        self.low, self.high, deviations = np.zeros((3, count))
        for name, span in mode.spans.items():
            self.low[place[name]] = span.low
            self.high[place[name]] = span.high
            deviations[place[name]] = span.deviation
        self.per_deviation = np.divide(1.0, deviations, out=np.zeros(count), where=deviations > 0)
        self.drifts = np.isnan(self.limits[:count]) & ~np.isnan(self.offsets[:count])
        self.uses = (self.weights != 0).any(axis=1)
        self.gains = self.weights[:, : len(TAPS)].sum(axis=1)
        """By relation and signal: how far the expected value moves, once a change of the signal has settled."""

        # History that is very short knows no spans to speak of, and its levels may wander anyway.
        self.knows_spans = knows_spans = mode.wander < SHORT_HISTORY
        self.leeway = (self.high - self.low) * knows_spans
        """By signal: how far it may move about in a new region before that counts as a further one."""
        own = np.tile(np.eye(count, dtype=bool), (2, 1))
        slack = _BENDS * np.abs(self.gains) + np.outer(self._doubts * knows_spans, self.drifts * self.per_deviation)
        # A drifting signal may go anywhere, though its own past pulls its expected value back to the mean.
        own_slack = np.outer(np.arange(2 * count) >= count, self.drifts) * np.abs(1 - self.gains)
        self.slack = np.where(own, own_slack, slack)
        """By relation and signal: how far it may be off for each unit that the signal is beyond its span."""
        self.swings = np.where(own, 0.0, 2 * np.abs(self.gains) * deviations)
        """By relation and signal: how much of the expected value's usual variation comes from that signal."""
        self.whole_swing = self.swings.sum(axis=1)
        self.past_doubt = (np.abs(self.weights[:, 1 : len(TAPS)]) * deviations).reshape(2 * count, -1)
        self.limits *= margin * self._widening(between_modes)
        # A short history has not shown its rarer movements either.
        self.limits[count:] *= 1 + mode.wander / 2
        self.largest[count:] *= max(mode.wander, 1.0)
        self.usual_changes: Floats = np.maximum(self.largest[count:], _CHANGES_IN_A_LIMIT * self.limits[count:])
        """By signal: the largest unexpected change that is healthy."""
        when_new = ["between modes"] * 2 if between_modes or is_stopgap else ["level", "movement"]
        self.known_limits = np.nan_to_num(self.limits)
        self.wander_reach = mode.wander * self.known_limits * (1.0 if knows_spans else _WANDERS_FURTHER)
        self.when_new = self.limits * np.repeat([_WIDER_WHEN_NEW[each] for each in when_new], count) * knows_spans
        self.is_settled_level = (np.arange(2 * count) < count) & (when_new[0] == "level")
        # A relation has few terms, so only those are multiplied.
        flat = self.weights.reshape(2 * count, -1)
        self._columns = np.argsort(flat == 0, axis=1, kind="stable")[:, : (flat != 0).sum(axis=1).max()].copy()
        self._factors = np.take_along_axis(flat, self._columns, axis=1)

    def weighted(self, terms: Floats) -> Floats:
        """By relation: the sum of its terms. `terms` goes by tap, and then by signal."""
        sums: Floats = np.vecdot(self._factors, terms[self._columns])
        return sums

    def using(self, signals: Flags) -> Flags:
        used: Flags = self.uses[:, signals].any(axis=1)
        return used

    def _widening(self, between_modes: bool) -> float:
        if self.mode.key is not None:
            return 1 + _THIN_MODE / self.mode.records
        return _BETWEEN_MODES if between_modes else 1.0

    def _put(self, row: int, relation: Relation, place: dict[str, int]) -> None:
        self.offsets[row] = relation.offset
        self.limits[row] = np.nan if relation.limit is None else relation.limit
        self.largest[row] = relation.largest
        self._doubts[row] = relation.doubt
        for term in relation.terms:
            self.weights[row, TERMS.index(term.tap), place[term.signal]] = term.weight
