"""What a study of coverage has found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

from agent.coverage.false_alarms import FalseAlarms, in_all
from agent.coverage.faults import Fault
from agent.coverage.footing import Origin
from agent.coverage.mends import Mend
from agent.coverage.trials import Outcome


@dataclass(frozen=True)
class SignalCoverage:
    """Each fault of one signal, as the watcher that is best at it finds it."""

    name: str
    unit: str
    states: tuple[float, float] | None
    """Off and on, if it is discrete."""
    watchers: Sequence[str]
    outcomes: Mapping[Fault, Outcome]


@dataclass(frozen=True)
class WatcherCoverage:
    """With which knowledge some assets or limit alarms were tried, and what they raise in healthy history."""

    name: str
    origin: Origin
    seconds: float
    """Of the history that faults were injected into."""
    false_alarms: FalseAlarms | None
    counted_on_a_copy: bool


class Cause(StrEnum):
    """Why there is a blind spot. They are listed in this order."""

    NOT_LEARNED = "not learned"
    NOT_JUDGING = "not judging"
    NO_DATA = "no data"
    MASKED = "masked"
    UNWATCHED = "unwatched"
    MISSED = "missed"
    GROSS = "only gross"
    NEVER_CHANGES = "never changes"
    NOT_CONFIGURED = "not configured"


@dataclass(frozen=True)
class BlindSpot:
    """Faults that would go unnoticed for one reason, with what to do about it."""

    cause: Cause
    names: Sequence[str]
    """Of signals or assets."""
    faults: Sequence[Fault]
    """Empty if it is about all of them."""
    why: str
    advice: str
    toml: Sequence[str] = ()
    """The tables of the mend."""
    proofs: Sequence[Mend] = ()
    """What the trials found with the mend."""


@dataclass(frozen=True)
class Coverage:
    """The whole result."""

    blind_spots: Sequence[BlindSpot]
    signals: Sequence[SignalCoverage]
    watchers: Sequence[WatcherCoverage]
    notes: Sequence[str] = field(default_factory=list)
    """What was thinned or left out."""

    @property
    def false_alarms_a_week(self) -> tuple[float, float] | None:
        """The estimate and its upper bound, of the watchers for which they could be counted."""
        counted = [each.false_alarms for each in self.watchers if each.false_alarms]
        return in_all(counted) if counted else None
