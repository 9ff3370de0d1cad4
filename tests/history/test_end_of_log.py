"""A log of changes that is cut off, as every export is."""

from datetime import UTC, datetime

import numpy as np
import pytest

import agent
from agent.core.reports import AlarmEvent

START = 1.7e9
CYCLE = [(1.0, "a1"), (0.45, "b1"), (0.8, "c1 d1"), (0.5, "a0"), (1.0, "b0 c0"), (0.6, "d0")]
STATIONS = ("one", "two", "three")


def changes(seconds, grid):
    """Of stations that cycle by themselves. The edges of one change come a little apart."""
    random, rows = np.random.default_rng(0), []
    for number, station in enumerate(STATIONS):
        rows += [(START, f"{station}.{name}", "0") for name in "abcd"]
        time = START
        while time < START + seconds:
            time += random.uniform(0, 2)
            for wait, edges in CYCLE:
                time += wait * (1 + number / 9) + random.uniform(0, 0.02)
                for name, value in edges.split():
                    time += 0.021
                    rows.append((round(time / grid) * grid, f"{station}.{name}", value))
    return sorted((row for row in rows if row[0] < START + seconds), key=lambda row: row[0])


def written(path, rows):
    lines = (f"{datetime.fromtimestamp(time, UTC):%F %T.%f},{tag},{value}\n" for time, tag, value in rows)
    path.write_text("time,tag,value\n" + "".join(lines))
    return path


@pytest.fixture(scope="module", params=[0.001, 0.1])
def plant(request, tmp_path_factory):
    """A function that replays some files of rows, and a minute of healthy rows."""
    folder = tmp_path_factory.mktemp("log")
    signals = [f"{station}.{name}" for station in STATIONS for name in "abcd"]
    (folder / "plant.toml").write_text(f"machines.M.signals = {signals}")
    settings = agent.load_settings(folder / "plant.toml")
    agent.learn(settings, [written(folder / "healthy.csv", changes(900, request.param))], tell=print)

    def replay(*parts):
        files = [written(folder / f"{number}.csv", rows) for number, rows in enumerate(parts)]
        return list(agent.replay(settings, files, tell=print))

    return replay, changes(60, request.param)


def alarms(events):
    return [event.message for event in events if isinstance(event, AlarmEvent)]


def test_a_healthy_log_raises_nothing_wherever_it_ends_and_half_a_change_is_told(plant):
    replay, rows = plant
    events = [event for cut in range(150, 174) for event in replay(rows[:cut])]
    assert not alarms(events)
    assert any("ends in the middle of a change" in event.message for event in events)


def test_a_log_that_goes_on_in_the_next_file_is_judged_as_one(plant):
    replay, rows = plant
    assert not [event for cut in range(150, 162) for event in alarms(replay(rows[:cut], rows[cut:]))]


def test_a_wrong_signal_in_the_last_row_is_still_found(plant):
    replay, rows = plant
    cut = next(at for at in range(150, 200) if rows[at][1:] == ("one.a", "1"))
    (message,) = alarms(replay([*rows[:cut], (rows[cut][0], "one.d", "1")]))
    assert "one.d" in message
