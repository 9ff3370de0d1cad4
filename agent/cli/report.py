from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from agent.cli.arguments import ConfigPath, From, To, moment
from agent.cli.coverage import study_with_progress
from agent.cli.output import opened_output, remark, run_with_progress
from agent.cli.reading import Reading, reads_history
from agent.config.load import load_settings, store_place
from agent.config.settings import Settings
from agent.core.errors import InputError
from agent.offline.recorded import RecordedTime

if TYPE_CHECKING:
    from agent.report.page import Subject

_MOST_TUNED, _WORTH_TUNING = 5, 5


@reads_history
def report(
    config: ConfigPath,
    reading: Reading,
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="[FILE...]", help="History to replay. Left out: the store.")
    ] = None,
    output: Annotated[Path, typer.Option("--output", "-o")] = Path("report.html"),
    title: Annotated[str | None, typer.Option(help="Default: the configuration's name.")] = None,
    earliest: From = None,
    latest: To = None,
    plot: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Chart the recording only around this alarm or pattern. Repeatable."),
    ] = None,
    coverage: Annotated[
        bool, typer.Option("--coverage", help="Add which faults would be found. The history must be healthy.")
    ] = False,
) -> None:
    """Write one HTML file that opens offline, from the store or from a replay. The store is never changed."""
    settings = reading.applied_to(load_settings(config))
    if files and (earliest or latest):
        raise InputError("--from and --to choose from the journal; a replay covers its files")
    if plot and (files or settings.recorder is None):
        raise InputError("--plot chooses the charts from the recording, so it needs a [recorder] and no files")
    if coverage and not files and settings.recorder is None:
        raise InputError("--coverage injects faults into history, so it needs files or a [recorder]")
    if output.is_dir() or not output.parent.is_dir():
        raise InputError(f"cannot write {output}: name a file in a folder that exists")
    span = moment(earliest, "--from", settings.history.timezone), moment(latest, "--to", settings.history.timezone)

    from agent.report.local_time import LocalTime
    from agent.report.page import render

    title = title or config.stem
    subject = _replayed(title, settings, files) if files else _stored(title, settings, span, plot or [])
    if coverage:
        subject = replace(
            subject, coverage=study_with_progress(settings, files or RecordedTime(*span), tell=lambda _: None)
        )
    zone_is_set = "timezone" in settings.history.model_fields_set
    page = render(subject, LocalTime(settings.history.timezone if zone_is_set else None))
    with opened_output(output) as out:
        out.write(page)
    print(f"wrote {output}")


def _stored(title: str, settings: Settings, span: tuple[float | None, float | None], plot: list[str]) -> "Subject":
    from agent.engine import Engine
    from agent.report.digest import Digest
    from agent.report.page import Subject
    from agent.store.journal import Journal
    from agent.store.store import read_snapshot

    with closing(Journal(store_place(settings))) as journal:
        digest = Digest(journal.events(*span))
    engine = Engine.from_settings(settings, digest.log.span[1] if digest.log.span else 0.0)
    engine.restore(read_snapshot(store_place(settings)))
    if settings.recorder is None:
        return Subject(title, "the store", engine, digest, span)

    from agent.offline.surroundings import recorded_plots

    return Subject(title, "the store", engine, digest, span, plots=recorded_plots(settings, engine, digest, plot))


def _replayed(title: str, settings: Settings, files: list[Path]) -> "Subject":
    from agent.offline.replay import Replay
    from agent.offline.tuning_jobs import Job, plain_limits, run_job
    from agent.report.digest import Digest
    from agent.report.page import Subject

    run = Replay(settings, files, remark)
    digest = Digest(run.in_time_order(run_with_progress(run.engine, run.history)))
    digest.log.span = (run.starts, max(run.engine.now, digest.log.span[1] if digest.log.span else run.starts))
    tags = {rule.name: rule.tag for rule in plain_limits(run.settings)}
    noisy = [name for name, count in digest.counts.most_common() if name in tags and count >= _WORTH_TUNING][
        :_MOST_TUNED
    ]
    having = [file.path for file in run.history if {tags[name] for name in noisy} & set(file.tags)]
    notes = [file.summary().replace(str(file.path), file.path.name, 1) for file in run.history]
    try:
        tuned = list(run_job(Job(alarms=noisy), run.settings, having, lambda _: None)) if noisy else []
    except InputError as error:
        tuned = []
        remark(f"the report has no tuning: {error}")
    return Subject(title, "a replay", run.engine, digest, left_out=run.left_out, tuned=tuned, files=notes)
