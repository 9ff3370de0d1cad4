"""The simulator and the daemon as processes, watched by a third client."""

import asyncio
import json

import pytest

from agent.sim.configuration import gate_and_station
from agent.sim.m580 import NAMESPACE
from testbed.processes import exit_status, free_url, journal, observe, stop_cleanly, until_logged

ACTIVE = "Alarms.Gate.Abnormal.Active"


@pytest.fixture
def urls(tmp_path):
    plc, daemon = free_url(), free_url()
    (tmp_path / "plant.toml").write_text(gate_and_station(plc, daemon, "sqlite:///plant.db"))
    return plc, daemon


async def pause_while(plc, signal, fault, then_speed):
    """Switch a fault on at a known point of the cycle, however slow this machine is."""
    while True:
        await plc.until(signal, True)
        await plc.write("Sim.Speed", 0.0)
        paused_there = await plc.value(signal)
        if paused_there:
            await plc.write(f"Faults.{fault}", True)
        await plc.write("Sim.Speed", then_speed)
        if paused_there:
            return


async def provoke(plc, daemon, fault, alarm=ACTIVE):
    await plc.write(f"Faults.{fault}", True)
    await daemon.until(alarm, True)
    message = await daemon.value(alarm.replace("Active", "Message"))
    await plc.write(f"Faults.{fault}", False)
    await daemon.until(alarm, False)
    return message


def test_it_learns_live_finds_the_papers_faults_and_goes_on_after_a_restart(tmp_path, processes, plantwatch, urls):
    plc_url, url = urls
    processes.start("sim", "--url", plc_url, "--speed", 400)

    async def first_life():
        async with observe(plc_url, NAMESPACE) as plc, observe(url) as daemon:
            await daemon.until("Machines.Gate.Mode", "watching")
            await daemon.until("Regulators.RV32.BaselineProgress", 1.0)
            await plc.write("Sim.Speed", 80.0)
            await daemon.until(ACTIVE, False)

            # The paper's two faults: x2 never arrives while opening, and x7 does not drop in time.
            await pause_while(plc, "Gate.StopClosed", "Gate.Jam", then_speed=80.0)
            assert (await provoke(plc, daemon, "Gate.Jam")).startswith("x2 did not come on")
            assert (await provoke(plc, daemon, "Gate.StickyClosedSwitch")).startswith("x7 did not go off")
            deviation = "Alarms.RV32.Deviation.Active"
            assert "below its work point" in await provoke(plc, daemon, "Station.RV32_Erosion", deviation)
            return await daemon.value("Machines.Gate.AgentCount")

    async def second_life():
        async with observe(plc_url, NAMESPACE) as plc, observe(url) as daemon:
            assert await daemon.value("Machines.Gate.Mode") == "watching"
            assert await daemon.value("Machines.Gate.AgentCount") == agents
            assert await daemon.value("Regulators.RV32.BaselineProgress") == 1.0
            assert await daemon.value("Regulators.RV32.WorkPointCount") > 0
            assert await daemon.value("Alarms.Gate.Abnormal.Acked") is False
            await daemon.until(ACTIVE, False)
            assert "did not come on" in await provoke(plc, daemon, "Gate.Jam")

    process = processes.start("run", "plant.toml")
    agents = asyncio.run(first_life())
    stop_cleanly(process)
    stored = plantwatch("agents", "plant.toml", "--json").stdout
    assert len(stored.splitlines()) == agents

    process = processes.start("run", "plant.toml")
    asyncio.run(second_life())
    stop_cleanly(process)
    assert plantwatch("agents", "plant.toml", "--json").stdout == stored
    switches = [
        state for source, state, _ in journal(tmp_path / "plant.db") if source == "Gate.Abnormal" and state != "updated"
    ]
    assert switches == ["raised", "cleared"] * 3


