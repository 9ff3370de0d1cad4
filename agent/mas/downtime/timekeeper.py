"""Follows a machine's groups for its ledger, and gives the figures."""

from collections.abc import Mapping

from agent.core.reports import Output, OutputSpec
from agent.mas.causes import Cause
from agent.mas.downtime.cycles import learned_cycles
from agent.mas.downtime.ledger import Ledger, Phase
from agent.mas.downtime.station import Station
from agent.mas.downtime.tally import DowntimeMemory, Loss, State, Tally
from agent.mas.ensemble import Ensemble
from agent.mas.groups import Groups
from agent.mas.knowledge import Knowledge
from agent.mas.readings import Readings
from agent.signals.totals import Calendar

_MARKS_AT_ONCE, _MOST_MARKS = 200, 2000
_MODE = -1
_TIME_OUTPUTS = {
    State.RUNNING: OutputSpec("RunningTime", float, "The time in the timed steps of its cycle", "s"),
    State.WAITING: OutputSpec("WaitingTime", float, "The time in the waits of its cycle", "s"),
    State.STOPPED: OutputSpec("StoppedTime", float, "The time in waits that have lasted far too long", "s"),
    State.FAULT: OutputSpec("FaultTime", float, "The time for which faults have held it up", "s"),
    State.MANUAL: OutputSpec("ManualTime", float, "The time out of automatic", "s"),
    State.UNSEEN: OutputSpec("UnseenTime", float, "The time without data, without the daemon, or in learning", "s"),
}
DOWNTIME_OUTPUTS = (
    OutputSpec("State", str, "running, waiting, stopped, fault, manual or unseen"),
    OutputSpec("CycleCount", int, "The cycles so far"),
    OutputSpec("CycleTime", float, "The length of the last cycle that nothing held up, with its waits", "s"),
    OutputSpec("FaultCount", int, "The faults that have held it up so far"),
    *_TIME_OUTPUTS.values(),
)


def stations_among(groups: Groups) -> list[Ensemble]:
    """The watched groups that make the cycle. The first, whose cycles count, is the largest and then the slowest."""
    cycling = [each for each in groups if each.standstill.applies and not each.learning]
    largest = max((len(each.signals) for each in cycling), default=0)
    stations = [each for each in cycling if 2 * len(each.signals) >= largest]
    return sorted(stations, key=lambda each: (-len(each.signals), learned_cycles(each.population), each.signals))


