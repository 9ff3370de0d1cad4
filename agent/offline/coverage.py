"""Wires files or the recording, and the store, to a study of coverage. The store is only read."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import closing, suppress

from agent.config.load import store_place
from agent.config.nearest import nearest_hint
from agent.config.plan import Plan
from agent.config.settings import Settings
from agent.core.batch import Batch
from agent.core.errors import InputError
from agent.core.reports import JournalQuery, Notice
from agent.core.stream import Advance, Gap, Item
from agent.coverage.results import Coverage
from agent.coverage.study import RunJobs, Study, choose, one_by_one
from agent.coverage.taping import make_tapes
from agent.coverage.watchers import Watcher, find_watchers
from agent.engine import Engine, Snapshot
from agent.history.reader import HistoryFile
from agent.history.recording import Recording
from agent.offline.history import History
from agent.offline.recorded import RecordedTime, Source
from agent.offline.replay import follows_on, learned_snapshot, open_history, with_matching_columns


def study_coverage(
    settings: Settings,
    source: Source,
    *,
    only: Collection[str] = (),
    places: int | None = None,
    run_jobs: RunJobs = one_by_one,
    on_progress: Callable[[float], None] = lambda _: None,
    tell: Callable[[str], None] = lambda _: None,
) -> Coverage:
    """`on_progress` gets the share of the history that has been read, and `tell` how it was understood."""
    settings = with_matching_columns(settings, source)
    plan = Plan(settings)
    watchers = list(find_watchers(plan))
    _require_known(only, watchers)
    choice = choose(watchers, only, places)
    chosen = [watcher for watcher, _ in choice.chosen]
    stored = learned_snapshot(settings, (), "", tell)

    reader = _reader_for(settings, [tag for watcher in chosen if not watcher.name for tag in watcher.sources])
    history = open_history(source, settings, reader)
    tapes = make_tapes(_items(history, on_progress), reader.tags, chosen)
    for file in history:
        tell(file.summary())
    columns = [] if only else _other_columns(settings, source, reader.tags)
    return Study(plan, choice, tapes, run_jobs).run(stored, _learned_until(settings, stored, chosen), columns)


def _require_known(only: Collection[str], watchers: Sequence[Watcher]) -> None:
    for name in only:
        if not choose(watchers, [name]).chosen:
            known = (each for watcher in watchers for each in (*watcher.assets, *watcher.limits, *watcher.tags))
            raise InputError(f"--only: no asset, alarm or signal is named {name!r}{nearest_hint(name, known)}")


def _reader_for(settings: Settings, unwatched: Sequence[str]) -> Engine:
    """It only says which tags are read. A tag that nothing uses is read only if it is published."""
    published = {name: settings.tag(name).model_copy(update={"publish": True}) for name in unwatched}
    return Engine.from_settings(settings.model_copy(update={"tags": settings.tags | published}))


def _items(history: Sequence[History], on_progress: Callable[[float], None]) -> Iterator[Item]:
    reached = -math.inf
    for number, file in enumerate(history):
        if number and not follows_on(file, history[number - 1], reached):
            yield Gap("the next file does not follow on")
        for item in file.items():
            if isinstance(item, Batch) and len(item):
                reached = float(item.time[-1])
            # A file ends with its last row. What was due next is cut off, which is no false alarm.
            if not (isinstance(item, Advance) and isinstance(file, HistoryFile)):
                yield item
            on_progress((number + file.progress) / len(history))


def _other_columns(settings: Settings, source: Source, read: Collection[str]) -> list[str]:
    """Those that hold numbers, and that the configuration does not name."""
    named = {*read, *settings.tags}
    if isinstance(source, RecordedTime):
        return [tag for tag in source.play(settings).tags if tag not in named]
    named |= {tag.column for tag in settings.tags.values() if tag.column}
    columns: list[str] = []
    for path in source:
        with suppress(InputError):  # it is already read for the columns that matter
            columns += Recording(path, settings.history).tags
    return [column for column in dict.fromkeys(columns) if column not in named]


def _learned_until(settings: Settings, stored: Snapshot, watchers: Sequence[Watcher]) -> dict[str, float]:
    """The end of each learning and teaching is a notice in the journal, so nothing after the last one was learned."""
    in_store = {name for _, name in stored.assets}
    assets = [name for watcher in watchers for name in watcher.assets if name in in_store]
    if not assets:
        return {}
    from agent.store.journal import Journal

    with closing(Journal(store_place(settings))) as journal:
        pages = [journal.page(JournalQuery(backwards=True, sources=(name,), size=1)) for name in assets]
    return {event.source: event.time for page in pages for _, event in page if isinstance(event, Notice)}
