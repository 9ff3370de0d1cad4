"""The interface that every detector has. The defaults are for one that needs none of it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Self

from agent.core.backlog import Job, Worker
from agent.core.batch import EMPTY, Batch
from agent.core.reports import AlarmSpec, Output, OutputSpec, Report
from agent.core.stream import Action, Command, Pause, SamplingPace


class Asset:
    """A machine, a regulator, a tag or a plant state: what has a name, nodes, and perhaps rows in the store."""

    name: str
    family: str
    """The folder of its nodes, such as "Machines"."""
    alarms: Sequence[AlarmSpec] = ()
    output_specs: Sequence[OutputSpec] = ()
    actions: Sequence[Action] = ()
    clocked = False
    """Its outputs change with time alone."""
    save_every = 2.0
    """The seconds for which a change that causes no event may stay unsaved."""

    @property
    def blind(self) -> str | None:
        """Why the silence of its alarms cannot be trusted now, if it cannot."""
        return None

    @property
    def is_busy(self) -> bool:
        """It waits for a long computation, and takes no command until that is done."""
        return False

    def preparing(self, now: float, command: Command) -> AbstractContextManager[Job | None]:
        """The long part of a command, for another thread. Samples wait until `command` has followed in this context."""
        return nullcontext()

    def command(self, now: float, command: Command) -> list[Report]:
        """Carry out one of `actions`, or raise CommandRefusedError and change nothing."""
        raise NotImplementedError

    def outputs(self, now: float) -> Mapping[str, Output]:
        return {}

    def snapshot(self, now: float) -> Any:
        """What must survive a restart, or None. It never changes, so another thread may read it."""
        return None

    def restore(self, snapshot: Any, now: float, *, standing: bool) -> list[Report]:
        """Take up a snapshot. Without `standing`, only what was learned or entered is taken, as a replay needs."""
        return []


class Pool(ABC):
    """Runs the detectors of one class together, because that is cheaper than a call for each."""

    @property
    @abstractmethod
    def deadline(self) -> float:
        """The earliest time at which `run` has work to do that its detectors' own deadlines do not show."""

    @abstractmethod
    def run(self, batch: Batch, until: float) -> Iterator[tuple[int, list[Report]]]:
        """`tag` indexes their tags, one detector's after another's. Yields those that it has run, with reports."""


class Detector(ABC):
    """Watches some tags on event time, and reports findings. It owns no alarm state and reads no clock."""

    tags: Sequence[str] = ()
    """Its inputs. In the batches that it is fed, `tag` indexes this list."""
    produces: Sequence[str] = ()
    """Tags that it computes for other detectors."""
    assets: Sequence[Asset] = ()
    """Usually one. Assets that are judged against each other share a detector."""
    needs_repeats = True
    """False if a sample that restates its tag's value means nothing to it."""
    has_only_noted = False
    """Its last `feed` has changed nothing that its assets show or save."""

    @classmethod
    def pool_of(cls, detectors: Sequence[Self]) -> Pool | None:
        """What feeds them in the engine's place, if anything does."""
        return None

    @abstractmethod
    def feed(self, batch: Batch) -> list[Report]:
        """Take samples in time order. All samples of one instant come in one batch."""

    @abstractmethod
    def gap(self, now: float, reason: str) -> None:
        """Forget the present values and running timers, but nothing that was learned."""

    @property
    def deadline(self) -> float:
        """The earliest time at which `advance` has work to do."""
        return math.inf

    def advance(self, now: float) -> list[Report]:
        """Act on every deadline up to and including `now`."""
        return []

    def begin(self, now: float) -> list[Report]:
        """Data starts, or starts again after a gap."""
        return []

    def use_worker(self, worker: Worker) -> None:
        """From now on it hands long computations over, and reports later what it would have reported at once."""
        return

    def go_on(self) -> list[Report]:
        """Its worker has a result, or the turn is its own again."""
        return []

    def set_pace(self, pace: SamplingPace) -> None:
        return None

    def pause(self, pause: Pause) -> None:
        """It is told before its samples. Only a detector that times single changes needs it."""
        return

    def end_log(self, now: float, until: float) -> list[Report]:
        """What has not come by now may only be missing from the log."""
        return []

    def lesson(self, now: float, begins: bool) -> list[Report]:
        """Start or finish learning from history that is known to be healthy."""
        return []

    def take_samples(self) -> Batch:
        """What it has computed since the last call, in time order. `tag` indexes `produces`."""
        return EMPTY

    def resume(self, present: Collection[str]) -> None:
        """After a restart: these alarms' conditions held when the daemon stopped."""
        return

    # A detector with thousands of alarms overrides the rest, so that its cost follows what has changed.

    def alarm_specs(self) -> Sequence[AlarmSpec]:
        return [spec._replace(source=asset.name) for asset in self.assets for spec in asset.alarms]

    def needs(self) -> Mapping[str, Sequence[str]]:
        """The tags without which each asset or alarm cannot work."""
        return {asset.name: self.tags for asset in self.assets}

    def take_changed_assets(self) -> Sequence[Asset]:
        return self.assets

    def take_sight(self) -> Mapping[str, bool]:
        """For each alarm where that may have changed, whether it can be judged now."""
        sights = ((asset.alarms, asset.blind is None) for asset in self.assets if asset.alarms)
        return {spec.name: sees for alarms, sees in sights for spec in alarms}
