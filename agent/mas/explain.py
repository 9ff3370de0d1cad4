"""Puts what went wrong into an engineer's words."""

from collections.abc import Mapping

from agent.core.text import duration_range_text, duration_text, listing
from agent.mas.agents import Agent, Anomaly, Symptom, Vector
from agent.mas.analog import Excursion
from agent.mas.population import Population
from agent.mas.timing import Timing, Window


class Explainer:
    def __init__(self, population: Population) -> None:
        self._population = population

    def differing(self, one: Vector, other: Vector) -> tuple[str, ...]:
        return tuple(name for name, a, b in zip(self._population.signals, one, other, strict=True) if a != b)

    def change(self, old: Vector, new: Vector) -> str:
        """For example "x2 on, y1 off"; what came on is named first."""
        changed = sorted((at for at in range(len(new)) if old[at] != new[at]), key=lambda at: not new[at])
        return listing([self._value(at, new[at]) for at in changed])

    def state(self, vector: Vector) -> str:
        if len(vector) == 1:
            return self._value(0, vector[0])
        return listing([self._value(at, value) for at, value in enumerate(vector) if value]) or "all off"

    def step(self, previous: Vector, current: Vector, after: Vector) -> str:
        start = self.state(current) if previous == current else self.change(previous, current)
        return f"from [{start}] to [{self.change(current, after)}]"

    def overrun(
        self, now: float, previous: Vector, current: Vector, seconds: float, agents: list[Agent], timing: Timing
    ) -> Anomaly:
        """`agents` are those that the stay could belong to."""
        exits = [(each.dwell, to) for agent in agents for to, each in agent.exits.items()]
        learned, to = max(exits, key=lambda entry: entry[0].size * entry[0].mean)
        usual = timing.exits.get(to, learned)
        since = "" if previous == current else f" since [{self.change(previous, current)}]"
        message = (
            f"Stuck at [{self.state(current)}] for {duration_text(seconds)}{since}; "
            f"[{self.change(current, to)}] normally follows within {duration_range_text(usual.least, usual.most)}"
        )
        details = {"seconds": round(seconds, 3), "normal_seconds": [round(usual.least, 3), round(usual.most, 3)]}
        return self._anomaly(now, Symptom.OVERRUN, previous, current, self.differing(current, to), message, details)

    def mistimed(
        self, now: float, previous: Vector, current: Vector, after: Vector, seconds: float, window: Window
    ) -> Anomaly:
        symptom = Symptom.UNDERRUN if seconds < window.least else Symptom.OVERRUN
        message = (
            f"Too {'fast' if symptom is Symptom.UNDERRUN else 'slow'}: the step {self.step(previous, current, after)} "
            f"took {duration_text(seconds)}; it normally takes {duration_range_text(window.least, window.most)}"
        )
        details = {"seconds": round(seconds, 3), "normal_seconds": [round(window.least, 3), round(window.most, 3)]}
        return self._anomaly(now, symptom, previous, current, self.differing(current, after), message, details)

    def unknown(self, now: float, previous: Vector, current: Vector) -> Anomaly:
        nearest = self._population.nearest(previous, current, z=1)
        signals = self.differing(previous, current)
        if signals:
            message = f"Unexpected [{self.change(previous, current)}] at [{self.state(previous)}]"
        else:
            message = f"Found at [{self.state(current)}], which was never learned"
        usual = max(self._population.following(previous), key=lambda agent: agent.visits, default=None)
        if usual is not None:
            message += f"; [{self.change(previous, usual.current)}] normally comes next"
        details: dict[str, object] = {}
        if nearest is not None:
            agent = nearest[0]
            details = {"nearest_agent": agent.id, "distance": round(nearest[1], 3)}
            if agent.current != current and (usual is None or agent.current not in (previous, usual.current)):
                message += f"; the nearest normal situation has [{self.change(current, agent.current)}]"
            signals = signals or self.differing(current, agent.current)
        return self._anomaly(now, Symptom.UNKNOWN, previous, current, signals, message, details)

    def pulse(self, now: float, previous: Vector, current: Vector, signals: tuple[str, ...]) -> Anomaly:
        message = f"{listing(signals)} flickered at [{self.state(current)}], which it never did there while learning"
        return self._anomaly(now, Symptom.PULSE, previous, current, signals, message, {})

    def level(self, now: float, previous: Vector, current: Vector, excursion: Excursion) -> Anomaly:
        signal, value, normal, averaged = excursion
        symptom = Symptom.TOO_HIGH if value > normal.most else Symptom.TOO_LOW
        message = (
            f"{signal} {'averaged' if averaged else 'is'} {value:.5g} at [{self.state(current)}], which is {symptom}; "
            f"it normally {'averages' if averaged else 'stays within'} {normal.least:.5g} to {normal.most:.5g} there"
        )
        details = {"value": value, "normal_values": [normal.least, normal.most]}
        return self._anomaly(now, symptom, previous, current, (signal,), message, details)

    def _anomaly(
        self,
        now: float,
        symptom: Symptom,
        previous: Vector,
        current: Vector,
        signals: tuple[str, ...],
        message: str,
        details: Mapping[str, object],
    ) -> Anomaly:
        found: dict[str, object] = {"symptom": symptom.value, "signals": list(signals), **details}
        names, exact = self._fault_names(symptom, current, signals)
        if names:
            message = f"{'Known fault' if exact else 'Like the known fault'} {' or '.join(names)}: {message}"
            found["fault"] = names[0]
        return Anomaly(now, symptom, self._population.signals, previous, current, signals, message, found)

    def _fault_names(self, symptom: Symptom, current: Vector, signals: tuple[str, ...]) -> tuple[list[str], bool]:
        """The named faults with this symptom here; failing that, on the same signals elsewhere in the cycle."""
        stray = (Symptom.UNKNOWN, Symptom.PULSE)  # which of the two a flicker shows as depends on sampling
        analog = (Symptom.TOO_HIGH, Symptom.TOO_LOW)
        exact, alike = [], []
        for agent in reversed(self._population.faults.values()):
            fault = agent.fault
            if fault is None or fault.signals != signals:
                continue
            same = fault.symptom is symptom
            if same and agent.current == current:
                exact.append(fault.name)
            elif (symptom in stray and fault.symptom in stray) or (same and symptom in analog):
                alike.append(fault.name)
        return list(dict.fromkeys(exact or alike)), bool(exact)

    def _value(self, position: int, value: int) -> str:
        name = self._population.signals[position]
        if position in self._population.categorical or value not in (0, 1):
            return f"{name} = {value}"
        return f"{name} {'on' if value else 'off'}"
