"""Learns a survey afresh when learning ends: finds the mode and the recipes, and leaves the faults out."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from agent.core.text import counted, duration_text, listing
from agent.mas import context
from agent.mas.columns import latest
from agent.mas.counting import learn_all, learn_recipes
from agent.mas.detours import FEWEST_CYCLES, Detours
from agent.mas.explain import Explainer
from agent.mas.grouping import groups_in
from agent.mas.memory import GroupMemory, MachineMemory, SetAside
from agent.mas.passages import Passages, Seen, Unfinished
from agent.mas.population import Population
from agent.mas.recipes import NO_RECIPE, TRIAL_VISITS, RecipeBook
from agent.mas.roles import kinship, names_a_recipe
from agent.mas.screening import NEIGHBOURS, Findings, screen_steps, without_faults
from agent.mas.settings import MachineSettings
from agent.mas.survey import Survey
from agent.mas.survey_table import SurveyTable
from agent.mas.timing import Timetable, Tolerances, Window
from agent.mas.tracing import traced, traced_plainly
from agent.mas.usual_order import UsualOrder

_MOST_PASSAGES = 60


class Curated(NamedTuple):
    """What a survey has taught."""

    memory: MachineMemory
    set_aside: list[SetAside]
    notes: list[str]


class _History(NamedTuple):
    """One group's share of a survey."""

    start: GroupMemory
    seen: Passages


