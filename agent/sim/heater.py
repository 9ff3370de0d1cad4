"""A water-heating skid as its PLC sees it: products, stops, two control loops, and the faults."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from random import Random
from typing import NamedTuple

from agent.config.nearest import nearest_hint
from agent.core.errors import InputError
from agent.sim.heater_physics import DAY, HOUR, STEP, USUAL_FLOW, USUAL_LEVEL, Skid, Surroundings, Wander
from agent.sim.process import Value
from agent.sim.transmitter import Datasheet, Transmitter, lagged

WINTER = 1
SUMMER = 183
"""Days of the year, half a year apart."""


class Product(NamedTuple):
    """An operating mode."""

    celsius: float
    demand: float


class Severity(NamedTuple):
    """How large a fault becomes, and how many seconds it takes to get there."""

    size: float
    ramp: float = 0.0


PRODUCTS = {1: Product(30.0, 21.0), 2: Product(35.0, 18.0), 3: Product(27.0, 24.0)}
TRANSMITTERS = {
    "level": Datasheet("%", 0.0, 100.0, lag=3.0, noise=0.15, decimals=1),
    "t_feed": Datasheet("°C", 0.0, 100.0, lag=15.0, noise=0.05, decimals=1),
    "t_ambient": Datasheet("°C", -30.0, 60.0, lag=120.0, noise=0.06, decimals=1),
    "pump_pressure": Datasheet("bar", 0.0, 6.0, lag=1.0, noise=0.012, decimals=2),
    "pump_current": Datasheet("A", 0.0, 10.0, lag=1.0, noise=0.03, decimals=2, cutoff=0.2),
    "water_flow": Datasheet("m3/h", 0.0, 40.0, lag=3.0, noise=0.1, decimals=2, cutoff=0.5),
    "t_out": Datasheet("°C", 0.0, 100.0, lag=12.0, noise=0.04, decimals=2),
    "t_out_b": Datasheet("°C", 0.0, 100.0, lag=18.0, noise=0.04, decimals=2),
    "hot_flow": Datasheet("m3/h", 0.0, 20.0, lag=3.0, noise=0.04, decimals=2, cutoff=0.25),
    "t_supply": Datasheet("°C", 0.0, 100.0, lag=15.0, noise=0.05, decimals=1),
    "t_return": Datasheet("°C", 0.0, 100.0, lag=15.0, noise=0.05, decimals=1),
}
UNITS = {
    "running": "",
    "product": "",
    "second_pump": "",
    "level_setpoint": "%",
    "feed_valve": "%",
    "hot_valve": "%",
    **{tag: datasheet.unit for tag, datasheet in TRANSMITTERS.items()},
}
"""Every tag."""
_BIASES = {tag: 2.0 if sheet.unit == "°C" else 0.05 * (sheet.high - sheet.low) for tag, sheet in TRANSMITTERS.items()}
FAULTS = {
    "Leak": Severity(5.0),
    "Fouling": Severity(25.0, ramp=2 * HOUR),
    **{f"{tag}_Frozen": Severity(1.0) for tag in TRANSMITTERS},
    **{f"{tag}_Biased": Severity(bias) for tag, bias in _BIASES.items()},
    **{f"{tag}_Drifting": Severity(2 * bias, ramp=4 * HOUR) for tag, bias in _BIASES.items()},
}
"""A leak is in percent of the usual flow, fouling in percent of UA, and a transmitter's error in its own unit."""
_SECOND_PUMP_ON = 22.5
_SECOND_PUMP_OFF = 20.5
_BATCH_SECONDS = (2 * HOUR, 4 * HOUR)
_RUN_SECONDS = (8 * HOUR, 12 * HOUR)
_STOP_SECONDS = (1200.0, 2400.0)
_SETTLING_SCANS = 360


class _Controller:
    """A PI controller of a valve."""

    def __init__(self, gain: float, reset_seconds: float) -> None:
        self._gain = gain
        self._reset_seconds = reset_seconds
        self._integral = 50.0

    def command(self, error: float) -> float:
        self._integral += self._gain * error * STEP / self._reset_seconds
        self._integral = min(max(self._integral, 0.0), 100.0)
        return round(min(max(self._integral + self._gain * error, 0.0), 100.0), 1)


class _Schedule:
    """Which product is made, when the skid stops, and how much water its users want."""

    def __init__(self, random: Random) -> None:
        self.running = True
        self.product = 1
        self.demand = PRODUCTS[1].demand
        self._random = random
        self._wander = Wander(random, 0.08, HOUR)
        self._coming = [2, 3]
        self._next_product = random.uniform(*_BATCH_SECONDS)
        self._next_start_or_stop = random.uniform(*_RUN_SECONDS)

    def step(self, now: float) -> None:
        random = self._random
        if now >= self._next_start_or_stop:
            self.running = not self.running
            self._next_start_or_stop = now + random.uniform(*(_RUN_SECONDS if self.running else _STOP_SECONDS))
        if now >= self._next_product:
            # Both other products come before this one does again, so that no product stays away for long.
            others = [product for product in PRODUCTS if product != self.product]
            self._coming = self._coming or random.sample(others, len(others))
            self.product = self._coming.pop(0)
            self._next_product = now + random.uniform(*_BATCH_SECONDS)
        share = 1 + 0.2 * math.tanh(self._wander.step() / 0.2)
        self.demand = lagged(self.demand, share * PRODUCTS[self.product].demand, 60.0, STEP)


