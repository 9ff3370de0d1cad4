"""A press cell: a part arrives, is clamped, pressed, let go and ejected."""

from random import Random

from agent.sim.panel import Panel
from agent.sim.program import Stroke, draw_strokes
from agent.sim.sequencer import Cylinder, Sequencer

CYLINDERS = ("clamp", "press", "eject")
_SEQUENCE = "clamp+ press+ press- clamp- eject+ eject-"
_SIGNALS = {name: Cylinder(f"{name}_valve", f"{name}_home", f"{name}_out") for name in CYLINDERS}


class CellStation(Sequencer):
    """The cell's three cylinders and its part sensor."""

    def __init__(self, name: str, seed: int, period: float, late_share: float = 0.2, *, panel: Panel | None = None):
        random = Random(seed)
        super().__init__(
            name,
            _SIGNALS,
            draw_strokes(_SEQUENCE, random, 1.0, 2.5),
            random,
            period=period,
            late_share=late_share,
            sensors=["part"],
            slow_factor=1.4,
            panel=panel,
        )

    def _part_arrives(self) -> None:
        self._set("part", True)

    def _stroke_ends(self, stroke: Stroke) -> None:
        if stroke == self._stroke_of("eject", True):
            self._set("part", False)

    def _part_is_removed(self) -> None:
        self._set("part", False)

    def _part_allows(self, step: int) -> bool:
        ejected = self._stroke_of("eject", True) in self.strokes[:step]
        return self._wiring.actual["part"] != ejected
