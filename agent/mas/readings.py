"""The present values of one machine's tags."""

import math
from collections.abc import Sequence

from agent.mas.analog import Meter
from agent.mas.modes import ModeSwitch
from agent.mas.settings import MachineSettings

LARGEST_CATEGORY = 2**53

Samples = Sequence[tuple[str, float]]


class Readings:
    """The discrete signals with the recipe, the analog ones, and the mode that they show."""

    def __init__(self, settings: MachineSettings) -> None:
        self.values: dict[str, int | None] = dict.fromkeys([*settings.signals, *filter(None, [settings.recipe])])
        """None for a value that is unusable."""
        self.meter = Meter(settings.analog)
        self.switch = ModeSwitch(settings, None)
        self.automatic: bool | None = True
        """None while the mode cannot be known."""
        self._mode_values: dict[str, float] = {}

    @property
    def usable(self) -> dict[str, int]:
        return {name: value for name, value in self.values.items() if value is not None}

    def unusable_among(self, names: Sequence[str]) -> list[str]:
        return [name for name in names if self.values[name] is None]

    def set_switch(self, switch: ModeSwitch) -> None:
        self.switch = switch
        self._mode_values |= {name: float(value) for name, value in self.usable.items() if name in switch.tags}
        self.automatic = switch.is_automatic(self._mode_values)

    def changes_among(self, samples: Samples) -> dict[str, int | None]:
        values, changed = self.values, {}
        for name, value in samples:
            if name in values:
                whole = int(value) if value.is_integer() and abs(value) <= LARGEST_CATEGORY else None
                if whole != values[name]:
                    changed[name] = whole
                else:
                    changed.pop(name, None)
        return changed

    def take(self, samples: Samples, changed: dict[str, int | None]) -> None:
        self.values.update(changed)
        if self.switch.tags and (own := {name: value for name, value in samples if name in self.switch.tags}):
            self._mode_values |= own
            self.automatic = self.switch.is_automatic(self._mode_values)

    def forget(self) -> None:
        self.values = dict.fromkeys(self.values)
        self._mode_values = {}
        self.automatic = self.switch.is_automatic({})
        for name in self.meter.values:
            self.meter.set(name, 0.0, math.nan)
