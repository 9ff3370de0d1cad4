"""Runs history files through the engine."""

from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path

from agent.config.alarm_rules import alarm_inconsistencies
from agent.config.plan import Plan, is_pattern, pattern_of
from agent.config.settings import Settings
from agent.config.tag_settings import TagSettings
from agent.core.errors import InputError
from agent.core.reports import Event
from agent.core.stream import Gap
from agent.engine import Engine
from agent.history.reader import HistoryFile
from agent.history.recording import Recording, open_together


def with_matching_columns(settings: Settings, paths: Sequence[Path]) -> Settings:
    """A column with no [tags] entry is a tag too, so the patterns of alarms can fit it."""
    patterns = [pattern_of(alarm.tag) for alarm in settings.alarms.values() if alarm.tag and is_pattern(alarm.tag)]
    if not patterns:
        return settings
    spoken_for = {tag.column for tag in settings.tags.values()}
    recordings = open_together(paths, settings.history, Recording, lambda each: each.date_order)
    columns = (name for recording in recordings for name in recording.tags)
    found = [name for name in columns if name not in spoken_for and any(each.match(name) for each in patterns)]
    settings = settings.model_copy(update={"tags": dict.fromkeys(found, TagSettings()) | settings.tags})
    for key, problem in alarm_inconsistencies(Plan(settings), patterns_may_fit_columns=False):
        raise InputError(f"with the columns of {paths[0]}: {'.'.join(map(str, key))}: {problem}")
    return settings


def open_history(
    paths: Sequence[Path], settings: Settings, engine: Engine, only: Collection[str] | None = None
) -> list[HistoryFile]:
    """The files in time order, whatever order they were named in. `only` names the assets that they are read for."""
    needs = list({tags for name, tags in engine.wiring.needs().items() if only is None or name in only})
    files = open_together(
        paths,
        settings.history,
        lambda path, how: HistoryFile(path, settings, how, engine.tags, needs),
        lambda file: file.recording.date_order,
    )
    return sorted(files, key=lambda file: file.starts)


def unserved(engine: Engine, files: Sequence[HistoryFile]) -> list[str]:
    """The assets and alarms whose columns no file has."""
    columns = [set(file.tags) for file in files]
    return [name for name, tags in engine.wiring.needs().items() if not any(tags <= each for each in columns)]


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
