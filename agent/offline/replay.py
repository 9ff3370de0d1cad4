"""Runs history through the engine: files, or a time of the recording."""

import heapq
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from agent.config.alarm_rules import alarm_inconsistencies
from agent.config.load import store_place
from agent.config.plan import Plan, is_pattern, pattern_of
from agent.config.rules import inconsistencies, unfitting_patterns
from agent.config.settings import Settings
from agent.config.store_settings import Place
from agent.core.detector import Asset
from agent.core.errors import CommandRefusedError, InputError
from agent.core.reports import Event
from agent.core.stream import Gap, Item
from agent.core.text import listing
from agent.engine import Engine, Snapshot
from agent.history.reader import HistoryFile, open_files
from agent.history.recording import Recording, open_together
from agent.history.skipping import Skipping
from agent.kinds import kind_of
from agent.offline import summaries
from agent.offline.history import History
from agent.offline.recorded import RecordedTime, Source
from agent.recorder.restart import Restart

_LONGEST_STEP_BACK = 7200.0


def with_matching_columns(settings: Settings, paths: Source) -> Settings:
    """A column with no [tags] entry is a tag too, so the patterns of alarms and assets can fit it."""
    patterns = [pattern_of(alarm.tag) for alarm in settings.alarms.values() if alarm.tag and is_pattern(alarm.tag)]
    patterns += (pattern_of(each) for own in settings.assets.values() for each in own.patterns)
    if not patterns:
        return settings
    if isinstance(paths, RecordedTime):
        origin = "the tags of the recording"
        columns = paths.play(settings).tags
    else:
        origin = f"the columns of {paths[0]}"
        recordings = open_together(paths, settings.history, Recording, lambda each: each.date_order)
        columns = [name for recording in recordings for name in recording.tags]
    spoken_for = {tag.column for tag in settings.tags.values()}
    found = [name for name in columns if name not in spoken_for and any(each.match(name) for each in patterns)]
    settings = settings.with_tags(found)
    problems = (
        *alarm_inconsistencies(Plan(settings), patterns_may_fit_columns=False),
        *inconsistencies(settings),
        *unfitting_patterns(settings, "no column"),
    )
    for key, problem in problems:
        raise InputError(f"with {origin}: {'.'.join(map(str, key))}: {problem}")
    return settings


def open_history(
    paths: Source, settings: Settings, engine: Engine, only: Collection[str] | None = None
) -> Sequence[History]:
    """The files in time order, whatever order they were named in. `only` names the assets that they are read for."""
    if isinstance(paths, RecordedTime):
        from agent.offline.recorded_history import RecordedHistory  # Arrow's Parquet is slow to import

        return [RecordedHistory(settings, paths, engine, for_learning=only is not None)]
    needs = list({tags for name, tags in engine.wiring.needs().items() if only is None or name in only})
    return open_files(paths, settings, engine.tags, needs)


def unserved(engine: Engine, files: Sequence[History]) -> list[str]:
    """The assets and alarms whose columns no file has."""
    columns = [set(file.tags) for file in files]
    return [name for name, tags in engine.wiring.needs().items() if not any(tags <= each for each in columns)]


def run_history(
    engine: Engine,
    files: Sequence[History],
    on_progress: Callable[[History], None] = lambda _: None,
    skipping: Skipping | None = None,
) -> Iterator[Event]:
    def apply(item: Item) -> Iterator[Event]:
        for kept in skipping.filter([item]) if skipping else [item]:
            with suppress(CommandRefusedError):  # a recorded command, which does not apply to this configuration
                yield from engine.apply(kept)
            if isinstance(kept, Restart):
                yield from engine.restore(engine.snapshot())

    only_changes = skipping is None and not any(each.tags and each.needs_repeats for each in engine.detectors)
    for number, file in enumerate(files):
        if number and not follows_on(file, files[number - 1], skipping.reached if skipping else engine.now):
            yield from apply(Gap("the next file does not follow on"))
        if isinstance(file, HistoryFile):
            is_continued = number + 1 < len(files) and files[number + 1].tags == file.tags
            next_start = files[number + 1].starts if is_continued else math.inf
            items = file.items(only_changes=only_changes, next_start=next_start)
        else:
            items = file.items()
        for item in items:
            yield from apply(item)
            on_progress(file)


