"""What survives a restart of a process."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from agent.core.versions import Version
from agent.process.model import Model
from agent.process.record import Record, packed, plain
from agent.process.screening import SetAside
from agent.process.shift import StoredShift
from agent.process.upset import Symptom, Upset


@dataclass(frozen=True, slots=True)
class KnownFault:
    """An upset that an engineer has named."""

    name: str
    first: tuple[str, Symptom]
    followers: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Knowledge:
    """What a process has learned and been taught. Teaching replaces it whole, so that it can be undone."""

    record: Record
    model: Model | None = None
    set_aside: tuple[SetAside, ...] = ()
    faults: tuple[KnownFault, ...] = ()


@dataclass(frozen=True, slots=True)
class TracePoint:
    """One record for the report's charts. Its numbers are packed, since the daemon holds millions of them."""

    time: float
    score: float
    data: bytes

    @classmethod
    def of(cls, time: float, score: float, values: ArrayLike, expected: ArrayLike) -> "TracePoint":
        return cls(time, score, packed(np.array([values, expected], dtype=float)))

    @property
    def values(self) -> list[float | None]:
        return plain(np.frombuffer(self.data).reshape(2, -1)[0])

    @property
    def expected(self) -> list[float | None]:
        return plain(np.frombuffer(self.data).reshape(2, -1)[1])


@dataclass(frozen=True, slots=True)
class Progress:
    """Where a process stands, apart from what it knows."""

    learning: bool = True
    learned_seconds: float = 0.0
    """Since learning last began."""
    upset: Upset | None = None
    unwatched: bool = False
    shifts: tuple[StoredShift, ...] = ()
    trace_every: float = 0.0


@dataclass(frozen=True, slots=True)
class ProcessMemory:
    """A process's snapshot."""

    knowledge: Knowledge
    progress: Progress = Progress()
    versions: tuple[Version[Knowledge], ...] = ()
    trace: tuple[TracePoint, ...] = ()
