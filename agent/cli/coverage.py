import shutil
import textwrap
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from agent.cli.arguments import AsJson, ConfigPath, From, OptionalPaths, To, history_source
from agent.cli.output import print_json, print_table, remark
from agent.cli.reading import Reading, reads_history
from agent.config.load import load_settings
from agent.config.settings import Settings
from agent.core.text import iso_time, printable
from agent.offline.recorded import Source

if TYPE_CHECKING:
    from agent.coverage.results import Coverage
    from agent.coverage.trials import Outcome

_WIDEST_TEXT = 120
_MOST_TABLES = 12


@reads_history
def coverage(
    config: ConfigPath,
    files: OptionalPaths = None,
    *,
    reading: Reading,
    as_json: AsJson = False,
    earliest: From = None,
    latest: To = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this asset, alarm, signal or pattern. Repeatable.")
    ] = None,
    places: Annotated[
        int | None, typer.Option(min=1, max=50, help="At how many places each fault is tried. Default: 5.")
    ] = None,
    jobs: Annotated[int | None, typer.Option(min=1, help="How many cores to use. Default: all.")] = None,
) -> None:
    """Inject faults into healthy history, and say which would be found. The store is never changed."""
    settings = reading.applied_to(load_settings(config))
    source = history_source(files, earliest, latest, settings.history.timezone)
    result = study_with_progress(settings, source, only or (), places, jobs)
    if as_json:
        for line in _as_json(result):
            print_json(line)
    else:
        _print(result)


def study_with_progress(
    settings: Settings,
    source: Source,
    only: Collection[str] = (),
    places: int | None = None,
    jobs: int | None = None,
    tell: Callable[[str], None] = remark,
) -> "Coverage":
    from rich.console import Console
    from rich.progress import Progress

    from agent.offline.coverage import study_coverage
    from agent.offline.workers import Workers

    console = Console(stderr=True)
    with Workers(jobs) as workers, Progress(console=console, transient=True, disable=not console.is_terminal) as bars:

        def run_jobs(title: str, each: Sequence[Callable[[], Any]]) -> list[Any]:
            bar = bars.add_task(title, total=len(each), visible=bool(each))
            return workers.run(each, lambda: bars.advance(bar))

        reading = bars.add_task("Reading the history", total=1.0)
        return study_coverage(
            settings,
            source,
            only=only,
            places=places,
            run_jobs=run_jobs,
            on_progress=lambda share: bars.update(reading, completed=share),
            tell=tell,
        )


def _print(result: "Coverage") -> None:
    from agent.coverage import wording

    width = min(shutil.get_terminal_size((_WIDEST_TEXT, 0)).columns, _WIDEST_TEXT)

    def say(text: str, first: str = "", further: str = "") -> None:
        lines = textwrap.wrap(
            printable(text),
            width,
            initial_indent=first,
            subsequent_indent=further or first,
            break_on_hyphens=False,
            break_long_words=False,
        )
        print(*lines, sep="\n")

    say(wording.headline(result))
    for note in result.notes:
        say(note)
    if result.blind_spots:
        print("\nBlind spots")
    for number, spot in enumerate(result.blind_spots, start=1):
        print()
        say(wording.title(spot), f"{number:>2}. ", "    ")
        say(spot.why, "    ")
        say(f"Mend: {spot.advice}", "    ")
        for table in spot.toml[:_MOST_TABLES]:
            print(textwrap.indent(table, "      "))
        if len(spot.toml) > _MOST_TABLES:
            say(f"# and {len(spot.toml) - _MOST_TABLES:,} more tables, which --json and the report have", "      ")
        if proofs := wording.proofs(spot, result):
            say(wording.PROVEN, "    ")
        for proof in proofs:
            say(proof, "      ", "        ")
    tables = list(wording.tables(result))
    for each in tables:
        print()
        rows = [[printable(label), *(cell.text for cell in cells)] for label, cells in each.rows]
        print_table([each.title, *each.faults], rows)
    if tables:
        print()
        say(" ".join([wording.LEGEND, *wording.trial_lengths(result)]))
    if lines := wording.false_alarms(result):
        print("\nFalse alarms to expect")
    for line in lines:
        say(line, "  ", "    ")


def _as_json(result: "Coverage") -> Iterator[dict[str, object]]:
    for spot in result.blind_spots:
        yield {
            "type": "blind spot",
            "cause": spot.cause,
            "names": spot.names,
            "faults": spot.faults,
            "why": spot.why,
            "mend": spot.advice,
            "toml": "\n\n".join(spot.toml),
            "with_mend": [{"signal": mend.signal, **_outcome(each)} for mend in spot.proofs for each in mend.outcomes],
        }
    for signal in result.signals:
        yield {
            "type": "signal",
            "signal": signal.name,
            "unit": signal.unit,
            "off_and_on": signal.states,
            "watchers": signal.watchers,
            "faults": [_outcome(each) for each in signal.outcomes.values()],
        }
    for watcher in result.watchers:
        counts = watcher.false_alarms
        yield {
            "type": "false alarms",
            "watcher": watcher.name,
            "knowledge": watcher.origin,
            "counted_on_a_copy": watcher.counted_on_a_copy,
            "raised": counts and counts.counts,
            "first": counts and counts.first and {"time": iso_time(counts.first[0]), "message": counts.first[1]},
            "seconds": counts and round(counts.seconds, 3),
            "a_week": counts and round(counts.a_week, 2),
            "at_most_a_week": counts and round(counts.at_most_a_week, 2),
        }
    a_week, at_most = (round(each, 2) for each in total) if (total := result.false_alarms_a_week) else (None, None)
    yield {"type": "summary", "a_week": a_week, "at_most_a_week": at_most, "notes": result.notes}


def _outcome(outcome: "Outcome") -> dict[str, object]:
    return {
        "fault": outcome.fault,
        "found": outcome.smallest is not None,
        "blind": outcome.is_blind,
        "smallest": outcome.smallest or None,
        "always": outcome.always or None,
        "largest": outcome.largest or None,
        "seconds": outcome.after and round(outcome.after, 3),
        "alarm": outcome.alarm or None,
        "places": outcome.places,
        "found_at": outcome.found_at,
        "lasted": round(outcome.lasted, 3),
    }
