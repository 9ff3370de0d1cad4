"""A production line of stations that run side by side, each at its own pace.

A station clamps a part, works it with two more cylinders and lets it go. Each cylinder has a valve and two limit
switches. The module reports some changes a sample late, and can miss the short pulse that counts a part.
"""

from random import Random

from agent.sim.panel import Panel
from agent.sim.program import Stroke, draw_strokes
from agent.sim.sequencer import Cylinder, Sequencer

CYLINDERS = ("A", "B", "C")
FAULTS = {"Stuck": "stops in mid-stroke", "Slow": "takes 80% longer", "Flicker": "its switch drops out for a moment"}
_SEQUENCES = ("A+ B+ B- C+ C- A-", "A+ B+ C+ C- B- A-", "A+ B+ A- C+ B- C-")
_SIGNALS = {name: Cylinder(f"{name}_Valve", f"{name}_Home", f"{name}_Out") for name in CYLINDERS}


def signals_of(station: str, *, with_pulse: bool = False) -> list[str]:
    members = [member for cylinder in _SIGNALS.values() for member in cylinder]
    return [f"{station}.{member}" for member in members + ["PartDone"] * with_pulse]


class LineStation(Sequencer):
    """One station of the line. Without a panel, nothing but its own faults disturbs it."""

    def __init__(
        self,
        name: str,
        seed: int,
        period: float,
        late_share: float = 0.2,
        *,
        with_pulse: bool = False,
        panel: Panel | None = None,
    ) -> None:
        random = Random(seed)
        super().__init__(
            name,
            _SIGNALS,
            draw_strokes(random.choice(_SEQUENCES), random, 0.8, 2.5),
            random,
            period=period,
            late_share=late_share,
            sensors=["PartDone"] * with_pulse,
            slow_factor=1.8,
            panel=panel,
        )
        self._with_pulse = with_pulse

    def _stroke_ends(self, stroke: Stroke) -> None:
        if self._with_pulse and stroke == self.strokes[-1]:
            self._set("PartDone", True, after=0.3)
            self._set("PartDone", False, after=0.3 + self._random.uniform(0.3, 2.2) * self._period)
