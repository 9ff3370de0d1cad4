import math
import tomllib
from random import Random

import pytest

from agent.config.load import load_settings
from agent.coverage.mends import as_toml
from agent.offline.coverage import study_coverage
from agent.sim.export import write_csv
from testbed.trials.coverage import learn


def cylinder_rows(cycles, seed=0, start=0.0, stroke=2.0):
    """A cylinder that waits for a while, goes out, dwells and comes back. Its guard never opens."""
    random = Random(seed)
    now = start
    yield now, {"valve": 0, "home": 1, "out": 0, "guard": 1}
    for _ in range(cycles):
        steps = [
            (random.uniform(1, 8), "valve", 1),
            (0.6, "home", 0),
            (stroke, "out", 1),
            (1.0, "valve", 0),
            (0.6, "out", 0),
            (2.0, "home", 1),
        ]
        for seconds, signal, value in steps:
            now = round(now + seconds + random.choice((0, 0.1)), 1)
            yield now, {signal: value}


def wave_rows(seconds, seed=0):
    """A pressure between 19 and 21, a flow that follows it, and a pump that runs for most of the time."""
    random = Random(seed)
    for second in range(seconds):
        pressure = 20 + 0.9 * math.sin(second / 40) + random.uniform(-0.1, 0.1)
        flow = 3 * pressure + random.gauss(0, 0.05)
        yield second, {"p": round(pressure, 3), "flow": round(flow, 3), "pump": int(second % 300 > 60)}


class Site:
    """A folder with a configuration, a history and perhaps a store."""

    cylinder = staticmethod(cylinder_rows)
    wave = staticmethod(wave_rows)

    def __init__(self, folder):
        self.folder = folder
        self.config = folder / "plant.toml"

    def configure(self, text):
        self.config.write_text(text, "utf-8")

    def write(self, rows, name="healthy.csv"):
        write_csv(self.folder / name, rows)

    def learn(self, name="healthy.csv"):
        learn(load_settings(self.config), self.folder / name)

    def study(self, *names, places=1, **options):
        paths = [self.folder / name for name in names or ["healthy.csv"]]
        self.result = study_coverage(load_settings(self.config), paths, places=places, **options)
        return {signal.name: signal.outcomes for signal in self.result.signals}

    def spots(self, cause):
        return [spot for spot in self.result.blind_spots if spot.cause == cause]

    def mend(self, *spots):
        """Edits the configuration as the spots say."""
        document = tomllib.loads(self.config.read_text("utf-8"))
        for spot in spots:
            for table, named in tomllib.loads("\n".join(spot.toml)).items():
                for name, keys in named.items():
                    document.setdefault(table, {}).setdefault(name, {}).update(keys)
        self.configure("\n".join(as_toml(document)))


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)
