"""The water and heat of the heating skid: a tank, two pumps and an exchanger, and the weather around them.

Flows are in m3/h, pressures in bar gauge, temperatures in degrees Celsius and valve openings in percent.
"""

import math
from random import Random

from agent.sim.transmitter import lagged

STEP = 10.0
"""Seconds."""
HOUR = 3600.0
DAY = 24 * HOUR
TANK_VOLUME = 6.0
"""m3"""
USUAL_LEVEL = 60.0
USUAL_FLOW = 20.0
_WATER = 1.163
"""The kW that warm 1 m3/h by 1 K."""
_FULL_TANK_HEAD = 0.2
_TANK_LOSS = 0.06
"""kW/K, to the air."""
_FEED_KV = 23.0
_SHUTOFF_HEAD = 4.2
_HEAD_DROOP = 0.0025
"""bar per (m3/h)^2 through one pump."""
_HOT_KV = 26.0
_HOT_PIPING_KV = 40.0
_RANGEABILITY = 30.0
_CLEAN_UA = 21.0
"""kW/K, at the usual flow and `_DESIGN_HOT_FLOW`."""
_DESIGN_HOT_FLOW = 9.0
_TRICKLE = 0.01
_COOLING = 1.5 * HOUR
"""The time constant of water that stands in a pipe."""


def effectiveness(ntu: float, ratio: float) -> float:
    """Of a counterflow exchanger. `ratio` is the smaller heat capacity rate over the larger."""
    if ratio > 0.999999:
        return ntu / (1 + ntu)
    decay = math.exp(-ntu * (1 - ratio))
    return (1 - decay) / (1 - ratio * decay)


class Wander:
    """A random quantity around zero, with the standard deviation `spread`, that forgets its past in `memory` s."""

    def __init__(self, random: Random, spread: float, memory: float) -> None:
        self._random = random
        self._kept = math.exp(-STEP / memory)
        self._kick = spread * math.sqrt(1 - self._kept**2)
        self._value = random.gauss(0, spread)

    def step(self) -> float:
        self._value = self._value * self._kept + self._random.gauss(0, self._kick)
        return self._value


class Surroundings:
    """The weather and the utilities, which the skid does not affect."""

    def __init__(self, random: Random, time: float) -> None:
        self._weather = Wander(random, 1.2, DAY)
        self._ground = Wander(random, 0.2, DAY)
        self._mains = Wander(random, 0.04, 0.5 * HOUR)
        self._boiler = Wander(random, 1.0, 0.5 * HOUR)
        self._hot_pump = Wander(random, 0.015, 0.5 * HOUR)
        self.step(time)

    def step(self, time: float) -> None:
        """`time` is in seconds since the year began. The mains lie in the ground, and so follow the air late."""
        days = time / DAY
        air_season = -math.cos(math.tau * (days - 19) / 365)
        ground_season = -math.cos(math.tau * (days - 29) / 365)
        air_daily = math.cos(math.tau * (days - 15 / 24))
        ground_daily = math.cos(math.tau * (days - 17 / 24))
        weather = self._weather.step()
        self.ambient = 14.0 + 10.0 * air_season + 3.0 * air_daily + weather
        self.feed = 12.0 + 7.0 * ground_season + 0.5 * ground_daily + 0.1 * weather + self._ground.step()
        self.mains_pressure = 3.0 + self._mains.step()
        self.boiler = 76.0 + self._boiler.step()
        self.hot_pressure_drop = 1.0 + self._hot_pump.step()


