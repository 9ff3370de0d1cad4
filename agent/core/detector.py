"""The interface that every detector has."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from agent.core.batch import Batch
from agent.core.reports import AlarmSpec, Output, OutputSpec, Report
from agent.core.stream import Action, Pace


class Asset(Protocol):
    """A machine or a regulator: what has a name, nodes, alarms and rows in the store."""

    @property
    def name(self) -> str: ...

    @property
    def family(self) -> str:
        """The folder of its nodes, such as "Machines"."""

    @property
    def alarms(self) -> Sequence[AlarmSpec]: ...

    @property
    def output_specs(self) -> Sequence[OutputSpec]: ...

    @property
    def actions(self) -> Sequence[Action]: ...

    @property
    def blind(self) -> str | None:
        """Why the silence of its alarms cannot be trusted now, if it cannot."""

    def command(self, now: float, action: Action, argument: str) -> list[Report]:
        """Carry out one of `actions`, or raise CommandRefusedError and change nothing."""

    def outputs(self, now: float) -> Mapping[str, Output]: ...

    def snapshot(self) -> Any:
        """A picture of what must survive a restart. It never changes, so another thread may read it."""

    def restore(self, snapshot: Any, now: float, *, standing: bool) -> list[Report]:
        """Take up a snapshot. Without `standing`, what was abnormal then is left behind."""


class Detector(Protocol):
    """Watches some tags on event time, and reports findings. It owns no alarm state and reads no clock."""

    @property
    def assets(self) -> Sequence[Asset]:
        """Usually one. Assets that are judged against each other share a detector."""

    @property
    def tags(self) -> Sequence[str]:
        """Its inputs. In the batches that it is fed, `tag` indexes this list."""

    @property
    def deadline(self) -> float:
        """The earliest time at which `advance` has work to do; infinity if there is none."""

    def feed(self, batch: Batch) -> list[Report]:
        """Take samples in time order. All samples of one instant come in one batch."""

    def advance(self, now: float) -> list[Report]:
        """Act on every deadline up to and including `now`."""

    def gap(self, now: float, reason: str) -> None:
        """Forget the present values and running timers, but nothing that was learned."""

    def set_pace(self, pace: Pace) -> None: ...

    def lesson(self, now: float, begins: bool) -> list[Report]:
        """Start or finish learning from history that is known to be healthy."""
