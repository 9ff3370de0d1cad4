"""Scripts values and commands into an engine, from a configuration in TOML."""

import tomllib

from agent.core.stream import Advance, Command, Gap, SamplingPace
from agent.store.store import read_snapshot
from testbed.prepared import save_snapshot
from testbed.rig import Rig

EACH_SECOND = SamplingPace(1.0, 1.0, rows_are_records=True, row_period=1.0)


def short(events):
    return [(event.time, event.alarm, event.state.value) for event in events]


class Plant:
    """An engine that takes single values and commands at given times."""

    def __init__(self, text, pace=None):
        self._text = text
        self.rig = Rig(tomllib.loads(text), pace)

    def at(self, time, **values):
        return self.rig.feed([(time, values)], time)

    def rows(self, *values, tag="x", start=0):
        return self.rig.feed((start + row, {tag: value}) for row, value in enumerate(values))

    def until(self, time):
        return self.rig.apply(Advance(time))

    def do(self, target, action, argument="", comment=""):
        return self.rig.engine.apply(Command(target, action, argument, "ann", comment))

    def life(self, alarm):
        return self.rig.engine.book.states[alarm].life

    def output(self, asset, name="Value"):
        return self.rig.engine.assets[asset].outputs(self.rig.engine.now)[name]

    def restart(self, folder, text=None):
        """Through a real store. Returns what the new engine announces."""
        self.rig.apply(Gap("stopping"))
        save_snapshot(folder / "store.db", self.rig.engine.snapshot())
        self.rig = Rig(tomllib.loads(text or self._text), self.rig.pace)
        return self.rig.engine.restore(read_snapshot(folder / "store.db"))
