"""Finds, among the signals in a survey, those that are no part of the cycle but tell its mode or its recipe."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from statistics import median

import numpy as np

from agent.core.batch import Floats
from agent.mas.columns import places_by
from agent.mas.outliers import robust_spread
from agent.mas.passages import Passages
from agent.mas.roles import names_a_mode
from agent.mas.survey_table import SurveyRow, SurveyTable
from agent.mas.timing import Tolerances

_RARELY = 6
"""A signal is rare if the typical one changes this many times as often."""
_FEWEST_VISITS = 8
_LEAST_DIFFERENCE = 0.12
_MOSTLY = 0.6


def change_counts(table: SurveyTable) -> Counter[str]:
    counts = Counter[str]()
    for name in table.names:
        values = table.value[table.edges_of(name)]
        counts[name] = int(np.count_nonzero(np.diff(values[~np.isnan(values)])))
    return counts


def rare_signals(counts: Counter[str], signals: Sequence[str]) -> list[str]:
    """Those that change seldom or never, beside others that cycle."""
    moving = sorted(count for count in counts.values() if count)
    typical = moving[3 * len(moving) // 4] if moving else 0
    return [name for name in signals if counts[name] * _RARELY <= typical > 0]


def find_mode_signal(table: SurveyTable, rare: Sequence[str], counts: Counter[str]) -> tuple[str, int] | None:
    """A switch that is named like a mode and was used while learning, with the value under which the machine ran."""
    for name in rare:
        if names_a_mode(name) and counts[name] >= 2:
            values = table.held(name, np.arange(len(table)))
            off, on = np.count_nonzero(values == 0), np.count_nonzero(values == 1)
            if off + on == np.count_nonzero(~np.isnan(values)) and max(off, on) >= _MOSTLY * (off + on):
                return name, int(on > off)
    return None


def without_manual(rows: Iterable[SurveyRow], name: str, automatic: int) -> Iterator[SurveyRow]:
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


def explained_steps(history: Passages, values: Floats, tolerances: Tolerances) -> int:
    """The steps whose length depends on a signal, given its value at each passage. It must hold for whole cycles."""
    value = np.unique(values, return_inverse=True)[1]
    edges = np.flatnonzero(np.diff(value))
    stretches = np.diff(edges, prepend=-1, append=len(values) - 1)
    if not len(edges) or min(np.median(stretches[::2]), np.median(stretches[1::2])) < history.cycle:
        return 0
    usable = history.is_timed & ~np.isnan(values)
    steps = (places[usable[places]] for places in history.places_of_moves.values())
    return sum(_differ([history.dwell[own[each]] for each in places_by(value[own])], tolerances) for own in steps)


def _differ(samples: list[Floats], tolerances: Tolerances) -> bool:
    cores = sorted(robust_spread(each) for each in samples if len(each) >= _FEWEST_VISITS)
    if len(cores) < 2:
        return False
    (short, _), (long, _) = cores[0], cores[-1]
    spread = median(spread for _, spread in cores)
    return long - short > max(_LEAST_DIFFERENCE * short, 3 * spread, 1.5 * tolerances.resolution)
