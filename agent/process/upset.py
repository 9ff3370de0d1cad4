"""One upset of a process: when it begins, which signals it takes in, and when it is over."""

from dataclasses import dataclass, replace
from enum import Enum, StrEnum, auto

import numpy as np

from agent.core.batch import Flags
from agent.process.checks import Look, Scores
from agent.process.judge import Judge
from agent.process.model import ModeKey
from agent.process.suspects import first_suspect, implied_error, unexplained

_LEVEL_RETURNS, _MOVEMENT_RETURNS = 0.5, 0.8
"""The scores under which a relation holds again."""
_QUIET_RECORDS = 40
_LONGEST_QUIET = 320
_STEADY_FOR, _AFTER_A_STEADY_UPSET = 100, 2.0
"""An upset that has stood for so many records without a break is no flicker, so its quiet records count more."""
_RETURNS_WITHIN = 100
_DULLER = 1.5
"""Another mode whose limit is this much wider may hide the upset."""
_DULL_QUIET = 0.05
_TELL_EVERY = 15
_NEW_MATTER_AFTER = 100
_MOST_DOUBTED = 3
_MOST_CAUSES = 12


class Symptom(StrEnum):
    """How a signal is wrong."""

    HIGH = "high"
    LOW = "low"
    RESTLESS = "restless"
    JUMPED = "jumped"
    FROZEN = "frozen"


@dataclass(frozen=True, slots=True)
class Cause:
    """One signal of an upset, as it was when it went wrong."""

    signal: str
    symptom: Symptom
    time: float
    value: float
    expected: float | None
    basis: tuple[str, ...] = ()
    """The signals that it was expected from."""
    limit: float | None = None


@dataclass(frozen=True, slots=True)
class Upset:
    """The signal that went wrong first, and those that followed."""

    causes: tuple[Cause, ...]
    began: float
    mode: ModeKey | None = None
    """In which it began."""
    ended: float | None = None
    latest: int = 0
    """Where in `causes` the latest news begins."""
    left_out: int = 0


class News(Enum):
    """What a record has changed about an upset."""

    BEGAN = auto()
    SPREAD = auto()
    NEW_MATTER = auto()
    """A further signal has frozen, or went wrong so much later that it is likely a fault of its own."""
    REWORDED = auto()
    ENDED = auto()