class Heater:
    """A skid that warms mains water for its users, scanned every 10 s from midnight of a day of the year."""

    name = "Heater"

    def __init__(self, seed: int, day: int = WINTER) -> None:
        self.faults = dict.fromkeys(FAULTS, False)
        self.values: dict[str, Value] = {}
        self._severities = dict(FAULTS)
        self._fault_began: dict[str, float] = {}
        self._start = (day - 1) * DAY
        # With the day in the seed, another season does not replay the same demand and noise.
        random = Random(f"{seed} {day}")
        self._schedule = _Schedule(random)
        self.skid = Skid(Surroundings(random, self._start))
        self._transmitters = {
            tag: Transmitter(TRANSMITTERS[tag], random, STEP, value) for tag, value in self.true_values().items()
        }
        self._level_controller = _Controller(gain=2.0, reset_seconds=900.0)
        self._temperature_controller = _Controller(gain=0.8, reset_seconds=70.0)
        self._second_pump = False
        self._feed_valve = 50.0
        self._hot_valve = 50.0
        self.next_event = -_SETTLING_SCANS * STEP
        while self.next_event < 0:
            self.scan(self.next_event)

    def set_severity(self, fault: str, size: float | None = None, ramp: float | None = None) -> None:
        """What is left out is as in `FAULTS`."""
        if fault not in FAULTS:
            raise InputError(f"the heater has no fault named {fault!r}{nearest_hint(fault, FAULTS)}")
        if size is not None:
            _check_size(fault, size)
        usual = FAULTS[fault]
        self._severities[fault] = Severity(usual.size if size is None else size, usual.ramp if ramp is None else ramp)

    def true_values(self) -> dict[str, float]:
        """What perfect transmitters would read."""
        skid = self.skid
        return {
            "level": skid.level,
            "t_feed": skid.surroundings.feed,
            "t_ambient": skid.surroundings.ambient,
            "pump_pressure": skid.pump_pressure,
            "pump_current": skid.pump_current,
            "water_flow": skid.water_flow,
            "t_out": skid.t_out,
            "t_out_b": skid.t_out,
            "hot_flow": skid.hot_flow,
            "t_supply": skid.t_supply,
            "t_return": skid.t_return,
        }

    def scan(self, now: float) -> None:
        if now < self.next_event:
            return
        self.next_event = now + STEP
        sizes = self._present_sizes(now)
        schedule = self._schedule
        schedule.step(now)
        self._switch_pumps()

        skid = self.skid
        skid.surroundings.step(self._start + now)
        skid.pump(schedule.running + self._second_pump, schedule.demand)
        skid.fill(self._feed_valve, leak=USUAL_FLOW * sizes.get("Leak", 0.0) / 100)
        skid.heat(self._hot_valve, fouling=sizes.get("Fouling", 0.0) / 100)

        readings = {}
        for tag, value in self.true_values().items():
            error = sizes.get(f"{tag}_Biased", 0.0) + sizes.get(f"{tag}_Drifting", 0.0)
            readings[tag] = self._transmitters[tag].measure(value, error, frozen=f"{tag}_Frozen" in sizes)
        self._move_valves(readings)
        self.values = {
            "running": schedule.running,
            "product": schedule.product,
            "second_pump": self._second_pump,
            "level_setpoint": USUAL_LEVEL,
            "feed_valve": self._feed_valve,
            "hot_valve": self._hot_valve,
            **readings,
        }

    def _present_sizes(self, now: float) -> dict[str, float]:
        """How large each fault that is switched on has grown."""
        self._fault_began = {fault: self._fault_began.get(fault, now) for fault, on in self.faults.items() if on}
        sizes = {}
        for fault, began in self._fault_began.items():
            size, ramp = self._severities[fault]
            sizes[fault] = size * (now - began) / ramp if now - began < ramp else size
        return sizes

    def _switch_pumps(self) -> None:
        threshold = _SECOND_PUMP_OFF if self._second_pump else _SECOND_PUMP_ON
        self._second_pump = self._schedule.running and self._transmitters["water_flow"].reading > threshold

    def _move_valves(self, readings: dict[str, float]) -> None:
        """During a stop the valves are shut and the controllers hold."""
        if not self._schedule.running:
            self._feed_valve = 0.0
            self._hot_valve = 0.0
            return
        setpoint = PRODUCTS[self._schedule.product].celsius
        self._feed_valve = self._level_controller.command(USUAL_LEVEL - readings["level"])
        self._hot_valve = self._temperature_controller.command(setpoint - readings["t_out"])


def _check_size(fault: str, size: float) -> None:
    if fault.endswith("_Frozen"):
        raise InputError(f"{fault} has no size")
    if not math.isfinite(size):
        raise InputError(f"the size of {fault} must be a finite number, not {size}")
    if fault in ("Leak", "Fouling") and not 0 <= size <= 100:
        raise InputError(f"the size of {fault} is a percentage from 0 to 100, not {size:g}")


@dataclass(frozen=True, slots=True)
class Fault:
    """One of `FAULTS`, which shows in the rows after `start`, up to and including `end`. Times are in seconds."""

    name: str
    start: float = 0.0
    end: float = math.inf
    size: float | None = None
    ramp: float | None = None


def heater_rows(
    seed: int, seconds: float, day: int = WINTER, faults: Sequence[Fault] = ()
) -> Iterator[tuple[float, dict[str, Value]]]:
    """Every tag, every 10 s from time 0. Faults change neither the schedule, the weather nor the noise."""
    heater = Heater(seed, day)
    for fault in faults:
        heater.set_severity(fault.name, fault.size, fault.ramp)  # refuses a bad fault before the first row
    while (now := heater.next_event) <= seconds:
        for fault in faults:
            heater.faults[fault.name] = False
        for fault in faults:
            if fault.start < now <= fault.end:
                heater.faults[fault.name] = True
                heater.set_severity(fault.name, fault.size, fault.ramp)
        heater.scan(now)
        yield now, heater.values
