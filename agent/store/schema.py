"""The tables as they are today. A change here needs a migration; a test compares the two.

Every row belongs to one daemon. In an SQLite file that one has the empty name.
"""

from sqlalchemy import JSON, BigInteger, Boolean, Column, DateTime, Double, Index, Integer, MetaData, Table, Text

metadata = MetaData()

machines = Table(
    "machines",
    metadata,
    Column("daemon", Text, primary_key=True),
    Column("owner", Text, primary_key=True),
    Column("mode", Text, nullable=False),
    Column("state", JSON, nullable=False),
)
agents = Table(
    "agents",
    metadata,
    Column("daemon", Text, primary_key=True),
    Column("owner", Text, primary_key=True),
    Column("number", BigInteger, primary_key=True),
    Column("group_name", Text, nullable=False),
    Column("z", BigInteger, nullable=False),
    Column("previous", JSON, nullable=False),
    Column("current", JSON, nullable=False),
    Column("visits", BigInteger, nullable=False),
    Column("exits", JSON, nullable=False),
    Column("extras", JSON, nullable=False),
)
survey_rows = Table(
    "survey_rows",
    metadata,
    Column("daemon", Text, primary_key=True),
    Column("owner", Text, primary_key=True),
    Column("number", BigInteger, primary_key=True),
    Column("time", Double, nullable=False),
    Column("signals", JSON, nullable=False),
    Column("levels", JSON, nullable=False),
)
step_history = Table(
    "step_history",
    metadata,
    Column("daemon", Text, primary_key=True),
    Column("owner", Text, primary_key=True),
    Column("number", BigInteger, primary_key=True),
    Column("time", Double, nullable=False),
    Column("steps", JSON, nullable=False),
)
recipes = Table(
    "recipes",
    metadata,
    Column("daemon", Text, primary_key=True),
    Column("owner", Text, primary_key=True),
    Column("name", Text, primary_key=True),
    Column("group_name", Text, nullable=False),
    Column("value", Text, nullable=False),
    Column("content", JSON, nullable=False),
)
set_aside = Table(
    "set_aside",
    metadata,
    Column("daemon", Text, primary_key=True),
    Column("owner", Text, primary_key=True),
    Column("number", BigInteger, primary_key=True),
    Column("time", Double, nullable=False),
    Column("content", JSON, nullable=False),
)
survey_baselines = Table(
    "survey_baselines",
    metadata,
    Column("daemon", Text, primary_key=True),
    Column("owner", Text, primary_key=True),
    Column("group_name", Text, primary_key=True),
    Column("content", JSON, nullable=False),
)
machine_versions = Table(
    "machine_versions",
    metadata,
    Column("daemon", Text, primary_key=True),
    Column("owner", Text, primary_key=True),
    Column("number", BigInteger, primary_key=True),
    Column("time", Double, nullable=False),
    Column("user_name", Text, nullable=False),
    Column("change", Text, nullable=False),
    Column("content", JSON, nullable=False),
)
regulators = Table(
    "regulators",
    metadata,
    Column("daemon", Text, primary_key=True),
    Column("owner", Text, primary_key=True),
    Column("state", JSON, nullable=False),
)
baselines = Table(
    "baselines",
    metadata,
    Column("daemon", Text, primary_key=True),
    Column("owner", Text, primary_key=True),
    Column("number", BigInteger, primary_key=True),
    Column("retired", Boolean, nullable=False),
    Column("content", JSON, nullable=False),
)
baseline_records = Table(
    "baseline_records",
    metadata,
    Column("daemon", Text, primary_key=True),
    Column("owner", Text, primary_key=True),
    Column("number", BigInteger, primary_key=True),
    Column("record", JSON, nullable=False),
)
work_points = Table(
    "work_points",
    metadata,
    Column("daemon", Text, primary_key=True),
    Column("owner", Text, primary_key=True),
    Column("cell", Text, primary_key=True),
    Column("records", BigInteger, nullable=False),
    Column("mean", Double, nullable=False),
)
drift_blocks = Table(
    "drift_blocks",
    metadata,
    Column("daemon", Text, primary_key=True),
    Column("owner", Text, primary_key=True),
    Column("number", BigInteger, primary_key=True),
    Column("time", Double, nullable=False),
    Column("running_hours", Double, nullable=False),
    Column("deviation", Double, nullable=False),
    Column("cell_trend", Double),
)
tags = Table(
    "tags",
    metadata,
    Column("daemon", Text, primary_key=True),
    Column("owner", Text, primary_key=True),
    Column("state", JSON, nullable=False),
)
plant_states = Table(
    "plant_states",
    metadata,
    Column("daemon", Text, primary_key=True),
    Column("owner", Text, primary_key=True),
    Column("state", JSON, nullable=False),
)
alarms = Table(
    "alarms",
    metadata,
    Column("daemon", Text, primary_key=True),
    Column("name", Text, primary_key=True),
    Column("life", Text, nullable=False),
    Column("present", Boolean, nullable=False),
    Column("message", Text, nullable=False),
    Column("since", Double),
    Column("shelved_until", Double),
    Column("gates", JSON, nullable=False),
    Column("handling", JSON),
)
journal = Table(
    "journal",
    metadata,
    Column("id", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
    Column("daemon", Text, nullable=False),
    Column("time", DateTime, nullable=False),
    Column("source", Text, nullable=False),
    Column("state", Text, nullable=False),
    Column("severity", Integer),
    Column("message", Text, nullable=False),
    Column("cause", Text),
    Column("user_name", Text),
    Column("details", JSON, nullable=False),
    Column("life", Text),
    Column("comment", Text),
    Column("handling", JSON),
    Index("ix_journal_daemon_time", "daemon", "time", "id"),
)
daemons = Table(
    "daemons",
    metadata,
    Column("daemon", Text, primary_key=True),
    Column("saves", BigInteger, nullable=False),
    Column("seen", DateTime),
    Column("running", Boolean, nullable=False),
)
