from typing import TYPE_CHECKING, Annotated, cast

import typer

from agent.cli.arguments import AsJson, ConfigPath, HistoryPaths, duration, require_known
from agent.cli.output import print_json, print_table, remark, run_with_progress
from agent.cli.reading import Reading, reads_history
from agent.config.load import load_settings, store_place
from agent.config.plan import Plan
from agent.core.errors import InputError
from agent.core.text import counted, iso_time
from agent.workpoint.settings import RegulatorSettings

if TYPE_CHECKING:
    from agent.workpoint.pairs import SearchResult

_MOST_RECORDS = 2_000_000


@reads_history
def pairs(
    config: ConfigPath,
    files: HistoryPaths,
    reading: Reading,
    regulator: Annotated[str | None, typer.Option(help="Only this regulator.")] = None,
    every: Annotated[str, typer.Option(help="Keep one steady record in this time, to thin dense history.")] = "0s",
    as_json: AsJson = False,
) -> None:
    """Compare every pair of steady records at the same operating point. The store is not changed."""
    settings = reading.applied_to(load_settings(config))
    spacing = duration(every, "--every")
    regulators = settings.all_of(RegulatorSettings)
    if regulator is not None:
        require_known(regulator, regulators, "regulator", config)
    if not regulators:
        raise InputError(f"{config} has no [regulators.<name>] table")

    from functools import partial

    from agent.engine import Engine
    from agent.offline.replay import open_history
    from agent.store.store import read_snapshot
    from agent.workpoint.pairs import search_history
    from agent.workpoint.record import Record
    from agent.workpoint.regulator import Regulator

    def keep(records: list[Record], record: Record) -> None:
        if not records or abs(record.time - records[-1].time) >= spacing:
            records.append(record)
        if len(records) > _MOST_RECORDS:
            raise InputError(f"there are over {_MOST_RECORDS:,} steady records; thin them with --every")

    names = [name for name in regulators if regulator in (None, name)]
    engine = Engine(Plan(settings).without_alarms())
    engine.restore(read_snapshot(store_place(settings)), standing=False)  # for entered values
    steady: dict[str, list[Record]] = {name: [] for name in names}
    for name in names:
        cast(Regulator, engine.assets[name]).on_steady = partial(keep, steady[name])
    for _ in run_with_progress(engine, open_history(files, settings, engine, only=names)):
        pass

    for name, records in steady.items():
        result = search_history(records, regulators[name])
        if result is None:
            remark(f"{name}: too few steady records to compare")
        elif as_json:
            counts = [count._asdict() for count in result.counts]
            trend = [{**period._asdict(), "start": iso_time(period.start)} for period in result.trend]
            print_json({"regulator": name, **result._asdict(), "counts": counts, "trend": trend})
        else:
            _print_result(name, result)


def _print_result(name: str, result: "SearchResult") -> None:
    key = list(result.counts[0].tolerances)
    print(f"{name}: {counted(result.records, 'steady record')} in range; {', '.join(key)} -> {result.watched}")
    print("ranges:", "; ".join(f"{each} {low:.5g} to {high:.5g}" for each, (low, high) in result.ranges.items()), "\n")
    rows = [(*(f"{size:.4g}" for size in each.tolerances.values()), each.pairs, each.events) for each in result.counts]
    print_table((*(f"{each} +/-" for each in key), "pairs", "events"), rows)
    print("\nagainst all earlier records, at the first tolerances:")
    lines = [(iso_time(each.start)[:16], each.pairs, f"{each.error:+.2f}", f"{each.size:.2f}") for each in result.trend]
    print_table(("from", "pairs", "mean error %", "mean size %"), lines)
    print()
