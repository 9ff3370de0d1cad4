"""The press cell and the line, each put together with the panel that gives it its life."""

from collections.abc import Sequence
from dataclasses import dataclass

from agent.sim.cell import CellStation
from agent.sim.line import LineStation
from agent.sim.panel import SIGNALS, Panel
from agent.sim.process import Process, variable
from agent.sim.sequencer import Sequencer


@dataclass(frozen=True, slots=True)
class SimulatedMachine:
    """A panel and the stations that obey it."""

    panel: Panel
    stations: Sequence[Sequencer]

    @property
    def processes(self) -> list[Process]:
        # The panel is scanned first, so that the stations answer it in the same sample.
        return [self.panel, *self.stations]

    @property
    def signals(self) -> list[str]:
        own = [variable(station, member) for station in self.stations for member in station.values]
        return own + [variable(self.panel, member) for member in SIGNALS]


def press_cell(seed: int, period: float) -> SimulatedMachine:
    panel = Panel("Cell")
    return SimulatedMachine(panel, [CellStation("Cell", seed, period, panel=panel)])


def production_line(seed: int, period: float, *, with_pulse: bool = False) -> SimulatedMachine:
    panel = Panel("Line")
    stations = [LineStation(f"St{n}", 4 * seed + n, period, with_pulse=with_pulse, panel=panel) for n in range(1, 5)]
    return SimulatedMachine(panel, stations)
