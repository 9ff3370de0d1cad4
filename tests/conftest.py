import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings

from tests.processes import Processes

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def plantwatch(tmp_path):
    """Runs the command in the test's folder, and checks its exit status."""

    def run(*arguments, status=0):
        command = [sys.executable, "-m", "agent", *map(str, arguments)]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=180)
        assert "Traceback" not in result.stderr, result.stderr
        assert result.returncode == status, result.stderr
        return result

    return run


@pytest.fixture
def processes(tmp_path):
    started = Processes(tmp_path)
    yield started
    started.kill_all()
