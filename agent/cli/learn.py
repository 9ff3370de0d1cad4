from typing import Annotated

import typer

from agent.cli.arguments import ConfigPath, HistoryPaths
from agent.cli.output import event_line, remark, run_with_progress
from agent.cli.reading import Reading, reads_history
from agent.config.load import load_settings, store_place
from agent.core.reports import Notice


@reads_history
def learn(
    config: ConfigPath,
    files: HistoryPaths,
    reading: Reading,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Forget what is learned, and begin new baselines, first.")
    ] = False,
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

    from agent.offline.learning import learn_into_store

    journal, summary = learn_into_store(
        settings, files, run_with_progress, remark, fresh=fresh, skip=skip or (), keep_all=keep_all
    )
    for event in journal:
        print(f"{event.source}: {event.message}" if isinstance(event, Notice) else event_line(event))
    print(*summary, sep="\n")
    print(f"saved in {store_place(settings)}")
