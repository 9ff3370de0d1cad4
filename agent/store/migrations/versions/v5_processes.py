"""Format 5: processes."""

import sqlalchemy as sa
from alembic import op

revision = "5"
down_revision = "4"

_KEYS = {
    "processes": (),
    "process_models": (),
    "process_records": (("chunk", sa.Text),),
    "process_trace": (("time", sa.Double),),
    "process_versions": (("number", sa.BigInteger),),
}
_BEFORE_THE_CONTENT = {"process_versions": (("time", sa.Double), ("user_name", sa.Text), ("change", sa.Text))}


def upgrade() -> None:
    for name, keys in _KEYS.items():
        op.create_table(
            name,
            sa.Column("daemon", sa.Text, primary_key=True),
            sa.Column("owner", sa.Text, primary_key=True),
            *(sa.Column(*key, primary_key=True) for key in keys),
            *(sa.Column(*column, nullable=False) for column in _BEFORE_THE_CONTENT.get(name, ())),
            sa.Column("state" if name == "processes" else "content", sa.JSON, nullable=False),
        )
