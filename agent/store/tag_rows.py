"""Tags and plant states: one row each."""

from sqlalchemy import Table

from agent.signals.memory import TagMemory
from agent.store.rows import Packer, Part, Row, RowsOf

_MEMORY = Packer[TagMemory](TagMemory)


def parts(table: Table, memory: TagMemory) -> list[Part]:
    return [Part(table, {None: memory}, lambda each: {"state": _MEMORY.dump_python(each, mode="json")})]


def load(head: Row, _: RowsOf) -> TagMemory:
    return _MEMORY.validate_python(head["state"])
