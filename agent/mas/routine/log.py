"""Rows of numbers that are written for many machines at once, and read for one."""

import numpy as np

from agent.core.batch import Floats, Indices, stable_order

_TAKEN = -1
_FIRST_SIZE = 8192


class Log:
    """Holds each machine's rows in the order in which they came."""

    def __init__(self, owners: int, width: int, kept: Indices | None = None) -> None:
        """With `kept`, only so many of each machine's last rows are sure to be there."""
        self._size = 0
        """With some rows that have been taken."""
        self.counts = np.zeros(owners, dtype=np.intp)
        """The rows that each machine has added since it last took them."""
        self._kept = kept
        self._owner = np.empty(_FIRST_SIZE, dtype=np.int32)
        self._columns = np.empty((width, _FIRST_SIZE))

    def add(self, owner: Indices, *columns: Floats | Indices) -> None:
        if self._size + len(owner) > len(self._owner):
            self._make_room(len(owner))
        rows = slice(self._size, self._size + len(owner))
        self._owner[rows] = owner
        for own, given in zip(self._columns, columns, strict=True):
            own[rows] = given
        self._size = rows.stop
        self.counts += np.bincount(owner, minlength=len(self.counts))

    def take(self, owner: int) -> Floats:
        """One machine's rows, as columns."""
        rows = (self._owner[: self._size] == owner).nonzero()[0]
        self._owner[rows] = _TAKEN
        self.counts[owner] = 0
        return self._columns[:, rows if self._kept is None else rows[-self._kept[owner] :]]

    def _make_room(self, needed: int) -> None:
        rows = np.flatnonzero(self._owner[: self._size] != _TAKEN)
        if self._kept is not None:
            rows = rows[stable_order(self._owner[rows].astype(np.intp))]
            owner = self._owner[rows]
            from_end = np.cumsum(np.bincount(owner))[owner] - np.arange(len(rows))
            rows = rows[from_end <= self._kept[owner]]
        owner, columns = self._owner[rows], self._columns[:, rows]
        if (size := 2 * (len(rows) + needed)) > len(self._owner):
            self._owner = np.empty(size, dtype=np.int32)
            self._columns = np.empty((len(columns), size))
        self._size = len(rows)
        self._owner[: self._size] = owner
        self._columns[:, : self._size] = columns
