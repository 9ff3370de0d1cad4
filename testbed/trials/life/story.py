"""Scripts the life of a simulated machine, and records its signals with the truth about them.

No detector takes part, so a seed gives the same story whatever judges it.

Faults that no observer could see are not injected:

- a flicker that would show only on a dead switch;
- a jam or a slow stroke that only a dead switch would end, with a wait after it;
- a slowing that adds less than four samples to each of the cylinder's strokes. Each end of a stroke is reported up to
  two samples late, so such a stroke can be reported exactly like a healthy one.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from random import Random
from typing import NamedTuple

from agent.sim.machines import press_cell, production_line
from agent.sim.process import Plant, Value
from agent.sim.program import Stroke, program_for
from agent.sim.sequencer import CYLINDER_FAULTS, Sequencer

PERIOD = 0.125
PLANTS = {"cell": press_cell, "line": production_line}
_QUICK = 2 * PERIOD
"""Shorter than the shortest wait, and than the part of a stroke before a jam."""
_LEISURELY = 2.0
_AFTERMATH = 3.0
_SMALLEST_SLOWING = 4 * PERIOD

Script = Iterator[float]
"""Yields the seconds for which the plant runs before the script goes on."""
Row = tuple[float, Mapping[str, Value]]


class Fault(NamedTuple):
    """A fault to inject. A jam comes in this stroke; the other kinds last for the whole cycle."""

    station: Sequencer
    kind: str
    stroke: Stroke

    @property
    def cylinder(self) -> str:
        return f"{self.station.name}.{self.stroke.cylinder}"


@dataclass(frozen=True, slots=True)
class Spell:
    """The time of a fault or an upset. Only a fault has a cylinder."""

    name: str
    start: float
    end: float
    cylinder: str = ""

    def __contains__(self, time: float) -> bool:
        return self.start <= time <= self.end


class Story:
    """A simulated machine, and what has happened to it so far."""

    def __init__(self, plant_kind: str, seed: int) -> None:
        self.machine = PLANTS[plant_kind](seed, PERIOD)
        self.plant = Plant(self.machine.processes, PERIOD)
        self.random = Random(f"{plant_kind} {seed}")
        self.spells: list[Spell] = []
        self.dead_switch = ""
        self._rows: list[Row] = list(self.plant.run(0.0))

    @property
    def now(self) -> float:
        return self.plant.now

    def tag(self, member: str) -> str:
        """The full name of one of the panel's signals or upsets."""
        return f"{self.machine.panel.name}.{member}"

    def play(self, script: Script, *beside: Script) -> list[Row]:
        """Run until `script` ends, and return the signals of that time."""
        due = dict.fromkeys((script, *beside), self.now)
        while script in due:
            first = min(due, key=due.__getitem__)
            self._rows += self.plant.run(due[first])
            if (seconds := next(first, None)) is None:
                del due[first]
            else:
                due[first] += max(1, round(seconds / PERIOD)) * PERIOD
        rows, self._rows = self._rows, []
        return rows

    def cycles(self, count: int) -> Script:
        """Until every station has ended this many more cycles."""
        goals = [(station, station.cycles + count) for station in self.machine.stations]
        yield from _until(lambda: all(station.cycles >= goal for station, goal in goals), _LEISURELY)

    def mid_stroke(self) -> Script:
        yield self.random.uniform(0.0, 15.0)
        yield from _until(lambda: any(station.moving for station in self.machine.stations))

    def upset(self, name: str, seconds: float) -> Script:
        """Its time lasts until every station has made a whole cycle after it."""
        start = self.now
        self.plant.set_fault(self.tag(name), True)
        yield seconds
        self.plant.set_fault(self.tag(name), False)
        yield from self.cycles(2)
        self.spells.append(Spell(name, start, self.now))

    def lasting(self, fault: str, cycles: int) -> Script:
        """Switch something on for good. Its time is the cycles in which an observer may find it out."""
        start = self.now
        self.plant.set_fault(fault, True)
        yield from self.cycles(cycles)
        self.spells.append(Spell(fault, start, self.now))

    def select(self, recipe: int) -> None:
        self.machine.panel.usual_recipe = recipe
        self.machine.panel.review_at(self.now)

    def pick(self, kind: str = "", station: Sequencer | None = None) -> Fault:
        """A fault that can be seen, at random."""
        stations = [station] if station else self.machine.stations
        panel = self.machine.panel
        faults = [
            Fault(each, kind, stroke)
            for kind in ([kind] if kind else CYLINDER_FAULTS)
            for each in stations
            for stroke in program_for(each.usual_strokes, panel.usual_recipe, changed=False)
        ]
        return self.random.choice([each for each in faults if self._can_be_seen(each)] or [self._any_jam(faults)])

    def inject(self, fault: Fault, jam_seconds: float = 20.0) -> Script:
        """The fault comes in the station's next cycle."""
        yield from _end_of_cycle(fault.station)
        yield from self.spoil_cycle(fault, jam_seconds)

    def spoil_cycle(self, fault: Fault, jam_seconds: float) -> Script:
        """The station must be between two cycles."""
        station, name = fault.station, f"{fault.cylinder}_{fault.kind}"
        if fault.kind == "Stuck":
            yield from _until(lambda: station.moving is not None and station.moving[:2] == fault.stroke[:2])
        start = self.now
        self.plant.set_fault(name, True)
        if fault.kind == "Stuck":
            yield from _until(lambda: station.jammed)
            yield jam_seconds
            self.plant.set_fault(name, False)
        yield from _end_of_cycle(station)
        self.plant.set_fault(name, False)
        way = (" going out" if fault.stroke.out else " going home") if fault.kind == "Stuck" else ""
        self.spells.append(Spell(name + way, start, self.now + _AFTERMATH, fault.cylinder))

    def dirt(self, station: Sequencer, share: float) -> Script:
        """Without end: one cycle in each run of 1 / `share` has a fault."""
        run = round(1 / share)
        while True:
            faulty = self.random.randrange(run)
            for cycle in range(run):
                if cycle == faulty:
                    yield from self.spoil_cycle(self.pick(station=station), self.random.uniform(5.0, 30.0))
                else:
                    yield from _end_of_cycle(station)

    def _any_jam(self, faults: list[Fault]) -> Fault:
        """The first stroke has another after it, so its jam always shows."""
        return faults[0]._replace(kind="Stuck")

    def _can_be_seen(self, fault: Fault) -> bool:
        station, stroke = fault.station, fault.stroke
        program = program_for(station.usual_strokes, self.machine.panel.usual_recipe, changed=False)
        signals = station.cylinders[stroke.cylinder]
        ends_dead = f"{station.name}.{signals.out if stroke.out else signals.home}" == self.dead_switch
        if fault.kind == "Flicker":
            following = program[(program.index(stroke) + 1) % len(program)]
            return not ends_dead and following.cylinder != stroke.cylinder
        if ends_dead and stroke == program[-1]:
            return False
        return fault.kind == "Stuck" or (station.slow_factor - 1) * stroke.seconds >= _SMALLEST_SLOWING


def _until(done: Callable[[], bool], step: float = _QUICK) -> Script:
    while not done():
        yield step


def _end_of_cycle(station: Sequencer) -> Script:
    cycles = station.cycles
    yield from _until(lambda: station.cycles > cycles)