class UpsetTracker:
    """Turns the scores of each record into the life of one upset at a time."""

    def __init__(self, upset: Upset | None = None) -> None:
        self.upset = upset
        """The one that stands, or else the last."""
        self._off: Flags = np.zeros(0, dtype=bool)
        """By relation: it has been over its limit, and has not returned."""
        self._quiet = 0.0
        self._quiet_needed = _QUIET_RECORDS
        self._since_news = _LONGEST_QUIET
        self._off_for = _LONGEST_QUIET
        self._has_flickered = True
        self._untold: dict[str, Cause] = {}
        self._unlisted: set[str] = set()

    @property
    def stands(self) -> bool:
        return self.upset is not None and self.upset.ended is None

    @property
    def is_calm(self) -> bool:
        return not (self._off.any() or (self.stands and self._quiet < _QUIET_RECORDS))

    def attach(self, judge: Judge) -> None:
        """A new judge takes over, after a restart or a change of the model."""
        self._off = np.zeros(2 * len(judge.names), dtype=bool)
        causes = self.upset.causes if self.upset and self.stands else ()
        for cause in (each for each in causes if each.signal in judge.names):
            signal = judge.names.index(cause.signal)
            if cause.symptom is Symptom.FROZEN:
                judge.transmitters.hold_frozen(signal, cause.value)
            if cause is causes[0]:
                judge.doubt([signal])

    def end(self, now: float) -> None:
        if self.upset is not None and self.stands:
            self.upset = replace(self.upset, ended=now)
        self._since_news = 0
        self._untold.clear()
        self._unlisted.clear()

    def review(self, now: float, judge: Judge) -> News | None:
        count = len(judge.names)
        scores = judge.scores.by_relation
        returns = np.repeat([_LEVEL_RETURNS, _MOVEMENT_RETURNS], count)
        self._off = (scores > 1) | (self._off & (scores > returns))
        transmitters = judge.transmitters
        is_off = bool(self._off.any() or transmitters.frozen.any() or transmitters.jumped)
        self._since_news += 1
        if self.upset is None or not self.stands:
            return self._begin(now, judge) if is_off else None
        self._off_for += is_off
        self._has_flickered |= is_off and self._quiet > 0
        self._quiet = 0.0 if is_off else self._quiet + self._worth_of_quiet(self.upset, judge)
        if self._quiet >= self._quiet_needed:
            self.end(now)
            judge.doubt(())
            return News.ENDED
        return self._spread(now, self.upset, judge)

    def _worth_of_quiet(self, upset: Upset, judge: Judge) -> float:
        """A quiet record counts only as far as it could have shown the upset. A brief one is given up sooner."""
        look, count = judge.looks[-1], len(judge.names)
        is_same_mode = look.matrices.mode.key == upset.mode
        was_steady = self._off_for >= _STEADY_FOR and not self._has_flickered
        worth = _AFTER_A_STEADY_UPSET if was_steady and is_same_mode else 1.0
        for cause in (each for each in upset.causes if each.signal in judge.names):
            signal = judge.names.index(cause.signal)
            if not judge.scores.judged[count + signal] and cause.signal in judge.model.liveliness:
                return 0.0
            is_duller = cause.limit is not None and not look.limits[signal] <= _DULLER * cause.limit
            if cause is upset.causes[0] and is_duller and not is_same_mode:
                worth = min(max(_QUIET_RECORDS / (2 * self._off_for), _DULL_QUIET), 1.0)
        return worth

    def _begin(self, now: float, judge: Judge) -> News:
        # An upset that comes and goes is held for longer each time, so that it stays one alarm.
        has_returned = self.upset is not None and self._since_news < _RETURNS_WITHIN + self._quiet_needed
        self._quiet_needed = min(2 * self._quiet_needed, _LONGEST_QUIET) if has_returned else _QUIET_RECORDS
        self._quiet = 0.0
        self._since_news = 0
        self._off_for = 1
        self._has_flickered = has_returned
        frozen = np.flatnonzero(judge.transmitters.frozen).tolist()
        first = frozen[0] if frozen else first_suspect(judge)
        left = unexplained(judge.looks[-1], judge.scores.levels, first)
        also_off = np.flatnonzero((left > 1) & (judge.scores.by_relation[: len(left)] > 1)).tolist()
        signals = dict.fromkeys([first, *frozen, *sorted(also_off, key=lambda signal: -left[signal])])
        causes = [_cause(now, judge, judge.scores, signal) for signal in signals]
        self.upset = Upset(
            tuple(causes[:_MOST_CAUSES]), now, judge.looks[-1].matrices.mode.key, left_out=len(causes[_MOST_CAUSES:])
        )
        self._unlisted = {each.signal for each in causes[_MOST_CAUSES:]}
        judge.doubt([first])
        return News.BEGAN

    def _spread(self, now: float, upset: Upset, judge: Judge) -> News | None:
        known = {each.signal: each for each in upset.causes}
        for signal in np.flatnonzero(judge.transmitters.frozen).tolist():
            told = known.get(judge.names[signal])
            if told is not None and told.symptom is not Symptom.FROZEN:
                return self._found_frozen(upset, _cause(told.time, judge, judge.scores, signal), judge)
        for signal in _further_signals(judge):
            name = judge.names[signal]
            if name not in known and name not in self._unlisted:
                self._untold.setdefault(name, _cause(now, judge, judge.second_opinion, signal))
        has_frozen = any(each.symptom is Symptom.FROZEN for each in self._untold.values())
        is_new_matter = has_frozen or self._since_news >= _NEW_MATTER_AFTER
        if not self._untold or self._since_news < _TELL_EVERY:
            return None
        causes = sorted(self._untold.values(), key=lambda each: each.symptom is not Symptom.FROZEN)
        self._untold.clear()
        self._since_news = 0
        # A full list takes only a new matter, in place of its oldest follower.
        room = max(_MOST_CAUSES - len(upset.causes), int(is_new_matter))
        kept = [upset.causes[0], *upset.causes[1 + (len(upset.causes) + room > _MOST_CAUSES) :]]
        self._unlisted |= {each.signal for each in (*upset.causes, *causes)} - {
            each.signal for each in (*kept, *causes[:room])
        }
        self.upset = replace(upset, causes=(*kept, *causes[:room]), left_out=len(self._unlisted))
        if not room:
            return None
        self.upset = replace(self.upset, latest=len(kept))
        if not is_new_matter:
            return News.SPREAD
        if len(judge.doubted) < _MOST_DOUBTED:
            judge.doubt([*judge.doubted, judge.names.index(causes[0].signal)])
        return News.NEW_MATTER

    def _found_frozen(self, upset: Upset, cause: Cause, judge: Judge) -> News:
        """A transmitter that was frozen before the upset began is its cause."""
        signal = judge.names.index(cause.signal)
        frozen_at = judge.transmitters.rests[signal] * judge.model.period
        others = [each for each in upset.causes if each.signal != cause.signal]
        place = 0 if cause.time - frozen_at <= upset.began else len(others)
        self.upset = replace(upset, causes=(*others[:place], cause, *others[place:]), latest=place)
        return News.REWORDED


