"""Format 2: confirmation, comments and one-shot shelving; each journal entry's outcome; the history of step times."""

import sqlalchemy as sa
from alembic import op

revision = "2"
down_revision = "1"

# Format 1 did not record the outcome, so the usual one stands in for it.
_OUTCOMES = {
    "unacknowledged": ("raised", "updated"),
    "acknowledged": ("acknowledged",),
    "latched unacknowledged": ("latched",),
    "normal": ("cleared", "unshelved", "unsuppressed", "in service"),
    "shelved": ("shelved",),
    "suppressed by design": ("suppressed",),
    "out of service": ("out of service",),
}


def upgrade() -> None:
    op.add_column("alarms", sa.Column("handling", sa.JSON))
    for name, kind in (("life", sa.Text()), ("comment", sa.Text()), ("handling", sa.JSON())):
        op.add_column("journal", sa.Column(name, kind))
    journal = sa.table("journal", sa.column("state"), sa.column("life"))
    for life, states in _OUTCOMES.items():
        op.execute(journal.update().where(journal.c.state.in_(states)).values(life=life))
    op.create_table(
        "step_history",
        sa.Column("owner", sa.Text, primary_key=True),
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("time", sa.Double, nullable=False),
        sa.Column("steps", sa.JSON, nullable=False),
    )
