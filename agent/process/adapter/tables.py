"""The tables that hold processes. A change here needs a migration."""

from sqlalchemy import JSON, BigInteger, Column, Double, Text

from agent.store.rows import asset_table

processes = asset_table("processes", Column("state", JSON, nullable=False))
models = asset_table("process_models", Column("content", JSON, nullable=False))
records = asset_table(
    "process_records", Column("chunk", Text, primary_key=True), Column("content", JSON, nullable=False)
)
trace = asset_table("process_trace", Column("time", Double, primary_key=True), Column("content", JSON, nullable=False))
versions = asset_table(
    "process_versions",
    Column("number", BigInteger, primary_key=True),
    Column("time", Double, nullable=False),
    Column("user_name", Text, nullable=False),
    Column("change", Text, nullable=False),
    Column("content", JSON, nullable=False),
)
