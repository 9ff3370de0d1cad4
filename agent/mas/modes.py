"""The mode that a machine is in and the recipe that it runs, which are no part of its cycle."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace

from agent.core.expression import Expression
from agent.core.text import listing
from agent.mas.ensemble import Ensemble
from agent.mas.memory import GroupMemory, MachineMemory
from agent.mas.recipes import MOST_RECIPES, NO_RECIPE, TRIAL_VISITS
from agent.mas.settings import MachineSettings


def fit_context(memory: MachineMemory, settings: MachineSettings) -> MachineMemory:
    """What the configuration declares replaces what learning had found."""
    mode_signal = memory.mode_signal
    if mode_signal is not None and (settings.automatic is not None or mode_signal[0] not in settings.signals):
        mode_signal = None

    def fitted(groups: Iterable[GroupMemory]) -> Iterator[GroupMemory]:
        for group in groups:
            found = group.recipe_signal if group.recipe_signal in settings.signals else None
            signal = settings.recipe or found
            yield group if signal == group.recipe_signal else replace(group, recipe_signal=signal, recipes={})

    groups, baseline = tuple(fitted(memory.groups)), tuple(fitted(memory.baseline))
    return replace(memory, mode_signal=mode_signal, groups=groups, baseline=baseline)


def cycle_settings(memory: MachineMemory, settings: MachineSettings) -> MachineSettings:
    """The settings with only those signals that make the cycle."""
    apart = {settings.recipe, *(group.recipe_signal for group in memory.groups)}
    if memory.mode_signal is not None:
        apart.add(memory.mode_signal[0])
    if (test := settings.mode_test) is not None and len(test.tags) == 1:
        apart.add(test.tags[0])
    groups = {name: [each for each in group if each not in apart] for name, group in settings.groups.items()}
    signals = [name for name in settings.signals if name not in apart] or settings.signals
    return settings.model_copy(update={"signals": signals, "groups": {n: g for n, g in groups.items() if g}})


class ModeSwitch:
    """Whether the machine runs its own program."""

    def __init__(self, settings: MachineSettings, found: tuple[str, int] | None) -> None:
        self.found = found
        self._test = settings.mode_test or (found and Expression(f"{found[0]!r} == {found[1]}"))
        self.tags = frozenset(self._test.tags if self._test else ())
        self.text = settings.automatic or (found and f"{'' if found[1] else 'not '}{found[0]}")

    def is_automatic(self, values: Mapping[str, float]) -> bool | None:
        """None if that cannot be known."""
        if not self._test:
            return True
        result = self._test.evaluate([values.get(tag, math.nan) for tag in self._test.tags])
        return None if math.isnan(result) else bool(result)


def switch_recipes(
    ensembles: Iterable[Ensemble], values: Mapping[str, int | None], now: float, tell: Callable[[str], None]
) -> None:
    """Give each watched group the times of the recipe that its signal now shows."""
    notes = []
    for ensemble in ensembles:
        book, model = ensemble.recipes, ensemble.judge.model
        if ensemble.learning or book.signal is None or book.signal not in values or not ensemble.standstill.applies:
            continue
        key = NO_RECIPE if (value := values[book.signal]) is None else str(value)
        if key == model.recipe:
            continue
        earlier = model.recipe or book.last_used
        if key != NO_RECIPE:
            is_new = key not in book.recipes
            if (dropped := book.open(key)) is not None:
                notes.append(f"dropped the times of recipe {dropped.label}: the {MOST_RECIPES} last used are kept")
            if is_new:
                notes.append(
                    f"recipe {book.recipes[key].label} is new: its times are learned over {TRIAL_VISITS} cycles, and "
                    "until then only the order of steps and gross overruns are judged"
                )
        ensemble.judge.change_recipe(key, earlier if earlier not in (key, NO_RECIPE) else None, now)
    for note in dict.fromkeys(notes):
        tell(note)


def recipes_on_trial(ensembles: Iterable[Ensemble]) -> dict[str, int]:
    """The running recipes whose times are still being learned, with the cycles seen by the slowest group."""
    cycles: dict[str, int] = {}
    for ensemble in ensembles:
        model = ensemble.judge.model
        if not model.is_learned(model.recipe):
            recipe = ensemble.recipes.recipes[model.recipe]
            cycles[recipe.label] = min(recipe.cycles, cycles.get(recipe.label, TRIAL_VISITS))
    return cycles


def running_recipes(ensembles: Iterable[Ensemble]) -> str:
    running = (each.recipes.recipes.get(each.judge.model.recipe) for each in ensembles if each.judge.model.recipe)
    return listing(list(dict.fromkeys(recipe.label for recipe in running if recipe)))
