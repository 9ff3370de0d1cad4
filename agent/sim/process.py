"""What every simulated process looks like, and how the module samples them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Protocol, runtime_checkable

from agent.config.nearest import nearest_hint
from agent.core.errors import InputError

Value = bool | int | float


class Process(Protocol):
    name: str
    values: dict[str, Value]
    """Its PLC variables, by member name."""
    faults: dict[str, bool]

    @property
    def next_event(self) -> float:
        """When it next has to be scanned. Between scans its variables hold."""

    def scan(self, now: float) -> None: ...


@runtime_checkable
class Reviewing(Protocol):
    """A process whose faults show in its signals at once, so that it must know just when they are switched."""

    def review_at(self, time: float) -> None: ...


def variable(process: Process, member: str) -> str:
    return f"{process.name}.{member}"


class Plant:
    def __init__(self, processes: Sequence[Process], period: float) -> None:
        self.processes = processes
        self.period = period
        self.now = 0.0
        self.values: dict[str, Value] = {}
        """As last sampled."""
        self._tick = -1
        self._reached = 0.0
        """The end of the latest run. It is later than `now` if nothing happened towards that end."""
        self._sampled: list[dict[str, Value]] = [{} for _ in processes]

    @property
    def faults(self) -> dict[str, bool]:
        return {variable(each, fault): on for each in self.processes for fault, on in each.faults.items()}

    def set_fault(self, name: str, on: bool) -> None:
        if name not in self.faults:
            hint = nearest_hint(name, self.faults)
            raise InputError(f"there is no fault named {name!r}; the faults are {', '.join(self.faults)}{hint}")
        owner, _, fault = name.partition(".")
        process = next(each for each in self.processes if each.name == owner and fault in each.faults)
        process.faults[fault] = on
        if isinstance(process, Reviewing):
            process.review_at(max(self.now, self._reached))
        else:
            process.scan(self.now)

    def run(self, until: float) -> Iterator[tuple[float, Mapping[str, Value]]]:
        """Yield each sampling instant at which something differs, with the variables that do."""
        tick = self._tick + 1
        while (now := tick * self.period) <= until:
            self._tick, self.now, changed = tick, now, {}
            for process, sampled in zip(self.processes, self._sampled, strict=True):
                while process.next_event <= now:
                    process.scan(process.next_event)
                if process.values == sampled:
                    continue
                sampled.update(process.values)
                for member, value in process.values.items():
                    name = variable(process, member)
                    if self.values.get(name) != value:
                        self.values[name] = changed[name] = value
            if changed:
                yield now, changed
            soonest = min(until, *(process.next_event for process in self.processes))
            tick = max(tick + 1, math.ceil(soonest / self.period))
        self._reached = until
