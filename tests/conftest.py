import gc
import os
import shutil
import sys

import pytest
from hypothesis import HealthCheck, settings

from testbed.commands import run_command
from testbed.peers import node
from testbed.processes import Processes, end_of

pytest_plugins = ["tests.scheduling"]

# Otherwise each of the hundreds of processes compiles the package again.
sys.dont_write_bytecode = False
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.register_profile("thorough", settings.get_profile("seeded"), max_examples=1000)
settings.load_profile("seeded")


def pytest_collection_finish():
    """What is imported by now lives to the end, so the garbage collector need not search it again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True, scope="session")
def _own_home(tmp_path_factory):
    """The simulator and the operator commands keep certificates in the user's folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CONFIG_HOME", str(tmp_path_factory.mktemp("home")))
        for name in ("PLANTWATCH_USER", "PLANTWATCH_PASSWORD"):
            patch.delenv(name, raising=False)
        yield


@pytest.fixture
def plantwatch(tmp_path):
    """Runs the command in the test's folder, and checks its exit status."""

    def run(*arguments, status=0):
        result = run_command(tmp_path, *arguments)
        assert "Traceback" not in result.stderr, result.stderr
        assert result.returncode == status, result.stderr
        return result

    return run


@pytest.fixture
def processes(tmp_path):
    started = Processes(tmp_path, forks=True)
    yield started
    started.kill_all()


def require(present, what):
    """CI sets PLANTWATCH_TEST_ALL, so that nothing is skipped there unnoticed."""
    if not present:
        (pytest.fail if os.environ.get("PLANTWATCH_TEST_ALL") else pytest.skip)(f"needs {what}")


@pytest.fixture
def peer(tmp_path):
    """Starts a node-opcua script."""
    require(
        node.INSTALLED and shutil.which("node"), "Node.js and node-opcua, which `make test` installs if it finds npm"
    )
    started = []

    def start(script, name=None, **options):
        started.append(node.Peer(f"{script}.js", tmp_path / (name or script), **options))
        return started[-1]

    yield start
    for each in started:
        each.stop()
        print(end_of(each.log))


@pytest.fixture(scope="session")
def postgres():
    from tests import postgres as module

    require(module.PROGRAMS, "the PostgreSQL server programs")
    server = module.Postgres()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("STORE_PASSWORD", module.PASSWORD)
        yield server
    server.remove()
