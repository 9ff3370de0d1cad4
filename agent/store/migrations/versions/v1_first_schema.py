"""Format 1: agents, regulators, tags, alarm states and the journal."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None


def _create(name: str, keys: dict[str, Any], required: dict[str, Any], optional: dict[str, Any] | None = None) -> None:
    op.create_table(
        name,
        *(sa.Column(column, kind, primary_key=True) for column, kind in keys.items()),
        *(sa.Column(column, kind, nullable=False) for column, kind in required.items()),
        *(sa.Column(column, kind) for column, kind in (optional or {}).items()),
    )


def upgrade() -> None:
    owner = {"owner": sa.Text}
    numbered = {"owner": sa.Text, "number": sa.Integer}
    situation = {"group_name": sa.Text, "z": sa.Integer, "previous": sa.JSON, "current": sa.JSON}
    _create("machines", owner, {"mode": sa.Text, "state": sa.JSON})
    _create("agents", numbered, {**situation, "visits": sa.Integer, "exits": sa.JSON, "extras": sa.JSON})
    _create("survey_rows", numbered, {"time": sa.Double, "signals": sa.JSON, "levels": sa.JSON})
    _create("tags", owner, {"state": sa.JSON})
    _create("plant_states", owner, {"state": sa.JSON})
    _create("regulators", owner, {"state": sa.JSON})
    _create("baselines", numbered, {"retired": sa.Boolean, "content": sa.JSON})
    _create("baseline_records", numbered, {"record": sa.JSON})
    _create("work_points", {"owner": sa.Text, "cell": sa.Text}, {"records": sa.Integer, "mean": sa.Double})
    _create(
        "drift_blocks",
        numbered,
        {"time": sa.Double, "running_hours": sa.Double, "deviation": sa.Double},
        {"cell_trend": sa.Double},
    )
    _create(
        "alarms",
        {"name": sa.Text},
        {"life": sa.Text, "present": sa.Boolean, "message": sa.Text, "gates": sa.JSON},
        {"since": sa.Double, "shelved_until": sa.Double},
    )
    _create(
        "journal",
        {"id": sa.Integer},
        {"time": sa.DateTime, "source": sa.Text, "state": sa.Text, "message": sa.Text, "details": sa.JSON},
        {"severity": sa.Integer, "cause": sa.Text, "user_name": sa.Text},
    )
    op.create_index("ix_journal_time", "journal", ["time"])
