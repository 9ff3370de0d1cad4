"""Format 4: a machine's recipes, versions and cycles set aside. Its open episode becomes a cause of its group."""

import sqlalchemy as sa
from alembic import op

revision = "4"
down_revision = "3"

_NEW = {
    "recipes": (("name", sa.Text), ("group_name", sa.Text), ("value", sa.Text)),
    "set_aside": (("number", sa.BigInteger), ("time", sa.Double)),
    "survey_baselines": (("group_name", sa.Text),),
    "machine_versions": (("number", sa.BigInteger), ("time", sa.Double), ("user_name", sa.Text), ("change", sa.Text)),
}
"""The columns of each table between its owner and its content. The first is part of the key."""


def upgrade() -> None:
    for name, (key, *others) in _NEW.items():
        op.create_table(
            name,
            sa.Column("daemon", sa.Text, primary_key=True),
            sa.Column("owner", sa.Text, primary_key=True),
            sa.Column(*key, primary_key=True),
            *(sa.Column(*column, nullable=False) for column in others),
            sa.Column("content", sa.JSON, nullable=False),
        )
    machines = sa.table("machines", sa.column("daemon"), sa.column("owner"), sa.column("state", sa.JSON))
    connection = op.get_bind()
    for daemon, owner, state in connection.execute(sa.select(machines)).all():
        episode = state.get("episode")
        if not episode:
            continue
        # An episode gathered the passages of every group, also of faults that nobody was shown.
        group = episode["cause"]["group"]
        episode |= {
            "number": 1,
            "groups": [group],
            "passages": [each for each in episode["passages"] if each[0] == group],
        }
        for each in state["groups"]:
            if episode["active"] and each["signals"] == group:
                each["causes"] = [episode]
        own = (machines.c.daemon == daemon) & (machines.c.owner == owner)
        connection.execute(machines.update().where(own).values(state=state | {"last_cause": 1}))
