"""A study's result in words, for the terminal and for the report."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from agent.core.text import counted, duration_text, iso_time, listing
from agent.coverage.false_alarms import CONFIDENCE, WEEK
from agent.coverage.faults import HOLDING, LATE, OF_DISCRETE, OF_MEASUREMENT, Fault
from agent.coverage.footing import Origin
from agent.coverage.results import BlindSpot, Coverage, SignalCoverage, WatcherCoverage
from agent.coverage.trials import Outcome

LEGEND = (
    "A cell has the smallest fault that is found, and how soon. Of two sizes, the first is found at most of the places "
    "that were tried, and the second at all. (3/5) means that two places of five missed even the largest. "
    "The size of a drift is what it grows to within its trial."
)
PROVEN = "That was tried. It adds no alarm to this history, and finds:"
_MOST_PROOFS = 6


class Cell(NamedTuple):
    """One fault of one signal."""

    text: str
    is_blind: bool


class Table(NamedTuple):
    """The signals of one sort."""

    title: str
    faults: Sequence[Fault]
    rows: Sequence[tuple[str, Sequence[Cell]]]


def headline(coverage: Coverage) -> str:
    outcomes = [each for signal in coverage.signals for each in signal.outcomes.values() if _is_possible(each)]
    found = sum(not each.is_blind for each in outcomes)
    spots = counted(len(coverage.blind_spots), "blind spot") if coverage.blind_spots else "no blind spot"
    if not outcomes:
        return f"No fault could be tried; {spots}."
    once = " once it is learned" if any(each.origin is Origin.HISTORY for each in coverage.watchers) else ""
    return (
        f"{found:,} of {len(outcomes):,} faults of {counted(len(coverage.signals), 'signal')} are found{once}; {spots}."
    )


def title(spot: BlindSpot) -> str:
    return f"{listing(spot.names, 12)}: {', '.join(spot.faults) or spot.cause}"


def proofs(spot: BlindSpot, coverage: Coverage) -> list[str]:
    """What the trials found with a spot's mend."""
    units = {signal.name: signal.unit for signal in coverage.signals}
    found: dict[str, list[str]] = {}
    for mend in spot.proofs:
        texts = (f"{each.fault} {_found(each, units[mend.signal])}" for each in mend.outcomes)
        found.setdefault(mend.signal, []).extend(texts)
    lines = [f"{name}: {'; '.join(texts)}" for name, texts in found.items()]
    return lines[:_MOST_PROOFS] + [f"and {len(lines) - _MOST_PROOFS} more"] * (len(lines) > _MOST_PROOFS)


def tables(coverage: Coverage) -> Iterator[Table]:
    for heading, faults in (("Discrete signals", OF_DISCRETE), ("Measurements", OF_MEASUREMENT)):
        signals = [each for each in coverage.signals if faults[0] in each.outcomes]
        if signals:
            yield Table(heading, faults, [(_label(each), [_cell(each, fault) for fault in faults]) for each in signals])


def trial_lengths(coverage: Coverage) -> list[str]:
    """For how long the faults of measurements were watched, without which the size of a drift means nothing."""
    lengths: dict[str, list[float]] = {}
    for signal in coverage.signals:
        if (drift := signal.outcomes.get(Fault.DRIFTING_UP)) and drift.places:
            lengths.setdefault(drift.watcher, []).append(drift.lasted)
    texts = [f"{duration_text(sorted(each)[len(each) // 2])} for {name}" for name, each in lengths.items()]
    return [f"The trial of a drift lasts about {listing(texts)}."] if texts else []


