"""The detector for one machine."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import Self

from agent.config.tag_settings import TagSettings
from agent.core.backlog import Job, Worker
from agent.core.batch import Batch
from agent.core.detector import Asset, Detector, Pool
from agent.core.reports import Output, OutputSpec, Report
from agent.core.stream import Command, LearningLabel, Pause, SamplingPace
from agent.mas.announcer import Announcer
from agent.mas.commands import ACTIONS, LONG_ACTIONS, planned
from agent.mas.downtime.timekeeper import DOWNTIME_OUTPUTS, Timekeeper
from agent.mas.follower import Follower
from agent.mas.groups import Groups, novelty
from agent.mas.knowledge import Knowledge
from agent.mas.memory import MachineMemory, Mode
from agent.mas.modes import running_recipes
from agent.mas.readings import Readings
from agent.mas.recorder import Recorder
from agent.mas.roles import Roles
from agent.mas.rota import Rota
from agent.mas.routine.pool import MachinePool
from agent.mas.routine.seat import Seat
from agent.mas.settings import MachineSettings
from agent.mas.status import reservations
from agent.mas.step_lengths import StepLengths
from agent.mas.trend import StepHistory
from agent.mas.turns import Turns
from agent.signals.totals import Calendar

MANUAL = "manual"
_SAVE_EVERY = 30.0


class Machine(Asset, Detector):
    """Learns a machine's cycle from its signals, and alarms on anything else."""

    family = "Machines"
    clocked = True
    needs_repeats = False
    actions = ACTIONS
    output_specs = (
        OutputSpec("S", float, "1 for a normal situation, under 0.5 for a fault or an unknown one; the worst group's"),
        OutputSpec("Alpha", float, "How well the best agent fits, from 0.01 to 10; under 2 is not recognised"),
        OutputSpec("Mode", str, "learning, watching or manual"),
        OutputSpec("AgentCount", int, "The number of agents"),
        OutputSpec("GroupCount", int, "The number of independent groups of signals"),
        OutputSpec("Novelty", float, "The estimated chance that the next healthy change was never learned"),
        OutputSpec("Explanation", str, "What is wrong, and what is not judged"),
        OutputSpec("Recipe", str, "The recipe whose times apply; empty if there is none"),
        OutputSpec("CauseCount", int, "The number of causes that stand under the Abnormal alarm"),
        OutputSpec("Fault", str, "The named fault that the shown cause is like; empty if there is none"),
        OutputSpec("Likeness", float, "How much it is like that fault, from 0 to 1"),
        *DOWNTIME_OUTPUTS,
    )

    def __init__(
        self,
        name: str,
        settings: MachineSettings,
        tags: Mapping[str, TagSettings] = MappingProxyType({}),
        calendar: Calendar | None = None,
        rota: Rota | None = None,
    ) -> None:
        """`tags` has the descriptions, units and state texts for messages. `calendar` has the days of its downtime."""
        self.name = name
        self.assets = (self,)
        self.tags = tuple(settings.tags)
        self.lesson_label = LearningLabel()
        """For the next lesson."""
        self.seat: Seat | None = None
        """Set while a pool runs its routine."""
        self._settings = settings
        self._rota = rota or Rota()
        recorder, readings = Recorder(len(settings.signals)), Readings(settings)
        self._announcer = announcer = Announcer(name, recorder)
        self.alarms = (announcer.abnormal, announcer.slowing, announcer.unlearnable, announcer.stopped)
        own = {tag: tags[tag] for tag in self.tags if tag in tags}
        roles = Roles(
            frozenset(settings.outputs),
            {tag: each.description for tag, each in own.items() if each.description},
            {tag: each.unit for tag, each in own.items() if each.unit},
            {tag: each.states for tag, each in own.items() if each.states},
        )
        self._knowledge = Knowledge(settings, roles, announcer, readings)
        self._turns = Turns()
        calendar = calendar or Calendar("UTC", 0)
        self.follower = Follower(self._knowledge, readings, recorder, calendar, self._rota, self._turns)
        """While a pool runs the routine, its place in the cycle is out of date. `knowledge` brings it up to date."""
        self._prepared: tuple[Command, Callable[[], None]] | None = None

    @classmethod
    def pool_of(cls, detectors: Sequence[Self]) -> Pool | None:
        return MachinePool(detectors)

    @property
    def knowledge(self) -> Knowledge:
        if self.seat is not None:
            self.seat.catch_up()
        return self._knowledge

    @property
    def timekeeper(self) -> Timekeeper:
        if self.seat is not None:
            self.seat.catch_up()
        return self.follower.timekeeper

    @property
    def step_lengths(self) -> StepLengths:
        """Idle, unless the daemon doubts the sampling and puts another here."""
        return self.follower.step_lengths

    @step_lengths.setter
    def step_lengths(self, lengths: StepLengths) -> None:
        if lengths.limit:
            self._leave_pool()
        self.follower.step_lengths = lengths

    @property
    def learned_resolution(self) -> float:
        return self._knowledge.learned_resolution

    @property
    def save_every(self) -> float:  # type: ignore[override]
        """While it is watching, only its trends and its downtime change without an event."""
        is_watching = self._knowledge.groups.survey is None and not self._knowledge.recipes_on_trial
        return max(_SAVE_EVERY, self._rota.round_seconds) if is_watching else _SAVE_EVERY

    @property
    def groups(self) -> Groups:
        return self.knowledge.groups

    @property
    def mode(self) -> Mode:
        return self.knowledge.mode

    @property
    def step_history(self) -> StepHistory:
        return self.knowledge.step_history

    @property
    def changes_learned(self) -> int:
        return self.knowledge.changes_learned

    @property
    def recipe_labels(self) -> list[str]:
        """The recipes for which any group keeps times."""
        books = (ensemble.recipes for ensemble in self.groups)
        return list(dict.fromkeys(recipe.label for book in books for key, recipe in book.recipes.items() if key))

    @property
    def is_busy(self) -> bool:
        return self._turns.is_busy

    @property
    def deadline(self) -> float:
        if self.seat is not None:
            return math.inf
        return self._turns.next_look if self._turns.is_busy else self.follower.deadline

    @property
    def blind(self) -> str | None:
        return self.follower.blind

    def use_worker(self, worker: Worker) -> None:
        self._turns.use_worker(worker)

    def feed(self, batch: Batch) -> list[Report]:
        self._leave_pool()
        self._turns.take(float(batch.time[-1]), self.follower.feed(batch))
        return self._announcer.take()

    def advance(self, now: float) -> list[Report]:
        self._turns.take(now, self.follower.run_until(now))
        return self._announcer.take()

    def go_on(self) -> list[Report]:
        self._turns.go_on()
        return self._announcer.take()

    def gap(self, now: float, reason: str) -> None:
        self._leave_pool()
        self._turns.in_order(partial(self.follower.gap, now, reason))

    def set_pace(self, pace: SamplingPace) -> None:
        self._leave_pool()
        self._turns.in_order(partial(self.follower.expect_pace, pace))

    def pause(self, pause: Pause) -> None:
        self._leave_pool()
        self._turns.in_order(lambda: self.follower.pauses.add(pause))

    def end_log(self, now: float, until: float) -> list[Report]:
        self._leave_pool()
        self._turns.in_order(partial(self.follower.end_log, now, until))
        return self._announcer.take()

    def lesson(self, now: float, begins: bool) -> list[Report]:
        self._leave_pool()
        self.follower.lesson(now, begins, self.lesson_label)
        return self._announcer.take()

    @contextmanager
    def preparing(self, now: float, command: Command) -> Iterator[Job | None]:
        def plan() -> None:
            self._prepared = command, self._planned(now, command)

        self._leave_pool()
        try:
            with self._turns.held(now):
                yield plan if command.action in LONG_ACTIONS else None
        finally:
            self._prepared = None

    def command(self, now: float, command: Command) -> list[Report]:
        self._leave_pool()
        if self._prepared is not None and self._prepared[0] is command:
            self._prepared[1]()
        else:
            self._planned(now, command)()
        return self._announcer.take()

    def outputs(self, now: float) -> Mapping[str, Output]:
        now = self._own_time(now)
        verdicts = [verdict for each in self.groups if not each.learning and (verdict := each.verdict(now))]
        blind = self.blind
        episode = self._announcer.episode
        vote = episode.named.likeness if episode and episode.active else None
        fault, likeness = vote.shares[0] if vote else ("", 0.0)
        return {
            "S": Output(min((verdict.s for verdict in verdicts), default=None), blind is None),
            "Alpha": Output(min((verdict.alpha for verdict in verdicts), default=None), blind is None),
            "Mode": Output(MANUAL if self.follower.readings.automatic is False else self.mode.value),
            "AgentCount": Output(self.knowledge.agent_count),
            "GroupCount": Output(sum(1 for _ in self.groups)),
            "Novelty": Output(novelty(self.groups)),
            "Explanation": Output(self._explanation(blind)),
            "Recipe": Output(running_recipes(self.groups), blind is None),
            "CauseCount": Output(sum(len(each.causes.standing) for each in self.groups), blind is None),
            "Fault": Output(fault, blind is None),
            "Likeness": Output(likeness, blind is None),
            **self.timekeeper.outputs(now),
        }

    def snapshot(self, now: float) -> MachineMemory:
        return replace(self.knowledge.snapshot(), downtime=self.timekeeper.memory(self._own_time(now)))

    def restore(self, snapshot: MachineMemory, now: float, *, standing: bool) -> list[Report]:
        self._leave_pool()
        memory = snapshot if standing else snapshot.with_nothing_standing()
        self.knowledge.restore(memory, now)
        self.timekeeper.restore(memory.downtime)
        return self._announcer.take()

    def _planned(self, now: float, command: Command) -> Callable[[], None]:
        """However long the planning takes, the command counts from `now`: the samples after that have waited."""
        rest = planned(self.knowledge, now, command)

        def carry_out() -> None:
            rest()
            self.timekeeper.review(now)

        return carry_out

    def _own_time(self, now: float) -> float:
        """While it is behind, it knows nothing of the time since."""
        return max(self._turns.reached, self.follower.now) if self._turns.is_busy else now

    def _leave_pool(self) -> None:
        if self.seat is not None:
            self.seat.leave()

    def _explanation(self, blind: str | None) -> str:
        announcer = self._announcer
        episode = announcer.episode
        shown = announcer.text(episode.shown) if episode and episode.active else ""
        parts = [shown, announcer.stop_text, blind, announcer.slowing_text]
        if blind is None:
            parts += reservations(self.groups, self._settings.analog)
        return ". ".join(part.rstrip(".") for part in parts if part) or "Normal"