class Curator:
    """Turns one survey into agents. With `screen` off, nothing is set aside."""

    def __init__(
        self, memory: MachineMemory, table: SurveyTable, settings: MachineSettings, tolerances: Tolerances, screen: bool
    ) -> None:
        self._memory = memory
        self._settings = settings
        self._tolerances = tolerances
        self._screen = screen
        self._table = table
        self._traced: dict[tuple[str, ...], Passages] = {}
        self._open = list(memory.surveyed)
        self._last_id = memory.last_id
        self._notes: list[str] = []

    def run(self) -> Curated:
        memory = self._memory
        counts = context.change_counts(self._table)
        mode_signal = memory.mode_signal or self._find_mode(counts)
        histories = self._with_recipes(context.rare_signals(counts, self._open), counts)
        relearned = {name for history in histories for name in history.start.signals}
        relearned.update(memory.surveyed)
        groups = [each for each in memory.groups if each.signals[0] not in relearned]
        set_aside: list[SetAside] = []
        for history in histories:
            group, stretches = self._learn(history)
            groups.append(group)
            set_aside += stretches
        numbers = count(memory.last_cause + 1)
        set_aside = [replace(each, number=next(numbers)) for each in sorted(set_aside, key=lambda each: each.start)]
        learned = replace(memory, groups=tuple(groups), surveyed=(), survey=(), baseline=(), mode_signal=mode_signal)
        learned = replace(learned, last_id=self._last_id, last_cause=memory.last_cause + len(set_aside))
        return Curated(learned, set_aside, self._notes)

    def _find_mode(self, counts: Counter[str]) -> tuple[str, int] | None:
        if self._settings.automatic is not None:
            return None
        found = context.find_mode_signal(self._table, context.rare_signals(counts, self._open), counts)
        if found is not None:
            name, value = found
            self._open.remove(name)
            self._table = SurveyTable.of(list(context.without_manual(self._table, name, value)))
            self._notes.append(
                f"{name} is taken to tell the mode: nothing is learned or judged while it is {'off' if value else 'on'}"
            )
        return found

    def _with_recipes(self, rare: list[str], counts: Counter[str]) -> list[_History]:
        """The history of each group, with the signal that its recipes go by."""
        declared = self._settings.recipe
        candidates = [] if declared else [name for name in rare if counts[name] or names_a_recipe(name)]
        histories = self._histories([name for name in self._open if name not in candidates])
        scores = {name: self._scores(name, histories) if counts[name] else {} for name in candidates}
        found = [name for name in candidates if names_a_recipe(name) or any(scores[name].values())]

        def best_for(signals: tuple[str, ...]) -> str | None:
            def fitness(name: str) -> tuple[int, int]:
                return scores[name].get(signals[0], 0), max(kinship(name, other) for other in signals)

            return max(found, key=fitness, default=None)

        used = {best_for(each.start.signals) for each in histories if each.seen.cycle > 2}
        found = [name for name in found if name in used]
        if len(found) < len(candidates):
            histories = self._histories([name for name in self._open if name not in found])
        for name in found:
            why = "the step times depend on it" if any(scores[name].values()) else "its name says so"
            self._notes.append(f"{name} is taken to select the recipe, since {why}")
        signal_of = (declared or each.start.recipe_signal or best_for(each.start.signals) for each in histories)
        return [self._by_recipe(history, signal) for history, signal in zip(histories, signal_of, strict=True)]

    def _scores(self, name: str, histories: list[_History]) -> dict[str, int]:
        """For each signal, how many steps of its group depend on the named one."""
        scores = dict[str, int]()
        for history in histories:
            steps = context.explained_steps(history.seen, self._table.held(name, history.seen.row), self._tolerances)
            scores |= dict.fromkeys(history.start.signals, steps)
        return scores

    def _histories(self, open_signals: list[str]) -> list[_History]:
        groups = groups_in(self._table, open_signals, self._tolerances.settle)
        starts = [*self._memory.baseline, *map(GroupMemory, groups)]
        untraced = [start.signals for start in starts if start.signals not in self._traced]
        if self._settings.analog:
            survey = Survey((), self._table)
            self._traced |= {each: traced_plainly(survey, each, self._tolerances, True) for each in untraced}
        else:
            self._traced |= {each: traced(self._table, each, self._tolerances.settle) for each in untraced}
        return [_History(start, self._traced[start.signals]) for start in starts]

    def _by_recipe(self, history: _History, signal: str | None) -> _History:
        if signal is None:
            return history
        seen = history.seen
        at_ends = self._table.held(signal, seen.row)
        known = np.flatnonzero(~np.isnan(at_ends))
        is_changed = np.zeros(len(seen), dtype=bool)
        is_changed[known[1:]] = np.diff(at_ends[known]) != 0
        changed_at = latest(is_changed)
        in_changeover = (changed_at >= 0) & (np.arange(len(seen)) - changed_at <= seen.cycle)

        # A stay runs by the recipe with which it began.
        at_starts = self._table.held(signal, np.append(0, seen.row)[:-1])
        values, recipe = np.unique(np.append(np.nan_to_num(at_starts, nan=-np.inf), -np.inf), return_inverse=True)
        keys = [NO_RECIPE, *(str(int(value)) for value in values[1:])]
        seen = replace(seen, recipe=recipe[:-1], recipe_keys=keys, in_changeover=in_changeover)
        return _History(replace(history.start, recipe_signal=signal), seen)

    def _learn(self, history: _History) -> tuple[GroupMemory, list[SetAside]]:
        start, tolerances = history.start, self._tolerances
        population = Population(start.signals, self._new_id, self._settings.max_agents, start.agents)
        found = Findings()
        if self._screen:
            self._find_faults(UsualOrder(history.seen, population, tolerances), population, found)
        kept = without_faults(history.seen, found)
        learn_all(population, kept)
        self._learn_unfinished(population, kept.unfinished, found)
        for agent in list(population.agents.values()):
            if agent.visits_to_retime and sum(each.dwell.size for each in agent.exits.values()) >= TRIAL_VISITS:
                population.retime(agent.id, 0)
        book = RecipeBook(population)
        book.recipes = dict(start.recipes)
        if start.recipe_signal is not None and (dropped := learn_recipes(book, population, kept, tolerances)):
            self._notes.append(f"made room by dropping the times of {counted(dropped, 'recipe')} that ran longest ago")
        group = replace(start, agents=tuple(population.agents.values()), recipes=book.recipes)
        return group, list(self._stretches(history, found, population))

    def _find_faults(self, order: UsualOrder, known: Population, found: Findings) -> None:
        if order.cycles >= FEWEST_CYCLES:
            Detours(order).screen(found)
        if found.too_many_detours:
            self._notes.append(
                f"{listing(known.signals)} left their usual order {found.too_many_detours:,} times, which is too often "
                "to be faults, so all those ways are learned; leave bad times out with `learn --skip`"
            )
        # Where hardly a change comes twice, as with a counter, there is nothing to compare.
        if order.cycles > 1:
            screen_steps(order.history, known, self._tolerances, found)

    def _learn_unfinished(self, population: Population, stays: Sequence[Unfinished], found: Findings) -> None:
        """A stay that outlasts the data shows a wait, unless the machine has its wait elsewhere: then it is a jam."""
        for previous, current, seconds in stays:
            if not found.waits or current in found.waits:
                population.learn_unfinished(previous, current, seconds)

    def _stretches(self, history: _History, found: Findings, population: Population) -> Iterator[SetAside]:
        """The faults, one for each cycle that had any."""
        places = sorted(found.places - found.harmless)
        reach, run = max(history.seen.cycle / 2, NEIGHBOURS), list[int]()
        for place in [*places, None]:
            if run and (place is None or place - run[-1] > reach):
                first, last = history.seen[run[0]], history.seen[run[-1]]
                message = self._describe(first, run[0], found, population)
                began = first.time - ((first.passage.dwell or 0.0) if run[0] in found.lengths else 0.0)
                passages = tuple(history.seen[each].passage for each in run[:_MOST_PASSAGES])
                yield SetAside(0, began, last.time, message, population.signals, first.recipe, passages)
                run = []
            run += [] if place is None else [place]

    def _describe(self, seen: Seen, place: int, found: Findings, population: Population) -> str:
        explain, passage = Explainer(population, self._tolerances.roles), seen.passage
        if place in found.pulses:
            return f"{listing(sorted(found.pulses[place]))} flickered"
        if place in found.order:
            return explain.unknown(seen.time, passage.state, passage.after).headline
        if place not in found.lengths:
            name = found.levels[place]
            return f"{explain.phrases.named(name)} averaged {passage.levels[name].mean:.5g}, far from its usual level"
        before, seconds = passage.before or passage.state, passage.dwell or 0.0
        agent = population.normal(before, passage.state)
        usual = agent and Timetable(population, self._tolerances).of(agent).exits.get(passage.after)
        window = usual or Window(0.0, 0.0, 0.0, 0.0)
        headline = explain.mistimed(seen.time, before, passage.state, passage.after, seconds, window).headline
        return f"{headline}, after {duration_text(seconds)}"

    def _new_id(self) -> int:
        self._last_id += 1
        return self._last_id
