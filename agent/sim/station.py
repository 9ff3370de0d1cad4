"""A gas station: two regulators in parallel under one flow controller, second by second."""

import math
from random import Random

from agent.sim.process import Value
from agent.sim.upsets import Upset, ValveFault
from agent.sim.valve import STEP, Valve, orifice_drop, stepped

REGULATORS = ("RV32", "RV35")
FAULTS = {
    "Erosion": "the valve passes as much as if it stood 6% further open",
    "StickingStem": "the stem stops moving",
}
UPSET_SIZES = {
    ValveFault.LOST_AIR: 1.0,
    ValveFault.PASSING_SEAT: 0.25,
    ValveFault.OPEN_BYPASS: 1.5,
    ValveFault.DEAD_FLOW: 0.0,
    ValveFault.DEAD_INLET: 0.0,
    ValveFault.FROZEN_OUTLET: 0.0,
    ValveFault.BIASED_FLOW: 0.2,
    ValveFault.BIASED_INLET: 0.2,
}
"""The faults of the station as a whole. Those of a valve strike the one that is on duty."""
_USUAL_POSITION = 27.0
_TRANSMITTERS = {"Flow": "Flow", "Inlet": "InletPressure", "Outlet": "OutletPressure"}
_SCAN = 2.0
_STROKE_PER_SCAN = 2.0
_SURGE, _SURGE_STEP = 3.0, 0.03
_GAIN = 0.25
_DEMAND_SECONDS = (240.0, 420.0)
_DEMANDS = (25_000.0, 65_000.0)


class Station:
    name = "Station"

    def __init__(self, seed: int, duty_seconds: float = 4 * 3600.0) -> None:
        """RV32 works for twice `duty_seconds`, then RV35 for once."""
        self.faults = {f"{name}_{fault}": False for name in REGULATORS for fault in FAULTS}
        self.faults |= {"FrozenFlowMeter": False, "Surge": False}
        self.faults |= {fault.value: False for fault in UPSET_SIZES}
        self._upsets: dict[ValveFault, Upset] = {}
        self._other_noise = Random(seed + 1)
        self._surge = 0.0
        self.values: dict[str, Value] = {}
        self.next_event = 0.0
        self._random = Random(seed)
        self._valve = Valve()
        self._duty_seconds = duty_seconds
        self._inlet, self._outlet, self._celsius = 38.7, 26.4, 9.0
        self._setpoint, self._setpoint_until, self._demands = 0.0, 0.0, 0
        self._commands = dict.fromkeys(REGULATORS, 0.0)
        self._positions = dict.fromkeys(REGULATORS, 0.0)
        self._flow = 0.0

    def scan(self, now: float) -> None:
        if now < self.next_event:
            return
        self.next_event = now + _SCAN
        random = self._random
        if now >= self._setpoint_until:
            # Golden-ratio steps from the top visit the whole range within a few demands.
            share = (1 - self._demands * 0.618034) % 1 if self._demands else 1.0
            self._setpoint = round(_DEMANDS[0] + share * (_DEMANDS[1] - _DEMANDS[0]), -2)
            self._setpoint_until, self._demands = now + random.uniform(*_DEMAND_SECONDS), self._demands + 1
        self._inlet += (38.7 - self._inlet) * _SCAN / 7200 + random.gauss(0, 0.008)
        self._outlet += (26.4 - self._outlet) * _SCAN / 7200 + random.gauss(0, 0.008)

        on_duty = REGULATORS[now % (3 * self._duty_seconds) >= 2 * self._duty_seconds]
        upsets = self._acting_upsets()
        for name in REGULATORS:
            target = self._commands[name] = self._control(name) if name == on_duty else 0.0
            for upset in upsets if name == on_duty else ():
                target = upset.stem(target)
            way = target - self._positions[name]
            if abs(way) >= 0.75 * STEP and not self.faults[f"{name}_StickingStem"]:
                self._positions[name] = stepped(self._positions[name] + max(-1, min(way / _STROKE_PER_SCAN, 1)) * 2)
        passing = sum(
            self._valve.flow(
                position * (1.06 if self.faults[f"{name}_Erosion"] else 1.0), self._inlet, self._outlet, self._celsius
            )
            for name, position in self._positions.items()
        )
        if leak := sum(upset.leak(self._positions[on_duty]) for upset in upsets):
            passing += leak * self._valve.flow(_USUAL_POSITION, self._inlet, self._outlet, self._celsius)
        self._flow += (passing - self._flow) * (1 - math.exp(-_SCAN / 3.0))

        if not self.faults["FrozenFlowMeter"] or "Flow" not in self.values:
            self.values["Flow"] = float(round(self._flow * random.gauss(1, 0.003)))
        self.values["Setpoint"] = self._setpoint
        self.values["InletPressure"] = round(self._inlet + random.gauss(0, 0.01), 2)
        self.values["OutletPressure"] = round(self._outlet + random.gauss(0, 0.01), 2)
        for upset in upsets:
            for quantity, member in _TRANSMITTERS.items():
                self.values[member] = upset.reading(quantity, self.values[member])
        self.values["Temperature"] = self._celsius
        self._measure_downstream()
        for name in REGULATORS:
            self.values[f"{name}_Position"] = self._positions[name]
            self.values[f"{name}_Command"] = stepped(self._commands[name])

    def _acting_upsets(self) -> list[Upset]:
        self._upsets = {
            fault: self._upsets.get(fault) or Upset(fault, size)
            for fault, size in UPSET_SIZES.items()
            if self.faults[fault]
        }
        return list(self._upsets.values())

    def _measure_downstream(self) -> None:
        """A metering line ahead of the regulators, and a pulsating pressure far behind them."""
        noise, meter_pressure = self._other_noise, self._inlet + 0.5
        self.values["MeterPressure"] = round(meter_pressure, 1)
        self.values["MeterTemperature"] = self._celsius
        drop = orifice_drop(self._flow, meter_pressure, self._celsius)
        self.values["MeterDp"] = round(drop * noise.gauss(1, 0.004), 3)
        self._surge += max(-_SURGE_STEP, min(_SURGE * self.faults["Surge"] - self._surge, _SURGE_STEP))
        self.values["LinePressure"] = round(24.0 + self._surge + noise.gauss(0, 0.25), 2)

    def _control(self, name: str) -> float:
        """An integrating controller with a dead band. The command cannot run far ahead of the stem."""
        error = (self._setpoint - self._flow) / self._setpoint
        position, command = self._positions[name], self._commands[name]
        if abs(error) > 0.01:
            command += max(-_STROKE_PER_SCAN, min(_GAIN * error * max(position, 15.0) / 2, _STROKE_PER_SCAN))
        return min(max(command, position - 10, 0.0), position + 10, 100.0)
