"""How an asset's memory is laid out over tables."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from importlib import import_module
from typing import Any, Generic, NamedTuple, TypeVar

from pydantic import TypeAdapter
from sqlalchemy import Column, MetaData, Table, Text

metadata = MetaData()
_T = TypeVar("_T")

Row = Mapping[str, Any]
RowsOf = Callable[[Table], Sequence[Row]]
"""One asset's rows of a table, in key order."""


def asset_table(name: str, *columns: Column[Any]) -> Table:
    """A table whose every row belongs to one asset of one daemon. At most one of `columns` is a further key."""
    return Table(
        name, metadata, Column("daemon", Text, primary_key=True), Column("owner", Text, primary_key=True), *columns
    )


class Packer(Generic[_T]):
    """Turns a type into plain values and back. It is built on first use, since most commands need few of them."""

    def __init__(self, kind: Any) -> None:
        self._kind = kind

    @cached_property
    def _adapter(self) -> TypeAdapter[_T]:
        return TypeAdapter(self._kind)

    def dump_python(self, value: _T, **options: Any) -> Any:
        return self._adapter.dump_python(value, **options)

    def validate_python(self, plain: Any) -> _T:
        return self._adapter.validate_python(plain)


class Part(NamedTuple):
    """An asset's share of one table. A row is written only when its item differs from the one last saved."""

    table: Table
    items: Mapping[Any, Any]
    to_row: Callable[[Any], Row]
    """Every column but the keys."""
    to_key: Callable[[Any], Any] = lambda key: key
    keyed_by_content: bool = False
    """A row that is there under an item's key is that item's, so it is never written again."""
    is_read_whole: bool = False
    """Each row comes back as the item with its key, so what was read need not be written again."""


class Layout(NamedTuple):
    """How the snapshots of one family of assets become rows, and come back from them."""

    heads: Table
    """It has one row for each asset."""
    parts: Callable[[Any], list[Part]]
    load: Callable[[Row, RowsOf], object]
    """Takes the asset's row of `heads`."""


def lazy_layout(heads: Table, module: str) -> Layout:
    """With the functions `parts` and `load` of a module that is slow to import, and that many plants never need."""
    return Layout(
        heads, lambda memory: import_module(module).parts(memory), lambda *rows: import_module(module).load(*rows)
    )
