"""Runs history files through the engine."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from agent.config.settings import Settings
from agent.core.reports import Event
from agent.core.stream import Gap
from agent.engine import Engine
from agent.history.reader import HistoryFile


def open_history(paths: Sequence[Path], settings: Settings, engine: Engine) -> list[HistoryFile]:
    """The files in time order, whatever order they were named in."""
    needs = [detector.tags for detector in engine.detectors]
    return sorted((HistoryFile(path, settings, engine.tags, needs) for path in paths), key=lambda file: file.starts)


def run_history(
    engine: Engine, files: Sequence[HistoryFile], on_progress: Callable[[HistoryFile], None] = lambda _: None
) -> Iterator[Event]:
    for number, file in enumerate(files):
        # A file that takes up where the last one ended is the same recording.
        follows_on = 0 <= file.starts - engine.now <= 2.5 * file.rhythm.pace.resolution
        if number and not (follows_on and file.tags == files[number - 1].tags):
            yield from engine.apply(Gap("the next file does not follow on"))
        for item in file.items():
            yield from engine.apply(item)
            on_progress(file)
