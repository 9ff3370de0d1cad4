"""Pressure and temperature units, as engineers spell them."""

import re
from typing import NamedTuple

ATMOSPHERE_BAR = 1.01325
_BAR_PER_UNIT = {"bar": 1.0, "mbar": 1e-3, "pa": 1e-5, "hpa": 1e-3, "kpa": 1e-2, "mpa": 10.0, "psi": 0.0689476}
_BAR_PER_UNIT |= {"kgf/cm2": 0.980665, "kg/cm2": 0.980665, "atm": ATMOSPHERE_BAR}
_PRESSURE = re.compile(rf"({'|'.join(_BAR_PER_UNIT)})(g|gauge|a|abs|absolute)?")


class Conversion(NamedTuple):
    scale: float = 1.0
    offset: float = 0.0


_KELVIN = {"c": Conversion(1.0, 273.15), "k": Conversion(), "f": Conversion(5 / 9, 459.67 * 5 / 9)}


def to_absolute_bar(unit: str | None) -> Conversion:
    """A pressure is gauge unless its unit says otherwise, and in bar if it has none."""
    match = _PRESSURE.fullmatch(re.sub(r"[\s()_.-]", "", (unit or "bar").lower().replace("²", "2")))
    if match is None:
        raise ValueError(f'{unit!r} is no known pressure unit; use bar, mbar, Pa, kPa, MPa or psi, or as in "bar abs"')
    absolute = (match[2] or "").startswith("a")
    return Conversion(_BAR_PER_UNIT[match[1]], 0.0 if absolute else ATMOSPHERE_BAR)


def to_kelvin(unit: str | None) -> Conversion:
    """A temperature is in degrees Celsius if it has no unit."""
    conversion = _KELVIN.get(re.sub(r"\s|°|deg", "", (unit or "c").lower()))
    if conversion is None:
        raise ValueError(f"{unit!r} is no known temperature unit; use degC, degF or K")
    return conversion
