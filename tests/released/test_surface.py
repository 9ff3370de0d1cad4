"""What a release offered keeps working: Python names and their parameters, settings keys, flags and node ids.

Each .txt file here lists one release's surface, and is never edited. To list a new release:

    python -m tests.released.test_surface > tests/released/COMMIT.txt
"""

import csv
import importlib
import inspect
import pkgutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main

import agent
from agent.cli import app

HERE = Path(__file__).parent
RELEASES = sorted(HERE.glob("*.txt"))


def parameters(function):
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return []


def python_line(path, function):
    return f"python {path} {','.join(each.name for each in parameters(function))}".strip()


def python_names():
    for module in pkgutil.walk_packages(agent.__path__, "agent."):
        if ".migrations" in module.name or "._" in module.name:
            continue
        for name, thing in vars(importlib.import_module(module.name)).items():
            if name.startswith("_") or not callable(thing) or getattr(thing, "__module__", None) != module.name:
                continue
            yield python_line(f"{module.name}:{name}", thing)
            for member, method in vars(thing).items() if inspect.isclass(thing) else ():
                if not member.startswith("_") and inspect.isfunction(method):
                    yield python_line(f"{module.name}:{name}.{member}", method)


def flags():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command {name}"
        for parameter in command.params:
            spellings = (*parameter.opts, *parameter.secondary_opts)
            yield from (f"command {name} {flag}" for flag in spellings if flag.startswith("-"))


def nodes():
    command = [sys.executable, "-m", "agent", "export", HERE / "plant.toml", "nodes"]
    listed = subprocess.run(command, capture_output=True, text=True, check=True, timeout=180)
    for row in list(csv.reader(listed.stdout.splitlines()))[1:]:
        yield "node " + next(cell for cell in row if ";s=" in cell)


def still_callable(path, names=""):
    module, _, dotted = path.partition(":")
    try:
        thing = importlib.import_module(module)
        for part in dotted.split("."):
            thing = getattr(thing, part)
    except (ImportError, AttributeError):
        return False
    old, new = [name for name in names.split(",") if name], parameters(thing)
    if not set(old) <= {each.name for each in new}:
        return False
    if hasattr(thing, "model_fields"):  # settings are given by key
        return True
    positional = [each.name for each in new if each.kind is not each.KEYWORD_ONLY]
    old_positional = [name for name in old if name in positional]
    added = [each for each in new if each.name not in old and each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)]
    in_order = old_positional == positional[: len(old_positional)]
    return in_order and all(each.default is not each.empty for each in added)


def offered(release, kind):
    lines = [line for line in release.read_text().splitlines() if line.startswith(f"{kind} ")]
    assert lines
    return lines


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
class TestARelease:
    def test_its_functions_take_the_same_arguments(self, release):
        assert [line for line in offered(release, "python") if not still_callable(*line.split()[1:])] == []

    def test_its_commands_and_flags_are_there(self, release):
        assert sorted(set(offered(release, "command")) - set(flags())) == []

    @pytest.mark.process
    def test_its_nodes_are_there(self, release):
        assert sorted(set(offered(release, "node")) - set(nodes())) == []


def test_the_check_notices_what_would_break_a_caller():
    assert RELEASES
    assert still_callable("agent.core.text:listing", "names")
    assert not still_callable("agent.core.text:gone")
    assert not still_callable("agent.core.text:listing", "names,fewest")
    assert not still_callable("agent.core.text:listing", "most,names")
    assert not still_callable("agent.core.text:counted", "count")


if __name__ == "__main__":
    print(*sorted({*python_names(), *flags(), *nodes()}), sep="\n")
