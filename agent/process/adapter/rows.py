"""Processes as readable rows."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from agent.core.versions import Version
from agent.process.adapter import tables
from agent.process.memory import Knowledge, KnownFault, ProcessMemory, Progress, TracePoint
from agent.process.model import Model
from agent.process.record import Chunk, Record, plain
from agent.process.screening import SetAside
from agent.store.codec import storable
from agent.store.rows import Packer, Part, Row, RowsOf

_PROGRESS = Packer[Progress](Progress)
_TAUGHT = Packer[tuple[Model | None, tuple[SetAside, ...], tuple[KnownFault, ...]]](
    tuple[Model | None, tuple[SetAside, ...], tuple[KnownFault, ...]]
)
_TAUGHT_KEYS = ("model", "set_aside", "faults")


def parts(memory: ProcessMemory) -> list[Part]:
    every = [memory.knowledge, *(version.before for version in memory.versions if version.before)]
    chunks = {chunk.key: chunk for each in every for chunk in each.record.chunks}
    return [
        Part(
            tables.processes, {None: memory.progress}, lambda each: {"state": _PROGRESS.dump_python(each, mode="json")}
        ),
        Part(tables.models, {None: memory.knowledge}, lambda each: {"content": _knowledge_content(each)}),
        Part(tables.records, chunks, _chunk_row, keyed_by_content=True),
        Part(tables.trace, {each.time: each for each in memory.trace}, _point_row),
        Part(tables.versions, {each.number: each for each in memory.versions}, _version_row),
    ]


def _knowledge_content(knowledge: Knowledge) -> Row:
    record = knowledge.record
    taught = _TAUGHT.dump_python((knowledge.model, knowledge.set_aside, knowledge.faults), mode="json")
    learned_from = {"signals": record.names, "period": record.period, "chunks": [each.key for each in record.chunks]}
    return learned_from | dict(zip(_TAUGHT_KEYS, taught, strict=True))


def _knowledge(content: Row, chunks: Mapping[str, Chunk]) -> Knowledge:
    record = Record(tuple(content["signals"]), content["period"], tuple(chunks[key] for key in content["chunks"]))
    return Knowledge(record, *_TAUGHT.validate_python([content[key] for key in _TAUGHT_KEYS]))


def _chunk_row(chunk: Chunk) -> Row:
    rows = [plain(row) for row in chunk.rows]
    return {"content": {"follows": chunk.follows, "vouched": chunk.vouched, "rows": rows}}


def _chunk(row: Row) -> Chunk:
    content = row["content"]
    made = Chunk.of(np.array(content["rows"], dtype=float), follows=content["follows"], vouched=content["vouched"])
    return replace(made, key=row["chunk"])


def _point_row(point: TracePoint) -> Row:
    return {"content": {"time": point.time, "score": point.score, "values": point.values, "expected": point.expected}}


def _version_row(version: Version[Knowledge]) -> Row:
    before = version.before and _knowledge_content(version.before)
    content = {"before": before, "unfinished": version.unfinished, "undone": version.undone}
    texts = {"user_name": storable(version.user), "change": storable(version.change)}
    return {"time": version.time, **texts, "content": content}


def _version(row: Row, chunks: Mapping[str, Chunk]) -> Version[Knowledge]:
    content = row["content"]
    before = content["before"] and _knowledge(content["before"], chunks)
    return Version(
        row["number"], row["time"], row["user_name"], row["change"], before, content["unfinished"], content["undone"]
    )


def load(head: Row, rows_of: RowsOf) -> ProcessMemory:
    chunks = {row["chunk"]: _chunk(row) for row in rows_of(tables.records)}
    return ProcessMemory(
        _knowledge(rows_of(tables.models)[0]["content"], chunks),
        _PROGRESS.validate_python(head["state"]),
        tuple(_version(row, chunks) for row in rows_of(tables.versions)),
        tuple(TracePoint.of(**row["content"]) for row in rows_of(tables.trace)),
    )
