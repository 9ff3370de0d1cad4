"""Tags that are worked out from other tags, one instant at a time."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence

from agent.config.tag_settings import TagSettings
from agent.core.batch import Batch, Quality
from agent.core.detector import Asset, Detector
from agent.core.expression import Expression
from agent.core.reports import Output, OutputSpec, Report

UPDATE_PERIOD = 10.0
"""A value that grows with time alone is passed on this often, and only if something uses it."""


class Computed(Asset, Detector):
    """Subclasses see the held `inputs`, with NaN for invalid, and `emit` their results."""

    family = "Tags"
    output_specs: Sequence[OutputSpec] = (OutputSpec("Value", float, "The processed value"),)

    def __init__(self, name: str, inputs: Sequence[str], produces: Sequence[str] | None = None) -> None:
        self.name = name
        self.tags = tuple(inputs)
        self.produces = (name,) if produces is None else tuple(produces)
        self.assets = (self,)
        self.inputs = [math.nan] * len(inputs)
        self.value = math.nan
        self.reports: list[Report] = []
        self._last_valid: float | None = None
        self._samples: list[tuple[int, float, float, int]] = []

    @abstractmethod
    def on_inputs(self, now: float) -> None:
        """`inputs` has just been brought up to date."""

    def on_deadline(self, now: float) -> None:
        raise NotImplementedError

    def emit(self, now: float, value: float, product: int = 0) -> None:
        valid = math.isfinite(value)
        if product == 0:
            self.value = value if valid else math.nan
            self._last_valid = value if valid else self._last_valid
        self._samples.append((product, now, value, Quality.GOOD if valid else Quality.BAD))

    def feed(self, batch: Batch) -> list[Report]:
        for time, samples in batch.instants():
            while (deadline := self.deadline) < time:
                self.on_deadline(deadline)
            for slot, value in samples:
                self.inputs[slot] = value
            self.on_inputs(time)
        return self.take_reports()

    def advance(self, now: float) -> list[Report]:
        while (deadline := self.deadline) <= now:
            self.on_deadline(deadline)
        return self.take_reports()

    def gap(self, now: float, reason: str) -> None:
        self.inputs = [math.nan] * len(self.inputs)
        self.value = math.nan

    def take_samples(self) -> Batch:
        samples, self._samples = self._samples, []
        return Batch.of(samples)

    def take_reports(self) -> list[Report]:
        reports, self.reports = self.reports, []
        return reports

    def outputs(self, now: float) -> Mapping[str, Output]:
        return {"Value": Output(self._last_valid, not math.isnan(self.value))}


class ExpressionTag(Computed):
    def __init__(self, name: str, expression: Expression, settings: TagSettings | None) -> None:
        """Without `settings` it is an alarm's hidden tag, and has no nodes."""
        super().__init__(name, expression.tags)
        self.assets = (self,) if settings else ()
        self._expression = expression
        self._low, self._high = (settings and settings.plausible) or (-math.inf, math.inf)

    def on_inputs(self, now: float) -> None:
        value = self._expression.evaluate(self.inputs)
        self.emit(now, value if self._low <= value <= self._high else math.nan)


def next_update(after: float) -> float:
    return (math.floor(after / UPDATE_PERIOD) + 1) * UPDATE_PERIOD
