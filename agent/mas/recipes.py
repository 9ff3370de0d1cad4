"""A group's times and envelopes for each recipe, and the steps that are still being timed."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple, TypeVar

from agent.core.labels import label_of
from agent.mas.agents import Agent, Envelope, Exit, Passage, Vector
from agent.mas.outliers import odd_lengths
from agent.mas.population import Population
from agent.mas.timing import Tolerances

_Value = TypeVar("_Value")

NO_RECIPE = ""
TRIAL_VISITS = 30
"""Visits before a step's own times are watched."""
MOST_RECIPES = 200
_FULL_EVIDENCE = 100
"""Up to this many visits, healthy ones go on to sharpen a recipe's limits."""
_VISITS_BETWEEN_LIMITS = 5
_FEWEST_VISITS = 5


class Times(NamedTuple):
    """What one situation is like in one recipe."""

    exits: Mapping[Vector, Exit] = {}
    envelopes: Mapping[str, Envelope] = {}

    @property
    def visits(self) -> int:
        return sum(each.dwell.size for each in self.exits.values())

    def plus(self, passage: Passage) -> "Times":
        exits = dict(self.exits)
        if passage.dwell is not None:
            exits[passage.after] = exits.get(passage.after, Exit()).plus(passage.dwell, passage.span)
        wider = {name: self.envelopes.get(name, Envelope()).plus(level) for name, level in passage.levels.items()}
        return Times(exits, {**self.envelopes, **wider})


class Recipe(NamedTuple):
    """One value of the recipe signal. Both mappings are by agent."""

    label: str
    last_used: int = 0
    times: Mapping[int, Times] = {}
    trials: Mapping[int, tuple[Passage, ...]] = {}
    """The visits so far of each step that has no times yet."""

    @property
    def cycles(self) -> int:
        """The visits of its most visited step."""
        return max([0, *(each.visits for each in self.times.values()), *map(len, self.trials.values())])

    @property
    def is_learned(self) -> bool:
        return self.cycles > TRIAL_VISITS


def screened_times(passages: Iterable[Passage], tolerances: Tolerances) -> Times:
    """Times from a step's first visits, without the faults among them."""
    by_exit: dict[Vector, list[Passage]] = {}
    for passage in passages:
        by_exit.setdefault(passage.after, []).append(passage)
    times = Times()
    for visits in by_exit.values():
        odd = odd_lengths([each.dwell or 0.0 for each in visits], tolerances)
        odd_span = odd_lengths([each.span or 0.0 for each in visits], tolerances)
        for passage, is_odd, has_odd_span in zip(visits, odd, odd_span, strict=True):
            if not is_odd:
                times = times.plus(replace(passage, span=None) if has_odd_span else passage)
    return times


def _is_even(trial: tuple[Passage, ...], tolerances: Tolerances) -> bool:
    lengths = [each.dwell or 0.0 for each in trial]
    return len(lengths) >= _FEWEST_VISITS and max(lengths) <= 1.25 * min(lengths) + 2 * tolerances.resolution


