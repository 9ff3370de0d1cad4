"""The demo's script: a simulator, a daemon and a third client, all linked by real OPC UA."""

import asyncio
import secrets
import socket
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from rich.console import Console
from rich.table import Table
from rich.text import Text

from agent.config.link_settings import Access
from agent.config.load import load_settings
from agent.config.settings import Settings
from agent.core.errors import PlantwatchError
from agent.core.reports import AlarmEvent, Event, Transition
from agent.daemon import Daemon
from agent.offline.api import learn
from agent.security.identity import load_identity
from agent.security.keyring import Keyring
from agent.security.users import Role
from agent.sim import gate, heater, m580, panel, station
from agent.sim.configuration import cell_tables, gate_and_station, heater_tables
from agent.sim.export import write_csv
from agent.sim.machines import press_cell
from agent.sim.process import Plant
from agent.ua.connection import Connection
from agent.ua.module_limits import ModuleLimits
from agent.ua.remote import Remote, connected

_LEARNING_SPEED, _FAULT_SPEED = 600.0, 50.0
_RAW, _FILTERED = "LineHighRaw", "LineHigh"
_PATIENCE = 30.0
_USE_SESSIONS_EVERY = 5.0
_LONGEST_LEARNING = 25.0
_TIME_FOR_BOTH_FAULTS = 60.0
_HEATER_HISTORY = 2 * 86400.0
_HEATER_SPEED = 200.0
_CELL_ALARM = "Cell.Abnormal"
_A_FEW_CYCLES = 1.5
"""Our seconds, at the fault speed."""
# The fault, its description, and the alarm that should tell of it.
_FAULTS = (
    ("Gate.Jam", gate.FAULTS["Jam"], "Gate.Abnormal"),
    ("Station.RV32_Erosion", station.FAULTS["Erosion"], "RV32.Deviation"),
    ("Gate.StickyClosedSwitch", gate.FAULTS["StickyClosedSwitch"], "Gate.Abnormal"),
    ("Gate.Slow", gate.FAULTS["Slow"], "Gate.Abnormal"),
)


def _free_url(preferred_port: int) -> str:
    with socket.socket() as probe:
        try:
            probe.bind(("127.0.0.1", preferred_port))
        except OSError:
            probe.bind(("127.0.0.1", 0))
        return f"opc.tcp://127.0.0.1:{probe.getsockname()[1]}"


def _learn_the_heater(settings: Settings, history: Path) -> None:
    """A process needs a day with all its modes, which even a fast clock does not give in a demo."""
    rows = heater.heater_rows(1, _HEATER_HISTORY)
    write_csv(history, ((seconds, {f"Heater.{tag}": row[tag] for tag in row}) for seconds, row in rows))
    learn(settings, history, tell=lambda _: None)


