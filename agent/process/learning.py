"""Makes new knowledge from records. Nothing here changes the knowledge that it is given."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from agent.core.text import counted, duration_text
from agent.process.memory import Knowledge, KnownFault
from agent.process.model import ModeModel
from agent.process.record import Record, Table, step_for
from agent.process.screening import SetAside, learn_screened, without_stretches
from agent.process.signals import runs_of, states_of
from agent.process.training import Training
from agent.process.upset import Symptom, Upset

_FEWEST_AFTER_THINNING = 400


def learned(old: Knowledge, record: Record, recipe: str | None, *, screen: bool) -> Knowledge:
    """Raises UnlearnableError. Without `screen`, what was set aside before stays so, and nothing is added."""
    table = without_stretches(record.table, old.set_aside)
    found: list[SetAside] = []
    if screen:
        model, found = learn_screened(table, recipe)
    else:
        model, _ = Training(table, recipe).model()
    first = 1 + max((each.number for each in old.set_aside), default=0)
    numbered = (replace(each, number=number) for number, each in enumerate(found, start=first))
    return replace(old, record=record, model=model, set_aside=(*old.set_aside, *numbered))


def for_signals(old: Knowledge, names: tuple[str, ...], recipe: str | None) -> Knowledge:
    """The configuration has other signals than were learned, or has them in another order."""
    record = old.record.with_names(names)
    if set(names) == set(old.record.names):
        return replace(old, record=record)
    return learned(old, record, recipe, screen=False)


def without_repeats(record: Record) -> Record:
    """A source that renews its values more slowly than they are sampled is learned at its own pace."""
    columns = (column for column in record.table.values.T if not np.isnan(column).all() and states_of(column) is None)
    rests = [float(np.median(runs_of(column).lengths)) for column in columns]
    step = min(int(np.quantile(rests, 0.25)) if rests else 1, len(record) // _FEWEST_AFTER_THINNING)
    return record.thinned(step) if step > 1 else record


def vouched_for(record: Record, start: float, end: float) -> Record:
    table = record.table
    return Record.of(table._replace(vouched=table.vouched | ((table.times >= start) & (table.times <= end))))


def at_a_slower_pace(old: Knowledge, step: int, recipe: str | None) -> Knowledge:
    return learned(old, old.record.thinned(step), recipe, screen=False)


def with_rows(old: Knowledge, added: Table, recipe: str | None) -> Knowledge:
    """`added` may have a longer period than the record."""
    record = old.record
    if (step := step_for(record.period, added.period)) > 1:
        record = record.thinned(step)
    joined = record.plus(Record.of(added._replace(period=record.period)))
    # A few accepted records must not halve the pace at which a process is judged.
    is_overfull = Record(joined.names, joined.period, joined.chunks[: len(joined.chunks) * 2 // 3]).is_full
    return learned(old, joined.thinned(2) if is_overfull else joined, recipe, screen=False)


def refitted(knowledge: Knowledge, recipe: str | None, mode: ModeModel, missing: Collection[str]) -> ModeModel:
    table = without_stretches(knowledge.record.table, knowledge.set_aside)
    return Training(table, recipe, knowledge.model).without(mode, missing)


def outcome(knowledge: Knowledge) -> str:
    record = knowledge.record
    stretches = (
        f"; {counted(len(knowledge.set_aside), 'stretch', 'stretches')} set aside" if knowledge.set_aside else ""
    )
    return f"{counted(len(record), 'record')}, one every {duration_text(record.period)}{stretches}"


def signature(name: str, upset: Upset) -> KnownFault:
    first, *followers = upset.causes
    symptom = first.symptom
    if symptom is Symptom.JUMPED and first.expected is not None:  # one fault may come suddenly or slowly
        symptom = Symptom.HIGH if first.value > first.expected else Symptom.LOW
    return KnownFault(name, (first.signal, symptom), tuple(each.signal for each in followers))


def likest_fault(faults: Sequence[KnownFault], upset: Upset) -> KnownFault | None:
    """Of those that began as this one did, the one that shares most followers with it."""
    own = signature("", upset)
    alike = [each for each in faults if each.first == own.first]
    differences = [len(set(each.followers) ^ set(own.followers)) for each in alike]
    return alike[int(np.argmin(differences))] if alike else None
