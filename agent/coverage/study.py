"""A study of coverage, in three rounds: run the healthy history, inject the faults, and try mends on what is missed.

Each round is a list of jobs that share nothing, so the result is the same in whichever processes they run.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

from agent.config.plan import Plan, pattern_of
from agent.core.text import duration_text, listing
from agent.coverage import blind_spots
from agent.coverage.cycles import tags_for
from agent.coverage.faults import Fault, faults_of
from agent.coverage.footing import Footing, find_footing
from agent.coverage.healthy import HealthyRun
from agent.coverage.mends import Mend, add_alarms, sharpen
from agent.coverage.results import BlindSpot, Coverage, SignalCoverage, WatcherCoverage
from agent.coverage.signals import Signal
from agent.coverage.tape import Tape
from agent.coverage.taping import Taped
from agent.coverage.trials import Bench, Outcome, longest_wait
from agent.coverage.watchers import Watcher
from agent.engine import Snapshot

MOST_SIGNALS = 1_000
PLACES, FEWER_PLACES = 5, 3
_SIGNALS_FOR_FEWER_PLACES = 200

RunJobs = Callable[[str, Sequence[Callable[[], Any]]], list[Any]]
"""Takes a round's title and its jobs, and gives their results in the same order."""


def one_by_one(title: str, jobs: Sequence[Callable[[], Any]]) -> list[Any]:
    return [job() for job in jobs]


@dataclass
class Choice:
    """The watchers that are tried, each with its signals."""

    chosen: list[tuple[Watcher, list[str]]]
    places: int
    notes: list[str]


def choose(watchers: Sequence[Watcher], only: Collection[str] = (), places: int | None = None) -> Choice:
    """`only` has names or patterns of assets, alarms or signals. Every watcher of a chosen signal is tried."""
    patterns = [pattern_of(each) for each in only]

    def fits(name: str) -> bool:
        return not only or name in only or any(pattern.match(name) for pattern in patterns)

    wanted: dict[str, None] = {}
    for watcher in watchers:
        is_named = any(map(fits, [*watcher.assets, *watcher.limits]))
        wanted |= dict.fromkeys(name for name in watcher.signals_behind() if is_named or fits(name))
    tried = set(list(wanted)[:MOST_SIGNALS])
    notes = []
    if untried := list(wanted)[MOST_SIGNALS:]:
        notes.append(
            f"Only the first {MOST_SIGNALS:,} signals were tried, and not {listing(untried)}; choose those with --only."
        )
    if places is None and len(tried) > _SIGNALS_FOR_FEWER_PLACES:
        places = FEWER_PLACES
        notes.append(f"With so many signals, each fault was tried at {places} places, and not {PLACES}; see --places.")
    own = ((watcher, [name for name in watcher.signals_behind() if name in tried]) for watcher in watchers)
    return Choice([(watcher, names) for watcher, names in own if names], places or PLACES, notes)


@dataclass
class _Subject:
    """One watcher in the course of the study."""

    watcher: Watcher
    taped: Taped
    signals: list[Signal]
    """Those that are chosen, and have data."""
    footing: Footing | None = None
    tried: list[str] = field(default_factory=list)

    @property
    def tape(self) -> Tape:
        return self.taped.tape

    @property
    def watches(self) -> bool:
        return bool(self.watcher.name)


