from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from agent.cli.arguments import duration as parse_duration
from agent.cli.reach import personal_folder
from agent.cli.runtime import configure_logging, run_until_signalled
from agent.config.values import check_endpoint
from agent.core.errors import InputError
from agent.core.text import counted
from agent.sim.export import START, write_csv
from agent.sim.gate import Gate, Traffic
from agent.sim.heater import WINTER, Heater
from agent.sim.heater_physics import DAY
from agent.sim.hourly import Ageing, hourly_history
from agent.sim.machines import press_cell, production_line
from agent.sim.process import Plant, Process
from agent.sim.scenario import Switch, run_with_faults
from agent.sim.sequencer import Sequencer
from agent.sim.station import Station


class Part(StrEnum):
    GATE = "gate"
    STATION = "station"
    LINE = "line"
    CELL = "cell"
    HEATER = "heater"


def sim(
    url: Annotated[str, typer.Option(help="The address to serve at.")] = "opc.tcp://127.0.0.1:4840",
    speed: Annotated[float, typer.Option(min=0.01, max=1000, help="Plant seconds per second.")] = 1.0,
    seed: Annotated[int, typer.Option(help="The same seed gives the same plant.")] = 0,
    part: Annotated[list[Part] | None, typer.Option(help="Repeatable. Default: gate and station.")] = None,
    fault: Annotated[
        list[str] | None, typer.Option(help="NAME, NAME@FROM or NAME@FROM-TO, as in Gate.Jam@10m-12m. Repeatable.")
    ] = None,
    fast: Annotated[bool, typer.Option("--fast", help="The module's fast mode: 20 ms, not 125 ms.")] = False,
    current: Annotated[bool, typer.Option("--current", help="Give the gate a motor current.")] = False,
    csv: Annotated[Path | None, typer.Option(help="Write the signals to this file instead of serving them.")] = None,
    duration: Annotated[str, typer.Option(help="The plant time that --csv covers.")] = "8h",
    hourly: Annotated[bool, typer.Option("--hourly", help="With --csv: the station's hourly history.")] = False,
    wear: Annotated[float, typer.Option(min=-50, max=50, help="With --hourly: RV32's drift in months 6-20, %.")] = 0.0,
    security: Annotated[
        Path | None, typer.Option(help="The folder for its certificate. Default: in your home.")
    ] = None,
    life: Annotated[
        bool, typer.Option("--life", help="Give the line a door, an emergency stop, a manual mode and recipes.")
    ] = False,
    slow: Annotated[
        float | None, typer.Option(min=1, max=100, help="A Slow cylinder's factor. Default: cell 1.4, line 1.8.")
    ] = None,
    day: Annotated[
        int, typer.Option(min=1, max=365, help="The heater's first day of the year: 1 is winter, 183 summer.")
    ] = WINTER,
    size: Annotated[
        list[str] | None, typer.Option(help="The size of a heater's fault, as in Heater.Leak=10. Repeatable.")
    ] = None,
) -> None:
    """Run the simulated M580, a real OPC UA server; or write its signals to a CSV file."""
    from agent.security.identity import load_identity
    from agent.sim.m580 import SimulatedM580
    from agent.ua.module_limits import FAST_MODE, ModuleLimits

    seconds = parse_duration(duration, "--duration")
    if (hourly and (csv is None or part or fault)) or (wear and not hourly):
        raise InputError("--hourly needs --csv and takes no --part or --fault; --wear needs --hourly")
    if (day != WINTER or size) and Part.HEATER not in (part or ()):
        raise InputError("--day and --size need --part heater")
    if hourly and csv is not None:
        print(f"wrote {counted(write_csv(csv, hourly_history(seed, seconds, Ageing(wear))), 'row')} to {csv}")
        return

    limits = FAST_MODE if fast else ModuleLimits()
    parts = part or [Part.GATE, Part.STATION]
    if life and Part.LINE not in parts:
        raise InputError("--life needs --part line; the cell always has its life")
    if slow is not None and Part.LINE not in parts and Part.CELL not in parts:
        raise InputError("--slow needs --part cell or --part line")
    switches = sorted(switch for text in fault or () for switch in _switches(text))
    processes: list[Process] = []
    if Part.GATE in parts:
        processes.append(Gate(seed, Traffic(), with_current=current))
    if Part.STATION in parts:
        processes.append(Station(seed))
    if Part.LINE in parts:
        line = production_line(seed, limits.sampling, with_pulse=True)
        with_life = life or any(switch.fault.startswith(f"{line.panel.name}.") for switch in switches)
        processes += line.processes if with_life else line.stations
    if Part.CELL in parts:
        processes += press_cell(seed, limits.sampling).processes
    if Part.HEATER in parts:
        processes.append(_heater(seed, day, size or []))
    for process in processes:
        if slow is not None and isinstance(process, Sequencer):
            process.slow_factor = slow
    plant = Plant(processes, limits.sampling)
    for switch in switches:
        plant.set_fault(switch.fault, False)  # refuses an unknown name before any work is done
    if csv is not None:
        rows = write_csv(csv, run_with_faults(plant, seconds, switches), START + (day - 1) * DAY)
        print(f"wrote {counted(rows, 'row')} to {csv}")
        return

    if any(switch.time for switch in switches):
        raise InputError("a timed --fault needs --csv; on the server, write the nodes under Faults")
    for switch in switches:
        plant.set_fault(switch.fault, switch.on)
    try:
        check_endpoint(url)
    except ValueError as error:
        raise InputError(f"--url: {error}") from None
    configure_logging()
    identity = load_identity(security or personal_folder() / "simulator", "Simulated M580")
    run_until_signalled(lambda stop: SimulatedM580(plant, url, limits, speed, identity).run(stop))


def _heater(seed: int, day: int, sizes: list[str]) -> Heater:
    heater = Heater(seed, day)
    for text in sizes:
        name, _, number = text.partition("=")
        try:
            size = float(number)
        except ValueError:
            raise InputError(f"--size: {text!r} is not a fault and a number; write it like Heater.Leak=10") from None
        heater.set_severity(name.removeprefix(f"{heater.name}."), size)
    return heater


def _switches(text: str) -> list[Switch]:
    name, _, span = text.partition("@")
    start, _, end = span.partition("-")
    switches = [Switch(parse_duration(start or "0s", "--fault"), name, True)]
    return [*switches, Switch(parse_duration(end, "--fault"), name, False)] if end else switches
