import time
from contextlib import closing
from typing import Annotated

import typer

from agent.cli.arguments import ConfigPath, HistoryPaths
from agent.cli.output import event_line, remark, run_with_progress
from agent.cli.reach import account_name
from agent.cli.reading import Reading, reads_history
from agent.config.load import load_settings, store_place
from agent.config.plan import Plan
from agent.core.errors import InputError
from agent.core.reports import AlarmEvent, Event, Notice
from agent.core.stream import Action, Command, HealthyHistory
from agent.core.text import listing


@reads_history
def learn(
    config: ConfigPath,
    files: HistoryPaths,
    reading: Reading,
    fresh: Annotated[bool, typer.Option("--fresh", help="Forget the agents, and begin new baselines, first.")] = False,
    skip: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FROM..TO",
            help="Leave out a time that is known to be bad, as in 2026-01-31T08:00..2026-01-31T09:30. Repeatable.",
        ),
    ] = None,
    keep_all: Annotated[bool, typer.Option("--keep-all", help="Also learn the cycles that look like faults.")] = False,
) -> None:
    """Learn normal behaviour from healthy history into the store, and leave the machines watching."""
    settings = reading.applied_to(load_settings(config))

    if not (names := [*settings.machines, *settings.regulators]):
        raise InputError(f"{config} has no machine or regulator, and limit alarms have nothing to learn")

    from agent.cli import summaries
    from agent.engine import Engine, Snapshot
    from agent.history.skipping import Skipping, parse_span
    from agent.mas.knowledge import LessonLabel
    from agent.mas.machine import Machine
    from agent.offline.replay import open_history, tell_left_out, unserved
    from agent.security.users import LOCAL_PREFIX
    from agent.store.store import Store, read_snapshot

    skipping = Skipping([parse_span(text, settings.history.timezone) for text in skip]) if skip else None
    engine = Engine(Plan(settings).without_alarms())
    history = open_history(files, settings, engine, only=names)
    engine.now = history[0].starts
    left_out = [name for name in unserved(engine, history) if name in names]
    tell_left_out(left_out, remark)
    taught = [engine.assets[name] for name in names if name not in left_out]
    path = store_place(settings)
    with closing(Store(path, at_once=False)) as store:
        before = read_snapshot(path)
        # Entered constants count, but today's counters, totals and overrides have no place in history.
        learned = {key: memory for key, memory in before.assets.items() if key[1] in names}
        engine.restore(
            Snapshot({key: memory for key, memory in before.assets.items() if key not in learned}), standing=False
        )
        events = engine.restore(Snapshot(learned, before.alarms))
        read = listing([each.name for each in files], 3)
        label = LessonLabel(f"{LOCAL_PREFIX}{account_name()}", time.time(), f"learned from {read}", not keep_all)
        for machine in (asset for asset in taught if isinstance(asset, Machine)):
            machine.lesson_label = label
        for asset in taught if fresh else ():
            action = Action.RELEARN if isinstance(asset, Machine) else Action.NEW_BASELINE
            events += engine.apply(Command(asset.name, action))
        events += engine.apply(HealthyHistory(begins=True))
        events += run_with_progress(engine, history, skipping)
        if skipping and not skipping.kept_any:
            raise InputError("--skip leaves out all of the history, so nothing was learned or saved")
        events += engine.apply(HealthyHistory(begins=False))
        if idle := [asset.name for asset in taught if isinstance(asset, Machine) and not asset.changes_learned]:
            raise InputError(f"no signal of {', '.join(idle)} changes in these files, so nothing was learned or saved")

        # History is not the journal's business, but for the alarms that it leaves in another state.
        were_present = {name for name, state in before.alarms.items() if state.present}
        states = {spec.name: engine.book.states[spec.name] for asset in taught for spec in asset.alarms}
        changed = {name: state for name, state in states.items() if state.present != (name in were_present)}
        switches = (event for event in events if isinstance(event, AlarmEvent) and event.before is not event.after)
        lasting = {event.alarm: event for event in switches if event.alarm in changed}
        notices = (event for event in events if isinstance(event, Notice) and event.source in names)
        journal: list[Event] = [*notices, *lasting.values()]
        store.save(Snapshot(engine.snapshot(taught).assets, changed), journal)

    for event in journal:
        print(f"{event.source}: {event.message}" if isinstance(event, Notice) else event_line(event))
    for asset in taught:
        print(*summaries.learned(asset), sep="\n")
    print(f"saved in {path}")
