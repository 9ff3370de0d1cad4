"""The strokes of a cycle, and how a recipe or a changed program alters them."""

from collections.abc import Sequence
from random import Random
from typing import NamedTuple

REORDERED_RECIPE = 4
_PACES = {1: 1.0, 2: 1.7, 3: 1.3, REORDERED_RECIPE: 1.0}
_FURTHER_PACES = (0.8, 2.2)


class Stroke(NamedTuple):
    """One cylinder's way out, or back home."""

    cylinder: str
    out: bool
    seconds: float


def draw_strokes(sequence: str, random: Random, shortest: float, longest: float) -> list[Stroke]:
    """`sequence` reads like "A+ B+ B- A-"."""
    return [Stroke(step[:-1], step[-1] == "+", random.uniform(shortest, longest)) for step in sequence.split()]


def pace_of(recipe: int) -> float:
    """The factor on every stroke time. It is the same for all seeds."""
    return _PACES.get(recipe) or Random(recipe).uniform(*_FURTHER_PACES)


def program_for(usual: Sequence[Stroke], recipe: int, *, changed: bool) -> list[Stroke]:
    pace = pace_of(recipe)
    strokes = [stroke._replace(seconds=stroke.seconds * pace) for stroke in usual]
    if recipe == REORDERED_RECIPE:
        _swap(strokes, 1)
    if changed:
        _swap(strokes, -1)
    return strokes


def _swap(strokes: list[Stroke], which: int) -> None:
    """Two strokes of one cylinder cannot change places, so only the other neighbours are counted."""
    pairs = [at for at in range(len(strokes) - 1) if strokes[at].cylinder != strokes[at + 1].cylinder]
    at = pairs[which]
    strokes[at], strokes[at + 1] = strokes[at + 1], strokes[at]
