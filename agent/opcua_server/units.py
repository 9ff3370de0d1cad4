"""The engineering units of the published variables."""

from asyncua import ua

from agent.config.settings import Settings
from agent.core.detector import Asset
from agent.core.reports import OutputSpec
from agent.kinds import kind_of

_UNECE = "http://www.opcfoundation.org/UA/units/un/cefact"
_CODES = {"%": "P1", "s": "SEC", "min": "MIN", "h": "HUR", "d": "DAY", "mm": "MMT", "m": "MTR", "m/s": "MTS"}
_CODES |= {"bar": "BAR", "mbar": "MBR", "Pa": "PAL", "kPa": "KPA", "MPa": "MPA", "psi": "PS"}
_CODES |= {"degC": "CEL", "°C": "CEL", "degF": "FAH", "°F": "FAH", "K": "KEL"}
_CODES |= {"m3": "MTQ", "m3/h": "MQH", "l": "LTR", "l/min": "L2", "kg": "KGM", "kg/h": "E93", "t": "TNE", "t/h": "E18"}
_CODES |= {"A": "AMP", "V": "VLT", "W": "WTT", "kW": "KWT", "kWh": "KWH", "Hz": "HTZ"}


def engineering_unit(unit: str) -> ua.EUInformation:
    """A unit without a UNECE code has the id -1, and its text."""
    code = _CODES.get(unit.replace("³", "3"))
    return ua.EUInformation(
        _UNECE, int.from_bytes(code.encode()) if code else -1, ua.LocalizedText(unit), ua.LocalizedText(unit)
    )


def unit_of(asset: Asset, spec: OutputSpec, settings: Settings) -> str:
    if spec.unit or spec.kind is not float:
        return spec.unit
    if kind := kind_of(asset.family):
        return kind.unit(kind.configured(settings)[asset.name], spec.name, settings)
    if asset.family != "Tags":
        return ""
    tag, is_rate = settings.tag(asset.name), spec.name == "Value"
    if tag.kind == "orifice":
        return "m3/h" if is_rate else "m3"
    if tag.kind == "total":
        rate = settings.tag(tag.of or "").unit or ""
        per = {1.0: "/s", 60.0: "/min", 3600.0: "/h", 86400.0: "/d"}.get(tag.per, "/?")
        return rate if is_rate else tag.unit or (rate.removesuffix(per) if rate.endswith(per) else "")
    return "s" if tag.kind == "time_counter" else tag.unit or ""
