"""Regulators as readable rows."""

from agent.store.rows import Packer, Part, Row, RowsOf
from agent.workpoint.adapter import tables
from agent.workpoint.cells import Cell
from agent.workpoint.drift import Block
from agent.workpoint.memory import RegulatorMemory, RegulatorState, RetiredBaseline
from agent.workpoint.record import Record
from agent.workpoint.reference import Reference

_STATE = Packer[RegulatorState](RegulatorState)
_REFERENCE = Packer[Reference](Reference)
_RETIRED = Packer[RetiredBaseline](RetiredBaseline)


def parts(memory: RegulatorMemory) -> list[Part]:
    baselines = [*memory.retired, *filter(None, [memory.reference])]
    return [
        Part(tables.regulators, {None: memory.state}, lambda state: {"state": _STATE.dump_python(state, mode="json")}),
        Part(tables.baselines, dict(enumerate(baselines, start=1)), _baseline_row),
        Part(tables.baseline_records, memory.baseline_records, lambda record: {"record": record._asdict()}),
        Part(tables.work_points, memory.cells, Cell._asdict, lambda key: " ".join(map(str, key))),
        Part(tables.drift_blocks, memory.blocks, Block._asdict),
    ]


def _baseline_row(baseline: Reference | RetiredBaseline) -> Row:
    if isinstance(baseline, Reference):
        return {"retired": False, "content": _REFERENCE.dump_python(baseline, mode="json")}
    return {"retired": True, "content": _RETIRED.dump_python(baseline, mode="json")}


def load(head: Row, rows_of: RowsOf) -> RegulatorMemory:
    baselines = rows_of(tables.baselines)
    cells = rows_of(tables.work_points)
    return RegulatorMemory(
        _STATE.validate_python(head["state"]),
        next((_REFERENCE.validate_python(row["content"]) for row in baselines if not row["retired"]), None),
        {row["number"]: Record(**row["record"]) for row in rows_of(tables.baseline_records)},
        {tuple(map(int, row["cell"].split())): Cell(row["records"], row["mean"]) for row in cells},
        {row["number"]: Block(*(row[name] for name in Block._fields)) for row in rows_of(tables.drift_blocks)},
        tuple(_RETIRED.validate_python(row["content"]) for row in baselines if row["retired"]),
    )
