"""Looks for a change to the configuration that closes a blind spot, and proves it by the same trials."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from agent.config import toml_text
from agent.config.alarm_rules import alarm_inconsistencies
from agent.config.plan import Plan
from agent.config.settings import Settings
from agent.config.text_rules import misused_texts
from agent.config.values import duration_key
from agent.coverage.cycles import tags_for
from agent.coverage.faults import BIASED, DRIFTING, STUCK, Fault, stuck_value
from agent.coverage.footing import Footing
from agent.coverage.healthy import HealthyRun, run_healthy
from agent.coverage.signals import Signal
from agent.coverage.tape import Tape
from agent.coverage.trials import Bench, Outcome, longest_wait
from agent.coverage.watchers import Watcher, find_watchers
from agent.engine import Snapshot
from agent.kinds.kind import Shortfall

_ROOM_IN_TIME = 3.0
_ROOM_IN_VALUE = 0.25
"""Of the healthy range, on each side."""
_LONGEST_FLICKER_WINDOW = 5.0
_DELAY_FOR_A_NEW_STATE = "1h"
"""A state that the history lacks may well be healthy for a while, as manual operation is."""

Tables = Mapping[str, Mapping[str, Mapping[str, Any]]]
"""A part of a configuration: keys, by their table and its name."""


@dataclass(frozen=True)
class Mend:
    """A change that raises no alarm in the healthy history, and finds faults that were missed."""

    signal: str
    tables: Tables
    outcomes: Sequence[Outcome]


class _Proposal(NamedTuple):
    faults: Sequence[Fault]
    tables: Tables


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
                left[name] = [fault for fault in left[name] if all(each.fault is not fault for each in closed)]
    return mends


def add_alarms(
    settings: Settings, tape: Tape, faults: Sequence[Fault], taken: frozenset[str], places: int
) -> list[Mend]:
    """Tries limit alarms on the tape's one signal. They get none of the names that are `taken`."""
    (name,) = tape.tags
    signal = Signal(name, settings, tape)
    left = list(faults)
    mends = []
    for proposal in _proposals(signal, tape, taken):
        wanted = [fault for fault in proposal.faults if fault in left]
        tried = _quiet_watcher(settings, name, proposal.tables, tape) if wanted else None
        if tried and (closed := _closed(Bench(*tried, tape, name), wanted, places)):
            mends.append(Mend(name, proposal.tables, closed))
            left = [fault for fault in left if all(each.fault is not fault for each in closed)]
    return mends


def _closed(bench: Bench, faults: Sequence[Fault], places: int) -> list[Outcome]:
    return [outcome for fault in faults if not (outcome := bench.outcome(fault, places)).is_blind]


def _quiet_watcher(settings: Settings, name: str, tables: Tables, tape: Tape) -> tuple[Watcher, HealthyRun] | None:
    """None if the configuration would refuse these tables, or if they alarm in the healthy history."""
    added = Settings.model_validate(tables)
    own = settings.tag(name).model_copy(update={"limits": None, "alarm_invalid": False, "alarm_states": []})
    plan = Plan(added.model_copy(update={"tags": {name: own, **added.tags}}))
    if any(alarm_inconsistencies(plan, patterns_may_fit_columns=False)) or any(misused_texts(plan)):
        return None
    watcher = next(find_watchers(plan))
    run = run_healthy(watcher, Snapshot(), tape)
    return None if run.stands else (watcher, run)


def _proposals(signal: Signal, tape: Tape, taken: frozenset[str]) -> Iterator[_Proposal]:
    def alarm(suffix: str, **keys: object) -> Tables:
        return {"alarms": {free_name(f"{signal.name}_{suffix}", taken): {"tag": signal.name, **keys}}}

    def beyond(stays: np.ndarray) -> str:
        return duration_key(max(_ROOM_IN_TIME * stays.max(), 20 * tape.pace.resolution))

    if signal.is_discrete:
        for fault in STUCK:
            value = stuck_value(signal, fault)
            stays = signal.stays[signal.values == value]
            delay = beyond(stays) if len(stays) else _DELAY_FOR_A_NEW_STATE
            yield _Proposal([fault], alarm(fault.title().replace(" ", ""), equals=int(value), on_delay=delay))
        # No healthy stay is as short as this window, so two changes within it are a flicker.
        window = min(signal.stays[1:-1].min(initial=np.inf) / 2, max(_LONGEST_FLICKER_WINDOW, 3 * tape.pace.resolution))
        counter = free_name(f"{signal.name}_changes", taken)
        tags: dict[str, dict[str, str]] = {}
        counted = signal.name
        if signal.states != (0, 1):
            counted = free_name(f"{signal.name}_is_usual", taken)
            tags[counted] = {"expression": f"{signal.name!r} == {signal.states[0]:.0f}"}
        tags[counter] = {"kind": "pulse_counter", "of": counted, "edge": "both"}
        flickers = alarm("Flickers", tag=counter, rate=duration_key(window), high=2)
        yield _Proposal([Fault.FLICKERING], {"tags": tags, **flickers})
        return

    readings = signal.readings(signal.values)
    low, high = float(readings.min()), float(readings.max())
    is_at_rest = readings == 0
    if not is_at_rest.all() and signal.stays[is_at_rest].max(initial=0) > signal.stays[~is_at_rest].max():
        yield _Proposal(
            [Fault.FROZEN], alarm("Frozen", frozen=beyond(signal.stays[~is_at_rest]), enable=f"{signal.name!r} != 0")
        )
    yield _Proposal([Fault.FROZEN], alarm("Frozen", frozen=beyond(signal.stays)))
    room = _ROOM_IN_VALUE * (high - low) or 0.01 * abs(high) or 0.01
    digits = 1 - int(np.floor(np.log10(room)))
    limits = {
        "high": round(high + room, digits),
        "low": round(low - room, digits),
        "deadband": round(room / 4, digits + 1),
    }
    yield _Proposal([*BIASED, *DRIFTING], alarm("OutOfRange", **limits))


def free_name(wanted: str, taken: frozenset[str]) -> str:
    names = (f"{wanted}{number if number > 1 else ''}" for number in range(1, len(taken) + 2))
    return next(name for name in names if name not in taken)
