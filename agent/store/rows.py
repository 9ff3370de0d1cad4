"""How an asset's memory is laid out over tables."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Table

Row = Mapping[str, Any]
RowsOf = Callable[[Table], Sequence[Row]]
"""One asset's rows of a table, in key order."""


class Part(NamedTuple):
    """An asset's share of one table. A row is written only when its item differs from the one last saved."""

    table: Table
    items: Mapping[Any, Any]
    to_row: Callable[[Any], Row]
    """Every column but the keys."""
    to_key: Callable[[Any], Any] = lambda key: key
