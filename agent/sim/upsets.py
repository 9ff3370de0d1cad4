"""Sudden faults of a valve and its transmitters, for any plant that says where its stem stands and what flows."""

import math
from dataclasses import dataclass, field
from enum import StrEnum


class ValveFault(StrEnum):
    """What goes wrong. The comments say what an upset's size means."""

    BLOCKED_STEM = "BlockedStem"  # it stops, after slipping shut by this share of its opening
    LOST_AIR = "LostAir"  # the spring opens it by this share of the travel that is left
    PASSING_SEAT = "PassingSeat"  # when shut it passes this share of the usual flow, and less as it opens
    OPEN_BYPASS = "OpenBypass"  # this share of the usual flow goes round it
    DEAD_FLOW = "DeadFlow"
    DEAD_INLET = "DeadInlet"
    DEAD_OUTLET = "DeadOutlet"
    FROZEN_FLOW = "FrozenFlow"  # frozen or biased, it reads this share too much
    FROZEN_INLET = "FrozenInlet"
    FROZEN_OUTLET = "FrozenOutlet"
    BIASED_FLOW = "BiasedFlow"
    BIASED_INLET = "BiasedInlet"
    BIASED_OUTLET = "BiasedOutlet"


@dataclass(slots=True)
class Upset:
    """One fault, which acts from `starts` until `ends`."""

    fault: ValveFault
    size: float = 0.0
    starts: float = 0.0
    ends: float = math.inf
    _held: dict[str, float] = field(default_factory=dict, repr=False)

    def acts(self, time: float) -> bool:
        return self.starts <= time < self.ends

    def stem(self, opening: float) -> float:
        """Where the stem goes instead of `opening`, in percent."""
        if self.fault is ValveFault.BLOCKED_STEM:
            return self._held.setdefault("stem", opening * (1 - self.size))
        if self.fault is ValveFault.LOST_AIR:
            return self._held.setdefault("stem", opening + self.size * (100 - opening))
        return opening

    def leak(self, opening: float) -> float:
        """The flow coefficient that is added to the valve's, as a share of its usual one."""
        if self.fault is ValveFault.PASSING_SEAT:
            return self.size * (1 - opening / 100)
        return self.size if self.fault is ValveFault.OPEN_BYPASS else 0.0

    def reading(self, quantity: str, value: float) -> float:
        """What the transmitter of "Flow", "Inlet" or "Outlet" shows for this value."""
        if self.fault == f"Dead{quantity}":
            return 0.0
        if self.fault == f"Frozen{quantity}":
            return self._held.setdefault(quantity, value * (1 + self.size))
        return value * (1 + self.size) if self.fault == f"Biased{quantity}" else value
