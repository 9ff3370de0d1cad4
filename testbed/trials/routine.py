"""Holds the fast path for known steps against the general code, on plants and streams that are made to be awkward."""

import math
from contextlib import suppress
from functools import cache
from random import Random
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from agent.core.batch import Batch, Quality
from agent.core.errors import CommandRefusedError
from agent.core.stream import Action, Advance, Command, Gap, Pause, SamplingPace
from agent.mas.agents import Fault, Symptom
from agent.mas.machine import Machine
from agent.mas.routine import pool
from testbed.rig import Rig
from testbed.trials.life.mix import CYLINDER, PANEL, RECIPES
from testbed.trials.life.story import PERIOD, Story
from testbed.trials.life.trial import batches

_TEACHINGS = (Action.ACCEPT_AS_NORMAL, Action.MARK_AS_FAULT, Action.LEARN_NEW_STEPS, Action.UNDO)


class Sequence:
    """Rings of steps that switch bits and a word, with branches, races, pulses, waits and steps that slow down."""

    def __init__(self, name, random):
        self.name = name
        self.random = random
        self.rings = [self._ring(f"{name}.r{n}") for n in range(random.randint(1, 2))]
        self.signals = sorted({tag for ring in self.rings for step in ring for tag in step["tags"]})
        self.signals += [f"{name}.door"]
        self.clocks = [0.0] * len(self.rings)

    def _ring(self, name):
        random, bits = self.random, self.random.randint(2, 4)
        steps = []
        for n in range(2 * bits):
            sets = {f"{name}.b{n % bits}": int(n < bits)}
            if bits == 3:
                sets[f"{name}.word"] = 10 * n
            kind = random.choice(["plain", "plain", "pulse", "lone pulse", "race", "wears", "detour"])
            kind = "wait" if n == 0 else kind
            extra = [f"{name}.x{n}"] * (kind in ("pulse", "lone pulse", "race", "detour"))
            steps.append({"sets": sets, "kind": kind, "seconds": random.uniform(1.5, 3), "tags": [*sets, *extra]})
        return steps

    def rows(self, until, wear=0.0):
        rows = []
        for number, ring in enumerate(self.rings):
            while self.clocks[number] < until:
                for step in ring:
                    self.clocks[number] = self._play(step, self.clocks[number], wear, rows)
        return [(math.ceil(time / PERIOD) * PERIOD, {tag: value}) for time, tag, value in rows]

    def _play(self, step, now, wear, rows):
        random, kind, extra = self.random, step["kind"], step["tags"][-1]
        seconds = step["seconds"] * random.gauss(1, 0.02)
        if kind == "wait":
            seconds = random.choice([5, 40, 400]) if wear and random.random() < 0.1 else random.uniform(1, 8)
        if kind == "wears":
            seconds *= 1 + wear * (math.sin(now / 130) > 0)
        elif kind != "wait" and random.random() < wear / 8:
            seconds *= random.choice([0.6, 0.8, 1.2, 1.4, 4])
        if kind == "pulse" and random.random() < wear / 8:
            rows += [(now + seconds + n * PERIOD, extra, 1 - n % 2) for n in range(2 * random.randint(1, 6))]
        if kind == "pulse" and random.random() < (0.3 if wear and math.sin(now / 200) > 0.7 else 0.95):
            start = now + seconds + random.choice([-1, 0, 0, 1]) * PERIOD
            rows += [(start, extra, 1), (start + PERIOD, extra, 0)]
        if kind == "lone pulse" and random.random() < 0.8:
            rows += [(now + 0.7, extra, 1), (now + 0.7 + random.choice([1, 1, 2]) * PERIOD, extra, 0)]
        if kind == "race" or (kind == "detour" and random.random() < 0.3):
            middle = now + min(step["seconds"] * random.uniform(0.3, 0.7), 0.9 * seconds)
            rows += [(middle, extra, 1), (now + seconds, extra, 0)]
        rows += [(now + seconds + PERIOD * (random.random() < 0.2), tag, value) for tag, value in step["sets"].items()]
        return now + seconds


class Plant(NamedTuple):
    """Several machines in one engine that has learned them, and the samples of a stretch that it has not seen."""

    rig: Rig
    stream: Batch


@cache
def plant(seed, seconds, cell_cycles):
    random = Random(f"plant {seed}")
    sequences = [Sequence(f"M{n}", random) for n in range(3)]
    machines = {each.name: {"signals": each.signals} for each in sequences}
    machines["M1"]["stopped_after"] = "30s"
    first = [(0.0, dict.fromkeys(each.signals, 0)) for each in sequences]
    learned = [row for each in sequences for row in each.rows(900.0)]
    start = max(max(each.clocks) for each in sequences) + 1
    watched = [row for each in sequences for row in each.rows(start + seconds, wear=0.12)]
    if cell_cycles:
        story = Story("cell", seed)
        machines["Cell"] = {"signals": story.machine.signals, "automatic": "Cell.auto", "recipe": "Cell.recipe"}
    rig = Rig({"machines": machines}, SamplingPace(PERIOD, PERIOD))
    rig.learn(sorted(first + learned, key=_time))
    _name_a_rare_step_a_fault(rig.engine.assets["M2"])
    if cell_cycles:
        rig.apply(Gap("another machine"))
        rig.learn(story.play(batches(story, (1, 2), cell_cycles)))
        shift = start - story.now
        watched += [(time + shift, row) for time, row in _cell_life(story, random, seconds)]
    held = {tag: value for _, row in sorted(first + learned, key=_time) for tag, value in row.items()}
    watched.sort(key=_time)
    return Plant(rig, rig.batch([(watched[0][0] - 1, held), *watched]))


