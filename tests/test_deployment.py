import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from agent.config.load import load_settings
from agent.sim.configuration import gate_and_station

ROOT = Path(__file__).parents[1]


def run(*command, cwd):
    result = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


def test_the_shipped_configurations_match_the_simulator():
    example = gate_and_station("opc.tcp://127.0.0.1:4840", "opc.tcp://127.0.0.1:4841", "sqlite:///plantwatch.db")
    assert (ROOT / "examples/sim.toml").read_text() == example
    compose, plain = (load_settings(ROOT / name, live=True) for name in ("deploy/compose.toml", "examples/sim.toml"))
    assert (compose.tags, compose.machines, compose.regulators) == (plain.tags, plain.machines, plain.regulators)


def test_the_compose_file_fits_its_schema():
    command = (
        sys.executable,
        "-m",
        "check_jsonschema",
        "--builtin-schema",
        "vendor.compose-spec",
        "docker-compose.yml",
    )
    assert "ok" in run(*command, cwd=ROOT)


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")
def test_systemd_accepts_the_unit(tmp_path):
    installed = shlex.quote(str(Path(sysconfig.get_path("scripts"), "plantwatch")))
    unit = tmp_path / "plantwatch.service"
    unit.write_text(
        (ROOT / "deploy/plantwatch.service").read_text().replace("/opt/plantwatch/bin/plantwatch", installed)
    )
    assert "plantwatch.service" not in run("systemd-analyze", "verify", "--recursive-errors=no", unit, cwd=tmp_path)


def test_the_wheel_learns_and_replays_outside_the_checkout(tmp_path):
    options = ("--no-build-isolation", "--no-deps", "--no-index", "--target", tmp_path / "site")
    run(sys.executable, "-m", "pip", "install", *options, ROOT, cwd=tmp_path)
    shutil.copy(ROOT / "examples/sim.toml", tmp_path / "site")

    def installed(*arguments):
        return run(sys.executable, *arguments, cwd=tmp_path / "site")  # the folder that Python looks in first

    assert str(tmp_path) in installed("-c", "import agent; print(agent.__file__)")
    installed("-m", "agent", "sim", "--csv", "a.csv", "--duration", "2h")
    assert "Gate: watching" in installed("-m", "agent", "learn", "sim.toml", "a.csv")
    assert "the curve has judged" in installed("-m", "agent", "replay", "sim.toml", "a.csv")
