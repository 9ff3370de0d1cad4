"""Finds, among the signals in a survey, those that are no part of the cycle but tell its mode or its recipe."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from statistics import median

import numpy as np

from agent.mas.agents import Vector
from agent.mas.outliers import robust_spread
from agent.mas.roles import names_a_mode
from agent.mas.screening import Seen
from agent.mas.survey import SurveyRow
from agent.mas.timing import Tolerances

_RARELY = 6
"""A signal is rare if the typical one changes this many times as often."""
_FEWEST_VISITS = 8
_LEAST_DIFFERENCE = 0.12
_MOSTLY = 0.6


def change_counts(rows: Sequence[SurveyRow]) -> Counter[str]:
    last: dict[str, int] = {}
    counts = Counter[str]()
    for row in rows:
        for name, value in row.values.items():
            if value is not None:
                counts[name] += last.setdefault(name, value) != value
                last[name] = value
    return counts


def rare_signals(counts: Counter[str], signals: Sequence[str]) -> list[str]:
    """Those that change seldom or never, beside others that cycle."""
    moving = sorted(count for count in counts.values() if count)
    typical = moving[3 * len(moving) // 4] if moving else 0
    return [name for name in signals if counts[name] * _RARELY <= typical > 0]


def held_values(rows: Sequence[SurveyRow], name: str) -> list[int | None]:
    """A signal's value at each row."""
    value, values = None, []
    for row in rows:
        value = row.values.get(name, value)
        values.append(value)
    return values


def find_mode_signal(rows: Sequence[SurveyRow], rare: Sequence[str], counts: Counter[str]) -> tuple[str, int] | None:
    """A switch that is named like a mode and was used while learning, with the value under which the machine ran."""
    for name in rare:
        if names_a_mode(name) and counts[name] >= 2:
            values = Counter(value for value in held_values(rows, name) if value is not None)
            usual, count = values.most_common(1)[0]
            if values.keys() <= {0, 1} and count >= _MOSTLY * values.total():
                return name, usual
    return None


def without_manual(rows: Sequence[SurveyRow], name: str, automatic: int) -> Iterator[SurveyRow]:
    """The rows as they would have been recorded, had the mode signal been declared."""
    held: dict[str, int | None] = {}
    was_automatic = True
    for row in rows:
        held.update(row.values)
        is_automatic = held.get(name) == automatic
        if is_automatic:
            yield row if was_automatic else SurveyRow(row.time, dict(held), {})
        elif was_automatic:
            yield SurveyRow(row.time, dict.fromkeys(held), {})
        was_automatic = is_automatic


def explained_steps(history: Sequence[Seen], values: Sequence[int | None], cycle: float, tolerances: Tolerances) -> int:
    """The steps whose length depends on a signal, given its value at each passage. It must hold for whole cycles."""
    edges = [place for place, (old, new) in enumerate(pairwise(values)) if old != new]
    stretches = np.diff([-1, *edges, len(values) - 1])
    if not edges or min(median(stretches[::2]), median(stretches[1::2])) < cycle:
        return 0
    lengths: dict[tuple[Vector, Vector], dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
    for seen, value in zip(history, values, strict=True):
        if seen.passage.dwell is not None and value is not None:
            lengths[seen.passage.state, seen.passage.after][value].append(seen.passage.dwell)
    return sum(_differ(list(by_value.values()), tolerances) for by_value in lengths.values())


def _differ(samples: list[list[float]], tolerances: Tolerances) -> bool:
    cores = sorted(robust_spread(np.array(each)) for each in samples if len(each) >= _FEWEST_VISITS)
    if len(cores) < 2:
        return False
    (short, _), (long, _) = cores[0], cores[-1]
    spread = median(spread for _, spread in cores)
    return long - short > max(_LEAST_DIFFERENCE * short, 3 * spread, 1.5 * tolerances.resolution)
