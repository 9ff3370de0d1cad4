"""Makes a row for each tag out of the notifications of variables, so that a variable is subscribed to once."""

import math
from collections.abc import Callable, Container, Hashable, Sequence
from functools import cached_property

import numpy as np
from asyncua import ua

from agent.core.labels import code_of, tidy_text
from agent.ua.client.decode import ARRAY, TEXTS, Values, number_of
from agent.ua.client.picking import WIDTHS, MissingPartError, Opened, Pick
from agent.ua.structures import Structures, UnreadableError
from agent.ua.wire import Codes

_BAD = 2
_EXACT_WIDTHS = np.array([width if (width := WIDTHS.get(kind, 0)) <= 32 else 0 for kind in range(256)])
"""By type. A column of floats does not hold every bit of a wider word."""
_IS_TEXT = np.isin(np.arange(256), TEXTS)


class Parts:
    """Which tags come from each monitored item. An item has the number of its first tag."""

    def __init__(self, variables: Sequence[Hashable], picks: Sequence[Pick], texts: Container[int] = ()) -> None:
        """For each tag, its variable and its part of that. The tags in `texts` take any text as a state."""
        self.structures = Structures()
        self.problems: dict[int, str] = {}
        """Why a tag's part was not in its variable's last value."""
        self.misfits: set[int] = set()
        """The tags whose structure has at some time not fitted a known definition."""
        self._picks = picks
        self._texts = texts
        first: dict[Hashable, int] = {}
        self._item = [first.setdefault(variable, tag) for tag, variable in enumerate(variables)]
        self._members: dict[int, list[int]] = {}
        for tag, item in enumerate(self._item):
            self._members.setdefault(item, []).append(tag)

        # These go by handle. The first and the last entry stand for the handles that are no tag's.
        items = np.array(self._item, dtype=np.intp) + 1
        size = len(picks) + 2
        self._count = np.maximum(np.bincount(items, minlength=size), 1)
        self._start = np.searchsorted(np.sort(items), np.arange(size))
        self._handles = np.append(np.argsort(items, kind="stable") + 1, 0)
        self._bit = np.array([-1, *(-1 if pick.bit is None else pick.bit for pick in picks), -1])
        self._highest_bit = np.full(size, -1)
        np.maximum.at(self._highest_bit, items, self._bit[1:-1])
        self._goes_inside = np.zeros(size, dtype=bool)
        self._goes_inside[items[[tag for tag, pick in enumerate(picks) if pick.goes_inside]]] = True
        self._takes_text = np.zeros(size, dtype=bool)
        self._takes_text[items[[tag for tag, pick in enumerate(picks) if pick.states or tag in texts]]] = True
        self._is_split = (self._count > 1) | (self._highest_bit >= 0) | self._goes_inside
        self._is_idle = not (self._is_split | self._takes_text).any()
        self.restated = self._is_split[items]
        """By tag: a change of some other part of its variable brings its value again."""

    def item_of(self, tag: int) -> int:
        return self._item[tag] if tag < len(self._item) else tag

    def tags_of(self, item: int) -> Sequence[int]:
        return self._members.get(item, (item,))

    @cached_property
    def with_fields(self) -> list[int]:
        """The items that need their types."""
        return list(filter(self.needs_types, self._members))

    def needs_types(self, item: int) -> bool:
        return any(isinstance(step, str) for tag in self._members.get(item, ()) for step in self._picks[tag].field)

    def spread(self, values: Values, variant_in: Callable[[int], ua.Variant]) -> Values:
        """Whole words are split as columns. `variant_in` gives the value of a row that needs more than that."""
        if self._is_idle:
            return values
        if self.problems:
            heard = set((values.handle - 1).tolist())
            self.problems = {tag: text for tag, text in self.problems.items() if self._item[tag] not in heard}
        slot = np.minimum(values.handle, len(self._count) - 1)
        split = self._is_split[slot]
        by_text = self._takes_text[slot] & _IS_TEXT[values.kind]
        if not (split.any() or by_text.any()):
            return values
        by_hand = by_text | self._goes_inside[slot] | (self._highest_bit[slot] >= _EXACT_WIDTHS[values.kind])
        by_hand &= values.status >> 30 < _BAD

        counts = self._count[slot]
        firsts = np.cumsum(counts) - counts
        row = np.repeat(np.arange(len(slot)), counts)
        rows = values.rows(row)
        own = np.flatnonzero(split[row])
        rows.handle[own] = self._handles[(self._start[slot] - firsts)[row[own]] + own]
        bits = own[(self._bit[rows.handle[own]] >= 0) & (_EXACT_WIDTHS[rows.kind[own]] > 0)]
        rows.value[bits] = rows.value[bits].astype(np.int64) >> self._bit[rows.handle[bits]] & 1

        found: list[tuple[float, int, int]] = []
        for at in np.flatnonzero(by_hand).tolist():
            opened = Opened(variant_in(at), self.structures)
            found += [self._take(tag, opened) for tag in self.tags_of(int(slot[at]) - 1)]
        if found:
            picked = by_hand[row]
            rows.value[picked], rows.kind[picked], codes = np.array(found).T
            rows.status[picked] = np.where(codes, codes, rows.status[picked])
        return rows

    def _take(self, tag: int, opened: Opened) -> tuple[float, int, int]:
        """A value, its type, and a status if it is not the variable's."""
        pick = self._picks[tag]
        try:
            value, kind = opened.part(pick)
        except UnreadableError as error:
            if not isinstance(error, MissingPartError):
                self.misfits.add(tag)
            return self._missing(tag, str(error))
        self.problems.pop(tag, None)
        number = kind.value | ARRAY * isinstance(value, list)
        if number not in TEXTS or not (pick.states or tag in self._texts):
            return number_of(value, number), number, 0
        # Servers send an empty text as a null one too.
        text = tidy_text((value.Text if isinstance(value, ua.LocalizedText) else value) or "")
        if (state := pick.states.get(text.casefold())) is not None:
            return state, number, 0
        if tag in self._texts or code_of(text) in pick.states.values():
            return code_of(text), number, 0
        return self._missing(tag, f"the text {text[:80]!r} is not among its states")

    def _missing(self, tag: int, problem: str) -> tuple[float, int, int]:
        self.problems[tag] = problem
        return math.nan, 0, Codes.BadNoMatch
