"""What people and supplies do to a machine: its guard door, emergency stop, mode switch, recipe and parts."""

import math
from collections.abc import Callable

from agent.sim.process import Value

SIGNALS = ("door", "air_ok", "auto", "estop", "recipe")
RECIPES = range(2, 10)
UPSETS = {
    "Door": "the guard door is open, so no further stroke starts",
    "EmergencyStop": "the valves drop at once, and the machine homes after the reset",
    "AirSwitchDead": "air_ok is off, although there is air and the machine runs on",
    "Manual": "auto is off, and somebody jogs the cylinders",
    "Starved": "no parts come, so the machine waits at home",
    "ChangedProgram": "two steps of the PLC's program have changed places",
    **{f"Recipe{number}": f"recipe {number} is selected" for number in RECIPES},
}


class Panel:
    """The signals and upsets that all the stations of one machine share."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.faults = dict.fromkeys(UPSETS, False)
        self.values: dict[str, Value] = {}
        self.usual_recipe = 1
        """The recipe while none of the `Recipe` upsets is on."""
        self.on_emergency_stop: list[Callable[[float], None]] = []
        self.next_event = 0.0
        self.in_force = dict(self.faults)
        """The upsets as of the last scan, so that no station acts on one before its signal shows."""
        self.recipe = self.usual_recipe

    def review_at(self, time: float) -> None:
        self.next_event = time

    def scan(self, now: float) -> None:
        if self.faults["EmergencyStop"] and not self.in_force["EmergencyStop"]:
            for stop in self.on_emergency_stop:
                stop(now)
        self.in_force = upsets = dict(self.faults)
        self.recipe = max((number for number in RECIPES if upsets[f"Recipe{number}"]), default=self.usual_recipe)
        self.values.update(
            door=upsets["Door"],
            air_ok=not upsets["AirSwitchDead"],
            auto=not upsets["Manual"],
            estop=upsets["EmergencyStop"],
            recipe=self.recipe,
        )
        self.next_event = math.inf
