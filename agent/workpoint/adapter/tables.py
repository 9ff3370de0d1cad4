"""The tables that hold regulators. A change here needs a migration."""

from sqlalchemy import JSON, BigInteger, Boolean, Column, Double, Text

from agent.store.rows import asset_table

regulators = asset_table(
    "regulators",
    Column("state", JSON, nullable=False),
)
baselines = asset_table(
    "baselines",
    Column("number", BigInteger, primary_key=True),
    Column("retired", Boolean, nullable=False),
    Column("content", JSON, nullable=False),
)
baseline_records = asset_table(
    "baseline_records",
    Column("number", BigInteger, primary_key=True),
    Column("record", JSON, nullable=False),
)
work_points = asset_table(
    "work_points",
    Column("cell", Text, primary_key=True),
    Column("records", BigInteger, nullable=False),
    Column("mean", Double, nullable=False),
)
drift_blocks = asset_table(
    "drift_blocks",
    Column("number", BigInteger, primary_key=True),
    Column("time", Double, nullable=False),
    Column("running_hours", Double, nullable=False),
    Column("deviation", Double, nullable=False),
    Column("cell_trend", Double),
)
