import json
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
import yaml

from agent.config.load import load_settings
from agent.sim.configuration import gate_and_station
from testbed.processes import PATIENCE, free_url, stop_cleanly, until_logged, wait_for
from tests.conftest import require

ROOT = Path(__file__).parents[1]


def run(*command, cwd):
    result = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True, timeout=PATIENCE)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


def test_the_shipped_configurations_match_the_simulator():
    example = gate_and_station("opc.tcp://127.0.0.1:4840", "opc.tcp://127.0.0.1:4841", "sqlite:///plantwatch.db")
    assert (ROOT / "examples/sim.toml").read_text() == example
    compose, plain = (load_settings(ROOT / name, live=True) for name in ("deploy/compose.toml", "examples/sim.toml"))
    assert (compose.tags, compose.machines, compose.regulators) == (plain.tags, plain.machines, plain.regulators)


@pytest.mark.process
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


def test_the_compose_services_run_as_processes(tmp_path, processes, plantwatch):
    """Volumes become folders, and the containers' addresses become loopback ports. Nothing else is changed."""
    services, image = (
        yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"],
        (ROOT / "Dockerfile").read_text(),
    )
    assert re.search(r"^USER [1-9]\d*", image, re.MULTILINE)
    assert 'ENTRYPOINT ["plantwatch"]' in image
    plc, daemon = free_url(), free_url()
    places = {"opc.tcp://0.0.0.0:4840": plc, "opc.tcp://sim:4840": plc, "opc.tcp://0.0.0.0:4841": daemon}

    def local(text, mounts):
        every = places | mounts
        pattern = "|".join(map(re.escape, sorted(every, key=len, reverse=True)))
        return re.sub(pattern, lambda found: every[found[0]], text)

    started = {}
    for name, service in services.items():
        volumes = dict(volume.split(":")[:2] for volume in service["volumes"])
        mounts = {inside: str(tmp_path / Path(outside).name) for outside, inside in volumes.items()}
        for outside, inside in volumes.items():
            if outside.startswith("./"):
                Path(mounts[inside]).write_text(local((ROOT / outside).read_text(), mounts))
            else:
                assert inside in re.search("install -d .*", image)[0].split(), "the volume would belong to root"
                Path(mounts[inside]).mkdir()
        started[name] = processes.start(*(local(word, mounts) for word in service["command"]))

    program, *check = (local(word, mounts) for word in json.loads(re.search(r"HEALTHCHECK[^[]*(.*)", image)[1]))
    until_logged(started["daemon"], '"serving')
    assert (program, plantwatch(*check).stdout.split()[0]) == ("plantwatch", "alive")
    wait_for(lambda: 'source_connected{source="plc"} 1.0' in (tmp_path / "metrics/plantwatch.prom").read_text())
    stop_cleanly(started["daemon"])
    plantwatch(*check, status=1)
    assert {each.name for each in (tmp_path / "store").iterdir()} >= {"plantwatch.db", "security"}


@pytest.mark.process
def test_systemd_accepts_the_unit_and_finds_it_hardened(tmp_path):
    require(shutil.which("systemd-analyze"), "systemd-analyze")
    installed = shlex.quote(str(Path(sysconfig.get_path("scripts"), "plantwatch")))
    unit = tmp_path / "plantwatch.service"
    unit.write_text(
        (ROOT / "deploy/plantwatch.service").read_text().replace("/opt/plantwatch/bin/plantwatch", installed)
    )
    assert "plantwatch.service" not in run("systemd-analyze", "verify", "--recursive-errors=no", unit, cwd=tmp_path)
    run("systemd-analyze", "security", "--offline=true", "--threshold=20", unit, cwd=tmp_path)


@pytest.mark.process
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
    installed("-m", "agent", "report", "sim.toml", "-o", "report.html")
    assert "Gate" in (tmp_path / "site/report.html").read_text()
