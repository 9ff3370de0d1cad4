"""A server's notifications as columns."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from agent.core.batch import Flags, Floats, Indices

COLUMN_TYPES: tuple[Any, ...] = (np.intp, np.float64, np.uint8, np.uint32, np.float64, np.float64)


class ValueRows(NamedTuple):
    """One row for each notification. What is missing, or is neither a number nor a time, is NaN."""

    handle: Indices
    value: Floats
    kind: NDArray[np.uint8]
    """The variant's type, plus 0x80 for an array."""
    status: NDArray[np.uint32]
    source_time: Floats
    server_time: Floats

    @classmethod
    def join(cls, parts: Sequence["ValueRows"]) -> Self:
        parts = [part for part in parts if len(part.handle)] or [_NO_ROWS]
        return cls._make(parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True)))

    def rows(self, chosen: Flags | Indices) -> Self:
        return type(self)._make(column[chosen] for column in self)


_NO_ROWS = ValueRows(*(np.empty(0, kind) for kind in COLUMN_TYPES))
