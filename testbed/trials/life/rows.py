"""The kinds of life that the benchmark tries: what the learned history holds, and what happens before the faults."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from agent.sim.program import REORDERED_RECIPE
from testbed.trials.life.story import Script, Story

_CYCLES_TO_FIND_A_DEAD_SIGNAL = 5
_CYCLES_TO_LEARN_A_RECIPE = 100


def nothing(story: Story) -> Script:
    yield from ()


@dataclass(frozen=True, slots=True)
class Life:
    """One row of the benchmark."""

    upset: Callable[[Story], Script] = nothing
    keys: tuple[str, ...] = ()
    """Which of `automatic` and `recipe` the configuration declares."""
    quiet: bool = False
    """A finding in the time of the upset is false."""
    learned_recipes: tuple[int, ...] = (1,)
    later_recipes: tuple[int, ...] = (1,)
    """The recipes that take turns while the faults are injected."""
    learned_sessions: int = 0
    dirty_share: float = 0.0

    @property
    def has_recipes(self) -> bool:
        return self.later_recipes != (1,)


def repeated(name: str, times: int, shortest: float, longest: float, story: Story) -> Script:
    for _ in range(times):
        yield from story.mid_stroke()
        yield from story.upset(name, story.random.uniform(shortest, longest))
        yield from story.cycles(story.random.randint(3, 6))


def manual_sessions(times: int, story: Story) -> Script:
    return repeated("Manual", times, 20.0, 120.0, story)


def air_switch_dies(story: Story) -> Script:
    return story.lasting(story.tag("AirSwitchDead"), _CYCLES_TO_FIND_A_DEAD_SIGNAL)


def limit_switch_dies(fault: str, story: Story) -> Script:
    station = story.random.choice(story.machine.stations)
    cylinder = story.random.choice(list(station.cylinders.values()))
    story.dead_switch = f"{station.name}.{story.random.choice([cylinder.home, cylinder.out])}"
    yield from story.mid_stroke()
    yield from story.lasting(f"{story.dead_switch}_{fault}", _CYCLES_TO_FIND_A_DEAD_SIGNAL)


def new_recipe(recipe: int, story: Story) -> Script:
    """One real jam comes while its times are learned. The order of the reordered recipe is unknown, so it has none."""
    story.select(recipe)
    before_jam = story.random.randint(5, 40)
    yield from story.cycles(before_jam)
    if recipe != REORDERED_RECIPE:
        yield from story.inject(story.pick("Stuck"))
    yield from story.cycles(_CYCLES_TO_LEARN_A_RECIPE - before_jam)


def hour_at_rest(story: Story) -> Script:
    return story.upset("Starved", 3600.0)


def _also_declared(name: str, key: str, life: Life) -> dict[str, Life]:
    return {name: life, f"{name}-declared": replace(life, keys=(key,), quiet=True)}


def _new_recipe(name: str, learned: tuple[int, ...], recipe: int) -> dict[str, Life]:
    life = Life(partial(new_recipe, recipe), learned_recipes=learned, later_recipes=(recipe,))
    return _also_declared(name, "recipe", life)


ROWS = {
    "none": Life(),
    "door": Life(partial(repeated, "Door", 2, 10.0, 60.0)),
    "air-dead": Life(air_switch_dies),
    "estop": Life(partial(repeated, "EmergencyStop", 2, 10.0, 120.0)),
    "switch-off": Life(partial(limit_switch_dies, "DeadOff")),
    "switch-on": Life(partial(limit_switch_dies, "DeadOn")),
    **_also_declared("manual", "automatic", Life(partial(manual_sessions, 10))),
    **_also_declared("manual-learned", "automatic", Life(partial(manual_sessions, 10), learned_sessions=5)),
    **_also_declared("recipes", "recipe", Life(learned_recipes=(1, 2), later_recipes=(1, 2))),
    **_new_recipe("new-recipe", (1,), 2),
    **_new_recipe("third-recipe", (1, 2), 3),
    **_new_recipe("reordered-recipe", (1, 2), REORDERED_RECIPE),
    "dirty-4": Life(dirty_share=0.04),
    "dirty-5": Life(dirty_share=0.05),
    "rest": Life(hour_at_rest, quiet=True),
}