def false_alarms(coverage: Coverage) -> list[str]:
    """The total first, and then each asset, and each limit alarm that was raised."""
    lines = []
    if (total := coverage.false_alarms_a_week) is not None:
        scope = "In all" if all(each.false_alarms for each in coverage.watchers) else "Apart from the unknown ones"
        condition = f"with {CONFIDENCE:.0%} confidence, if the plant runs all week as it did here"
        lines.append(f"{scope}: {_weekly(*total)}, {condition}.")
    quiet = [each for each in coverage.watchers if _is_quiet_limit(each)]
    lines += (_false_alarms_of(each) for each in coverage.watchers if not _is_quiet_limit(each))
    if quiet:
        seconds = min(each.seconds for each in quiet)
        lines.append(f"{listing([each.name for each in quiet])}: none in {duration_text(seconds)}.")
    shortest = min((each.false_alarms.seconds for each in coverage.watchers if each.false_alarms), default=WEEK)
    if shortest < WEEK:
        lines.append(f"{duration_text(shortest)} of history cannot rule that many out; more narrows the bound.")
    return lines


def _false_alarms_of(watcher: WatcherCoverage) -> str:
    counts = watcher.false_alarms
    if counts is None:
        if watcher.origin is Origin.STORE:
            return f"{watcher.name}: unknown, since the store may have learned this history; give later history."
        return f"{watcher.name}: unknown, since nothing could be judged."
    raised = listing([f"{alarm} {count:,}" for alarm, count in counts.counts.most_common()]) or "none"
    judge = ""
    if watcher.origin is Origin.HISTORY or watcher.counted_on_a_copy:
        judge = ", after learning from the two thirds before"
    if watcher.counted_on_a_copy:
        judge += " (afresh, since the store may have learned this history)"
    first = f" The first, at {iso_time(counts.first[0])}: {counts.first[1]}" if counts.first else ""
    weekly = _weekly(counts.a_week, counts.at_most_a_week)
    return f"{watcher.name}: {raised} in {duration_text(counts.seconds)}{judge}; {weekly}.{first}"


def _is_quiet_limit(watcher: WatcherCoverage) -> bool:
    counts = watcher.false_alarms
    return watcher.origin is Origin.NOT_NEEDED and counts is not None and not counts.counts


def _weekly(estimate: float, most: float) -> str:
    return (
        f"about {_rounded(estimate)} a week, and at most {_rounded(most)}"
        if estimate
        else f"at most {_rounded(most)} a week"
    )


def _rounded(number: float) -> str:
    return f"{float(f'{number:.2g}'):,.10g}"


def _is_possible(outcome: Outcome) -> bool:
    return bool(outcome.places) or outcome.fault not in LATE or not outcome.watcher


def _label(signal: SignalCoverage) -> str:
    if signal.states not in (None, (0.0, 1.0)):
        off, on = signal.states or ()
        return f"{signal.name} (off {off:.12g}, on {on:.12g})"
    return f"{signal.name} [{signal.unit}]" if signal.unit else signal.name


def _cell(signal: SignalCoverage, fault: Fault) -> Cell:
    outcome = signal.outcomes[fault]
    if not _is_possible(outcome):
        return Cell("-", False)
    share = f" ({outcome.found_at}/{outcome.places})" if 0 < outcome.found_at < outcome.places else ""
    if outcome.smallest is None:
        return Cell(f"MISSED{share}", True)
    return Cell(f"{'ONLY ' * outcome.is_gross}{_found(outcome, '')}{share}", outcome.is_gross)


def _found(outcome: Outcome, unit: str) -> str:
    soon = f"in {_time(outcome.after)}" if outcome.after else "at once"
    if outcome.fault in HOLDING or outcome.smallest is None:
        return soon
    sizes = list(dict.fromkeys([outcome.smallest, outcome.always or outcome.smallest]))
    if outcome.fault in OF_MEASUREMENT:
        return f"{'-'.join(f'{each:,.10g}' for each in sizes)}{unit and f' {unit}'} {soon}"
    texts = [_time(each) for each in sizes]
    if len(texts) > 1 and texts[0].split()[1] == texts[1].split()[1]:
        texts[0] = texts[0].split()[0]
    return f"{'-'.join(texts)} {soon}"


def _time(seconds: float) -> str:
    """Shorter than `duration_text`, since a table has many."""
    number, unit = duration_text(seconds).split()
    return f"{_rounded(float(number) or seconds) if float(number) < 10 else round(float(number))} {unit}"