def _name_a_rare_step_a_fault(machine):
    population = max((each.population for each in machine.groups), key=lambda each: each.changes)
    agent = min((each for each in population.normal_agents if each.visits > 3), key=lambda each: each.visits)
    for name in ("one", "another"):  # together they outvote the normal agent
        population.add_fault(agent.previous, agent.current, Fault(name, Symptom.UNKNOWN, population.signals))


def _time(row):
    return row[0]


def _cell_life(story, random, seconds):
    rows, end = [(story.now, dict(story.plant.values))], story.now + seconds
    while story.now < end:
        rows += story.play(story.cycles(random.randint(5, 25)))
        what = random.choice(PANEL + RECIPES + CYLINDER)
        rows += story.play(story.inject(story.pick(what)) if what in CYLINDER else story.upset(what, 20))
    return rows


def spoiled(stream, random, share):
    """Some samples are lost, Bad, no whole number, flipped, or come twice in one instant."""
    rows = []
    for row in zip(
        *(column.tolist() for column in (stream.tag, stream.time, stream.value, stream.quality)), strict=True
    ):
        tag, time, value, _ = row
        other = (tag, time, float(not value), 0)
        lost_quality = (tag, time, value, Quality.BAD)
        forms = [[], [lost_quality], [(tag, time, 0.5, 0)], [other], [other, row], [row, other], [row, row]]
        rows += random.choice(forms) if random.random() < share else [row]
    return Batch.of(rows)


def _interruption(random, rig, now, held):
    """Items that are no samples. They come between two instants."""
    name = random.choice(list(rig.settings.machines))
    restated = Batch.of((tag, now, value, 0) for tag, value in held.items())
    return random.choice(
        [
            [],
            [],
            [Pause(now - 1, now + 0.5)],
            [Gap("the link is down"), restated],
            [Command(name, action := random.choice(_TEACHINGS), "jam" * (action is Action.MARK_AS_FAULT))],
        ]
    )


def _apply(rig, items):
    events = []
    for item in items:
        with suppress(CommandRefusedError):
            events += rig.engine.apply(item)
    return events


def _in_pieces(batch, random):
    most = random.choice([3, 30, 300, 5000])
    at = 0
    while at < len(batch):
        end = min(at + random.randint(1, most), len(batch))
        yield batch[at:end]
        at = end
        if at < len(batch) and batch.time[at] > batch.time[at - 1] and random.random() < 0.3:
            yield Advance(random.uniform(batch.time[at - 1], math.nextafter(batch.time[at], 0)))


def _seen_from_outside(rig):
    engine = rig.engine
    return engine.snapshot(), {name: dict(asset.outputs(engine.now)) for name, asset in engine.assets.items()}


def _seen_from_inside(rig):
    """What could show only much later. A new pace makes each machine take its place back from the lanes."""
    rig.engine.apply(rig.pace)
    seen = []
    for machine in rig.engine.assets.values():
        follower = machine.follower
        seen += [follower.now, follower.deadline, follower.recorder._recent, follower.readings.values]
        for group in machine.groups:
            judge = group.judge
            seen += [group._change, judge.stay and judge.stay.timing, judge.absences.counts, judge._last_edge]
    return seen


class Comparison(NamedTuple):
    """`by_lanes` counts the samples that the general code never got."""

    events: int
    samples: int
    by_lanes: int


def compare(seed, plant_seed, seconds=1500.0, cell_cycles=0):
    """Asserts that both ways give the same events, outputs and snapshots. Only the fast one's stream is cut up."""
    random = Random(seed)
    learned, stream = plant(plant_seed, seconds, cell_cycles)
    stream = spoiled(stream, random, random.choice([0, 0.001, 0.004]))
    fast = learned.fork()
    with patch.object(Machine, "pool_of", return_value=None):
        plain = learned.fork()
    general = []
    for machine in fast.engine.assets.values():
        machine.feed = lambda batch, feed=machine.feed: general.append(len(batch)) or feed(batch)

    instants = np.flatnonzero(np.diff(stream.time)) + 1
    ends = [*sorted(random.sample(instants.tolist(), 12)), len(stream)]
    count, held = 0, {}
    with patch.multiple(
        pool, _ROWS_THAT_PAY=0, _RIDE_THAT_PAYS=0, _SHORTEST_STINT=1, _LONGEST_STINT=4, _WINDOW=500, _PATIENCE=1
    ):
        for start, end in zip([0, *ends], ends, strict=False):
            part = stream[start:end]
            held |= zip(part.tag.tolist(), part.value.tolist(), strict=True)
            now = float(part.time[-1]) + random.uniform(0, PERIOD / 2)
            after = [Advance(now), *_interruption(random, learned, now + PERIOD / 4, held)]
            expected = _apply(plain, [part, *after])
            assert _apply(fast, [*_in_pieces(part, random), *after]) == expected
            assert _seen_from_outside(fast) == _seen_from_outside(plain)
            assert fast.engine.next_deadline <= plain.engine.next_deadline
            if random.random() < 0.5:
                assert _seen_from_inside(fast) == _seen_from_inside(plain)
            count += len(expected)
    return Comparison(count, len(stream), len(stream) - sum(general))
