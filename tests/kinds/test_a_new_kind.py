"""Follows the steps of docs/architecture.md in a copy of the package, and uses the new kind with the real commands."""

import asyncio
import csv
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import agent
from agent.store.database import formats
from testbed.processes import free_url, observe, stop_cleanly

MIGRATION = """
import sqlalchemy as sa
from alembic import op

revision = "tanks"
down_revision = {head!r}


def upgrade():
    keys = (sa.Column(name, sa.Text, primary_key=True) for name in ("daemon", "owner"))
    op.create_table("tanks", *keys, sa.Column("highest", sa.Double))
"""
CONFIGURATION = """
source = {{ url = "{plc}", security = "none" }}
server = {{ url = "{server}", security = "none" }}
tags.level = {{ node = "ns=2;s=Level", unit = "mm" }}
tanks.T1 = {{ level = "level", margin = 5.0 }}
alarms."T1.*" = {{ priority = "critical" }}
"""


def write_levels(path, levels):
    rows = (f"2026-01-01T00:00:{second:02}Z,{level}\n" for second, level in enumerate(levels))
    path.write_text("time,level\n" + "".join(rows))


@pytest.fixture
def command(tmp_path):
    """Runs `plantwatch` with the kind added. Python finds the copy first, since it is in the working folder."""
    package = shutil.copytree(Path(agent.__file__).parent, tmp_path / "agent")
    shutil.copytree(Path(__file__).with_name("tanks"), package / "tanks")
    registry = package / "kinds" / "__init__.py"
    registry.write_text(registry.read_text().replace('.adapter",\n)', '.adapter",\n    "agent.tanks.adapter",\n)'))
    (package / "store/migrations/versions/tanks.py").write_text(MIGRATION.format(head=formats()[0]))

    def run(*arguments, status=0):
        whole = [sys.executable, "-m", "agent", *arguments]
        done = subprocess.run(whole, cwd=tmp_path, capture_output=True, text=True, timeout=120)
        assert done.returncode == status, done.stderr
        return done.stdout if status == 0 else done.stderr

    return run


@pytest.mark.process
def test_a_folder_a_line_and_a_migration_make_a_kind_that_works_everywhere(command, processes, tmp_path):
    server = free_url()
    (tmp_path / "plant.toml").write_text(CONFIGURATION.format(plc=free_url(), server=server))
    (tmp_path / "wrong.toml").write_text('tanks.A = { level = "x", margin = -1.0 }\ntanks.B = { levle = "x" }')
    write_levels(tmp_path / "healthy.csv", [10.5, 40.5, 60.5, 30.5])
    write_levels(tmp_path / "later.csv", [50.5, 64.5, 70.5, 20.5])

    refusal = command("check", "wrong.toml", status=2)
    assert "tanks.A.margin: a margin under 0" in refusal
    assert "tanks.B.levle: unknown key; did you mean 'level'?" in refusal

    assert "T1: the highest healthy level is 60.5" in command("learn", "plant.toml", "healthy.csv", "--fresh")
    events = [json.loads(line) for line in command("replay", "plant.toml", "later.csv", "--json").splitlines()]
    assert [(each["alarm"], each["state"], each["message"]) for each in events] == [
        ("T1.Overfull", "raised", "The level is 70.5"),
        ("T1.Overfull", "cleared", "The level is 20.5"),
    ]

    covered = command("coverage", "plant.toml", "healthy.csv", "--json", "--places=1", "--jobs=1")
    assert '"alarm": "T1.Overfull"' in covered

    command("report", "plant.toml", "later.csv")
    page = (tmp_path / "report.html").read_text()
    assert "<small>Tank</small> T1" in page
    assert "<dt>Overflows</dt><dd>1</dd>" in page
    assert "Mend the inlet valve." in page

    nodes = list(csv.reader(command("export", "plant.toml", "nodes").splitlines()))
    assert "mm" in next(row for row in nodes if any(cell.endswith(";s=Tanks.T1.Highest") for cell in row))

    async def operate():
        async with observe(server) as scada:
            await scada.until("Tanks.T1.Highest", 60.5)
            assert await scada.value("Alarms.T1.Overfull.Severity") == 950
            shown = await asyncio.to_thread(command, "watch", "plant.toml", "--once")
            assert "Tank Highest level T1 60.5" in " ".join(shown.split())
            await asyncio.to_thread(command, "teach", "plant.toml", "T1", "relearn")
            await scada.until("Tanks.T1.Highest", None, good=False)

    daemon = processes.start("run", "plant.toml")
    asyncio.run(operate())
    stop_cleanly(daemon)
