"""Two plants of 10,000 tags on node-opcua: one that is mostly noise, and one that is all machines."""

import json
import os
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import released
from testbed import field, stations
from testbed.peers.node import Peer
from testbed.processes import free_url, journal
from testbed.proxy import port_of

ASSETS = {"machines": 50, "regulators": 20, "signals": 8}
NOISE = 10_000 - len(field.plant_tags(**ASSETS))
NAMES = [*field.plant_tags(**ASSETS), *(f"t{n}" for n in range(NOISE))]
RATE = 20_000
ONE_ALARM_IN = 1999
STATIONS = 1112
_LEARNED_SECONDS = 400.0


def cpu_seconds(pid: int) -> float:
    """Of all its threads."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


class ServedPlant:
    """A configuration with a store that has learned it, and its PLC."""

    plc: Peer

    def __init__(self, folder: Path, names: list[str]) -> None:
        self.folder, self.plc_url, self.url, self.config = folder, free_url(), free_url(), folder / "plant.toml"
        self.names = folder / "names.json"
        self.names.write_text(json.dumps(names))

    def learn(self, package: Path, folder: Path) -> Path:
        """Into a store in that folder. Returns the configuration beside it."""
        folder.mkdir(exist_ok=True)
        (config := folder / self.config.name).write_text(self.config.read_text())
        released.run(package, ["learn", config, self.folder / "history.csv"], folder)
        return config

    def raised(self) -> dict[str, int]:
        raises = (source for source, state, _ in journal(self.folder / "plantwatch.db") if state == "raised")
        return dict(Counter(re.sub(r"^High\..*|(?<=^M)\d+", "", source) or "High" for source in raises))

    def _write(self, source: str, tables: str) -> None:
        self.config.write_text(
            f'source = {{ url = "{source}", security = "none" }}\nserver = '
            f'{{ url = "{self.url}", security = "none" }}\n{tables}'
        )


class BigPlant(ServedPlant):
    """50 machines, 20 regulators and noise, with a limit alarm on every tag."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder, NAMES)
        self.configure(self.plc_url)
        field.write_history(folder / "history.csv", **ASSETS)
        self.learn(released.TODAY, folder)
        self.plc = Peer("plc.js", folder / "plc", port=port_of(self.plc_url), noise=NOISE, **ASSETS)
        self.plc.load(RATE, ONE_ALARM_IN)

    def configure(self, source: str) -> None:
        self._write(
            source,
            'monitoring.textfile = "plantwatch.prom"\n'
            'alarms.High = { tag = "t*", high = 100, deadband = 5 }\n'
            'alarms.Bit = { tag = "m*", high = 2 }\nalarms.Valve = { tag = "r*", high = 1000 }\n'
            f"[tags]\n{field.tag_lines(NAMES)}{field.asset_tables(**ASSETS)}",
        )


class CyclingPlant(ServedPlant):
    """Stations of nine signals, of which some make one machine."""

    def __init__(self, folder: Path, stations_per_machine: int) -> None:
        names = [tag for station in range(STATIONS) for tag in stations.tags_of(station)]
        super().__init__(folder, names)
        size = stations_per_machine * len(stations.MEMBERS)
        machines = (
            f"[machines.M{at // size}]\nsignals = {names[at : at + size]}\n" for at in range(0, len(names), size)
        )
        self._write(self.plc_url, f"[tags]\n{field.tag_lines(names)}{''.join(machines)}")
        stations.write_history(folder / "history.csv", STATIONS, _LEARNED_SECONDS)
        self.learn(released.TODAY, folder)
        # To sample so many tags, node-opcua needs more than a core, and it stalls the stations that it runs.
        self.plc = Peer("plc.js", folder / "plc", port=port_of(self.plc_url), stations=STATIONS, onChange=True)


@contextmanager
def big_plant(make: Callable[[Path], ServedPlant] = BigPlant) -> Iterator[ServedPlant]:
    with TemporaryDirectory() as folder:
        plant = make(Path(folder))
        try:
            yield plant
        finally:
            plant.plc.stop()
