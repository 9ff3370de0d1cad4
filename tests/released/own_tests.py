"""Runs a release's own tests against today's package. It takes as long as they did, so `make test` leaves it out.

    python -m tests.released.own_tests fdfc1b1 [options for pytest]

COMMIT.toml lists the tests whose results have been corrected or reworded since, each with the reason.
"""

import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import tomllib
from pathlib import Path

HERE = Path(__file__).parent
ROOT = HERE.parents[1]


def check_out_with_todays_package(commit, folder):
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    shutil.rmtree(folder / "agent")
    shutil.copytree(ROOT / "agent", folder / "agent")
    for peers in folder.glob("*/peers"):
        (peers / "node_modules").symlink_to(ROOT / "testbed/peers/node_modules")


def main(commit, *options):
    changed = tomllib.loads((HERE / f"{commit}.toml").read_text())
    left_out = [f"--deselect={test}" for test in changed]
    with tempfile.TemporaryDirectory() as folder:
        check_out_with_todays_package(commit, Path(folder))
        command = [sys.executable, "-m", "pytest", "--timeout=900", *left_out, *options]
        return subprocess.run(command, cwd=folder, env=os.environ | {"PYTHONPATH": folder}).returncode


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
