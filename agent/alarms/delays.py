"""On- and off-delays in seconds."""

import heapq
import math
from collections.abc import Sequence

from agent.alarms.thresholds import Switch
from agent.config.plan import LimitRule


class Delays:
    """A switch is passed on once it has lasted. While the value is invalid no delay runs, in either direction."""

    def __init__(self, rules: Sequence[LimitRule], announced: list[bool]) -> None:
        self._rules = rules
        self._announced = announced
        self._contrary: dict[int, Switch] = {}
        """The latest switch of each rule whose condition differs from what is announced."""
        self._due: dict[int, float] = {}
        self._queue: list[tuple[float, int]] = []

    @property
    def deadline(self) -> float:
        while self._queue and self._due.get(self._queue[0][1]) != self._queue[0][0]:
            heapq.heappop(self._queue)
        return self._queue[0][0] if self._queue else math.inf

    def take(self, switch: Switch) -> None:
        if switch.present == self._announced[switch.rule]:
            self._contrary.pop(switch.rule, None)
            self._due.pop(switch.rule, None)
        else:
            self._contrary[switch.rule] = switch
            self._start(switch.rule, switch.time)

    def set_valid(self, rule: int, time: float, valid: bool) -> None:
        if not valid:
            self._due.pop(rule, None)
        elif rule in self._contrary and rule not in self._due:
            self._start(rule, time)

    def gap(self) -> None:
        self._due.clear()

    def due_until(self, until: float) -> list[Switch]:
        switches = []
        while (time := self.deadline) <= until:
            rule = self._queue[0][1]
            del self._due[rule]
            switches.append(self._contrary.pop(rule)._replace(time=time))
            self._announced[rule] = switches[-1].present
        return switches

    def _start(self, number: int, time: float) -> None:
        rule = self._rules[number]
        self._due[number] = due = time + (rule.off_delay if self._announced[number] else rule.on_delay)
        heapq.heappush(self._queue, (due, number))
        if len(self._queue) > 1000 + 2 * len(self._due):  # a chattering input leaves many cancelled entries
            self._queue = sorted((due, rule) for rule, due in self._due.items())