class Skid:
    """The true state of the skid, which the PLC knows only through its transmitters."""

    def __init__(self, surroundings: Surroundings) -> None:
        self.surroundings = surroundings
        self.level = USUAL_LEVEL
        self.feed_flow = USUAL_FLOW
        self.water_flow = USUAL_FLOW
        self.leak_flow = 0.0
        self.hot_flow = 0.0
        self.pump_pressure = 3.0
        self.pump_current = 0.0
        self.t_tank = surroundings.feed
        self.t_out = surroundings.feed
        self.t_supply = surroundings.boiler
        self.t_return = surroundings.feed
        self._feed_opening = 50.0
        self._hot_opening = 50.0
        self._users_kv = USUAL_FLOW / math.sqrt(self.pump_pressure)

    def pump(self, pumps: int, demand: float) -> None:
        """The pumps work in parallel, where their curve meets that of the users' valves."""
        suction = _FULL_TANK_HEAD * self.level / 100
        if not pumps:
            self.water_flow = 0.0
            self.pump_pressure = suction
            self.pump_current = 0.0
            self._users_kv = 0.0
            return
        # The users throttle to get what they want, so a pump that starts disturbs the flow only briefly.
        wanted_kv = demand / math.sqrt(max(self.pump_pressure, 1.5))
        self._users_kv = lagged(self._users_kv, wanted_kv, 40.0, STEP)
        # In a nearly empty tank the pumps draw air and lose their head.
        head = _SHUTOFF_HEAD * min(self.level / 5, 1.0) ** 2
        self.pump_pressure = (suction + head) / (1 + _HEAD_DROOP * (self._users_kv / pumps) ** 2)
        self.water_flow = self._users_kv * math.sqrt(self.pump_pressure)
        shaft_kw = 1.4 + 0.075 * self.water_flow / pumps
        self.pump_current = math.hypot(2.8, 1.7 * shaft_kw)  # the magnetising and the working current

    def fill(self, command: float, leak: float) -> None:
        """The tank's mass and energy balance. `leak` is what a hole in its floor passes at the usual level."""
        around = self.surroundings
        self._feed_opening = lagged(self._feed_opening, command, 8.0, STEP)
        self.feed_flow = _FEED_KV * self._feed_opening / 100 * math.sqrt(around.mains_pressure)
        self.leak_flow = leak * math.sqrt(self.level / USUAL_LEVEL)
        gained = (self.feed_flow - self.water_flow - self.leak_flow) * STEP / HOUR
        self.level = min(max(self.level + 100 * gained / TANK_VOLUME, 0.0), 100.0)  # a full tank overflows

        air_as_flow = _TANK_LOSS / _WATER
        exchanged = self.feed_flow + air_as_flow
        settled = (self.feed_flow * around.feed + air_as_flow * around.ambient) / exchanged
        volume = TANK_VOLUME * max(self.level, 1.0) / 100
        self.t_tank = lagged(self.t_tank, settled, HOUR * volume / exchanged, STEP)

    def heat(self, command: float, fouling: float) -> None:
        """The exchanger, by effectiveness and NTU. `fouling` is the share of its UA that is lost."""
        around = self.surroundings
        self._hot_opening = lagged(self._hot_opening, command, 12.0, STEP)
        # An equal-percentage trim, which closes along a straight line over the last 5% of its travel.
        kv = _HOT_KV * _RANGEABILITY ** (self._hot_opening / 100 - 1) * min(self._hot_opening / 5, 1.0)
        self.hot_flow = kv * math.sqrt(around.hot_pressure_drop / (1 + (kv / _HOT_PIPING_KV) ** 2))
        if min(self.hot_flow, self.water_flow) < _TRICKLE:
            self._stand()
            return
        arriving = around.ambient + (around.boiler - around.ambient) * math.exp(-0.1 / self.hot_flow)
        self.t_supply = lagged(self.t_supply, arriving, 30.0, STEP)

        # The wall is a fifth of the resistance. Each film is two fifths, and thins as its flow grows.
        cold_film = 0.4 * (USUAL_FLOW / self.water_flow) ** 0.7
        hot_film = 0.4 * (_DESIGN_HOT_FLOW / self.hot_flow) ** 0.7
        ua = _CLEAN_UA * (1 - fouling) / (0.2 + cold_film + hot_film)
        smaller, larger = sorted((_WATER * self.hot_flow, _WATER * self.water_flow))
        kilowatts = effectiveness(ua / smaller, smaller / larger) * smaller * (self.t_supply - self.t_tank)
        self.t_out = lagged(self.t_out, self.t_tank + kilowatts / (_WATER * self.water_flow), 45.0, STEP)
        self.t_return = lagged(self.t_return, self.t_supply - kilowatts / (_WATER * self.hot_flow), 60.0, STEP)

    def _stand(self) -> None:
        """No heat is exchanged. A side that flows is flushed, and one that stands takes the air's temperature."""
        around = self.surroundings
        if self.water_flow < _TRICKLE:
            self.t_out = lagged(self.t_out, around.ambient, _COOLING, STEP)
        else:
            self.t_out = lagged(self.t_out, self.t_tank, 45.0, STEP)
        self.t_supply = lagged(self.t_supply, around.ambient, _COOLING, STEP)
        self.t_return = lagged(self.t_return, around.ambient, _COOLING, STEP)
