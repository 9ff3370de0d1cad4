"""A tag as a server or a file offers it."""

from dataclasses import dataclass
from enum import Enum, auto


class Nature(Enum):
    SWITCH = auto()
    CATEGORY = auto()
    """A whole number that takes few values."""
    WHOLE = auto()
    """A whole number of unknown meaning."""
    MEASUREMENT = auto()


@dataclass(frozen=True, slots=True)
class Candidate:
    name: str
    """Dots separate it from its folders."""
    nature: Nature
    node: str | None = None
    unit: str = ""
    description: str = ""
    constant: bool = False
    """It is known never to change."""
    column: str | None = None
