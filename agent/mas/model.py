"""What one group is held against while it is watched, and the little that it goes on learning then."""

import math
from dataclasses import replace

from agent.core.series import Series
from agent.mas.agents import Agent, Passage, Vector
from agent.mas.analog import ENVELOPE_EVIDENCE
from agent.mas.outliers import RARE
from agent.mas.population import Population
from agent.mas.recipes import NO_RECIPE, RecipeBook
from agent.mas.timing import Tolerances
from agent.mas.trend import TrendRule, Trends
from agent.mas.views import View, Views

_LONGEST_CHANGEOVER = 3
"""Cycles. A station may finish its part by the old recipe."""
_CYCLES_TO_SHOW_ORDER, CYCLES_FOR_NEW_STEPS = 3, 10
_FEWEST_VISITS = 3
"""A new step that came less often than this was an upset, and is forgotten again."""
_NOTHING_ASIDE = frozenset[int]()


class Model:
    """A group's agents with the recipe that is running."""

    def __init__(self, population: Population, tolerances: Tolerances) -> None:
        self.population = population
        self.tolerances = tolerances
        self.book = RecipeBook(population)
        self.trends = Trends()
        self.recipe = NO_RECIPE
        self.earlier_recipe: str | None = None
        """Set during a changeover, in which either recipe's times are right."""
        self.open_changes = 0
        """For this many more changes, steps that the program takes anew are learned."""
        self.new_steps: tuple[int, ...] = ()
        """The agents that were learned in that way, and have yet to prove themselves."""
        self._views = Views(population, self.book)
        self._changeover_changes = 0
        self._opened_by_recipe = False

    @property
    def cycle_length(self) -> int:
        return math.ceil(self.view_of(NO_RECIPE).timetable.cycle_length)

    def view_of(self, recipe: str, aside: frozenset[int] = _NOTHING_ASIDE) -> View:
        return self._views.of(self.tolerances, recipe, aside)

    def is_usual(self, agent: Agent) -> bool:
        return agent.visits * self.cycle_length > RARE * self.population.changes

    def is_learned(self, recipe: str) -> bool:
        return recipe == NO_RECIPE or (recipe in self.book.recipes and self.book.recipes[recipe].is_learned)

    def change_recipe(self, recipe: str, earlier: str | None) -> None:
        self.recipe, self.earlier_recipe = recipe, earlier
        both_learned = self.is_learned(recipe) and self.is_learned(earlier or NO_RECIPE)
        self._changeover_changes = self.cycle_length * (_LONGEST_CHANGEOVER if both_learned else 1) + 1
        if recipe != NO_RECIPE and self.book.recipes[recipe].cycles < _CYCLES_TO_SHOW_ORDER and not self.open_changes:
            self.open_changes, self._opened_by_recipe = _CYCLES_TO_SHOW_ORDER * self.cycle_length, True

    def open_for_new_steps(self) -> None:
        self.open_changes, self._opened_by_recipe = CYCLES_FOR_NEW_STEPS * self.cycle_length, False

    def count_change(self, *, left_a_wait: bool) -> None:
        if self.earlier_recipe is not None:
            self._changeover_changes -= 1
            # With no times to tell the recipes apart, a new cycle is taken to run by the new one.
            blind = not (self.is_learned(self.recipe) and self.is_learned(self.earlier_recipe))
            if self._changeover_changes <= 0 or (blind and left_a_wait):
                self.earlier_recipe = None
        if self.open_changes:
            self.open_changes -= 1
            if not self.open_changes:
                self._keep_proven_steps()

    def learn_new_step(self, passage: Passage) -> None:
        if self._opened_by_recipe and not self.new_steps:
            self.open_changes = CYCLES_FOR_NEW_STEPS * self.cycle_length
        self.book.learn(self.recipe, passage)
        if (agent := self.population.normal(passage.state, passage.after)) is not None:
            self.new_steps += (agent.id,)

    def learn_visit(self, number: int, passage: Passage, *, healthy: bool) -> None:
        """Fill in what cannot be judged yet: a new step's or a new recipe's times, or a thin envelope."""
        agent = self.population.agents.get(number)
        if agent is None or self.earlier_recipe is not None:
            return
        if healthy and agent.visits_to_retime:
            self.population.learn_stay(passage)
        if passage.dwell is not None:
            self.book.visit(self.recipe, agent, passage, self.tolerances, healthy=healthy)
        if healthy and passage.levels and not agent.visits_to_retime:
            known = {name for name, envelope in agent.envelopes.items() if envelope.means.size >= ENVELOPE_EVIDENCE}
            self.population.learn_levels(number, {n: level for n, level in passage.levels.items() if n not in known})

    def count_arrival(self, agent: Agent, passage: Passage) -> None:
        """A step that is still new counts its visits, and the way into it is timed too."""
        source = passage.before and self.population.normal(passage.before, passage.state)
        if agent.id in self.new_steps and source and not source.visits_to_retime:
            self.book.learn(self.recipe, passage)
        else:
            self.population.learn(replace(passage, dwell=None))

    def has_nothing_to_learn(self, agent: Agent) -> bool:
        """From a further healthy visit, in the present recipe and without analog signals."""
        return not agent.visits_to_retime and (self.recipe == NO_RECIPE or self.book.has_enough(self.recipe, agent))

    def trend_rule(self, view: View, agent: Agent, after: Vector) -> TrendRule | None:
        """`view` is the present one."""
        if agent is not view.population.agents.get(agent.id):
            return self._trend_rule(view, agent, after)
        if (step := (agent.id, after)) not in view.trend_rules:
            view.trend_rules[step] = self._trend_rule(view, agent, after)
        return view.trend_rules[step]

    def _trend_rule(self, view: View, agent: Agent, after: Vector) -> TrendRule | None:
        """Trends are kept on the scale of all recipes together, so that wear shows across changeovers."""
        learned, to = agent.exits.get(after), view.learned_exit(agent, after)
        if learned is None or to is None or not view.timetable.is_steady(learned.dwell):
            return None
        return TrendRule.of(learned.dwell, self.tolerances.resolution, self._scale(agent.id, to, learned.dwell))

    def allowance(self, agent: Agent) -> float:
        learned = self.population.agents.get(agent.id, agent)
        seconds = self.trends.allowance(learned)
        if not seconds or self.recipe == NO_RECIPE:
            return seconds
        own = self.view_of(self.recipe).population.agents.get(agent.id, agent)
        return seconds / max((self._scale(agent.id, to, each.dwell) for to, each in own.exits.items()), default=1.0)

    def _scale(self, number: int, to: Vector, own: Series) -> float:
        if self.recipe == NO_RECIPE or not own.mean:
            return 1.0
        pooled = self.population.agents[number].exits.get(to)
        return pooled.dwell.mean / own.mean if pooled and pooled.dwell.mean else 1.0

    def _keep_proven_steps(self) -> None:
        population = self.population
        for number in self.new_steps:
            agent = population.agents.get(number)
            if agent is not None and agent.visits < _FEWEST_VISITS:
                population.forget(number)
                self.book.forget(number, agent)
            elif agent is not None and not self._opened_by_recipe:
                for source in list(population.holding(agent.previous)):
                    if agent.current in source.exits and not source.visits_to_retime:
                        self.book.retime(source.id)
        self.new_steps = ()
