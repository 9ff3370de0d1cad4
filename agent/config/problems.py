"""What every rule of the configuration uses to describe a mistake."""

from collections import Counter
from collections.abc import Iterable
from difflib import get_close_matches

Problem = tuple[tuple[str | int, ...], str]
"""A key, and what is wrong with it."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    folded = {choice.casefold(): choice for choice in choices}
    close = get_close_matches(word.casefold(), folded, n=1)
    return f"; did you mean {folded[close[0]]!r}?" if close else ""


def repeated(names: Iterable[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if count > 1]
