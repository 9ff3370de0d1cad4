"""Gathers one alarm log from stores and from other systems' exports."""

from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path

from agent.config.load import load_settings, store_path
from agent.config.settings import HistorySettings
from agent.core.occurrence import AlarmLog
from agent.core.text import counted
from agent.history.alarm_log import AlarmFile, LogColumns
from agent.history.recording import open_together
from agent.store.journal import Journal


def _is_store(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return path.is_file() and file.read(16) == b"SQLite format 3\0"
    except OSError:
        return False


def journal_log(path: Path) -> AlarmLog:
    with closing(Journal(path)) as journal:
        return AlarmLog.of_events(journal.events())


def read_logs(
    paths: Sequence[Path],
    override: Callable[[HistorySettings | None], HistorySettings],
    given: LogColumns,
    tell: Callable[[str], None],
) -> tuple[AlarmLog, HistorySettings]:
    """A configuration alone stands for its store. Beside other files, it says how they are read."""
    configurations = [load_settings(path) for path in paths if path.suffix.lower() == ".toml"]
    others = [path for path in paths if path.suffix.lower() != ".toml"] or [store_path(each) for each in configurations]
    how = override(configurations[0].history if configurations else None)
    stores = [path for path in others if len(configurations) == len(paths) or _is_store(path)]
    parts = [journal_log(path) for path in stores]
    for path, part in zip(stores, parts, strict=True):
        tell(f"{path}: {counted(len(part.occurrences), 'alarm')} in the journal")
        for occurrence in part.occurrences if len(stores) > 1 else ():
            occurrence.alarm = f"{path.stem}: {occurrence.alarm}"
    files = open_together(
        [path for path in others if path not in stores],
        how,
        lambda path, settings: AlarmFile(path, settings, given),
        lambda file: file.date_order,
    )
    if files:
        parts.append(_of_files(files))
    for file in files:
        tell(file.summary)
    spans = [
        part.span or (min(starts), max(starts))
        for part in parts
        if (starts := [each.start for each in part.occurrences]) or part.span
    ]
    span = (min(each[0] for each in spans), max(each[1] for each in spans)) if spans else None
    return AlarmLog(
        [each for part in parts for each in part.occurrences], all(part.has_ends for part in parts), span
    ), how


def _of_files(files: Sequence[AlarmFile]) -> AlarmLog:
    """An alarm may be raised in one file and end in the next."""
    log = AlarmLog(has_ends=any(file.has_ends for file in files))
    if all(file.span for file in files):
        log.span = min(file.span[0] for file in files if file.span), max(file.span[1] for file in files if file.span)
    for entry, is_whole in sorted(
        ((entry, file.ends_in_rows) for file in files for entry in file.entries), key=lambda pair: pair[0].time
    ):
        if entry.occurrence is None:
            log.end(entry.alarm, entry.time)
        elif is_whole:
            log.occurrences.append(entry.occurrence)
        else:
            log.begin(entry.occurrence)
    return log
