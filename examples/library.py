"""Uses Plantwatch as a library. Run it in an empty folder: it writes its files there."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import agent

START = datetime(2026, 1, 1, tzinfo=UTC)
AT_HOME = {"valve": 0, "home": 1, "out": 0}
# One cycle of a cylinder: the seconds since the change before, and what changes.
CYCLE = [
    (3.0, {"valve": 1}),
    (0.5, {"home": 0}),
    (1.0, {"out": 1}),
    (2.0, {"valve": 0}),
    (0.5, {"out": 0}),
    (1.0, {"home": 1}),
]


def write_history(path: str, steps: list[tuple[float, dict[str, int]]]) -> None:
    time = START
    values = dict(AT_HOME)
    lines = ["time,valve,home,out"]
    for seconds, change in steps:
        time += timedelta(seconds=seconds)
        values |= change
        lines.append(",".join([time.isoformat(), *map(str, values.values())]))
    Path(path).write_text("\n".join(lines) + "\n")


Path("plant.toml").write_text('[machines.Press]\nsignals = ["valve", "home", "out"]\n')
write_history("healthy.csv", CYCLE * 100)
write_history("later.csv", [*CYCLE * 2, *CYCLE[:2], (9.0, {"out": 1}), *CYCLE[3:], *CYCLE * 3])

# Learn from healthy history into the store.
settings = agent.load_settings("plant.toml")
agent.learn(settings, "healthy.csv")

# Replay a file in which one stroke takes nine seconds.
for event in agent.replay(settings, "later.csv"):
    if isinstance(event, agent.AlarmEvent):
        print("replay:", event.alarm, event.state, event.message)

# Feed values from your own source. Here the cylinder leaves home and never arrives.
monitor = agent.Monitor(settings)
now = START
monitor.feed(now, AT_HOME)
for seconds, change in [*CYCLE, *CYCLE[:2], (5.0, {})]:
    now += timedelta(seconds=seconds)
    for event in monitor.feed(now, change):
        print("monitor:", event.message)
print("active:", *monitor.active)
