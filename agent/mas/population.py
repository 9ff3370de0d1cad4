"""The agents of one group of signals, and how they learn."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

from agent.mas.agents import Agent, Envelope, Exit, Fault, Levels, Passage, Symptom, Vector, positions
from agent.mas.nearest import NearestIndex

# A group is hopeless when this share of its changes is still new after this many of them.
_HOPELESS_NOVELTY, _HOPELESS_AFTER = 0.25, 200


def _lone_changes(agents: Iterable[Agent]) -> Iterable[int]:
    agents = list(agents)
    common = 0.1 * max((agent.visits for agent in agents), default=0)
    for agent in agents:
        changed = positions(agent.previous, agent.current)
        if len(changed) == 1 and agent.visits >= common:
            yield from changed


def _neighbouring_changes(agents: Iterable[Agent]) -> Counter[tuple[int, int]]:
    pairs = Counter[tuple[int, int]]()
    for agent in agents:
        before = positions(agent.previous, agent.current)
        for to, way in agent.exits.items():
            after = positions(agent.current, to)
            pairs.update({(one, other): way.dwell.size for one in before for other in after})
    return pairs


class Population:
    def __init__(
        self, signals: tuple[str, ...], new_id: Callable[[], int], capacity: int, agents: Iterable[Agent] = ()
    ) -> None:
        self.signals = signals
        self.agents: dict[int, Agent] = {}
        self.faults: dict[int, Agent] = {}
        self.changes = 0
        self.seen_once = 0
        self.being_timed = 0
        self.categorical: set[int] = set()
        """The positions of signals that have had a value other than 0 and 1."""
        self.revision = 0
        """Goes up whenever anything changes that limits are worked out from."""
        self._new_id = new_id
        self._capacity = capacity
        self._normal: dict[tuple[Vector, Vector], Agent] = {}
        self._by_current: dict[Vector, dict[int, Agent]] = defaultdict(dict)
        self._by_previous: dict[Vector, dict[int, Agent]] = defaultdict(dict)
        self._index: NearestIndex | None = None
        self._alone: frozenset[int] | None = None
        self._neighbours: Counter[tuple[int, int]] | None = None
        for agent in agents:
            self._add(agent)

    def with_agents(self, agents: Iterable[Agent]) -> "Population":
        """Another population of the same signals."""
        other = Population(self.signals, self._new_id, self._capacity, agents)
        other.categorical = self.categorical
        return other

    def closeness(self, at: int, others: Iterable[int]) -> int:
        """How often a signal changed right before or after these. The two switches of one cylinder always do."""
        if self._neighbours is None:
            self._neighbours = _neighbouring_changes(self.agents.values())
        return sum(self._neighbours[at, other] + self._neighbours[other, at] for other in others)

    @property
    def changing_alone(self) -> frozenset[int]:
        """The signals that sometimes change by themselves. A command seldom does: it answers a sensor."""
        if self._alone is None:
            self._alone = frozenset(_lone_changes(self._normal.values()))
        return self._alone

    @property
    def normal_agents(self) -> Iterable[Agent]:
        return self._normal.values()

    @property
    def full(self) -> bool:
        return len(self._normal) >= self._capacity

    @property
    def hopeless(self) -> bool:
        """These signals do not repeat themselves, so judging them would only cry wolf."""
        return self.full or (self.changes >= _HOPELESS_AFTER and self.seen_once > _HOPELESS_NOVELTY * self.changes)

    def normal(self, previous: Vector, current: Vector) -> Agent | None:
        return self._normal.get((previous, current))

    def holding(self, current: Vector) -> Iterable[Agent]:
        """The normal agents with these current signals."""
        return self._by_current.get(current, {}).values()

    def following(self, previous: Vector) -> Iterable[Agent]:
        """The normal agents that these signals can change into."""
        return (agent for agent in self._by_previous.get(previous, {}).values() if not agent.is_start)

    def knows(self, vector: Vector) -> bool:
        return bool(self._by_current.get(vector) or self._by_previous.get(vector))

    def nearest(self, previous: Vector, current: Vector, z: int | None = None) -> tuple[Agent, float] | None:
        if not (self.agents if z is None else self._normal if z else self.faults):
            return None
        if self._index is None:
            self._index = NearestIndex(list(self.agents.values()))
        number, distance = self._index.nearest(previous, current, z)
        return self.agents[number], distance

    def closest_normal(self, previous: Vector, current: Vector) -> Agent | None:
        """By the plain count of differing signals, so that naming a fault does not change how others are followed."""
        if not self._normal:
            return None
        self._index = self._index or NearestIndex(list(self.agents.values()))
        return self.agents[self._index.closest(previous, current, 1)]

    def noisy_signals(self) -> list[str]:
        """The signals behind most of the situations that were seen only once, worst first."""
        blame = Counter(
            name
            for agent in self._normal.values()
            if agent.visits == 1
            for name, old, new in zip(self.signals, agent.previous, agent.current, strict=True)
            if old != new
        )
        worst = max(blame.values(), default=0)
        return [name for name, count in blame.most_common() if 2 * count >= worst]

    def learn(self, passage: Passage) -> None:
        self.learn_stay(passage)
        if passage.after != passage.state:
            agent = self.normal_or_new(passage.state, passage.after)
            if agent is not None:
                first = passage.first
                leads = agent.leads if first is None else {**agent.leads, first: agent.leads.get(first, 0) + 1}
                entry_pulses = agent.entry_pulses | passage.pulses
                counts = agent.pulse_counts
                if passage.pulses:
                    counts = dict(Counter(counts) + Counter(sorted(passage.pulses)))
                seen = replace(
                    agent, visits=agent.visits + 1, entry_pulses=entry_pulses, leads=leads, pulse_counts=counts
                )
                self.put(seen)
        elif passage.pulses or not any(self.holding(passage.state)):
            agent = next(iter(self.holding(passage.state)), None) or self.normal_or_new(passage.state, passage.state)
            if agent is not None and not passage.pulses <= agent.pulses:
                self.put(replace(agent, pulses=agent.pulses | passage.pulses))

    def learn_stay(self, passage: Passage) -> None:
        """Learn how long the stay lasted and what the analog signals did, but no new situation."""
        agent = None if passage.before is None else self.normal(passage.before, passage.state)
        if agent is None or passage.dwell is None:
            return
        longer = agent.exits.get(passage.after, Exit()).plus(passage.dwell, passage.span)
        # A retiming ends with `set_times`, once the visits have been screened.
        to_retime = agent.visits_to_retime and max(agent.visits_to_retime - 1, 1)
        self.put(replace(agent, exits={**agent.exits, passage.after: longer}, visits_to_retime=to_retime))
        self.learn_levels(agent.id, passage.levels)

    def retime(self, number: int, visits: int) -> None:
        self.put(replace(self.agents[number], visits_to_retime=visits))

    def set_times(self, number: int, exits: Mapping[Vector, Exit], envelopes: Mapping[str, Envelope]) -> None:
        """End a retiming. Ways out that it did not see keep their old lengths."""
        agent = self.agents[number]
        exits, envelopes = {**agent.exits, **exits}, {**agent.envelopes, **envelopes}
        self.put(replace(agent, exits=exits, envelopes=envelopes, visits_to_retime=0))

    def learn_levels(self, number: int, levels: Levels) -> None:
        if levels:
            agent = self.agents[number]
            wider = {name: agent.envelopes.get(name, Envelope()).plus(level) for name, level in levels.items()}
            self._store(replace(agent, envelopes={**agent.envelopes, **wider}))

    def learn_unfinished(self, previous: Vector | None, current: Vector, seconds: float) -> None:
        """Learn from a stay whose end, or whose beginning (`previous` is None), was not seen."""
        for agent in list(self.holding(current)):
            if previous in (None, agent.previous) and seconds > agent.longest_unfinished:
                self.put(replace(agent, longest_unfinished=seconds))

    def add_fault(self, previous: Vector, current: Vector, fault: Fault) -> Agent:
        agent = Agent(self._new_id(), previous, current, visits=1, fault=fault)
        self._add(agent)
        return agent

    def faults_at(self, previous: Vector, current: Vector, symptom: Symptom) -> list[Agent]:
        return [
            agent
            for agent in self.faults.values()
            if agent.fault and agent.fault.symptom is symptom and (agent.previous, agent.current) == (previous, current)
        ]

    def forget(self, number: int) -> None:
        agent = self.agents.pop(number)
        self._count(agent, -1)
        self._index = self._alone = self._neighbours = None
        if agent.fault:
            del self.faults[number]
            return
        del self._normal[agent.previous, agent.current]
        del self._by_current[agent.current][number]
        del self._by_previous[agent.previous][number]
        for source in list(self.holding(agent.previous)):
            exits = {after: each for after, each in source.exits.items() if after != agent.current}
            self.put(replace(source, exits=exits))

    def normal_or_new(self, previous: Vector, current: Vector) -> Agent | None:
        agent = self.normal(previous, current)
        # What an operator has named a fault does not become normal by happening while learning.
        if agent is None and not self.full and not self.faults_at(previous, current, Symptom.UNKNOWN):
            agent = Agent(self._new_id(), previous, current)
            self._add(agent)
        return agent

    def put(self, agent: Agent) -> None:
        """In place of the agent with its number."""
        self._count(self.agents[agent.id], -1)
        self._store(agent)
        self._count(agent, +1)

    def _add(self, agent: Agent) -> None:
        self._store(agent)
        self._count(agent, +1)
        self._index = self._alone = self._neighbours = None
        for vector in (agent.previous, agent.current):
            self.categorical.update(position for position, value in enumerate(vector) if value not in (0, 1))

    def _store(self, agent: Agent) -> None:
        self.agents[agent.id] = agent
        if agent.fault:
            self.faults[agent.id] = agent
        else:
            self._normal[agent.previous, agent.current] = agent
            self._by_current[agent.current][agent.id] = agent
            self._by_previous[agent.previous][agent.id] = agent

    def _count(self, agent: Agent, sign: int) -> None:
        self.revision += 1
        if not agent.fault:
            self.changes += sign * agent.visits
            self.seen_once += sign * (agent.visits == 1)
            self.being_timed += sign * (agent.visits_to_retime > 0)