class Timekeeper:
    """Keeps one machine's downtime."""

    def __init__(self, calendar: Calendar, knowledge: Knowledge, readings: Readings) -> None:
        self.calendar = calendar
        self._knowledge = knowledge
        self._readings = readings
        self._ledger = Ledger(calendar)
        self._groups: Groups | None = None
        self._stations: dict[Ensemble, Station] = {}
        self._stations_found_in: list[tuple[Ensemble, bool, int]] = []
        self._side_causes: list[Cause] = []
        self._has_data = False
        self._is_manual = False
        self._is_in_lesson = False
        self._is_clock_foreign = False
        """The last data was a lesson's, so the engine's time says nothing of the machine's."""
        self._next_booking = _MARKS_AT_ONCE

    @property
    def last_cycle_time(self) -> float | None:
        return self._ledger.last_cycle_time

    @property
    def is_in_routine(self) -> bool:
        """Each station's time follows from its own steps alone."""
        return self._has_data and self._groups is self._knowledge.groups and not self._side_causes

    def restore(self, memory: DowntimeMemory | None) -> None:
        self._ledger = Ledger(self.calendar, memory)
        self._forget_stations()

    def lesson(self, now: float, begins: bool) -> None:
        """History that is learned from is none of the machine's time."""
        self.end_data(now)
        self._is_in_lesson = begins
        self._is_clock_foreign |= begins

    def begin_data(self, now: float) -> None:
        if not (self._has_data or self._is_in_lesson):
            self._has_data = True
            self._is_clock_foreign = False
            self._ledger.begin(now)
            self.review(now)

    def end_data(self, now: float) -> None:
        if self._has_data:
            self._close_stations(now)
        self._forget_stations()

    def review(self, now: float) -> None:
        """After anything but an ordinary change: a command, a change of mode, or a value that is lost."""
        if not self._has_data:
            return
        self._groups = groups = self._knowledge.groups
        # A pause of the source brings a review for each change, and counting the learned cycles takes long.
        found_in = [(each, each.learning, each.population.revision) for each in groups]
        ensembles = list(self._stations) if found_in == self._stations_found_in else stations_among(groups)
        self._stations_found_in = found_in
        if ensembles != list(self._stations):
            self._close_stations(now)
            self._is_manual = False
            marks = self._ledger.marks
            self._stations = {each: Station(n, each, marks, self._side_causes) for n, each in enumerate(ensembles)}
            for station in self._stations.values():
                station.mark_unseen(now)
        is_manual = self._readings.automatic is False
        if is_manual != self._is_manual:
            self._is_manual = is_manual
            self._ledger.marks.append(self._mode_phase(now))
        self._look_at_all(now)

    def follow(self, now: float, ensemble: Ensemble) -> None:
        """After a group has acted."""
        if self._knowledge.groups is not self._groups:
            self.review(now)
        elif (station := self._stations.get(ensemble)) is not None:
            station.look(now)
            self.book_if_due(now)
        elif ensemble.causes.standing or self._side_causes:
            self._look_at_all(now)

    def book_if_due(self, now: float) -> None:
        if len(self._ledger.marks) > self._next_booking:
            self._book(now)

    def station_of(self, ensemble: Ensemble) -> Station | None:
        return self._stations.get(ensemble)

    def total(self, now: float) -> Tally:
        """It never goes down, so a stay is in it only once it is known what the stay is."""
        self._book(now)
        return self._ledger.total

    def state(self, now: float) -> State:
        return self._ledger.state_at(now) if self._has_data else State.UNSEEN

    def outputs(self, now: float) -> Mapping[str, Output]:
        total = self.total(now)
        state = self.state(now)
        return {
            "State": Output(state.value),
            "CycleCount": Output(total.cycles % 2**32),
            "CycleTime": Output(self.last_cycle_time, state is not State.UNSEEN),
            "FaultCount": Output(total.faults),
            **{spec.name: Output(total.seconds(each)) for each, spec in _TIME_OUTPUTS.items()},
        }

    def memory(self, now: float) -> DowntimeMemory | None:
        self._book(now)
        return self._ledger.memory(0.0 if self._is_clock_foreign else now)

    def _book(self, now: float) -> None:
        if self._is_clock_foreign:
            return
        until = min((each.decided_until(now) for each in self._stations.values()), default=now)
        # One station may wait for ever while the others run.
        self._ledger.book(now if len(self._ledger.marks) > _MOST_MARKS else until)
        self._next_booking = len(self._ledger.marks) + _MARKS_AT_ONCE

    def _mode_phase(self, now: float) -> Phase:
        """The mode counts as one more station, which in automatic leaves the state to the others."""
        if self._is_manual:
            return Phase(now, _MODE, State.MANUAL, Loss(State.MANUAL, ""))
        return Phase(now, _MODE, State.WAITING if self._stations else State.UNSEEN)

    def _look_at_all(self, now: float) -> None:
        sides = (each for each in self._knowledge.groups if each not in self._stations)
        self._side_causes[:] = [cause for each in sides for cause in each.causes.standing]
        for station in self._stations.values():
            station.look(now)

    def _close_stations(self, now: float) -> None:
        for station in self._stations.values():
            station.decided_until(now)
        self._ledger.forget_stations(now)

    def _forget_stations(self) -> None:
        self._groups = None
        self._stations = {}
        self._stations_found_in = []
        self._has_data = self._is_manual = False
