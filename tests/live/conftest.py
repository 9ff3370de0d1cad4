import shutil

import pytest

from testbed import field
from testbed.commands import run_command
from tests.live.site import Site


@pytest.fixture(scope="session")
def learned_store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("learned")
    (folder / "plant.toml").write_text(field.asset_tables())
    field.write_history(folder / "history.csv")
    learning = run_command(folder, "learn", "plant.toml", "history.csv")
    assert learning.returncode == 0, learning.stderr
    return folder / "plantwatch.db"


@pytest.fixture
def site(tmp_path, peer, processes, learned_store):
    shutil.copy(learned_store, tmp_path)
    made = Site(tmp_path, peer, processes)
    yield made
    made.close()
