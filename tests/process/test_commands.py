"""A process through the real commands and the daemon."""

import asyncio
import csv
import json

import pytest

import agent
from agent.sim.configuration import heater_tables
from testbed.mixer import mixer
from testbed.processes import free_url, observe, stop_cleanly


def write(path, run):
    with path.open("w", newline="") as file:
        rows = ([1.7e9 + time, *row] for time, row in zip(run.times, run.values.tolist(), strict=True))
        csv.writer(file).writerows([["time", *(f"M.{name}" for name in run.names)], *rows])


def test_patterns_fit_columns_and_the_report_charts_the_upset(plantwatch, tmp_path):
    (tmp_path / "plant.toml").write_text('[processes.Mixer]\nsignals = ["M.*"]\n')
    later = mixer(41, 100, start=1e6)
    later.column("hot")[50:] += 2
    write(tmp_path / "healthy.csv", mixer(40, 600))
    write(tmp_path / "later.csv", later)
    assert "1 process" in plantwatch("check", "plant.toml").stdout
    learned = plantwatch("learn", "plant.toml", "healthy.csv").stdout
    assert "Mixer: watching; learned 600 records, one every 60.0 s" in learned
    assert "never changed, so a change is told but is no alarm: M.spare, M.pump" in learned

    (event,) = map(json.loads, plantwatch("replay", "plant.toml", "later.csv", "--json").stdout.splitlines())
    assert (event["alarm"], event["details"]["suspects"]) == ("Mixer.Abnormal", ["M.hot"])
    for files, wanted in (([], "What is learned"), (["later.csv"], "M.hot against its expected value")):
        plantwatch("report", "plant.toml", *files)
        assert wanted in (tmp_path / "report.html").read_text()

    write(tmp_path / "short.csv", mixer(42, 20))
    assert (
        "17 usable records, and needs 60" in plantwatch("learn", "plant.toml", "short.csv", "--fresh", status=2).stderr
    )
    (tmp_path / "plant.toml").write_text('[processes.Mixer]\nsignals = ["M.*", "N.*"]\n')
    assert "the pattern N.* fits no column" in plantwatch("replay", "plant.toml", "later.csv", status=2).stderr


@pytest.mark.parametrize(
    ("table", "mistake"),
    [
        ('signals = ["a", "a"]', "a is listed twice"),
        ('signals = ["auto"]\nautomatic = "auto"', "are no measurements"),
        ('signals = ["a"]\nautomatic = "b >"', "processes.P.automatic"),
        ('signals = ["a"]\n[machines.P]\nsignals = ["b"]', "a machine has this name too"),
        ('signals = ["t*"]\n[source]\nurl = "opc.tcp://plc:4840"', r"the pattern t\* fits no tag"),
    ],
)
def test_a_mistake_in_its_table_is_named(tmp_path, table, mistake):
    (tmp_path / "plant.toml").write_text(f"[processes.P]\n{table}\n")
    with pytest.raises(agent.InputError, match=mistake):
        agent.config.load.load_settings(tmp_path / "plant.toml", live=None)


def test_the_daemon_watches_the_heater_with_what_a_file_has_taught_it(plantwatch, processes, tmp_path):
    plc, server = free_url(), free_url()
    links = f'source = {{ url = "{plc}", security = "none" }}\nserver = {{ url = "{server}", security = "none" }}\n'
    (tmp_path / "plant.toml").write_text(links + heater_tables())
    plantwatch("sim", "--part", "heater", "--csv", "healthy.csv", "--duration", "12h")
    plantwatch("learn", "plant.toml", "healthy.csv")

    async def operate():
        async with observe(server) as scada, observe(plc, "urn:plantwatch:sim") as heater:
            expected = await scada.until("Processes.Heater.Expected.t_out", lambda value: value is not None)
            assert expected == pytest.approx(await heater.value("Heater.t_out"), abs=3)
            await heater.write("Faults.Heater.pump_pressure_Biased", True)
            await scada.until("Alarms.Heater.Abnormal.Active", True)
            await scada.until("Processes.Heater.Suspect", "pump_pressure")
            shown = (await asyncio.to_thread(plantwatch, "watch", "plant.toml", "--once")).stdout
            assert "Process" in shown and "pump_pressure" in shown
            await asyncio.to_thread(plantwatch, "teach", "plant.toml", "Heater", "fault", "Blocked impulse line")
            await scada.until("Processes.Heater.Explanation", lambda text: "Blocked impulse line" in text)

    processes.start("sim", "--part", "heater", "--url", plc, "--speed", 40)
    daemon = processes.start("run", "plant.toml")
    asyncio.run(operate())
    stop_cleanly(daemon)
