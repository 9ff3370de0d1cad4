"""Finds one group's passages in a survey. `traced_plainly` says what they are, and `traced` finds the same quickly."""

from collections.abc import Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from agent.core.batch import Flags, Floats, Indices
from agent.mas.agents import Passage, Vector
from agent.mas.columns import latest, shifted
from agent.mas.ensemble import Ensemble
from agent.mas.passages import NOT_KNOWN, Passages, Unfinished
from agent.mas.population import Population
from agent.mas.settling import LONGEST_WINDOWS, Change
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
    vectors = _vectors_after(table, signals, edges[last_edge[examples]])
    state = np.where(is_start, after, np.roll(after, 1))

    # Most changes have one edge of each signal that differs, and so begin with their first edge.
    entered = np.where(is_start, time[last_edge], time[first_edge])
    leads = time[np.minimum(first_edge + 1, last_edge)] != time[first_edge]
    first = np.where(leads & ~is_start, position[first_edge], NOT_KNOWN)
    pulses = np.zeros(len(after), dtype=np.intp)
    pulse_sets = {frozenset[str](): 0}
    for place in _irregular(table, edges, changes).tolist():
        own = slice(first_edge[place], last_edge[place] + 1)
        change = Change(float(time[own.start]))
        for at, edge_time in zip(position[own].tolist(), time[own].tolist(), strict=True):
            change.add_edge(at, edge_time, settle)
        entered[place] = change.time(vectors[state[place]], vectors[after[place]])
        leader = change.first(signals) if state[place] != after[place] else None
        first[place] = NOT_KNOWN if leader is None else signals.index(leader)
        pulses[place] = pulse_sets.setdefault(change.pulses(signals), len(pulse_sets))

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
        list(pulse_sets),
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


def _irregular(table: SurveyTable, edges: Indices, changes: _Changes) -> Indices:
    """The changes in which a signal has two edges, or one that restates its value."""
    change = np.maximum(np.searchsorted(changes.first_edge, np.arange(len(edges)), side="right") - 1, 0)
    comes_again = table.earlier[edges] >= edges[changes.first_edge[change]]
    odd = np.flatnonzero(comes_again | (table.value[edges] == table.value_before[edges]))
    places = change[odd]
    return np.unique(places[(odd <= changes.last_edge[places]) & ~changes.is_start[places]])


def _vectors_after(table: SurveyTable, signals: Sequence[str], edges: Indices) -> list[Vector]:
    columns = []
    for name in signals:
        own = table.edges_of(name)
        columns.append(table.value[own[np.searchsorted(own, edges, side="right") - 1]].astype(np.int64))
    return [tuple(each.tolist()) for each in np.column_stack(columns)]
