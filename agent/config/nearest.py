"""The nearest right name for a mistyped one, quickly enough to be asked while the plant is being watched."""

import heapq
from collections.abc import Iterable

from agent.config.problems import suggestion

_SHORTLIST = 60
_LONGEST_WORD = 100


def nearest_hint(word: str, names: Iterable[str]) -> str:
    """As `suggestion`, which would take a second over 10,000 similar names. So it is shown only the likeliest."""
    word = word[:_LONGEST_WORD].casefold()
    pieces = {word[at : at + size] for size in (2, 3) for at in range(len(word))}
    letters = sorted(word)

    def likeness(name: str) -> tuple[bool, int, int]:
        folded = name.casefold()
        # Among numbered names, two swapped digits share no more pieces with the right one than with hundreds.
        same_letters = len(folded) == len(word) and sorted(folded) == letters
        return same_letters, sum(map(folded.__contains__, pieces)), -abs(len(folded) - len(word))

    likeliest = heapq.nlargest(_SHORTLIST, names, key=likeness)
    if hint := suggestion(word, likeliest):
        return hint
    # Too short to be close, but part of a name: Gate for Gate.Abnormal.
    containing = [name for name in likeliest if len(word) > 2 and word in name.casefold()]
    return suggestion(containing[0], containing[:1]) if containing else ""
