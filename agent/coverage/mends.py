"""Looks for a change to the configuration that closes a blind spot, and proves it by the same trials."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pydantic import ValidationError

from agent.config import toml_text
from agent.config.alarm_rules import alarm_inconsistencies
from agent.config.plan import Plan
from agent.config.settings import Settings
from agent.config.text_rules import misused_texts
from agent.coverage.cycles import tags_for
from agent.coverage.faults import Fault
from agent.coverage.footing import Footing
from agent.coverage.healthy import HealthyRun, run_healthy
from agent.coverage.proposals import Proposer, Tables
from agent.coverage.signals import Signal
from agent.coverage.tape import Tape
from agent.coverage.trials import Bench, Outcome, longest_wait
from agent.coverage.watchers import Watcher, find_watchers
from agent.engine import Snapshot
from agent.kinds.kind import Shortfall


@dataclass(frozen=True)
class Mend:
    """A change that raises no alarm in the healthy history, and finds faults that were missed."""

    signal: str
    tables: Tables
    outcomes: Sequence[Outcome]


def as_toml(tables: Tables) -> list[str]:
    """A text for each table."""
    return [
        "\n".join([f"[{table}.{toml_text.key(name)}]", *(toml_text.entry(*each) for each in keys.items())])
        for table, named in tables.items()
        for name, keys in named.items()
    ]


def keys_as_tables(watcher: Watcher, keys: Mapping[str, object]) -> Tables:
    return {watcher.table: dict.fromkeys(watcher.assets, keys)}


def sharpen(
    watcher: Watcher, footing: Footing, tape: Tape, blind: Mapping[str, Sequence[Fault]], places: int
) -> list[Mend]:
    """Tries the keys that the watcher's kind offers on the `blind` faults of each signal."""
    kind, before = watcher.kind, footing.run
    assert kind is not None and before is not None
    judged = tape.window(footing.start, tape.end)
    wait = longest_wait(watcher, before, tape)
    left = {name: list(faults) for name, faults in blind.items()}
    mends = []
    for keys in kind.mends(kind.configured(watcher.settings)[watcher.assets[0]], Shortfall("sharpness", wait)):
        if not any(left.values()):
            break
        changed = watcher.with_keys(keys)
        run = run_healthy(changed, footing.knowledge, judged)
        if len(run.stands) > len(before.stands):
            continue
        for name in (name for name, faults in left.items() if faults):
            bench = Bench(changed, run, judged.only(tags_for(changed, run.cycles, name)), name, wait)
            if closed := _closed(bench, left[name], places):
                mends.append(Mend(name, keys_as_tables(watcher, keys), closed))
                left[name] = _still_open(left[name], closed)
    return mends


def add_alarms(
    settings: Settings, tape: Tape, faults: Sequence[Fault], taken: frozenset[str], places: int
) -> list[Mend]:
    """Tries limit alarms on the tape's one signal. They get none of the names that are `taken`."""
    (name,) = tape.tags
    left = list(faults)
    mends = []
    signal = Signal(name, settings, tape)
    for proposal in Proposer(signal, tape.pace.resolution, taken).proposals():
        wanted = [fault for fault in proposal.faults if fault in left]
        tried = _quiet_watcher(settings, name, proposal.tables, tape) if wanted else None
        if tried and (closed := _closed(Bench(*tried, tape, name), wanted, places)):
            mends.append(Mend(name, proposal.tables, closed))
            left = _still_open(left, closed)
    return mends


def _still_open(faults: Sequence[Fault], closed: Sequence[Outcome]) -> list[Fault]:
    return [fault for fault in faults if all(each.fault is not fault for each in closed)]


def _closed(bench: Bench, faults: Sequence[Fault], places: int) -> list[Outcome]:
    return [outcome for fault in faults if not (outcome := bench.outcome(fault, places)).is_blind]


def _quiet_watcher(settings: Settings, name: str, tables: Tables, tape: Tape) -> tuple[Watcher, HealthyRun] | None:
    """None if the configuration would refuse these tables, or if they alarm in the healthy history."""
    try:
        added = Settings.model_validate(tables)
    except ValidationError:  # such as a name that is too long
        return None
    own = settings.tag(name).model_copy(update={"limits": None, "alarm_invalid": False, "alarm_states": []})
    plan = Plan(added.model_copy(update={"tags": {name: own, **added.tags}}))
    if any(alarm_inconsistencies(plan, patterns_may_fit_columns=False)) or any(misused_texts(plan)):
        return None
    watcher = next(find_watchers(plan))
    run = run_healthy(watcher, Snapshot(), tape)
    return None if run.stands else (watcher, run)
