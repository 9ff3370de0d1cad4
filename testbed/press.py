"""A small machine that tests script step by step."""

from random import Random

from agent.core.stream import Gap, SamplingPace
from testbed.prepared import prepared
from testbed.rig import Rig

SIGNALS = ["valve", "home", "out", "stop"]
REST = {"valve": 0, "home": 1, "out": 0, "stop": 0}


def machine(**settings):
    return {"machines": {"Press": {"signals": SIGNALS, **settings}}}


class Press:
    """One cylinder with a valve and two switches, and the engine that watches it."""

    def __init__(self, seed=0, **settings):
        self.rig = Rig(machine(**settings), SamplingPace(0.05, 0.05))
        self.random = Random(seed)
        self.now = 1000.0
        self.analog = {"current": 0.0} if "analog" in settings else {}
        self.rows = [(self.now, REST | self.analog)]

    @property
    def machine(self):
        return self.rig.engine.assets["Press"]

    def output(self, name):
        return self.machine.outputs(self.rig.engine.now)[name]

    def step(self, seconds, **values):
        self.now += seconds
        self.rows.append((self.now, values))
        return self

    def cycle(self, count=1, stroke=2.0, wait=None, current=5.0):
        for _ in range(count):
            self.step(wait or 3 * 100 ** self.random.random(), valve=1).step(0.5, home=0)
            if self.analog:
                for _ in range(4):
                    self.step(stroke / 8, current=self.random.gauss(current, 0.05))
            self.step(stroke / (2 if self.analog else 1) * self.random.gauss(1, 0.01), out=1, **self.analog)
            self.step(3.0, valve=0).step(0.5, out=0).step(1.5 * self.random.gauss(1, 0.01), home=1)
        return self

    def run(self, then=1.0):
        """Feed what is scripted, and let `then` seconds pass."""
        rows, self.rows = self.rows, []
        self.now += then
        return self.rig.feed(rows, self.now)

    def learn(self, cycles=40):
        rows, self.rows = self.cycle(cycles).step(1.0, valve=0).rows, []
        self.rig.learn(rows)
        self.run()
        return self

    def restart(self, engine):
        self.rig.engine = engine
        self.rig.apply(Gap("restart"), self.rig.pace)
        self.step(5.0, **REST, **self.analog)
        return self


@prepared
def learned_press(**settings):
    return Press(**settings).learn()


def states(events):
    return [event.state.value for event in events]
