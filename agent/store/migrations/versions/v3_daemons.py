"""Format 3: every row names its daemon, so that a fleet can share a database; when each daemon was last seen."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "3"
down_revision = "2"

_KEYED = (
    "machines agents survey_rows step_history regulators baselines baseline_records work_points drift_blocks "
    "tags plant_states alarms"
).split()


def _widened(column: sa.Column[Any]) -> sa.Column[Any]:
    kind = sa.BigInteger() if isinstance(column.type, sa.Integer) else column.type
    return sa.Column(column.name, kind, nullable=column.nullable)


def upgrade() -> None:
    connection = op.get_bind()
    for name in _KEYED:
        old = sa.Table(name, sa.MetaData(), autoload_with=connection)
        key = sa.PrimaryKeyConstraint("daemon", *(column.name for column in old.primary_key), name=f"{name}_key")
        new = op.create_table(f"{name}_3", sa.Column("daemon", sa.Text), *map(_widened, old.columns), key)
        op.execute(new.insert().from_select(list(new.columns), sa.select(sa.literal(""), *old.columns)))
        op.drop_table(name)
        op.rename_table(new.name, name)

    op.add_column("journal", sa.Column("daemon", sa.Text, nullable=False, server_default=""))
    op.drop_index("ix_journal_time", "journal")
    op.create_index("ix_journal_daemon_time", "journal", ["daemon", "time", "id"])
    if connection.dialect.name == "postgresql":
        op.alter_column("journal", "id", type_=sa.BigInteger)
        op.execute("ALTER SEQUENCE journal_id_seq AS bigint")
    op.create_table(
        "daemons",
        sa.Column("daemon", sa.Text, primary_key=True),
        sa.Column("saves", sa.BigInteger, nullable=False),
        sa.Column("seen", sa.DateTime),
        sa.Column("running", sa.Boolean, nullable=False),
    )
