"""One stay of a group in a situation."""

from dataclasses import dataclass, field

from agent.mas.agents import Agent, Levels, Vector
from agent.mas.causes import Cause
from agent.mas.timing import NO_LIMIT, Timing


@dataclass(slots=True)
class Stay:
    """The present situation. `previous` is None when its beginning was not seen."""

    previous: Vector | None
    current: Vector
    entered: float
    dwell_before: float | None = None
    levels: Levels | None = None
    agent: Agent | None = None
    timing: Timing = NO_LIMIT
    first_skipped: Vector | None = None
    """Where the stay before really led, if brief stays on the way here went unseen."""
    slack: float = 0.0
    """Extra room, when the change into this stay was smeared over several samples."""
    allowance: float = 0.0
    recognised: bool = True
    faulty: bool = False
    overrun: bool = False
    accepted: bool = False
    whole: tuple[Vector | None, Vector] = (None, ())
    """`previous` and `current` with the signals that are set aside."""
    is_timed_whole: bool = True
    """False when only its overrun is judged, and not its length at the end."""
    grade: int = 0
    """How often its limit was doubled, because the overrun so far only repeated a standing cause."""
    like: list[Agent] = field(default_factory=list)
    """For a situation that was never learned: what it was like the last few times."""
    late_for: Cause | None = None
    level_causes: list[Cause] = field(default_factory=list)

    @property
    def situation(self) -> tuple[Vector, Vector]:
        return self.current if self.previous is None else self.previous, self.current
