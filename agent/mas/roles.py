"""What the configuration and the names say about a machine's signals: which are commands, and which belong together."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache

_WORD = re.compile(r"[A-Z]+(?![a-z])\d*|[A-Z]?[^\W\d_A-Z]+\d*|\d+")
_COMMAND = frozenset(
    "valve vlv ventil solenoid sol sv yv coil cmd command motor contactor relay lamp horn output outputs".split()
)
_SENSOR = frozenset(
    "home out in up down limit ls sensor switch sw prox end pos position extended retracted opened closed "
    "fb feedback ok done reached input inputs".split()
)
_TRIGGER = frozenset("part present presence workpiece start button request pallet".split())
_COMMAND_ADDRESS, _SENSOR_ADDRESS = re.compile(r"(?:y|q|qx|do)\d+"), re.compile(r"(?:x|i|ix|di)\d+")
_RECIPE = frozenset("recipe rezept recette program programme product sku variant partnumber partno".split())
_NUMBER = frozenset("no nr num number id code index".split())
_MODE = frozenset("auto automatic automatik manual hand jog setup".split())
_STATE = frozenset("mode on active selected".split())


@lru_cache(maxsize=8192)
def _words(name: str) -> tuple[str, ...]:
    return tuple(word.casefold() for word in _WORD.findall(name))


def _last_word(name: str, passing_over: frozenset[str]) -> str:
    return next((word for word in reversed(_words(name)) if word not in passing_over), "")


def names_a_recipe(name: str) -> bool:
    return _last_word(name, _NUMBER) in _RECIPE or "".join(_words(name)[-2:]) in _RECIPE


def names_a_mode(name: str) -> bool:
    return _last_word(name, _STATE) in _MODE


def kinship(one: str, other: str) -> int:
    """The words that two names share, as the signals of one cylinder do."""
    return len(set(_words(one)).intersection(_words(other)) - _COMMAND - _SENSOR)


@lru_cache(maxsize=8192)
def _named_as_command(name: str) -> bool | None:
    """The last telling word decides: valve_open_fb is a sensor. None if no word tells."""
    for word in reversed(_words(name)):
        plain = word.rstrip("0123456789")
        if plain in _COMMAND or _COMMAND_ADDRESS.fullmatch(word):
            return True
        if plain in _SENSOR or plain in _TRIGGER or _SENSOR_ADDRESS.fullmatch(word):
            return False
    return None


@dataclass(frozen=True, slots=True)
class Roles:
    """What is known of the signals apart from their behaviour. Of some, neither `is_command` nor `is_sensor` holds."""

    outputs: frozenset[str] = frozenset()
    descriptions: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    states: Mapping[str, Mapping[str, str]] = field(default_factory=dict)

    def is_command(self, name: str) -> bool:
        return name in self.outputs if self.outputs else _named_as_command(name) is True

    def is_sensor(self, name: str) -> bool:
        return name not in self.outputs if self.outputs else _named_as_command(name) is False

    def is_trigger(self, name: str) -> bool:
        """A sensor that the outside world sets, such as a start button."""
        return not self.is_command(name) and not _TRIGGER.isdisjoint(_words(name)[-2:])

    def shows_motion(self, name: str) -> bool:
        return self.is_sensor(name) and not self.is_trigger(name)