def follows_on(file: History, before: History, reached: float) -> bool:
    """A file that takes up where the last one ended is the same recording."""
    is_next = isinstance(file, HistoryFile) and 0 <= file.starts - reached <= 2.5 * file.rhythm.pace.resolution
    return is_next and file.tags == before.tags


def how_files_were_read(files: Sequence[History], skipping: Skipping | None) -> list[str]:
    """For after they have run."""
    return [*(file.summary() for file in files), *(skipping.summary() if skipping else ())]


class Replay:
    """History through an engine that knows what the store has learned, with every alarm clear."""

    def __init__(
        self, settings: Settings, paths: Source, tell: Callable[[str], None], *, with_drafts: bool = False
    ) -> None:
        """`with_drafts` starts each asset that has a draft from that."""
        self.settings = with_matching_columns(settings, paths)
        self.engine = Engine.from_settings(self.settings)
        self.history = open_history(paths, self.settings, self.engine)
        self.starts = self.history[0].starts
        self.engine.now = self.starts
        self.left_out = unserved(self.engine, self.history)
        tell_left_out(self.left_out, tell, paths)
        self.served = [asset for name, asset in self.engine.assets.items() if name not in self.left_out]
        drafts = _drafts_of(self.served, self.settings, tell) if with_drafts else {}
        undrafted = [asset for asset in self.served if (asset.family, asset.name) not in drafts]
        stored = learned_snapshot(self.settings, undrafted, "the start of this history", tell)
        snapshot = Snapshot({**stored.assets, **drafts})
        self._first_events = self.engine.restore(snapshot, standing=False)

    def summary(self) -> list[str]:
        """How each asset stands once the history has run."""
        return [line for asset in self.served for line in summaries.replayed(asset, self.engine.now)]

    def in_time_order(self, events: Iterable[Event]) -> Iterator[Event]:
        """Files may overlap, and within one the clock may go back an hour."""
        yield from self._first_events
        waiting: list[tuple[float, int, Event]] = []
        patience = _LONGEST_STEP_BACK if len(self.history) == 1 else math.inf
        for number, event in enumerate(events):
            heapq.heappush(waiting, (event.time, number, event))
            while waiting[0][0] < event.time - patience:
                yield heapq.heappop(waiting)[2]
        yield from (event for *_, event in sorted(waiting))


def learned_snapshot(settings: Settings, assets: Iterable[Asset], start: str, tell: Callable[[str], None]) -> Snapshot:
    """What the store holds. It tells of the assets that must learn from `start` instead."""
    snapshot = _read_store(store_place(settings))
    for asset in assets:
        if kind_of(asset.family) and (asset.family, asset.name) not in snapshot.assets:
            tell(f"{asset.name}: nothing is learned yet, so it learns from {start}; see `plantwatch learn`")
    return snapshot


def _drafts_of(
    assets: Iterable[Asset], settings: Settings, tell: Callable[[str], None]
) -> dict[tuple[str, str], object]:
    from agent.store.drafts import Drafts

    drafts = Drafts(settings).load_all()
    memories = {}
    for asset in assets:
        if (draft := drafts.get(asset.name)) is not None and draft.family == asset.family:
            tell(f"{asset.name}: judged by its draft, which was {draft.origin.message}")
            memories[asset.family, asset.name] = draft.memory
    if not memories:
        tell("there is no draft, so the active versions judge")
    return memories


def _read_store(store: Place) -> Snapshot:
    if isinstance(store, Path) and not store.exists():
        return Snapshot()
    from agent.store.store import read_snapshot  # SQLAlchemy takes as long to import as a million rows to replay

    return read_snapshot(store)


def tell_left_out(names: Sequence[str], tell: Callable[[str], None], source: Source = ()) -> None:
    if names:
        why = "the recording lacks the tags" if isinstance(source, RecordedTime) else "no file has the columns"
        tell(f"{listing(names, 10)}: left out, as {why}")
