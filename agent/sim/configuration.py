"""Configurations that watch the simulated plants."""

from agent.sim.gate import TAGS
from agent.sim.heater import UNITS
from agent.sim.machines import press_cell


def gate_and_station(source_url: str, server_url: str, store_url: str) -> str:
    gate_tags = "\n".join(
        f'{tag} = {{ node = "ns=2;s=Gate.{member}", column = "Gate.{member}" }}' for tag, member in TAGS.items()
    )
    signals = ", ".join(f'"{tag}"' for tag in TAGS)
    return f"""\
# Watches the gate and the gas station of `plantwatch sim`.

[source]
url = "{source_url}"
security = "none"

[server]
url = "{server_url}"
security = "none"

[store]
url = "{store_url}"

[tags]
{gate_tags}
flow = {{ node = "ns=2;s=Station.Flow", column = "Station.Flow", unit = "m3/h" }}
p_in = {{ node = "ns=2;s=Station.InletPressure", column = "Station.InletPressure" }}
p_out = {{ node = "ns=2;s=Station.OutletPressure", column = "Station.OutletPressure" }}
rv32 = {{ node = "ns=2;s=Station.RV32_Position", column = "Station.RV32_Position" }}
p_line = {{ node = "ns=2;s=Station.LinePressure", column = "Station.LinePressure", unit = "bar", plausible = [0, 60] }}
meter_dp = {{ node = "ns=2;s=Station.MeterDp", column = "Station.MeterDp", unit = "kPa" }}
meter_p = {{ node = "ns=2;s=Station.MeterPressure", column = "Station.MeterPressure" }}
meter_t = {{ node = "ns=2;s=Station.MeterTemperature", column = "Station.MeterTemperature" }}

[tags.Line1]
kind = "orifice"
dp = "meter_dp"
pressure = "meter_p"
temperature = "meter_t"
pipe = 300
bore = 150
taps = "flange"
density = 0.7495
compressibility = 0.904
standard_celsius = 0

[machines.Gate]
signals = [{signals}]
learn_until = 0.004  # sooner than a plant should: the default is 0.001

[regulators.RV32]
position = "rv32"
flow = "flow"
inlet = "p_in"
outlet = "p_out"
baseline = "1h"      # a plant needs months: the default is 90d
steady = "1m"

[alarms.LineHighRaw]
tag = "p_line"
high = 26.0

[alarms.LineHigh]
tag = "p_line"
high = 26.0
deadband = 0.3
filter = {{ kind = "mean", window = 6 }}
timer = {{ kind = "penalty", n = 4, penalty = 2 }}
"""


def cell_tables() -> str:
    """The press cell's tags and machine, to go at the end of another configuration."""
    members = [signal.partition(".")[2] for signal in press_cell(seed=0, period=1.0).signals]
    tags = "".join(f'\n[tags.{member}]\nnode = "ns=2;s=Cell.{member}"\n' for member in members)
    signals = ", ".join(f'"{member}"' for member in members)
    return f"""{tags}
[machines.Cell]
signals = [{signals}]
automatic = "auto"
recipe = "recipe"
"""


def heater_tables() -> str:
    """The heater's tags and process, to go at the end of another configuration."""
    tables = ""
    for tag, unit in UNITS.items():
        tables += f'\n[tags.{tag}]\nnode = "ns=2;s=Heater.{tag}"\ncolumn = "Heater.{tag}"\n'
        if unit:
            tables += f'unit = "{unit}"\n'
    signals = ", ".join(f'"{tag}"' for tag in UNITS)
    return f"{tables}\n[processes.Heater]\nsignals = [{signals}]\n"
