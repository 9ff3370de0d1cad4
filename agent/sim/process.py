"""What every simulated process looks like, and how the module samples them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Protocol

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

    @property
    def faults(self) -> dict[str, bool]:
        return {variable(each, fault): on for each in self.processes for fault, on in each.faults.items()}

    def set_fault(self, name: str, on: bool) -> None:
        if name not in self.faults:
            raise InputError(f"there is no fault named {name!r}; the faults are {', '.join(self.faults)}")
        for process in self.processes:
            owner, _, fault = name.partition(".")
            if process.name == owner:
                process.faults[fault] = on
                process.scan(self.now)

    def run(self, until: float) -> Iterator[tuple[float, Mapping[str, Value]]]:
        """Yield each sampling instant at which something differs, with the variables that do."""
        tick = self._tick + 1
        while (now := tick * self.period) <= until:
            self._tick, self.now, changed = tick, now, {}
            for process in self.processes:
                while process.next_event <= now:
                    process.scan(process.next_event)
                for member, value in process.values.items():
                    name = variable(process, member)
                    if self.values.get(name) != value:
                        self.values[name] = changed[name] = value
            if changed:
                yield now, changed
            soonest = min(until, *(process.next_event for process in self.processes))
            tick = max(tick + 1, math.ceil(soonest / self.period))