class Show:
    """Runs the demo, and tells on the console what happens."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._began = time.monotonic()
        self._console = Console(highlight=False)
        self._plc_url, self._daemon_url = _free_url(4840), _free_url(4841)
        self._remotes: list[Remote] = []
        self._sessions_used = 0.0
        self._shown = 0
        self._raises: Counter[str] = Counter()
        self._cell_suspects: list[str] = []
        """The likeliest signal of each update of the cell's alarm."""

    async def run(self, interrupted: asyncio.Event) -> None:
        limits = ModuleLimits()
        cell = press_cell(0, limits.sampling).processes
        plant = Plant(
            [gate.Gate(0, gate.Traffic(longest_wait=60)), station.Station(0, 1e9), heater.Heater(0), *cell],
            limits.sampling,
        )
        stop_simulator, stop_daemon = asyncio.Event(), asyncio.Event()
        with TemporaryDirectory() as folder:
            config = Path(folder, "demo.toml")
            config.write_text(
                gate_and_station(self._plc_url, self._daemon_url, "sqlite:///demo.db") + cell_tables() + heater_tables()
            )
            settings = load_settings(config, live=True)
            self._say("learning", "a water heater, from two days of its history")
            await asyncio.to_thread(_learn_the_heater, settings, Path(folder, "heater.csv"))
            daemon = Daemon(settings, self._tell)
            identity = load_identity(Path(folder, "simulator"), "Simulated M580")
            simulator = m580.SimulatedM580(plant, self._plc_url, limits, 1.0, identity)

            async def run_daemon() -> None:
                await simulator.ready.wait()
                await daemon.run(stop_daemon)

            servers = [asyncio.create_task(simulator.run(stop_simulator)), asyncio.create_task(run_daemon())]
            extras = [
                asyncio.create_task(self._perform(daemon.ready, Keyring.of(settings))),
                asyncio.create_task(interrupted.wait()),
            ]
            ended, _ = await asyncio.wait([*servers, *extras], timeout=self._seconds, return_when="FIRST_COMPLETED")
            for task in [*extras, *([] if simulator.ready.is_set() else servers)]:
                task.cancel()
            for stop, tasks in ((stop_daemon, [*extras, servers[1]]), (stop_simulator, servers)):
                stop.set()
                await asyncio.gather(*tasks, return_exceptions=True)
        for task in ended:
            task.result()
        self._say(
            "done", f"{self._shown} of {len(_FAULTS)} faults were found, and their alarms cleared after repair", "bold"
        )
        if self._shown < 2 and self._seconds >= _TIME_FOR_BOTH_FAULTS and not interrupted.is_set():
            raise PlantwatchError("the demo ended before both faults were shown")

    async def _perform(self, ready: asyncio.Event, keyring: Keyring) -> None:
        await ready.wait()
        password = secrets.token_urlsafe(9)
        await asyncio.to_thread(keyring.users.set, "demo", Role.ENGINEER, password)
        self._say(
            "PLC",
            f"a simulated M580 with a gate, a press cell, a gas regulator and a heater, at {self._plc_url}",
        )
        self._say("daemon", f"point an OPC UA client at {self._daemon_url} (no security) and browse Objects/Alarms")
        self._say("daemon", f"anyone may read; to acknowledge, log in as demo with the password {password}")
        to_plc = Connection(self._plc_url, Access(security="none"), keyring, _PATIENCE)
        to_daemon = Connection(self._daemon_url, Access.model_construct(user="demo"), keyring, _PATIENCE, password)
        async with connected(to_plc, m580.NAMESPACE) as plc, connected(to_daemon) as daemon:
            self._remotes = [plc, daemon]
            await self._learn(plc, daemon)
            for fault, description, alarm in _FAULTS:
                self._console.print()
                self._say("fault on", f"{fault}: {description}", "yellow")
                await plc.write(f"Faults.{fault}", True)
                await self._until(daemon, f"Alarms.{alarm}.Active", True)
                self._say("repaired", fault, "yellow")
                await plc.write(f"Faults.{fault}", False)
                await self._until(daemon, f"Alarms.{alarm}.Active", False)
                self._shown += 1
                await asyncio.sleep(1)
            await self._jam_under_a_standing_alarm(plc, daemon)
            await self._jog_by_hand(plc, daemon)
            await self._compare_limits(plc, daemon)
            await self._bias_a_thermometer(plc, daemon)
            self._console.print()
            self._say("running", f"until {self._seconds:.0f} s or Ctrl-C; the PLC's Faults nodes are yours to switch")
            await asyncio.Event().wait()

    async def _jam_under_a_standing_alarm(self, plc: Remote, daemon: Remote) -> None:
        active = f"Alarms.{_CELL_ALARM}.Active"
        self._console.print()
        self._say("fault on", f"Cell.AirSwitchDead: {panel.UPSETS['AirSwitchDead']}", "yellow")
        await plc.write("Faults.Cell.AirSwitchDead", True)
        await self._until(daemon, active, True)
        await asyncio.sleep(_A_FEW_CYCLES)

        self._say("fault on", "Cell.press_Stuck: the press jams, while that alarm still stands", "yellow")
        self._cell_suspects.clear()
        await plc.write("Faults.Cell.press_Stuck", True)
        while not any(name.startswith("press_") for name in self._cell_suspects):
            await self._wait_a_moment()
        self._say("repaired", "Cell.press_Stuck", "yellow")
        await plc.write("Faults.Cell.press_Stuck", False)
        await asyncio.sleep(_A_FEW_CYCLES)
        if await daemon.read(active):
            self._say("standing", f"the cell cycles again, but {_CELL_ALARM} stays active while air_ok is off", "bold")

        self._say("repaired", "Cell.AirSwitchDead", "yellow")
        await plc.write("Faults.Cell.AirSwitchDead", False)
        await self._until(daemon, active, False)
        await asyncio.sleep(1)

    async def _jog_by_hand(self, plc: Remote, daemon: Remote) -> None:
        self._console.print()
        self._say("by hand", f"Cell.Manual: {panel.UPSETS['Manual']}", "yellow")
        raises = self._raises[_CELL_ALARM]
        for on, mode in ((True, "manual"), (False, "watching")):
            await plc.write("Faults.Cell.Manual", on)
            await self._until(daemon, "Machines.Cell.Mode", mode)
            self._say("mode", f"auto is {'off' if on else 'on'}, and Machines.Cell.Mode reads {mode}")
            await asyncio.sleep(_A_FEW_CYCLES)
        self._say("jogged", f"times raised by the jogging: {_CELL_ALARM} {self._raises[_CELL_ALARM] - raises}", "bold")

    async def _compare_limits(self, plc: Remote, daemon: Remote) -> None:
        self._console.print()
        self._say(
            "fault on", f"Station.Surge: a noisy pressure creeps past a limit that {_RAW} takes as it is", "yellow"
        )
        for on in (True, False):
            await plc.write("Faults.Station.Surge", on)
            await self._until(daemon, f"Alarms.{_FILTERED}.Active", on)
            await asyncio.sleep(1.5)
        self._say(
            "compare",
            f"times raised: {_RAW} {self._raises[_RAW]}; its filtered twin {_FILTERED} {self._raises[_FILTERED]}",
            "bold",
        )
        today = await daemon.read("Tags.Line1.Today")
        self._say("metered", f"Line1 has counted {today:,.0f} m3 so far today", "cyan")

    async def _bias_a_thermometer(self, plc: Remote, daemon: Remote) -> None:
        self._console.print()
        self._say("fault on", "Heater.t_return_Biased: a thermometer reads 2 K high, well within any limit", "yellow")
        await plc.write("Sim.Speed", _HEATER_SPEED)
        await plc.write("Faults.Heater.t_return_Biased", True)
        await self._until(daemon, "Alarms.Heater.Abnormal.Active", True)
        self._say("repaired", "Heater.t_return_Biased", "yellow")
        await plc.write("Faults.Heater.t_return_Biased", False)
        await self._until(daemon, "Alarms.Heater.Abnormal.Active", False)
        await plc.write("Sim.Speed", _FAULT_SPEED)

    async def _learn(self, plc: Remote, daemon: Remote) -> None:
        await self._until(daemon, "System.Connected", True)
        self._say("learning", f"from the tags alone, with the plant's clock at {_LEARNING_SPEED:.0f} times ours")
        await plc.write("Sim.Speed", _LEARNING_SPEED)
        await self._until(daemon, "Regulators.RV32.BaselineProgress", 1.0)
        for machine in ("Machines.Gate", "Machines.Cell"):
            with suppress(TimeoutError):
                async with asyncio.timeout(_LONGEST_LEARNING - self._elapsed()):
                    await self._until(daemon, f"{machine}.Mode", "watching")
            if await daemon.read(f"{machine}.Mode") != "watching":
                await daemon.call(machine, "Watch")
        await plc.write("Sim.Speed", _FAULT_SPEED)
        self._say("watching", f"the plant's clock now runs at {_FAULT_SPEED:.0f} times ours")
        self._say("legend", ", ".join(f"{tag} {member}" for tag, member in gate.TAGS.items()), "dim")

    async def _until(self, remote: Remote, path: str, value: object) -> None:
        while await remote.read(path) != value:
            await self._wait_a_moment()

    async def _wait_a_moment(self) -> None:
        """It also uses both sessions, as a server ends one that is idle for long."""
        await asyncio.sleep(0.05)
        if self._elapsed() > self._sessions_used + _USE_SESSIONS_EVERY:
            self._sessions_used = self._elapsed()
            for remote in self._remotes:
                await remote.read("System.Heartbeat")

    def _elapsed(self) -> float:
        return time.monotonic() - self._began

    def _tell(self, event: Event) -> None:
        if not isinstance(event, AlarmEvent):
            if event.source != "System":  # each change of the plant's speed is a step of its clock
                self._say("learned", f"{event.source}: {event.message}", "cyan")
        elif event.state is Transition.RAISED:
            self._raises[event.alarm] += 1
            if event.alarm == _RAW:
                self._say("chatter", f"{_RAW} no. {self._raises[_RAW]}: {event.message}", "dim")
            else:
                self._say("RAISED", f"{event.alarm}: {event.message}", "bold red")
        elif event.state is Transition.UPDATED and event.alarm == _CELL_ALARM:
            self._say("UPDATED", f"{event.alarm}: {event.message}", "bold red")
            if isinstance(suspects := event.details.get("suspects"), list | tuple):
                self._cell_suspects += suspects[:1]
        elif event.state is Transition.CLEARED and event.alarm != _RAW:
            self._say("CLEARED", f"{event.alarm}: {event.message}", "bold green")

    def _say(self, label: str, text: str, style: str = "") -> None:
        if not self._console.is_terminal:
            print(f"{self._elapsed():5.1f} s  {label:<8}  {text}", flush=True)
            return
        line = Table.grid(padding=(0, 2))
        line.add_column(no_wrap=True, min_width=7)
        line.add_column(no_wrap=True, min_width=8)
        line.add_row(Text(f"{self._elapsed():5.1f} s", "dim"), Text(label, style), Text(text))
        self._console.print(line)
