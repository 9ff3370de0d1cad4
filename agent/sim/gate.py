"""The workshop gate of Konokh, Bohdan and Istomina: the PLC's automaton, the leaf it drives, and its users."""

import math
from dataclasses import dataclass
from random import Random

from agent.sim.process import Value

SCAN = 0.02
TAGS = {
    "x1": "OpenButton",
    "x2": "OpenLimit",
    "x3": "OpenTimerDone",
    "x4": "Obstacle",
    "x5": "BellTimerDone",
    "x6": "ReleaseButton",
    "x7": "ClosedLimit",
    "y1": "Open",
    "y2": "Close",
    "y3": "StopOpen",
    "y4": "Bell",
    "y5": "BellOff",
    "y6": "StopClosed",
}
FAULTS = {
    "Jam": "the leaf stops half-way, so the limit switch never comes",
    "StickyClosedSwitch": "x7 does not drop",
    "StickyOpenSwitch": "x2 does not drop",
    "Slow": "travel takes 40% longer",
    "Fast": "travel is 50% faster",
    "DoubleCommand": "y2 comes on together with y1",
    "IgnoreObstacle": "the gate closes on an obstacle",
    "Overload": "the motor draws 50% more, at its usual speed",
}

# state: (its command, [(the input that ends it, the next state)])
_AUTOMATON = {
    "closed": ("y6", [("x1", "opening")]),
    "opening": ("y1", [("x2", "open")]),
    "open": ("y3", [("x3", "closing")]),
    "closing": ("y2", [("x7", "closed"), ("x4", "ringing")]),
    "ringing": ("y4", [("x5", "blocked")]),
    "blocked": ("y5", [("x6", "closing")]),
}
_TIMERS = {"open": ("x3", 50.0), "ringing": ("x5", 5.0)}
_TRAVEL_SECONDS = 14.0
_SWITCH_REACH = 0.06
"""The share of the travel over which a limit switch stays pressed."""
_JAM_AT = 0.5
_EPSILON = 1e-9


@dataclass(frozen=True, slots=True)
class Traffic:
    """How the gate is used. Waits are spread evenly over their orders of magnitude."""

    shortest_wait: float = 3.0
    longest_wait: float = 120.0
    obstacle_chance: float = 0.2


class Gate:
    name = "Gate"

    def __init__(self, seed: int, traffic: Traffic, *, with_current: bool = False) -> None:
        self.faults = dict.fromkeys(FAULTS, False)
        self.values: dict[str, Value] = {}
        self.state = "closed"
        self.cycles = 0
        self.obstacle_chance = traffic.obstacle_chance
        self.next_event = 0.0
        self._random = Random(seed)
        self._noise = Random(seed + 1)
        self._traffic = traffic
        self._with_current = with_current
        self._signals = dict.fromkeys(TAGS, False)
        self._now = self._entered = self._position = self._speed = 0.0
        self._pace = 1.0
        self._pressed: dict[str, tuple[float, float]] = {}
        """For each button and the obstacle sensor, when it next comes on and goes off."""
        self._enter("closed", 0.0)

    def scan(self, now: float) -> None:
        self._move(now)
        signals = self._signals
        sticks = {"x7": self.faults["StickyClosedSwitch"], "x2": self.faults["StickyOpenSwitch"]}
        at_end = {"x7": self._position < _SWITCH_REACH, "x2": self._position > 1 - _SWITCH_REACH}
        arrived = {"x7": self._position <= _EPSILON, "x2": self._position >= 1 - _EPSILON}
        for switch in ("x7", "x2"):
            signals[switch] = arrived[switch] or (signals[switch] and (at_end[switch] or sticks[switch]))
        for name, (on, off) in self._pressed.items():
            signals[name] = on <= now < off
        for state, (name, seconds) in _TIMERS.items():
            signals[name] = self.state == state and now >= self._entered + seconds - _EPSILON

        before = self.state
        for name, following in _AUTOMATON[before][1]:
            if signals[name] and not (name == "x4" and self.faults["IgnoreObstacle"]):
                self._enter(following, now)
                break
        for state, (command, _) in _AUTOMATON.items():
            signals[command] = state == self.state
        signals["y2"] |= self.state == "opening" and self.faults["DoubleCommand"]

        self._speed = self._drive()
        self.values.update((member, signals[tag]) for tag, member in TAGS.items())
        if self._with_current:
            self.values["MotorCurrent"] = self._current(now)
        self.next_event = now + SCAN if self.state != before else self._next_scan(now)

    def _enter(self, state: str, now: float) -> None:
        random = self._random
        if state == "closed":
            self.cycles += now > 0
            self._press("x1", now + self._wait(), random.uniform(0.3, 0.6))
        elif state == "blocked":
            obstacle_gone = self._pressed["x4"][1]
            self._press("x6", max(now, obstacle_gone) + self._wait(), random.uniform(0.3, 0.6))
        elif state == "closing" and self.state == "open" and random.random() < self.obstacle_chance:
            self._press("x4", now + random.uniform(1.5, 12.0), random.uniform(1.0, 4.0))
        self.state, self._entered = state, now
        self._pace = random.gauss(1.0, 0.015)

    def _wait(self) -> float:
        low, high = self._traffic.shortest_wait, self._traffic.longest_wait
        return low * math.exp(self._random.random() * math.log(high / low))

    def _press(self, name: str, at: float, seconds: float) -> None:
        self._pressed[name] = (at, at + seconds)

    def _drive(self) -> float:
        direction = int(self._signals["y1"]) - int(self._signals["y2"])
        if self.faults["Jam"] and abs(self._position - _JAM_AT) <= _EPSILON:
            return 0.0
        seconds = _TRAVEL_SECONDS * self._pace * (1.4 if self.faults["Slow"] else 1.0)
        return direction * (1.5 if self.faults["Fast"] else 1.0) / seconds

    def _move(self, now: float) -> None:
        old, self._position = self._position, min(max(self._position + self._speed * (now - self._now), 0.0), 1.0)
        if self.faults["Jam"] and (old - _JAM_AT) * (self._position - _JAM_AT) < 0:
            self._position = _JAM_AT
        self._now = now

    def _current(self, now: float) -> float:
        if self._signals["y1"] == self._signals["y2"]:
            return 0.0
        running = (4.0 if self._signals["y1"] else 3.2) * (1.5 if self.faults["Overload"] else 1.0)
        inrush = 9.0 * math.exp(-(now - self._entered) / 0.4)
        return round((running + inrush if self._speed else 14.0) + self._noise.gauss(0, 0.08), 2)

    def _next_scan(self, now: float) -> float:
        """Scans in which nothing can happen are skipped, so a weekend costs no more than a second."""
        times = [time for span in self._pressed.values() for time in span]
        if self.state in _TIMERS:
            times.append(self._entered + _TIMERS[self.state][1])
        if self._speed:
            marks = (0.0, _SWITCH_REACH, _JAM_AT, 1 - _SWITCH_REACH, 1.0)
            times += (now + (mark - self._position) / self._speed for mark in marks)
        if self._with_current and self._signals["y1"] != self._signals["y2"]:
            times.append(now + 0.25)
        soonest = min((time for time in times if time > now - _EPSILON), default=math.inf)
        return soonest if math.isinf(soonest) else max(math.ceil(soonest / SCAN) * SCAN, now + SCAN)
