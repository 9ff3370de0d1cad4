"""Nothing that happens may hide a later fault: upsets in any order, overlapping, with gaps and restarts among them."""

import json
from functools import cache
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

from agent.core.stream import Gap, SamplingPace
from agent.sim.program import REORDERED_RECIPE
from testbed.plant import Plant
from testbed.trials.life.score import findings, suspects, tells
from testbed.trials.life.story import PERIOD, Story
from testbed.trials.life.trial import batches, document

PACE = SamplingPace(PERIOD, PERIOD)
LEARNED_RECIPES = {0: (1,), 1: (1, 2)}
"""By the seed of the machine."""
DECLARED = ("automatic", "recipe")
CYCLES_TO_RECOVER = 8
CYCLES_TO_MISS_A_PULSE = 25
"""A switch that is on so briefly that sampling often misses it takes this long to be known dead."""
PANEL = ["Door", "EmergencyStop", "AirSwitchDead", "Manual", "Starved", "ChangedProgram"]
RECIPES = ["Recipe2", "Recipe3", f"Recipe{REORDERED_RECIPE}"]
CYLINDER = ["Stuck", "Slow", "Flicker"]
SWITCH = ["DeadOff", "DeadOn"]
OUTAGES = ["gap", "restart"]
HAPPENINGS = PANEL + RECIPES + CYLINDER + SWITCH + OUTAGES * 2
SECONDS = (1, 7, 23, 60, 150)


def configuration(story, keys):
    [(name, table)] = document(story, keys)["machines"].items()
    return f"[machines.{name}]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in table.items())


@cache
def learned(plant_kind, keys, seed, cycles):
    story = Story(plant_kind, seed)
    plant = Plant(configuration(story, keys), PACE)
    plant.rig.learn(story.play(batches(story, LEARNED_RECIPES[seed], cycles)))
    return plant.rig


class Shift:
    """A learned machine, watched from a fresh start."""

    def __init__(self, plant_kind, keys, seed, victim, learned_cycles):
        self.story = story = Story(plant_kind, seed)
        self.plant = Plant(configuration(story, keys), PACE)
        self.plant.rig = learned(plant_kind, keys, seed, learned_cycles).fork()
        self.events = []
        cylinders = [(station, name) for station in story.machine.stations for name in station.cylinders]
        station, name = cylinders[victim % len(cylinders)]
        self.cylinder = f"{station.name}.{name}"
        switches = [
            f"{station.name}.{switch}"
            for station, name in cylinders
            for switch in (station.cylinders[name].home, station.cylinders[name].out)
        ]
        self.switch = switches[victim % len(switches)]
        self.watch(story.cycles(2))

    def watch(self, script):
        self.events += self.plant.rig.feed(self.story.play(script), self.story.now)

    def happen(self, what, seconds):
        story = self.story
        if what not in OUTAGES:
            story.plant.set_fault(self.fault(what), not self.is_on(what))
            self.watch(iter([seconds]))
            return
        if what == "gap":
            self.plant.rig.apply(Gap("the link is down"))
        else:
            with TemporaryDirectory() as folder:
                self.plant.restart(Path(folder))
        story.play(iter([seconds]))
        self.events += self.plant.rig.feed([(story.now, story.plant.values)], story.now)

    def fault(self, what):
        if what in CYLINDER:
            return f"{self.cylinder}_{what}"
        return f"{self.switch}_{what}" if what in SWITCH else self.story.tag(what)

    def is_on(self, what):
        return self.story.plant.faults[self.fault(what)]

    def end_upsets(self, *, but):
        for what in PANEL + RECIPES + CYLINDER + SWITCH:
            if what not in but:
                self.story.plant.set_fault(self.fault(what), False)
        self.story.dead_switch = self.switch if any(map(self.is_on, SWITCH)) else ""
        self.watch(self.story.cycles(CYCLES_TO_MISS_A_PULSE if self.story.dead_switch else CYCLES_TO_RECOVER))

    @property
    def in_alarm(self):
        return self.plant.life(self.story.tag("Abnormal")).active

    def told(self):
        return "\n".join(f"{event.time} {event.alarm} {event.state}: {event.message}" for event in self.events[-8:])

    def check_that_a_jam_is_told(self):
        self.watch(self.story.inject(self.story.pick("Stuck")))
        jam = self.story.spells[-1]
        during = [event for event in findings(self.events) if event.time in jam]
        assert any(tells(event, jam) for event in during), (jam, [suspects(event) for event in during], self.told())


def random_mix(seed):
    random = Random(seed)
    return random.choices(HAPPENINGS, k=random.randint(3, 14))


def check_mix(plant_kind, keys, mix, seed, *, machine_seed, mended, learned_cycles=200):
    """Asserts that after the mix the alarm is right, and the next jam is told.

    Each happening switches its upset on, or off if it is on. Unless `mended`, dead switches stay dead for the jam.
    """
    random = Random(f"mix {seed}")
    shift = Shift(plant_kind, keys, machine_seed, random.randrange(24), learned_cycles)
    for what in mix:
        shift.happen(what, random.choice(SECONDS))

    # A recipe that keeps the order of the steps is a normal way to cycle, learned or not.
    recipes, dead = ["Recipe2", "Recipe3"], ["AirSwitchDead", *SWITCH]
    shift.end_upsets(but=recipes if mended else recipes + dead)
    assert shift.in_alarm == any(map(shift.is_on, dead)), shift.told()
    shift.check_that_a_jam_is_told()

    shift.end_upsets(but=recipes)
    assert not shift.in_alarm, shift.told()
