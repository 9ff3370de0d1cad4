"""One life of a machine: it learns 200 to 400 cycles, lives through an upset, then meets faults and healthy cycles."""

from collections.abc import Sequence
from itertools import cycle, islice
from typing import Any

from agent.core.stream import SamplingPace
from agent.sim.sequencer import CYLINDER_FAULTS
from testbed.rig import Rig
from testbed.trials.life.rows import ROWS, Life, manual_sessions
from testbed.trials.life.score import LifeResult, score
from testbed.trials.life.story import PERIOD, Script, Story

_FAULTS = 20
_HEALTHY_CYCLES = 150
_SLIGHTLY_SLOW = 1.4
_KEY_SIGNALS = {"automatic": "auto", "recipe": "recipe"}


def document(story: Story, keys: Sequence[str] = ()) -> dict[str, Any]:
    """A configuration with default settings, for one machine named Cell or Line."""
    declared = {key: story.tag(_KEY_SIGNALS[key]) for key in keys}
    return {"machines": {story.machine.panel.name: {"signals": story.machine.signals, **declared}}}


def batches(story: Story, recipes: Sequence[int], cycles: int) -> Script:
    """Healthy cycles, in which the recipes take turns."""
    for recipe in cycle(recipes):
        count = min(cycles, story.random.randint(25, 50))
        if not count:
            return
        story.select(recipe)
        yield from story.cycles(count)
        cycles -= count


def _history(story: Story, life: Life) -> Script:
    pieces = life.learned_sessions + 1
    cycles = story.random.randint(200, 400) // pieces
    for _ in range(life.learned_sessions):
        yield from batches(story, life.learned_recipes, cycles)
        yield from manual_sessions(1, story)
    yield from batches(story, life.learned_recipes, cycles)


def _mend(story: Story) -> Script:
    """Ends the faults that a dirty history left on, and lets their cycles finish within it."""
    for name, on in story.plant.faults.items():
        if on:
            story.plant.set_fault(name, False)
    yield from story.cycles(2)


def _shift(story: Story, life: Life) -> Script:
    yield from story.cycles(5)
    yield from life.upset(story)
    recipes = cycle(life.later_recipes)
    for number, kind in enumerate(islice(cycle(CYLINDER_FAULTS), _FAULTS)):
        if number % 5 == 0:
            story.select(next(recipes))
        yield from story.cycles(story.random.randint(4, 7))
        yield from story.inject(story.pick(kind))
    yield from batches(story, life.later_recipes, _HEALTHY_CYCLES)


def learned(plant_kind: str, row: str, seed: int) -> tuple[Rig, Story]:
    """An engine that has learned the row's history, and the story at the end of that history."""
    life, story = ROWS[row], Story(plant_kind, seed)
    stations = story.machine.stations
    if life.has_recipes:
        for station in stations:
            station.slow_factor = _SLIGHTLY_SLOW
    dirt = [story.dirt(station, life.dirty_share) for station in stations if life.dirty_share]
    rig = Rig(document(story, life.keys), SamplingPace(PERIOD, PERIOD))
    rig.learn(story.play(_history(story, life), *dirt) + story.play(_mend(story)))
    return rig, story


def trial(plant_kind: str, row: str, seed: int) -> LifeResult:
    rig, story = learned(plant_kind, row, seed)
    story.spells.clear()
    rig.changes = 0
    events = rig.feed(story.play(_shift(story, ROWS[row])), story.now)
    return score(events, story.spells, rig.changes, quiet=ROWS[row].quiet)