def _further_signals(judge: Judge) -> list[int]:
    """Those that are wrong even without the first suspect, the likeliest first."""
    scores = np.maximum(*np.split(judge.second_opinion.by_relation, 2))
    scores[list(judge.doubted)] = 0.0
    frozen = np.flatnonzero(judge.transmitters.frozen).tolist()
    if not (off := np.flatnonzero(scores > 1).tolist()):
        return frozen
    likeliest = first_suspect(judge, scores_without_doubted=True)
    left = unexplained(judge.second_look or judge.looks[-1], judge.second_opinion.levels, likeliest)
    return [*frozen, likeliest, *(signal for signal in off if left[signal] > 1)]


def _cause(now: float, judge: Judge, scores: Scores, signal: int) -> Cause:
    look = judge.looks[-1] if scores is judge.scores else judge.second_look or judge.looks[-1]
    name, value = judge.names[signal], float(judge.values[signal])
    count = len(judge.names)
    transmitters = judge.transmitters
    level = look.matrices.mode.behaviours[name].level
    expected = None if level.limit is None or np.isnan(look.expected[signal]) else float(look.expected[signal])
    basis = tuple(level.signals)
    if transmitters.frozen[signal] or transmitters.suspiciously_still[signal]:
        return Cause(name, Symptom.FROZEN, now, transmitters.last_value(signal), expected, basis)
    has_jumped = signal in transmitters.jumped
    least_miss = _LEVEL_RETURNS if has_jumped else min(scores.by_relation[count + signal], 1.0)
    # In its learned limit, so that a fault has the same symptom where the limit is wider.
    level_miss = abs(scores.levels[signal]) * look.limits[signal] / look.matrices.limits[signal]
    if expected is not None and level_miss >= least_miss:
        symptom = Symptom.HIGH if scores.levels[signal] > 0 else Symptom.LOW
        return Cause(name, symptom, now, value, expected, basis, float(look.limits[signal]))
    if has_jumped:
        return Cause(name, Symptom.JUMPED, now, value, transmitters.jumped[signal])
    if expected is None and scores.by_relation[count + signal] < _MOVEMENT_RETURNS:
        return _implied_cause(now, judge, look, scores, signal)
    moved_to = look.expected[count + signal]
    return Cause(name, Symptom.RESTLESS, now, value, None if np.isnan(moved_to) else float(moved_to))


def _implied_cause(now: float, judge: Judge, look: Look, scores: Scores, signal: int) -> Cause:
    """A drifting signal has no expected level, but the relations that use it tell what it should read."""
    count = len(judge.names)
    off_by = implied_error(look, scores.levels, signal)
    users = [judge.names[each] for each in np.flatnonzero(look.matrices.uses[:count, signal]).tolist()]
    value = float(judge.values[signal])
    return Cause(
        judge.names[signal], Symptom.HIGH if off_by > 0 else Symptom.LOW, now, value, value - off_by, tuple(users)
    )
