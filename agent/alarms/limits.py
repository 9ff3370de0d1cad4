"""The detector for all limit, state, logic, rate, frozen and invalid alarms. Python runs only for what switches."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from agent.alarms import wording
from agent.alarms.delays import Delays
from agent.alarms.instant import FrozenBank, InstantBank, InvalidBank
from agent.alarms.scanned import ScannedBank
from agent.alarms.thresholds import Bank, Samples, Switch, by_column
from agent.config.alarm_settings import LONGEST_WINDOW
from agent.config.plan import LimitRule
from agent.core.batch import EMPTY, Batch, Floats, Quality, preceding
from agent.core.detector import Detector
from agent.core.reports import AlarmSpec, Report
from agent.core.routing import Router
from agent.core.stream import SamplingPace

DEFAULT_SCAN = 1.0
_NO_SAMPLES = Samples(EMPTY.tag, EMPTY.time, EMPTY.value)


class LimitChecks(Detector):
    def __init__(self, rules: Sequence[LimitRule]) -> None:
        self._rules = rules
        self.tags = tuple(dict.fromkeys(tag for rule in rules for tag in (rule.tag, rule.state) if tag))
        slot = {tag: at for at, tag in enumerate(self.tags)}
        self._slot = np.array([slot[rule.tag] for rule in rules], dtype=np.intp)
        self._by_state: dict[int, list[int]] = defaultdict(list)
        self._delayed: dict[int, list[int]] = defaultdict(list)
        for number, rule in enumerate(rules):
            if rule.state is not None:
                self._by_state[slot[rule.state]].append(number)
            if rule.on_delay or rule.off_delay:
                self._delayed[slot[rule.tag]].append(number)
        self._has_delay = np.isin(np.arange(len(self.tags)), list(self._delayed))
        self._states: dict[int, int] = {}
        self._valid = np.zeros(len(self.tags), dtype=bool)
        self._heard = np.zeros(len(self.tags), dtype=bool)
        self._watches_validity = np.array([rule.invalid for rule in rules])
        self._sight_as_told = np.ones(len(rules), dtype=bool)
        self._sight_has_moved = True
        self._row_period: float | None = None
        self._coming_period: float | None = None
        self.resume(())

    @property
    def deadline(self) -> float:
        return min(self._delays.deadline, *(bank.deadline for bank in self._banks))

    def resume(self, present: Collection[str]) -> None:
        standing = [rule.name in present for rule in self._rules]
        self._delays = Delays(self._rules, standing)
        self._build(np.array(standing))

    def set_pace(self, pace: SamplingPace) -> None:
        self._coming_period = pace.row_period

    def feed(self, batch: Batch) -> list[Report]:
        self._follow_pace()
        values = batch.usable_values()
        reports: list[Report] = []
        done = 0
        # Limits hold between changes of state, so each such stretch is checked in one go.
        for time, states in self._state_changes(batch, values).items():
            start, end = (int(np.searchsorted(batch.time, time, side=side)) for side in ("left", "right"))
            reports += self._run(batch[done:start], values[done:start], math.nextafter(time, -math.inf))
            moved = [number for slot, state in states for number in self._set_limits(slot, state)]
            reports += self._run(batch[start:end], values[start:end], time, moved)
            done = end
        return reports + self._run(batch[done:], values[done:], float(batch.time[-1]))

    def advance(self, now: float) -> list[Report]:
        return self._run(EMPTY, EMPTY.value, now)

    def gap(self, now: float, reason: str) -> None:
        for slot in self._states:
            self._set_limits(slot, -1)
        self._states = {}
        self._valid.fill(False)
        self._heard.fill(False)
        self._sight_has_moved = True
        self._delays.gap()
        for bank in self._banks:
            bank.gap()

    def alarm_specs(self) -> Sequence[AlarmSpec]:
        return [wording.spec(rule) for rule in self._rules]

    def needs(self) -> Mapping[str, Sequence[str]]:
        return {rule.name: [rule.tag, *filter(None, [rule.state])] for rule in self._rules}

    def take_sight(self) -> Mapping[str, bool]:
        if not self._sight_has_moved:
            return {}
        self._sight_has_moved = False
        sight = np.where(self._watches_validity, self._heard[self._slot], self._valid[self._slot])
        changed, self._sight_as_told = np.flatnonzero(sight != self._sight_as_told), sight
        return {self._rules[number].name: bool(sight[number]) for number in changed.tolist()}

    def _follow_pace(self) -> None:
        old, new = self._row_period, self._coming_period
        if old == new or (old and new and math.isclose(old, new, rel_tol=0.05)):
            return
        self._row_period = new
        present = np.zeros(len(self._rules), dtype=bool)
        for bank in self._banks:
            present[bank.numbers] = bank.present
        self._states = {}
        self._build(present)

    def _build(self, present: np.ndarray) -> None:
        groups: dict[tuple[object, ...], list[int]] = defaultdict(list)
        for number, rule in enumerate(self._rules):
            if rule.filter or rule.timer or rule.rate:
                groups[ScannedBank, *self._scan_of(rule), rule.filter, rule.rate].append(number)
            else:
                groups[InvalidBank if rule.invalid else FrozenBank if rule.frozen else InstantBank,].append(number)
        self._banks: list[Bank] = []
        self._place: dict[int, tuple[Bank, int]] = {}
        for (kind, *scan), numbers in groups.items():
            bank = kind([self._rules[n] for n in numbers], numbers, present[numbers], *scan[:2])  # type: ignore[operator]
            self._banks.append(bank)
            self._place |= {number: (bank, column) for column, number in enumerate(numbers)}
        self._router = Router(len(self.tags), [self._slot[bank.numbers].tolist() for bank in self._banks])

    def _scan_of(self, rule: LimitRule) -> tuple[float, bool]:
        """The seconds between a rule's samples, and whether those are a file's rows."""
        by_rows = rule.scan is None and self._row_period is not None
        scan = rule.scan or self._row_period or DEFAULT_SCAN
        if rule.rate is not None and rule.rate / scan > LONGEST_WINDOW:
            return rule.rate / LONGEST_WINDOW, False
        return scan, by_rows

    def _state_changes(self, batch: Batch, values: Floats) -> dict[float, list[tuple[int, int]]]:
        """(slot, new state) by time, in order. An unknown state is -1."""
        changes: dict[float, list[tuple[int, int]]] = defaultdict(list)
        if self._by_state:
            for row in np.flatnonzero(np.isin(batch.tag, list(self._by_state))).tolist():
                slot, state = int(batch.tag[row]), int(np.nan_to_num(values[row], nan=-1))
                if self._states.get(slot, -1) != state:
                    self._states[slot] = state
                    changes[float(batch.time[row])].append((slot, state))
        return changes

    def _set_limits(self, slot: int, state: int) -> list[int]:
        for number in self._by_state[slot]:
            rule, (bank, column) = self._rules[number], self._place[number]
            bank.thresholds.set(column, *rule.state_limits.get(state, (rule.high, rule.low)))
        return self._by_state[slot]

    def _run(self, batch: Batch, values: Floats, until: float, moved: Sequence[int] = ()) -> list[Report]:
        """`moved` are the rules whose limits changed at `until`."""
        shares = dict(self._router.route(Batch(batch.tag, batch.time, values, batch.quality)))
        switches: list[Switch] = []
        for number in moved:
            self._place[number][0].wake(self._place[number][1], until)
        for at, bank in enumerate(self._banks):
            if (share := shares.get(at)) is not None:
                if isinstance(bank, InvalidBank):
                    share = share[share.quality != Quality.UNKNOWN]
                switches += bank.run(Samples(share.tag, share.time, share.value), until)
            elif bank.deadline <= until:
                switches += bank.run(_NO_SAMPLES, until)
        for number in moved:
            switches += self._place[number][0].look_again(self._place[number][1], until)
        if self._delayed:
            switches = self._delay(switches, Samples(batch.tag, batch.time, values), until)
        invalid = np.isnan(values)
        if invalid.any() or not (self._valid.all() or self._valid[batch.tag].all()):
            self._sight_has_moved = True
            self._valid[batch.tag], self._heard[batch.tag] = ~invalid, batch.quality != Quality.UNKNOWN
        switches.sort(key=lambda switch: switch[:2])
        return [wording.finding(self._rules[switch.rule], switch) for switch in switches]

    def _delay(self, switches: list[Switch], samples: Samples, until: float) -> list[Switch]:
        steps: list[tuple[float, int, Switch | bool]] = [(switch.time, switch.rule, switch) for switch in switches]
        if (np.isnan(samples.value) == self._valid[samples.column]).any():
            (slot, time, value), first = by_column(samples)
            valid = ~np.isnan(value)
            turns = self._has_delay[slot] & (valid != preceding(valid, first, self._valid[slot]))
            rows = zip(slot[turns].tolist(), time[turns].tolist(), valid[turns].tolist(), strict=True)
            steps = [*((time, rule, valid) for slot, time, valid in rows for rule in self._delayed[slot]), *steps]
        passed = []
        for moment, rule, step in sorted(steps, key=lambda step: step[0]):
            passed += self._delays.due_until(math.nextafter(moment, -math.inf))
            if isinstance(step, bool):
                self._delays.set_valid(rule, moment, step)
            else:
                self._delays.take(step)
        return passed + self._delays.due_until(until)
