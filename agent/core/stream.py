"""Everything that enters the engine, in one ordered stream."""

from dataclasses import dataclass, field
from enum import StrEnum

from agent.core.batch import Batch


@dataclass(frozen=True, slots=True)
class Advance:
    """The source has reported everything up to and including `time`."""

    time: float


@dataclass(frozen=True, slots=True)
class Gap:
    """Data was lost. Every tag is unknown until its next sample, and time may restart anywhere."""

    reason: str


@dataclass(frozen=True, slots=True)
class Pause:
    """The source took no samples for a moment. Changes reported in this time may have come earlier, in any order."""

    start: float
    end: float
    tags: frozenset[str] | None = None
    """With several sources: the tags of the one that paused."""


@dataclass(frozen=True, slots=True)
class EndOfLog:
    """A log of changes ends here. Time runs on to `until` only so that its last changes can be judged."""

    until: float


@dataclass(frozen=True, slots=True)
class SamplingPace:
    """How finely the source of the samples sees time, in seconds."""

    resolution: float = 0.1
    """How far a reported change can be from the true one."""
    skew: float = 0.1
    """How far apart two changes of one PLC scan can be reported."""
    rows_are_records: bool = False
    """Each row is a fresh measurement. Otherwise only changes are reported, and silence means that values hold."""
    row_period: float | None = None
    """Set for a file whose rows come at this fixed period."""
    tags: frozenset[str] | None = None
    """With several sources: this one's tags. It applies to the detectors that need any of them."""
    row_step: float = 0.0
    """Where changes of switches have rows between those of the measurements: the usual time between two rows."""


class Action(StrEnum):
    """What an operator can ask for. The values are the OPC UA method names."""

    ACKNOWLEDGE = "Ack"
    ACKNOWLEDGE_ALL = "AckAll"
    CONFIRM_ALARM = "ConfirmAlarm"
    COMMENT = "Comment"
    RESET = "Reset"
    SHELVE = "Shelve"
    SHELVE_ONCE = "ShelveOnce"
    UNSHELVE = "Unshelve"
    OUT_OF_SERVICE = "OutOfService"
    IN_SERVICE = "InService"
    LEARN = "Learn"
    WATCH = "Watch"
    ACCEPT_AS_NORMAL = "AcceptAsNormal"
    MARK_AS_FAULT = "MarkAsFault"
    FORGET = "Forget"
    RELEARN = "Relearn"
    ACCEPT_CAUSE = "AcceptCause"
    LEARN_NEW_STEPS = "LearnNewSteps"
    UNDO = "Undo"
    DRY_RUN = "DryRun"
    ACTIVATE_DRAFT = "ActivateDraft"
    NEW_BASELINE = "NewBaseline"
    ENTER = "Enter"
    RELEASE = "Release"
    ZERO = "Zero"
    SET_PRESET = "SetPreset"
    SET_STATE = "SetState"
    CONFIRM = "Confirm"


@dataclass(frozen=True, slots=True)
class Command:
    """An action on an asset or an alarm."""

    target: str
    action: Action
    argument: str = ""
    user: str = ""
    comment: str = ""
    draft: object = field(default=None, repr=False)
    """For `ACTIVATE_DRAFT` and its dry run: the snapshot that was learned beside the active one, if there is one."""


@dataclass(frozen=True, slots=True)
class HealthyHistory:
    """Opens or closes a stretch of history that the user vouches for as healthy."""

    begins: bool


@dataclass(frozen=True, slots=True)
class LearningLabel:
    """Who has an asset learn from history, and how."""

    user: str = ""
    time: float | None = None
    """When that happens, which is not the time of its history."""
    text: str = "learned from history"
    screen: bool = True
    """False learns every cycle, also those that look like faults."""


Item = Batch | Advance | Gap | Pause | EndOfLog | SamplingPace | Command | HealthyHistory
