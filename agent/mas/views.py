"""The cycle as it applies now: with one recipe's times, and without the signals that are set aside."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

from agent.core.series import Series
from agent.mas.agents import Agent, Vector
from agent.mas.explain import Explainer
from agent.mas.masking import Origin, hide, without_signals
from agent.mas.population import Population
from agent.mas.recipes import NO_RECIPE, RecipeBook
from agent.mas.timing import Timetable, Timing, Tolerances, Window
from agent.mas.trend import TrendRule

_KEPT_VIEWS = 16
GROSS, _GROSS_FOR_TIMERS = 3.0, 10.0
"""Times the longest known length. A recipe may change a timer far more than a movement."""


@dataclass(frozen=True)
class View:
    """Agents and their limits. In its vectors, a signal that is set aside reads 0."""

    population: Population
    timetable: Timetable
    aside: frozenset[int] = frozenset()
    origins: Mapping[tuple[int, Vector], Origin] = field(default_factory=dict)
    trend_rules: dict[tuple[int, Vector], TrendRule | None] = field(default_factory=dict)
    """Those that have been worked out so far."""

    @cached_property
    def explain(self) -> Explainer:
        return Explainer(self.population, self.timetable.tolerances.roles, self.origins)

    def hide(self, vector: Vector) -> Vector:
        return hide(vector, self.aside) if self.aside else vector

    def learned_exit(self, agent: Agent, to: Vector) -> Vector | None:
        """The exit as it was learned. None for a step that is several learned ones in a row."""
        if not self.aside:
            return to
        origin = self.origins.get((agent.id, to))
        return origin.to if origin and origin.is_whole else None


class Views:
    """Makes views of one population, and keeps them until what they were made from changes."""

    def __init__(self, population: Population, book: RecipeBook) -> None:
        self._population = population
        self._book = book
        self._made_from: tuple[int, int, Tolerances] | None = None
        self._views: dict[tuple[str, frozenset[int]], View] = {}
        self._trials: _Trials

    def of(self, tolerances: Tolerances, recipe: str = NO_RECIPE, aside: frozenset[int] = frozenset()) -> View:
        made_from = (self._population.revision, self._book.revision, tolerances)
        if made_from != self._made_from or len(self._views) > _KEPT_VIEWS:
            self._views = {}
            self._trials = _Trials(self._book, Timetable(self._population, tolerances))
        self._made_from = made_from  # the same tolerances are compared far more quickly than equal ones
        view = self._views.get((recipe, aside))
        if view is None:
            view = self._views[recipe, aside] = self._make(tolerances, recipe, aside)
        return view

    def _make(self, tolerances: Tolerances, recipe: str, aside: frozenset[int]) -> View:
        if aside:
            population, timings, origins = without_signals(self.of(tolerances, recipe).timetable, aside)
            return View(population, Timetable(population, tolerances, lambda agent: timings[agent.id]), aside, origins)
        population = self._population if recipe == NO_RECIPE else self._population.with_agents(self._agents_in(recipe))
        return View(population, Timetable(population, tolerances, partial(self._trials.timing, recipe)))

    def _agents_in(self, key: str) -> Iterator[Agent]:
        recipe = self._book.recipes.get(key)
        for agent in self._population.agents.values():
            times = recipe.times.get(agent.id) if recipe else None
            if times is None:
                yield replace(agent, envelopes={})
            else:
                yield replace(agent, exits=times.exits, envelopes=times.envelopes, visits_to_retime=0)


class _Trials:
    """The limits of the steps that are still being timed."""

    def __init__(self, book: RecipeBook, pooled: Timetable) -> None:
        self._book = book
        self._pooled = pooled

    def timing(self, key: str, agent: Agent) -> Timing | None:
        """While a step is being timed, only a gross overrun counts. None for a step that has its times."""
        if not self._book.is_on_trial(key, agent):
            return None
        if not agent.exits or not self._is_timed(agent):
            return Timing()
        pooled, recipe = self._pooled, self._book.recipes.get(key)
        seen = sorted(each.dwell or 0.0 for each in (recipe.trials.get(agent.id, ()) if recipe else ()))
        longest = max(each.dwell.most for each in agent.exits.values())
        factor = _GROSS_FOR_TIMERS if pooled.awaits_only_commands(agent) else GROSS
        if len(seen) >= 2:
            short, long = seen[len(seen) // 5], seen[4 * (len(seen) - 1) // 5]
            longest = max(longest, long)
            if len(seen) >= 5 and long <= 1.5 * short:
                longest, factor = long, 2.0
        return Timing(Window(0.0, 0.0, longest, factor * longest + pooled.tolerances.grace))

    def _is_timed(self, agent: Agent) -> bool:
        pooled = self._pooled
        if pooled.is_meant_to_wait(agent):
            return False
        if agent.visits_to_retime:
            usual = agent.usual_dwell
            return pooled.awaits_motion(agent) or (usual.size >= 8 and pooled.is_steady(usual))
        if not pooled.of(agent).is_wait:
            return True
        # The lengths of many recipes together look like a wait; each recipe's own do not.
        evident = [dwell for dwell in self._dwells_by_recipe(agent) if dwell.size >= 5]
        return 2 * sum(map(pooled.is_steady, evident)) > len(evident)

    def _dwells_by_recipe(self, agent: Agent) -> Iterator[Series]:
        for recipe in self._book.recipes.values():
            if (times := recipe.times.get(agent.id)) is not None:
                yield from (each.dwell for each in times.exits.values())
            dwell = Series()
            for passage in recipe.trials.get(agent.id, ()):
                dwell = dwell.plus(passage.dwell or 0.0)
            yield dwell
