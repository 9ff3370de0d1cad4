"""What the link's supervisor asks of the code that does the I/O."""

from collections.abc import Sequence
from dataclasses import dataclass

from agent.core.stream import Item


@dataclass(frozen=True, slots=True)
class Deliver:
    """Items for the engine. `arrived` is when their data came in, on the monotonic clock."""

    items: Sequence[Item]
    arrived: float | None = None


@dataclass(frozen=True, slots=True)
class JournalGap:
    """The times and the cause of a gap, for the journal."""

    text: str


@dataclass(frozen=True, slots=True)
class ReportLoss:
    """Values are lost, though the link is up or will be in a moment."""

    text: str


@dataclass(frozen=True, slots=True)
class LogPause:
    """The server has taken no samples for this long."""

    seconds: float


@dataclass(frozen=True, slots=True)
class Review:
    """The link's state has changed, so its alarms need another look."""


Effect = Deliver | JournalGap | ReportLoss | LogPause | Review
