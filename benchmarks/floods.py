"""Alarms shown before and after grouping, in real logs; and what grouping costs."""

import csv
import json
import subprocess
import sys
import time
from pathlib import Path

from agent.core.occurrence import Occurrence
from agent.core.stream import Action, Command
from agent.tuning.floods import Grouping
from testbed.rig import Rig, raised

PRONTO_ALARMS = 12
"""The first columns of a merged day."""
AT_ONCE = 10_000


def _metrics(name: str, path: Path, *options: str) -> None:
    command = [sys.executable, "-m", "agent", "metrics", str(path), "--json", *options]
    before = json.loads(subprocess.run(command, capture_output=True, text=True, check=True).stdout)
    after = before["grouped"]
    print(
        f"{name}: {before['count']:,} alarms, {after['count']:,} shown, {after['groups']} floods; "
        f"peak in 10 min {before['peak_per_10min']} to {after['peak_per_10min']}; "
        f"time in flood {before['flood_share']:.2%} to {after['flood_share']:.2%}"
    )


def _through_the_engine(name: str, path: Path) -> None:
    """Each column is a tag with an alarm, as the daemon would watch it."""
    with path.open() as file:
        header, *rows = csv.reader(file)
    tags = header[:PRONTO_ALARMS]
    rig = Rig({"alarms": {f"{tag}.On": {"tag": tag, "equals": 1, "flood": "Rig"} for tag in tags}})
    values = (dict(zip(tags, map(float, row[:PRONTO_ALARMS]), strict=True)) for row in rows)
    raises = raised(rig.feed(enumerate(values)))
    grouping = Grouping()
    for event in raises:
        grouping.add(Occurrence(event.alarm, event.time, severity=event.severity), event.flood)
    labels = [{rows[int(each.start)][-1] for each in past.raises} for past in grouping.floods.values()]
    print(
        f"{name}: {len(raises)} alarms, {len(grouping.shown())} shown, {len(labels)} floods, "
        f"of which {sum(len(each) > 1 for each in labels)} have raises under two labels"
    )


def report(data: Path) -> None:
    for day in (2, 4):
        path = data / "pronto" / f"Testday{day}_merged.csv"
        _metrics(f"PRONTO day {day}, as one process", path, "--period", "1s", "--group", "*")
        _through_the_engine(f"PRONTO day {day}, through the engine", path)
        _metrics(f"PRONTO day {day}, by time alone", path, "--period", "1s")
    wind = data / "wind-events" / "event_data.csv"
    _metrics("wind, each turbine a process", wind, "--group", "21 *", "--group", "22 *")
    _metrics("wind, by time alone", wind)


def report_speed() -> None:
    tags = [f"t{number}" for number in range(AT_ONCE)]
    for grouped in (False, True):
        rig = Rig({"tags": {tag: {} for tag in tags}, "alarms": {"High": {"tag": "t*", "high": 1, "flood": grouped}}})
        rig.feed([(0, dict.fromkeys(tags, 0))])
        began = time.process_time()
        events = rig.feed([(1, dict.fromkeys(tags, 2))])
        floods = rig.engine.floods.summaries()
        between = time.process_time()
        rig.apply(Command(floods[0].flood.line, Action.ACKNOWLEDGE) if floods else Command("", Action.ACKNOWLEDGE_ALL))
        print(
            f"{len(events):,} alarms at once, in {len(floods)} floods: raised in {1000 * (between - began):.0f} ms, "
            f"acknowledged in {1000 * (time.process_time() - between):.0f} ms"
        )
