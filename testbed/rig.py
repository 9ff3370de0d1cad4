"""Drives an engine with simulated plants, without files or sockets."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from agent.config.settings import Settings
from agent.core.batch import Batch
from agent.core.reports import AlarmEvent, Transition
from agent.core.stream import Advance, Gap, HealthyHistory, Item, SamplingPace
from agent.engine import Engine
from agent.sim.process import Plant

Rows = Iterable[tuple[float, Mapping[str, float]]]


def raised(events: Iterable[AlarmEvent], suffix: str = "") -> list[AlarmEvent]:
    return [event for event in events if event.state is Transition.RAISED and event.alarm.endswith(suffix)]


class Rig:
    """An engine that is fed rows of named values, and returns its alarm events."""

    def __init__(self, document: Mapping[str, Any], pace: SamplingPace | None = None) -> None:
        self.settings = Settings.model_validate(document)
        self.engine = Engine.from_settings(self.settings)
        self.pace = pace or SamplingPace()
        self.changes = 0
        """Instants fed so far."""
        self.engine.apply(self.pace)

    def apply(self, *items: Item) -> list[AlarmEvent]:
        return [event for item in items for event in self.engine.apply(item) if isinstance(event, AlarmEvent)]

    def batch(self, rows: Rows) -> Batch:
        index = {tag: number for number, tag in enumerate(self.engine.tags)}
        return Batch.of(
            (index[name], time, value, 0) for time, values in rows for name, value in values.items() if name in index
        )

    def feed(self, rows: Rows, until: float | None = None) -> list[AlarmEvent]:
        batch = self.batch(rows)
        self.changes += len(set(batch.time.tolist()))
        events = self.apply(batch)
        return events + self.apply(Advance(self.engine.now if until is None else until))

    def learn(self, rows: Rows) -> None:
        self.apply(HealthyHistory(begins=True))
        self.feed(rows)
        self.apply(HealthyHistory(begins=False))

    def run(self, plant: Plant, seconds: float) -> list[AlarmEvent]:
        until = plant.now + seconds
        rows = list(plant.run(until))
        return self.feed(rows, plant.now)

    def attach(self, plant: Plant) -> None:
        """Start on another plant, as after a reconnection."""
        self.apply(Gap("another plant"))
        list(plant.run(plant.now))
        self.feed([(plant.now, plant.values)])

    def fork(self, document: Mapping[str, Any] | None = None) -> "Rig":
        """A new engine that knows what this one has learned."""
        other = Rig({}, self.pace)
        other.settings = self.settings if document is None else Settings.model_validate(document)
        other.engine = Engine.from_settings(other.settings)
        other.engine.restore(self.engine.snapshot(), standing=False)
        other.engine.apply(self.pace)
        return other


def rows_until(plant: Plant, done: Any, step: float = 5.0) -> Rows:
    """Run the plant until `done()` holds."""
    while not done():
        soonest = min(process.next_event for process in plant.processes)
        yield from plant.run(max(plant.now + step, soonest if soonest < math.inf else 0.0) + plant.period)
