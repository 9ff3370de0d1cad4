"""What is learned of a process, as plain numbers in the signals' own units."""

from collections.abc import Mapping
from dataclasses import dataclass

ModeKey = tuple[float, ...]
"""The values of the discrete signals, in the order of `Model.switching`."""


@dataclass(frozen=True, slots=True)
class Term:
    """One tap of one signal, and its weight."""

    signal: str
    tap: str
    weight: float


@dataclass(frozen=True, slots=True)
class Relation:
    """A signal's expected value, which is the offset plus the weighted terms."""

    offset: float
    terms: tuple[Term, ...]
    limit: float | None
    """For the smoothed difference between the signal and its expected value. None if that is not judged."""
    largest: float
    """The largest single difference in healthy history."""
    doubt: float = 0.0
    """How far it may be off for each standard deviation that a drifting signal moves beyond what was learned."""

    @property
    def signals(self) -> list[str]:
        return list(dict.fromkeys(term.signal for term in self.terms))


@dataclass(frozen=True, slots=True)
class Behaviour:
    """How one measurement behaves in one mode."""

    level: Relation
    """From the other signals alone. It has no limit if the signal drifts by itself."""
    movement: Relation
    """From its own past too, so that it judges how fast and how unevenly the signal moves."""


@dataclass(frozen=True, slots=True)
class Span:
    """The values that a signal took in healthy history."""

    low: float
    high: float
    deviation: float


@dataclass(frozen=True, slots=True)
class ModeModel:
    """The relations that hold in one mode."""

    key: ModeKey | None
    """None for the wider relations that hold in every mode, and while the mode changes."""
    records: int
    behaviours: Mapping[str, Behaviour]
    spans: Mapping[str, Span]
    wander: float
    """In limits: how far a level may slowly move away, since history shorter than a day cannot show that."""

    @property
    def drifting(self) -> list[str]:
        """The signals that are judged only by how they move."""
        return [name for name, behaviour in self.behaviours.items() if behaviour.level.limit is None]


@dataclass(frozen=True, slots=True)
class Liveliness:
    """How long a healthy measurement keeps one exact value."""

    longest_rest: int
    """In records. That of a coarse signal is generous, as it rests whenever its true value lies near one step."""
    is_stepwise: bool
    """It moves in steps by nature, as a setpoint does."""
    resting_values: tuple[float, ...]
    """Where it may stay for any time, such as the 0 of a stopped flow."""


@dataclass(frozen=True, slots=True)
class Model:
    """Everything that a process is judged by."""

    period: float
    """The seconds between two records."""
    discrete: Mapping[str, tuple[float, ...]]
    """The signals that have only a few states, each with the values that it has had."""
    switching: tuple[str, ...]
    """Those of them that choose the mode."""
    general: ModeModel
    modes: tuple[ModeModel, ...]
    liveliness: Mapping[str, Liveliness]
    unlearned: tuple[str, ...] = ()
    """The signals that had too few usable values."""
