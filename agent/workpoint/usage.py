"""Counts what wears a valve: travel, reversals and running hours."""

from dataclasses import dataclass

_PLAY = 0.01
"""Of the usual open position. Smaller wiggles are the transmitter's noise."""


@dataclass(slots=True)
class Usage:
    travel: float = 0.0
    reversals: int = 0
    running_hours: float = 0.0
    direction: int = 0
    anchor: float | None = None
    """The position up to which travel is counted."""

    def move(self, position: float, usual_position: float) -> None:
        if self.anchor is None or not usual_position:
            self.anchor = position
            return
        step = position - self.anchor
        if step * self.direction > 0 or abs(step) > _PLAY * usual_position:
            direction = 1 if step > 0 else -1
            self.reversals += direction == -self.direction
            self.travel += abs(step)
            self.direction, self.anchor = direction, position