class RecipeBook:
    """The recipes of one group, by the recipe signal's value. Under NO_RECIPE are only the trials of new steps."""

    def __init__(self, population: Population) -> None:
        self.signal: str | None = None
        self.recipes: dict[str, Recipe] = {}
        self.revision = 0
        self._population = population

    @property
    def last_used(self) -> str:
        keys = (key for key in self.recipes if key != NO_RECIPE)
        return max(keys, key=lambda key: self.recipes[key].last_used, default=NO_RECIPE)

    def open(self, key: str) -> Recipe | None:
        """Note that a recipe is in use. Returns the one that had to make room for it, if any."""
        last_used = max((each.last_used for each in self.recipes.values()), default=0)
        known = self.recipes.get(key)
        if known is None:
            self._store(key, Recipe(key and label_of(float(key)), last_used + 1))
        elif known.last_used < last_used:
            self.recipes[key] = known._replace(last_used=last_used + 1)
        if len(self.recipes) <= MOST_RECIPES:
            return None
        return self.recipes.pop(min(self.recipes, key=lambda each: self.recipes[each].last_used))

    def is_on_trial(self, key: str, agent: Agent) -> bool:
        if key == NO_RECIPE:
            return agent.visits_to_retime > 0
        return key not in self.recipes or agent.id not in self.recipes[key].times

    def has_enough(self, key: str, agent: Agent) -> bool:
        """Whether a step's times in a recipe take no more visits."""
        return not self.is_on_trial(key, agent) and self.recipes[key].times[agent.id].visits >= _FULL_EVIDENCE

    def visit(self, key: str, agent: Agent, passage: Passage, tolerances: Tolerances, *, healthy: bool) -> None:
        """Take a visit seen while watching. A trial takes overruns too, since they may be this recipe's way."""
        if self.is_on_trial(key, agent):
            self.add_to_trial(key, agent, passage, tolerances)
        elif healthy and key != NO_RECIPE and not self.has_enough(key, agent):
            self.add(key, agent, passage)

    def learn(self, key: str, passage: Passage) -> None:
        """Take a passage that is declared normal. A situation that it adds is timed over its next visits."""
        population = self._population
        was_known = population.normal(passage.state, passage.after) is not None
        population.learn(passage)
        if (
            not was_known
            and passage.state != passage.after
            and (new := population.normal(passage.state, passage.after))
        ):
            population.retime(new.id, TRIAL_VISITS)
        agent = None if passage.before is None else population.normal(passage.before, passage.state)
        if agent is not None and passage.dwell is None:
            population.learn_levels(agent.id, passage.levels)
        if agent is not None and key != NO_RECIPE and not self.is_on_trial(key, agent):
            self.add(key, agent, passage)
            self.revision += 1

    def retime(self, number: int) -> None:
        """Time a step anew, in every recipe."""
        self._population.retime(number, TRIAL_VISITS)
        self.forget(number)

    def add(self, key: str, agent: Agent, passage: Passage) -> None:
        recipe = self.recipes[key]
        times = recipe.times.get(agent.id, Times()).plus(passage)
        self.recipes[key] = recipe._replace(times={**recipe.times, agent.id: times})
        self.revision += times.visits % _VISITS_BETWEEN_LIMITS == 0

    def add_to_trial(self, key: str, agent: Agent, passage: Passage, tolerances: Tolerances) -> None:
        if key not in self.recipes:
            self.open(key)
        recipe = self.recipes[key]
        trial = (*recipe.trials.get(agent.id, ()), passage)
        # A rare way through a recipe that is learned would otherwise stay loosely judged for hundreds of cycles.
        is_rare_way = key != NO_RECIPE and recipe.is_learned and _is_even(trial, tolerances)
        if len(trial) < TRIAL_VISITS and not is_rare_way:
            self._store(key, recipe._replace(trials={**recipe.trials, agent.id: trial}))
            return
        times = screened_times(trial, tolerances)
        recipe = recipe._replace(trials=_without(recipe.trials, agent.id))
        if key == NO_RECIPE:
            self._population.set_times(agent.id, times.exits, times.envelopes)
        else:
            recipe = recipe._replace(times={**recipe.times, agent.id: times})
        self._store(key, recipe)

    def forget(self, number: int, gone: Agent | None = None) -> None:
        """Drop what every recipe knows of one agent; if it is `gone` altogether, also of the ways into it."""
        sources = [] if gone is None or gone.fault else [each.id for each in self._population.holding(gone.previous)]
        for key, recipe in list(self.recipes.items()):
            times, trials = _without(recipe.times, number), _without(recipe.trials, number)
            for source in times.keys() & sources if gone else ():
                exits = {to: each for to, each in times[source].exits.items() if gone and to != gone.current}
                times[source] = times[source]._replace(exits=exits)
            self._store(key, recipe._replace(times=times, trials=trials))

    def _store(self, key: str, recipe: Recipe) -> None:
        self.recipes[key] = recipe
        self.revision += 1


def _without(by_agent: Mapping[int, _Value], number: int) -> dict[int, _Value]:
    return {other: value for other, value in by_agent.items() if other != number}
