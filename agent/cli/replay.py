from collections import Counter
from collections.abc import Iterable
from itertools import chain

from agent.cli.arguments import AsJson, ConfigPath, HistoryPaths
from agent.cli.output import event_line, print_json, remark, run_with_progress
from agent.config.load import load_settings, store_path
from agent.core.reports import Event, Notice, Transition
from agent.core.text import counted, iso_time


def replay(config: ConfigPath, files: HistoryPaths, as_json: AsJson = False) -> None:
    """Run history through the engine, starting from what the store has learned. The store is never changed."""
    settings = load_settings(config)

    from agent.cli import summaries
    from agent.engine import Engine
    from agent.offline import open_history
    from agent.store.store import read_snapshot
    from agent.workpoint.regulator import Regulator

    engine = Engine.from_settings(settings)
    history = open_history(files, settings, engine)
    engine.now = history[0].starts
    snapshot = read_snapshot(store_path(settings))
    for name, asset in engine.assets.items():
        if (asset.family, name) not in snapshot.assets:
            remark(
                f"{name}: nothing is learned yet, so it learns from the start of this history; see `plantwatch learn`"
            )
    events: Iterable[Event] = chain(engine.restore(snapshot, standing=False), run_with_progress(engine, history))
    if len(history) > 1:  # their times may overlap
        events = sorted(events, key=lambda event: event.time)

    raised: Counter[str] = Counter()
    for event in events:
        if isinstance(event, Notice):
            remark(f"{iso_time(event.time)}  {event.source}: {event.message}")
            continue
        raised[event.alarm] += event.state is Transition.RAISED
        if as_json:
            fields = {"alarm": event.alarm, "state": event.state, "message": event.message, "details": event.details}
            print_json({"time": iso_time(event.time), **fields})
        else:
            print(event_line(event))

    present = {tag for file in history for tag in file.tags}
    for asset in (asset for each in engine.detectors if present.issuperset(each.tags) for asset in each.assets):
        if isinstance(asset, Regulator):
            remark("\n".join(summaries.judged(asset)))
        elif asset.blind:
            remark(f"{asset.name}, at the end: {asset.blind}")
    by_alarm = ", ".join(f"{alarm} {count}" for alarm, count in raised.most_common())
    remark(f"{counted(raised.total(), 'alarm')} raised{by_alarm and f': {by_alarm}'}")