def test_an_operator_teaches_and_acknowledges_and_a_kill_loses_none_of_it(tmp_path, processes, plantwatch, urls):
    plc_url, url = urls
    plantwatch("sim", "--csv", "gate.csv", "--part", "gate", "--duration", "12h")
    plantwatch("learn", "plant.toml", "gate.csv")
    processes.start("sim", "--url", plc_url, "--speed", 80, "--seed", 1)

    async def fault(name):
        async with observe(plc_url, NAMESPACE) as plc, observe(url) as daemon:
            await daemon.until(ACTIVE, False)
            await pause_while(plc, "Gate.StopClosed", name, then_speed=80.0)
            return await provoke(plc, daemon, name)

    process = processes.start("run", "plant.toml")
    asyncio.run(fault("Gate.Jam"))
    assert "another plantwatch" in plantwatch("learn", "plant.toml", "gate.csv", status=1).stderr
    assert "no agent '999'" in plantwatch("teach", "plant.toml", "Gate", "forget", 999, status=2).stderr
    assert "no Machines.Door" in plantwatch("teach", "plant.toml", "Door", "accept", status=2).stderr
    assert "Bent rail" in plantwatch("teach", "plant.toml", "Gate", "fault", "Bent rail").stdout
    assert "new baseline: new seat" in plantwatch("baseline", "plant.toml", "RV32", "--reason", "new seat").stdout
    plantwatch("ack", "plant.toml", "Gate.Abnormal")
    process.kill()
    exit_status(process)

    assert ("Gate.Abnormal", "acknowledged") in [row[:2] for row in journal(tmp_path / "plant.db")]
    exported = [json.loads(line) for line in plantwatch("agents", "plant.toml", "--json").stdout.splitlines()]
    assert [agent["fault"]["name"] for agent in exported if agent["z"] == 0] == ["Bent rail"]
    assert "is the daemon running" in plantwatch("ack", url, "Gate.Abnormal", status=1).stderr
    processes.start("run", "plant.toml")
    assert asyncio.run(fault("Gate.Jam")).startswith("Known fault Bent rail")


def test_it_starts_without_the_plc_says_so_and_outlives_it(tmp_path, processes, plantwatch, urls):
    plc_url, url = urls
    plantwatch("sim", "--csv", "gate.csv", "--part", "gate")
    plantwatch("learn", "plant.toml", "gate.csv")
    process = processes.start("run", "plant.toml")

    async def scenario():
        async with observe(url) as daemon:
            for _ in range(2):
                await daemon.until("Alarms.System.SourceLost.Active", True)
                assert await daemon.value("System.Connected") is False
                assert await daemon.value("System.AnyActive") is True
                for path in (ACTIVE, "Machines.Gate.S", "Regulators.RV32.Deviation", "Regulators.RV32.Steady"):
                    assert not await daemon.is_good(path)
                beat = await daemon.value("System.Heartbeat")
                await daemon.until("System.Heartbeat", lambda value, beat=beat: value > beat)

                simulator = processes.start("sim", "--url", plc_url, "--speed", 30)
                await daemon.until("Machines.Gate.S", 1.0)
                await daemon.until("System.ActiveCount", 0)
                async with observe(plc_url, NAMESPACE) as plc:
                    await plc.until("Gate.Open", True)
                simulator.kill()
                exit_status(simulator)

    asyncio.run(scenario())
    stop_cleanly(process)
    assert "Gate.Abnormal" not in {source for source, _, _ in journal(tmp_path / "plant.db")}


def test_the_demo_shows_a_gate_fault_and_a_regulator_fault(tmp_path, processes):
    demo = processes.start("demo", "--duration", "10m")
    until_logged(demo, "CLEARED   RV32.Deviation", patience=200)
    stop_cleanly(demo)
    shown = [line.split()[2:4] for line in demo.log.read_text().splitlines() if "RAISED" in line or "CLEARED" in line]
    # At the demo's speed a busy host loses samples, and the daemon rightly says so.
    shown = [words for words in shown if not words[1].startswith("System.")]
    assert shown[:4] == [
        [state, f"{alarm}:"] for alarm in ("Gate.Abnormal", "RV32.Deviation") for state in ("RAISED", "CLEARED")
    ]
