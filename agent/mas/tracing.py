"""Finds one group's passages in a survey. `traced_plainly` says what they are, and `traced` finds the same quickly."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agent.core.batch import Flags, Floats, Indices
from agent.mas.agents import Passage
from agent.mas.columns import latest, ranges, shifted
from agent.mas.ensemble import Ensemble
from agent.mas.passages import NOT_KNOWN, Passages, Unfinished
from agent.mas.population import Population
from agent.mas.settling import LONGEST_WINDOWS
from agent.mas.survey import Survey
from agent.mas.survey_table import SurveyTable
from agent.mas.timing import Tolerances


def traced_plainly(survey: Survey, signals: tuple[str, ...], tolerances: Tolerances, has_analog: bool) -> Passages:
    """Run an ensemble through the rows, and note what it would learn."""
    seen: list[tuple[float, int, Passage]] = []
    unfinished: list[Unfinished] = []
    row = 0
    ensemble = Ensemble(Population(signals, count().__next__, 0), tolerances, {})
    ensemble.learn = lambda time, passage: seen.append((time, row, passage))
    ensemble.learn_unfinished = lambda *stay: unfinished.append(stay)
    for row in survey.run_through(ensemble, has_analog):  # noqa: B007  `learn` reads it
        pass
    return Passages.of(signals, seen, unfinished)


class _Changes(NamedTuple):
    """The changes that were completed. Edges are numbered among those of the group."""

    first_edge: Indices
    last_edge: Indices
    is_start: Flags
    """It is the first since all signals have had values."""
    cut_short_at: Floats
    """When the stay that it leads to was last seen, if values were then lost. Otherwise NaN."""


def traced(table: SurveyTable, signals: tuple[str, ...], settle: float) -> Passages:
    """For a machine without analog signals."""
    edges, position = table.edges_among(signals)
    time = table.time[table.row[edges]]
    gained = np.isnan(table.value_before[edges]).astype(np.intp) - np.isnan(table.value[edges])
    changes = _changes(time, np.cumsum(gained) == len(signals), settle)
    first_edge, last_edge, is_start, _ = changes
    if not len(first_edge):
        return Passages.of(signals, (), ())

    _, examples, after = np.unique(np.cumsum(table.hash_step[edges])[last_edge], return_index=True, return_inverse=True)
    values = _values_after(table, signals, edges[last_edge[examples]])
    vectors = [tuple(each.tolist()) for each in values]
    state = np.where(is_start, after, np.roll(after, 1))

    # From here on, the edges are only those of changes that follow a stay.
    lengths = np.where(is_start, 0, last_edge - first_edge + 1)
    change = np.repeat(np.arange(len(after)), lengths)
    own = ranges(first_edge, lengths)
    at, began_at = position[own], time[first_edge]
    comes_again = table.earlier[edges[own]] >= edges[first_edge][change]
    pulses, pulse_sets = _pulses(signals, change[comes_again], at[comes_again], len(after))

    # A pulse just before a change does not count for its time.
    entered = np.where(is_start, time[last_edge], began_at)
    lasting = np.flatnonzero(values[state[change], at] != values[after[change], at])
    lasting = lasting[np.diff(change[lasting], prepend=-1) > 0]
    entered[change[lasting]] = time[own[lasting]]

    edging = np.bincount(change[~comes_again], minlength=len(after))
    earliest = np.bincount(change[~comes_again & (time[own] == began_at[change])], minlength=len(after))
    first = np.where((edging > 1) & (earliest == 1) & (state != after), position[first_edge], NOT_KNOWN)

    is_move = state != after
    begins_stay = latest(is_move | is_start)
    began = np.roll(begins_stay, 1)
    is_timed = is_move & is_move[began]
    dwell = np.where(is_timed, entered - entered[began], np.nan)

    def unfinished() -> Iterator[Unfinished]:
        for place in np.flatnonzero(is_move & ~is_timed).tolist():
            yield None, vectors[state[place]], float(entered[place] - entered[began[place]])
        for place in np.flatnonzero(~np.isnan(changes.cut_short_at)).tolist():
            stay = begins_stay[place]
            previous = vectors[state[stay]] if is_move[stay] else None
            yield previous, vectors[after[stay]], float(changes.cut_short_at[place] - entered[stay])

    nothing = np.zeros(len(after), dtype=np.intp)
    return Passages(
        signals,
        vectors,
        pulse_sets,
        [{}],
        list(unfinished()),
        time=entered,
        row=table.row[edges[last_edge]],
        before=np.where(is_timed, state[began], NOT_KNOWN),
        state=state,
        after=after,
        dwell=dwell,
        span=dwell + dwell[began],
        first=first,
        pulses=pulses,
        levels=nothing,
        recipe=nothing,
        in_changeover=nothing.astype(bool),
    )


def _changes(time: Floats, all_known: Flags, settle: float) -> _Changes:
    """`all_known` says of each edge whether every signal has a value after it. Only those edges make changes."""
    resumes = all_known & ~shifted(all_known)
    begins = resumes | (all_known & (time > np.roll(time, 1) + settle))
    first_edge, last_edge = _spans(begins, all_known)
    longest = LONGEST_WINDOWS * settle
    restless = time[last_edge] > time[first_edge] + longest
    if restless.any():
        for first, last in zip(first_edge[restless].tolist(), last_edge[restless].tolist(), strict=True):
            began = time[first]
            for edge, edge_time in enumerate(time[first : last + 1].tolist(), first):
                if edge_time > began + longest:
                    begins[edge], began = True, edge_time
        first_edge, last_edge = _spans(begins, all_known)

    # The edge that follows the last change before a gap is the one that loses a value.
    next_time = np.append(time, -np.inf)[last_edge + 1]
    is_complete = next_time > np.minimum(time[last_edge] + settle, time[first_edge] + longest)
    is_lost = ~np.append(all_known, True)[last_edge + 1]
    is_start = resumes[first_edge]
    cut_short_at = np.where(is_lost, next_time, np.nan)
    interrupted = np.flatnonzero(is_lost & ~is_complete & ~is_start)
    cut_short_at[interrupted - 1] = time[first_edge[interrupted]]
    return _Changes(first_edge[is_complete], last_edge[is_complete], is_start[is_complete], cut_short_at[is_complete])


def _spans(begins: Flags, all_known: Flags) -> tuple[Indices, Indices]:
    ends = all_known & np.append(begins | ~all_known, True)[1:]
    return np.flatnonzero(begins), np.flatnonzero(ends)


def _pulses(signals: Sequence[str], change: Indices, at: Indices, changes: int) -> tuple[Indices, list[frozenset[str]]]:
    """The signals with several edges in each change, as a number and the sets that the numbers stand for."""
    names: dict[int, list[str]] = defaultdict(list)
    for place, position in zip(change.tolist(), at.tolist(), strict=True):
        names[place].append(signals[position])
    sets = {frozenset[str](): 0}
    numbers = np.zeros(changes, dtype=np.intp)
    numbers[list(names)] = [sets.setdefault(frozenset(each), len(sets)) for each in names.values()]
    return numbers, list(sets)


def _values_after(table: SurveyTable, signals: Sequence[str], edges: Indices) -> NDArray[np.int64]:
    """A row for each of these edges, and a column for each signal."""
    owns = map(table.edges_of, signals)
    latest_edges = [own[np.searchsorted(own, edges, side="right") - 1] for own in owns]
    return table.value[np.column_stack(latest_edges)].astype(np.int64)
