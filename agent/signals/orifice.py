"""A gas metering line: flow through an orifice plate by ISO 5167-2, and its totals. Not for billing."""

import math

from agent.config.settings import Settings
from agent.config.tag_settings import pascals_per_unit
from agent.config.units import ATMOSPHERE_BAR, to_absolute_bar, to_kelvin
from agent.signals.totals import Calendar, Total

_INCH = 0.0254
_LEAST_PRESSURE_RATIO = 0.75
_LEAST_REYNOLDS = 4000.0
"""The standard ends at 5,000. Below this the coefficient is held, so that a trickle still counts."""


def discharge_coefficient(pipe: float, beta: float, reynolds: float, taps: str) -> float:
    """The Reader-Harris/Gallagher equation. Lengths are in metres."""
    upstream, downstream = {"corner": (0.0, 0.0), "D": (1.0, 0.47), "flange": (_INCH / pipe, _INCH / pipe)}[taps]
    a, m2 = (19_000 * beta / reynolds) ** 0.8, 2 * downstream / (1 - beta)
    tapping = 0.043 + 0.080 * math.exp(-10 * upstream) - 0.123 * math.exp(-7 * upstream)
    return float(
        0.5961
        + 0.0261 * beta**2
        - 0.216 * beta**8
        + 0.000521 * (1e6 * beta / reynolds) ** 0.7
        + (0.0188 + 0.0063 * a) * beta**3.5 * (1e6 / reynolds) ** 0.3
        + tapping * (1 - 0.11 * a) * beta**4 / (1 - beta**4)
        - 0.031 * (m2 - 0.8 * m2**1.1) * beta**1.3
        + 0.011 * (0.75 - beta) * max(2.8 - pipe / _INCH, 0.0)
    )


def mass_flow(
    pipe: float, bore: float, taps: str, pressure: float, drop: float, density: float, viscosity: float, kappa: float
) -> float:
    """kg/s, from SI units and the absolute upstream pressure. NaN where the standard does not hold."""
    ratio, beta = 1 - drop / pressure, bore / pipe
    if ratio < _LEAST_PRESSURE_RATIO:
        return math.nan
    expansibility = 1 - (0.351 + 0.256 * beta**4 + 0.93 * beta**8) * (1 - ratio ** (1 / kappa))
    ideal = expansibility * math.pi / 4 * bore**2 * math.sqrt(2 * drop * density / (1 - beta**4))
    coefficient = 0.6
    for _ in range(6):  # each turn gains about two digits
        reynolds = 4 * coefficient * ideal / (math.pi * viscosity * pipe)
        coefficient = discharge_coefficient(pipe, beta, max(reynolds, _LEAST_REYNOLDS), taps)
    return float(coefficient * ideal)


class MeteringLine(Total):
    """Its value is m3/h at standard conditions."""

    def __init__(self, name: str, settings: Settings, calendar: Calendar, used: bool) -> None:
        self._line = line = settings.tags[name]
        super().__init__(name, line.inputs, calendar, 3600.0, used)
        self._pascals = pascals_per_unit(settings.tag(line.dp).unit)
        self._bar = to_absolute_bar(settings.tag(line.pressure).unit)
        self._kelvin = to_kelvin(settings.tag(line.temperature).unit)

    def rate(self) -> float:
        line, (dp, pressure, temperature, *entered) = self._line, self.inputs
        gas = (line.density, line.compressibility)
        standard_density, compressibility = (entered.pop(0) if isinstance(each, str) else each for each in gas)
        bar = pressure * self._bar.scale + self._bar.offset
        kelvin = temperature * self._kelvin.scale + self._kelvin.offset
        if math.isnan(dp) or not all(0 < each < 1e9 for each in (bar, kelvin, standard_density, compressibility)):
            return math.nan
        if dp <= line.cut_off:
            return 0.0
        density = standard_density * bar / ATMOSPHERE_BAR * (line.standard_celsius + 273.15) / kelvin / compressibility
        sizes = (line.pipe / 1000, line.bore / 1000, line.taps)
        flow = mass_flow(*sizes, bar * 1e5, dp * self._pascals, density, line.viscosity, line.isentropic)
        return 3600 * flow / standard_density
