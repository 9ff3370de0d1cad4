"""Learns a survey afresh when learning ends: finds the mode and the recipes, and leaves the faults out."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count
from typing import NamedTuple

from agent.core.text import counted, duration_text, listing
from agent.mas import context
from agent.mas.agents import Passage, Vector
from agent.mas.detours import FEWEST_CYCLES, Detours
from agent.mas.ensemble import Ensemble
from agent.mas.explain import Explainer
from agent.mas.memory import GroupMemory, MachineMemory, SetAside
from agent.mas.population import Population
from agent.mas.recipes import NO_RECIPE, TRIAL_VISITS, RecipeBook
from agent.mas.roles import kinship, names_a_recipe
from agent.mas.screening import Findings, Seen, screen_steps
from agent.mas.settings import MachineSettings
from agent.mas.survey import Survey
from agent.mas.timing import Timetable, Tolerances, Window
from agent.mas.usual_order import UsualOrder

_NEIGHBOURS = 2
"""The steps on either side of a fault are not timed either: a slow stroke begins before it shows."""
_MOST_PASSAGES = 60


class Curated(NamedTuple):
    """What a survey has taught."""

    memory: MachineMemory
    set_aside: list[SetAside]
    notes: list[str]


class _History(NamedTuple):
    """One group's share of a survey."""

    start: GroupMemory
    seen: list[Seen]
    rows: list[int]
    """The survey's row at which each passage ended."""
    unfinished: list[tuple[Vector | None, Vector, float]]

    @property
    def cycle(self) -> float:
        moves = Counter((each.passage.state, each.passage.after) for each in self.seen)
        return moves.total() / max(moves.values(), default=1)


