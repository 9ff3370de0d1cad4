"""Other detectors on the same split. They are no dependencies of Plantwatch: `pip install ml4cps` brings both."""

import warnings
from importlib.util import find_spec
from itertools import pairwise

import numpy as np

from benchmarks.conveyor import WORDS, Detector, Log, step_starts

_EPISODE = 3.0
"""Findings closer than this count as one alarm, which is about what Plantwatch's episodes do here."""


def _episodes(times: np.ndarray) -> np.ndarray:
    return times[np.diff(times, prepend=-np.inf) > _EPISODE]


def timed_automaton(training: Log, slack: float) -> Detector:
    """ml4cps learns the automaton, but has no detector: a transition or a dwell that it lacks is a finding."""
    import pandas as pd

    with warnings.catch_warnings(action="ignore"):
        from ml4cps.automata.learn import simple_learn_from_signal_vectors

    words = pd.DataFrame(training.values[:, : len(WORDS)].astype(int), index=training.time, columns=WORDS)
    automaton = simple_learn_from_signal_vectors([words])
    dwells = {(source, target): data["timing"] for source, target, _, data in automaton.get_transitions()}

    def detect(log: Log) -> np.ndarray:
        findings = []
        for first, last in pairwise(step_starts(log)):
            known = dwells.get(tuple(str(tuple(map(int, log.values[row, : len(WORDS)]))) for row in (first, last)))
            if known is None or not min(known) - slack <= log.time[last] - log.time[first] <= max(known) + slack:
                findings.append(log.time[last])
        return _episodes(np.array(findings))

    return detect


def isolation_forest(training: Log) -> Detector:
    """On each row's words, powers and time since the last change; its threshold passes 99.9% of the training rows."""
    from sklearn.ensemble import IsolationForest

    def features(log: Log) -> np.ndarray:
        starts = np.concatenate([[0], step_starts(log)])
        entered = log.time[starts[np.searchsorted(starts, np.arange(len(log.time)), side="right") - 1]]
        return np.column_stack([log.values, log.time - entered])

    forest = IsolationForest(n_estimators=200, contamination=0.001, random_state=0).fit(features(training))
    return lambda log: _episodes(log.time[forest.predict(features(log)) < 0])


def available(training: Log) -> dict[str, Detector]:
    peers = {}
    if find_spec("ml4cps"):
        peers["ml4cps automaton, learned ranges"] = timed_automaton(training, 0.0)
        peers["ml4cps automaton, ranges +/- 2 samples"] = timed_automaton(training, 0.112)
    if find_spec("sklearn"):
        peers["isolation forest"] = isolation_forest(training)
    if len(peers) < 3:
        print("(peers that are not installed are left out: pip install ml4cps)")
    return peers
