"""10,000 tags on node-opcua: 50 machines, 20 regulators and noise, with a limit alarm on every tag."""

import json
import os
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from testbed import field
from testbed.peers.node import Peer
from testbed.processes import free_url, journal
from testbed.proxy import port_of

ASSETS = {"machines": 50, "regulators": 20, "signals": 8}
NOISE = 10_000 - len(field.plant_tags(**ASSETS))
NAMES = [*field.plant_tags(**ASSETS), *(f"t{n}" for n in range(NOISE))]
RATE = 20_000
ONE_ALARM_IN = 1999


def cpu_seconds(pid: int) -> float:
    """Of all its threads."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


class BigPlant:
    def __init__(self, folder: Path) -> None:
        self.folder, self.plc_url, self.url, self.config = folder, free_url(), free_url(), folder / "plant.toml"
        self.names = folder / "names.json"
        self.names.write_text(json.dumps(NAMES))
        self.configure(self.plc_url)
        field.write_history(folder / "history.csv", **ASSETS)
        command = [sys.executable, "-m", "agent", "learn", "plant.toml", "history.csv"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        self.plc = Peer("plc.js", folder / "plc", port=port_of(self.plc_url), noise=NOISE, **ASSETS)
        self.plc.load(RATE, ONE_ALARM_IN)

    def raised(self) -> dict[str, int]:
        raises = (source for source, state, _ in journal(self.folder / "plantwatch.db") if state == "raised")
        return dict(Counter("High" if source.startswith("High.") else source for source in raises))

    def configure(self, source: str) -> None:
        self.config.write_text(
            f'source = {{ url = "{source}", security = "none" }}\nserver = '
            f'{{ url = "{self.url}", security = "none" }}\n'
            'monitoring.textfile = "plantwatch.prom"\n'
            'alarms.High = { tag = "t*", high = 100, deadband = 5 }\n'
            'alarms.Bit = { tag = "m*", high = 2 }\nalarms.Valve = { tag = "r*", high = 1000 }\n'
            f"[tags]\n{field.tag_lines(NAMES)}{field.asset_tables(**ASSETS)}"
        )


@contextmanager
def big_plant() -> Iterator[BigPlant]:
    with TemporaryDirectory() as folder:
        plant = BigPlant(Path(folder))
        try:
            yield plant
        finally:
            plant.plc.stop()
