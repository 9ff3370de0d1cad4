"""Learns all of a history's passages at once, with the very result of learning them one by one."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from agent.core.batch import Floats, Indices
from agent.core.series import Series
from agent.mas.agents import Agent, Envelope, Exit, Level, Passage, band_of
from agent.mas.columns import places_by
from agent.mas.passages import NOT_KNOWN, Move, Passages
from agent.mas.population import Population
from agent.mas.recipes import TRIAL_VISITS, RecipeBook, Times
from agent.mas.timing import Tolerances


def learn_all(population: Population, history: Passages) -> None:
    """As `Population.learn` of each passage in turn."""
    moves = {move: places for move, places in history.places_of_moves.items() if move[0] != move[1]}
    made_at = _make_agents(population, history, [int(places[0]) for places in moves.values()])
    for move, places in moves.items():
        if (agent := population.normal(*move)) is not None:
            population.put(_arrived(agent, history, places))
    for agent, visits in _visits(population, history, np.flatnonzero(history.is_timed)):
        # A stay counts only once its situation is known, and the way into it may have been left out.
        places = visits[visits > made_at.get((agent.previous, agent.current), -1)]
        times = _with_stays(Times(agent.exits, agent.envelopes), history, places)
        to_retime = agent.visits_to_retime and max(agent.visits_to_retime - len(places), 1)
        population.put(replace(agent, exits=times.exits, envelopes=times.envelopes, visits_to_retime=to_retime))


def learn_recipes(book: RecipeBook, population: Population, history: Passages, tolerances: Tolerances) -> int:
    """Returns how many recipes had to make room."""
    number = np.full(len(history), NOT_KNOWN)
    for agent, places in _visits(population, history, np.flatnonzero(history.is_timed & (history.recipe > 0))):
        number[places] = agent.id
    visits = np.flatnonzero(number != NOT_KNOWN)
    recipe = history.recipe[visits]
    evident = {recipe[each[0]] for each in places_by(recipe, number[visits]) if len(each) >= TRIAL_VISITS}
    dropped = 0
    for start, end in pairwise([*np.flatnonzero(np.diff(recipe, prepend=-1)).tolist(), len(visits)]):
        key, run = history.recipe_keys[recipe[start]], visits[start:end]
        dropped += book.open(key) is not None
        if recipe[start] in evident:
            times = dict(book.recipes[key].times)
            for agent, places in _visits(population, history, run):
                times[agent.id] = _with_stays(times.get(agent.id, Times()), history, places)
            book.recipes[key] = book.recipes[key]._replace(times=times)
            continue
        for place in run.tolist():
            agent, seen = population.agents[number[place]], history[place]
            if not book.is_on_trial(key, agent):
                book.add(key, agent, seen.passage)
            elif not seen.in_changeover:
                book.add_to_trial(key, agent, seen.passage, tolerances)
    return dropped


def _make_agents(population: Population, history: Passages, first_moves: list[int]) -> dict[Move, int]:
    """In the order in which they come, with the starting points and their pulses. Returns where each was made."""
    made_at = {}
    for place in sorted([*first_moves, *np.flatnonzero(~history.is_move).tolist()]):
        state, after = move = history.move(place)
        if state == after:
            population.learn(Passage(None, state, state, pulses=history.pulse_sets[history.pulses[place]]))
        elif population.normal(*move) is None:
            population.normal_or_new(*move)
            made_at[move] = place
    return made_at


def _visits(population: Population, history: Passages, timed: Indices) -> list[tuple[Agent, Indices]]:
    """These places by the agent of their stay, where there is one."""
    stays = (timed[each] for each in places_by(history.before[timed], history.state[timed]))
    return [(agent, each) for each in stays if (agent := population.normal(*history.situation(each[0]))) is not None]


def _arrived(agent: Agent, history: Passages, places: Indices) -> Agent:
    first, pulses = history.first[places], history.pulses[places]
    leads = Counter(agent.leads)
    leads.update({history.signals[at]: count for at, count in Counter(first[first != NOT_KNOWN].tolist()).items()})
    entry_pulses, pulse_counts = agent.entry_pulses, Counter(agent.pulse_counts)
    for number, count in Counter(pulses[pulses > 0].tolist()).items():
        entry_pulses |= history.pulse_sets[number]
        pulse_counts.update(dict.fromkeys(sorted(history.pulse_sets[number]), count))
    visits = agent.visits + len(places)
    return replace(agent, visits=visits, entry_pulses=entry_pulses, leads=dict(leads), pulse_counts=dict(pulse_counts))


def _with_stays(times: Times, history: Passages, places: Indices) -> Times:
    exits = dict(times.exits)
    for own in (places[each] for each in places_by(history.after[places])):
        to, spans = history.vectors[history.after[own[0]]], history.span[own]
        exits[to] = _with_lengths(exits.get(to, Exit()), history.dwell[own], spans[~np.isnan(spans)])
    levels: dict[str, list[Level]] = defaultdict(list)
    for each in history.levels_at(places[history.levels[places] > 0]):
        for name, level in each.items():
            levels[name].append(level)
    return Times(exits, _with_levels(times.envelopes, levels))


def _with_lengths(way: Exit, dwells: Floats, spans: Floats) -> Exit:
    bands = Counter(way.bands)
    for dwell, count in Counter(dwells.tolist()).items():
        bands[band_of(dwell)] += count
    return Exit(way.dwell.plus_all(dwells), way.span.plus_all(spans), dict(bands))


def _with_levels(envelopes: Mapping[str, Envelope], levels: Mapping[str, list[Level]]) -> dict[str, Envelope]:
    wider = dict(envelopes)
    for name, own in levels.items():
        columns = np.array([(each.least, each.most, each.mean) for each in own]).T
        wider[name] = Envelope(*map(Series.plus_all, wider.get(name, Envelope()), columns))
    return wider