class Study:
    """Tries the chosen watchers on their tapes."""

    def __init__(self, plan: Plan, choice: Choice, tapes: Sequence[Taped], run_jobs: RunJobs = one_by_one) -> None:
        self._places = choice.places
        self._notes = list(choice.notes)
        self._run_jobs = run_jobs
        self._taken = frozenset([*plan.alarm_names, *plan.settings.alarms, *plan.settings.tags, *plan.source_tags])
        self._subjects: list[_Subject] = []
        self._spots: list[BlindSpot] = []
        for (watcher, names), taped in zip(choice.chosen, tapes, strict=True):
            signals = [Signal(name, watcher.settings, taped.tape) for name in names]
            if lacking := [signal.name for signal in signals if not len(signal.values)]:
                self._spots.append(blind_spots.without_data(lacking))
            if len(lacking) < len(names):
                self._subjects.append(_Subject(watcher, taped, [each for each in signals if len(each.values)]))
        # Two watchers may see a signal as of different sorts. The first one's counts, and assets come first.
        self._signals = {each.name: each for subject in reversed(self._subjects) for each in subject.signals}
        self._faults = {name: faults_of(signal) for name, signal in self._signals.items()}

    def run(self, stored: Snapshot, learned_until: Mapping[str, float], columns: Sequence[str] = ()) -> Coverage:
        """The store has learned nothing of an asset after its `learned_until`. `columns` are those not configured."""
        self._find_footings(stored, learned_until)
        signals = self._inject()
        mends = self._mend(signals)
        spots = [*self._spots, *([blind_spots.not_configured(columns)] if columns else [])]
        for subject in self._subjects:
            if subject.footing is not None:
                spots += blind_spots.of_watcher(subject.watcher, subject.footing, subject.taped.share < 1)
        for signal in signals.values():
            spots += blind_spots.of_signal(signal, mends[signal.name], self._taken)
        watchers = [_summary(each, each.footing) for each in self._subjects if each.footing is not None]
        return Coverage(blind_spots.in_order(spots), list(signals.values()), watchers, [*self._notes, *self._thinned()])

    def _find_footings(self, stored: Snapshot, learned_until: Mapping[str, float]) -> None:
        subjects = [each for each in self._subjects if each.watches]
        jobs = []
        for subject in subjects:
            watcher = subject.watcher
            names = {*watcher.assets, *watcher.tags_and_states}
            own = Snapshot({key: memory for key, memory in stored.assets.items() if key[1] in names})
            until = max((learned_until.get(name, math.inf) for name in watcher.assets), default=math.inf)
            # Where time steps back, the tape's times say nothing about what came after the learning.
            jobs.append(partial(find_footing, watcher, subject.tape, own, math.inf if subject.taped.shifts else until))
        for subject, footing in zip(subjects, self._run_jobs("Running the healthy history", jobs), strict=True):
            subject.footing = footing
            subject.watcher = subject.watcher.with_keys(footing.keys) if footing.keys else subject.watcher

    def _inject(self) -> dict[str, SignalCoverage]:
        trials = [trial for subject in self._subjects for trial in self._trials(subject)]
        results = self._run_jobs("Injecting faults", [job for _, job in trials])
        outcomes: dict[str, list[Outcome]] = defaultdict(list)
        for (name, _), own in zip(trials, results, strict=True):
            outcomes[name] += own
        signals: dict[str, SignalCoverage] = {}
        for subject in self._subjects:
            for signal in subject.signals:
                own = outcomes[signal.name] if subject.watches else [Outcome(each) for each in faults_of(signal)]
                if own and signal.name not in signals:
                    signals[signal.name] = _best_of(self._signals[signal.name], own)
        return signals

    def _trials(self, subject: _Subject) -> Iterator[tuple[str, Callable[[], list[Outcome]]]]:
        watcher, footing = subject.watcher, subject.footing
        if footing is None or footing.run is None:
            return
        judged = subject.tape.window(footing.start, subject.tape.end)
        part = cache(judged.only)
        wait = longest_wait(watcher, footing.run, subject.tape)
        unlearned = set(footing.run.unlearned)
        for name in (signal.name for signal in subject.signals if signal.name not in unlearned):
            if not len(Signal(name, watcher.settings, judged).values):
                self._spots.append(blind_spots.without_data([name]))
                continue
            tape = part(tuple(tags_for(watcher, footing.run.cycles, name)))
            subject.tried.append(name)
            yield name, partial(_try_faults, watcher, footing.run, tape, name, self._faults[name], wait, self._places)

    def _mend(self, signals: Mapping[str, SignalCoverage]) -> dict[str, list[Mend]]:
        """First by the keys of what watches a signal, and then by further alarms."""
        mends: dict[str, list[Mend]] = defaultdict(list)

        def blind(name: str) -> list[Fault]:
            signal = signals[name]
            closed = {outcome.fault for mend in mends[name] for outcome in mend.outcomes}
            missed = (
                each for each in signal.outcomes.values() if each.is_blind and (each.places or not signal.watchers)
            )
            return [each.fault for each in missed if each.fault not in closed]

        def try_all(title: str, jobs: Sequence[Callable[[], list[Mend]]]) -> None:
            for mend in (mend for own in self._run_jobs(title, jobs) for mend in own):
                mends[mend.signal].append(mend)

        by_keys = []
        for subject in self._subjects:
            if subject.watcher.assets and subject.footing is not None:
                faults = {name: blind(name) for name in subject.tried}
                if any(faults.values()):
                    by_keys.append(
                        partial(sharpen, subject.watcher, subject.footing, subject.tape, faults, self._places)
                    )
        try_all("Trying other settings", by_keys)

        by_alarms = {}
        for subject in self._subjects:
            for name in (signal.name for signal in subject.signals if signal.name in signals):
                if name not in by_alarms and blind(name):
                    tape = subject.tape.only([name])
                    by_alarms[name] = partial(
                        add_alarms, subject.watcher.settings, tape, blind(name), self._taken, self._places
                    )
        try_all("Trying further alarms", list(by_alarms.values()))
        return mends

    def _thinned(self) -> Iterator[str]:
        if thinned := [each for each in self._subjects if each.taped.share < 1]:
            names = [each.watcher.name or each.signals[0].name for each in thinned]
            least = min(thinned, key=lambda each: each.taped.share)
            yield (
                f"The history was thinned to a few long stretches for {listing(names)}. As little as "
                f"{least.taped.share:.0%} of it was kept, which is {duration_text(least.tape.seconds)}."
            )


def _try_faults(
    watcher: Watcher, run: HealthyRun, tape: Tape, name: str, faults: Sequence[Fault], wait: float, places: int
) -> list[Outcome]:
    bench = Bench(watcher, run, tape, name, wait)
    return [bench.outcome(fault, places) for fault in faults]


def _best_of(signal: Signal, outcomes: Sequence[Outcome]) -> SignalCoverage:
    best: dict[Fault, Outcome] = {}
    for outcome in outcomes:
        best[outcome.fault] = min(best.get(outcome.fault, outcome), outcome, key=lambda each: each.rank)
    watchers = list(dict.fromkeys(each.watcher for each in outcomes if each.watcher))
    return SignalCoverage(signal.name, signal.unit, signal.states if signal.is_discrete else None, watchers, best)


def _summary(subject: _Subject, footing: Footing) -> WatcherCoverage:
    counts = footing.false_alarms
    if counts is not None and counts.first is not None:
        time, message = counts.first
        counts = counts._replace(first=(subject.taped.history_time(time), message))
    seconds = subject.tape.window(footing.start, subject.tape.end).seconds
    return WatcherCoverage(subject.watcher.name, footing.origin, seconds, counts, footing.counted_on_a_copy)
