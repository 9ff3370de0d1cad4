from contextlib import closing
from typing import Annotated

import typer

from agent.cli.arguments import ConfigPath, HistoryPaths
from agent.cli.output import event_line, run_with_progress
from agent.config.load import load_settings, store_path
from agent.core.errors import InputError
from agent.core.reports import AlarmEvent, Event, Notice, Transition
from agent.core.stream import Action, Command, Lesson


def learn(
    config: ConfigPath,
    files: HistoryPaths,
    fresh: Annotated[bool, typer.Option("--fresh", help="Forget the agents, and begin new baselines, first.")] = False,
) -> None:
    """Learn normal behaviour from healthy history into the store, and leave the machines watching."""
    settings = load_settings(config)

    from agent.cli import summaries
    from agent.engine import Engine
    from agent.mas.machine import Machine
    from agent.offline import open_history
    from agent.store.database import exclusive_use
    from agent.store.store import Store, read_snapshot

    engine = Engine.from_settings(settings)
    history = open_history(files, settings, engine)
    engine.now = history[0].starts
    present = {tag for file in history for tag in file.tags}
    taught = [asset for each in engine.detectors if present.issuperset(each.tags) for asset in each.assets]
    path = store_path(settings)
    with exclusive_use(path):
        before = read_snapshot(path)
        events = engine.restore(before)
        for asset in taught if fresh else ():
            action = Action.RELEARN if isinstance(asset, Machine) else Action.NEW_BASELINE
            events += engine.apply(Command(asset.name, action))
        events += engine.apply(Lesson(begins=True))
        events += run_with_progress(engine, history)
        events += engine.apply(Lesson(begins=False))
        if idle := [asset.name for asset in taught if isinstance(asset, Machine) and not asset.changes_learned]:
            raise InputError(f"no signal of {', '.join(idle)} changes in these files, so nothing was learned or saved")

        # History is not the journal's business, but for the alarms that it leaves in another state.
        were_active = {name for name, state in before.alarms.items() if state.active}
        switches = (
            event for event in events if isinstance(event, AlarmEvent) and event.state is not Transition.UPDATED
        )
        lasting = {event.alarm: event for event in switches if event.alarm in were_active ^ engine.book.active}
        journal: list[Event] = [*(event for event in events if isinstance(event, Notice)), *lasting.values()]
        with closing(Store(path)) as store:
            store.save(engine.snapshot(), journal)

    for event in journal:
        print(f"{event.source}: {event.message}" if isinstance(event, Notice) else event_line(event))
    for asset in taught:
        print(*summaries.learned(asset), sep="\n")
    print(f"saved in {path}")