class Curator:
    """Turns one survey into agents. With `screen` off, nothing is set aside."""

    def __init__(self, memory: MachineMemory, settings: MachineSettings, tolerances: Tolerances, screen: bool) -> None:
        self._memory = memory
        self._settings = settings
        self._tolerances = tolerances
        self._screen = screen
        self._rows = list(memory.survey)
        self._open = list(memory.surveyed)
        self._last_id = memory.last_id
        self._notes: list[str] = []

    def run(self) -> Curated:
        memory = self._memory
        counts = context.change_counts(self._rows)
        mode_signal = memory.mode_signal or self._find_mode(counts)
        histories = self._with_recipes(context.rare_signals(counts, self._open), counts)
        relearned = {name for history in histories for name in history.start.signals}
        groups = [each for each in memory.groups if each.signals[0] not in {*relearned, *memory.surveyed}]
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
        found = context.find_mode_signal(self._rows, context.rare_signals(counts, self._open), counts)
        if found is not None:
            name, value = found
            self._open.remove(name)
            self._rows = list(context.without_manual(self._rows, name, value))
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

        used = {best_for(each.start.signals) for each in histories if each.cycle > 2}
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
        values, scores = context.held_values(self._rows, name), dict[str, int]()
        for history in histories:
            at_passages = [values[row] for row in history.rows]
            steps = context.explained_steps(history.seen, at_passages, history.cycle, self._tolerances)
            scores |= dict.fromkeys(history.start.signals, steps)
        return scores

    def _histories(self, open_signals: list[str]) -> list[_History]:
        survey = Survey(open_signals, self._rows)
        starts = [*self._memory.baseline, *map(GroupMemory, survey.review(self._tolerances.settle))]
        return [self._history(survey, start) for start in starts]

    def _history(self, survey: Survey, start: GroupMemory) -> _History:
        history, row = _History(start, [], [], []), 0

        def note(time: float, passage: Passage) -> None:
            history.seen.append(Seen(time, passage))
            history.rows.append(row)

        ensemble = Ensemble(Population(start.signals, self._new_id, 0), self._tolerances, {})
        ensemble.learn = note
        ensemble.learn_unfinished = lambda *stay: history.unfinished.append(stay)
        for row in survey.run_through(ensemble, bool(self._settings.analog)):  # noqa: B007  `note` reads it
            pass
        return history

    def _by_recipe(self, history: _History, signal: str | None) -> _History:
        if signal is None:
            return history
        values, cycle = context.held_values(self._rows, signal), history.cycle
        seen, last, changed_at, began = [], None, -cycle - 1, 0
        for place, (each, row) in enumerate(zip(history.seen, history.rows, strict=True)):
            if values[row] is not None:
                changed_at = place if last not in (None, values[row]) else changed_at
                last = values[row]
            recipe = NO_RECIPE if values[began] is None else str(values[began])
            seen.append(each._replace(recipe=recipe, in_changeover=place - changed_at <= cycle))
            began = row
        return history._replace(start=replace(history.start, recipe_signal=signal), seen=seen)

    def _learn(self, history: _History) -> tuple[GroupMemory, list[SetAside]]:
        start, tolerances = history.start, self._tolerances
        population = Population(start.signals, self._new_id, self._settings.max_agents, start.agents)
        found = Findings()
        if self._screen:
            self._find_faults(UsualOrder(history.seen, population, tolerances), population, found)
        kept = list(_without(history.seen, found))
        for each in kept:
            population.learn(each.passage)
        self._learn_unfinished(population, history.unfinished, found)
        for agent in list(population.agents.values()):
            if agent.visits_to_retime and sum(each.dwell.size for each in agent.exits.values()) >= TRIAL_VISITS:
                population.retime(agent.id, 0)
        book = RecipeBook(population)
        book.recipes = dict(start.recipes)
        if start.recipe_signal is not None and population.changes:
            self._learn_recipes(book, population, kept)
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

    def _learn_unfinished(
        self, population: Population, stays: list[tuple[Vector | None, Vector, float]], found: Findings
    ) -> None:
        """A stay that outlasts the data shows a wait, unless the machine has its wait elsewhere: then it is a jam."""
        for previous, current, seconds in stays:
            if not found.waits or current in found.waits:
                population.learn_unfinished(previous, current, seconds)

    def _learn_recipes(self, book: RecipeBook, population: Population, kept: list[Seen]) -> None:
        visits = [
            (each, agent)
            for each in kept
            if each.recipe != NO_RECIPE and each.passage.dwell is not None and each.passage.before is not None
            if (agent := population.normal(each.passage.before, each.passage.state)) is not None
        ]
        counts = Counter((each.recipe, agent.id) for each, agent in visits)
        evident = {recipe for (recipe, _), number in counts.items() if number >= TRIAL_VISITS}
        running, dropped = None, 0
        for each, agent in visits:
            if each.recipe != running:
                running = each.recipe
                dropped += book.open(running) is not None
            if each.recipe in evident or not book.is_on_trial(each.recipe, agent):
                book.add(each.recipe, agent, each.passage)
            elif not each.in_changeover:
                book.add_to_trial(each.recipe, agent, each.passage, self._tolerances)
        if dropped:
            self._notes.append(f"made room by dropping the times of {counted(dropped, 'recipe')} that ran longest ago")

    def _stretches(self, history: _History, found: Findings, population: Population) -> Iterator[SetAside]:
        """The faults, one for each cycle that had any."""
        places = sorted(found.places - found.harmless)
        reach, run = max(history.cycle / 2, _NEIGHBOURS), list[int]()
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


def _without(history: Sequence[Seen], found: Findings) -> Iterator[Seen]:
    faults = found.places - found.harmless
    untimed = {place + step for place in faults for step in range(-_NEIGHBOURS, _NEIGHBOURS + 1)} | found.places
    states = {vector for place, each in enumerate(history) if place not in found.order for vector in _ends(each)}
    for place, each in enumerate(history):
        passage = each.passage
        is_start = passage.state == passage.after
        if place in found.order or (is_start and states and passage.state not in states):
            continue
        if place in untimed:
            pulses = passage.pulses - found.pulses.get(place, frozenset())
            passage = replace(passage, dwell=None, span=None, pulses=pulses, levels={})
        elif place - 1 in untimed or each.in_changeover:
            passage = replace(passage, span=None)
        yield each._replace(passage=passage)


def _ends(seen: Seen) -> tuple[Vector, ...]:
    passage = seen.passage
    return () if passage.state == passage.after else (passage.state, passage.after)
