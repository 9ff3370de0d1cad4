"""Says why each missed fault is missed and how to mend that, and puts like ones together."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from agent.core.text import listing
from agent.coverage.faults import LATE
from agent.coverage.footing import Footing
from agent.coverage.mends import Mend, as_toml, keys_as_tables
from agent.coverage.proposals import free_name
from agent.coverage.results import BlindSpot, Cause, SignalCoverage
from agent.coverage.trials import Outcome
from agent.coverage.watchers import Watcher
from agent.kinds import any_kind_text

_OFTEN_BLIND = 0.5
_PROOF_TEST = "7d"
_JOIN = "Add each to the `signals` of the machine or process that it belongs to, and learn again."
_ROOM = "Widen a time or a limit for what this history lacks, such as a break or another season:"
_ADD = f"Add this to the configuration. {_ROOM}"
_SET = f"Set this key in the configuration. {_ROOM}"
_TIME_IT = (
    "Only the steps of a machine's cycle are timed. If this signal has a place in one, list it in that machine's "
    "`signals` with the others of the cycle, and learn again."
)
_PLANT_MUST_CHANGE = (
    "No setting that was tried finds it and stays quiet in this history. Add a second sensor, or a signal that "
    "depends on it, to what watches it, and learn again."
)


def of_watcher(watcher: Watcher, footing: Footing, is_thinned: bool) -> Iterator[BlindSpot]:
    learn = "Run `plantwatch learn` on healthy history"
    if footing.unlearnable:
        why = f"The store has not learned it, and two thirds of this history are not enough: {footing.unlearnable}"
        advice = f"{learn} that is long enough, and in which it works."
        if is_thinned:
            advice += " The history was thinned here, and `learn` takes all of it."
        toml = as_toml(keys_as_tables(watcher, footing.keys)) if footing.keys else []
        if toml:
            advice += " Or set this key first, with which it was learned for the figures below:"
        yield BlindSpot(Cause.NOT_LEARNED, watcher.assets, (), why, advice, toml)
    elif footing.is_unready:
        why = "The store has not learned it yet, so nothing is found today."
        advice = f"{learn}, such as this. The figures below say what is found after that."
        yield BlindSpot(Cause.NOT_LEARNED, watcher.assets, (), why, advice)
    if footing.run is not None and (unlearned := footing.run.unlearned):
        why = f"{watcher.name} has not learned it, though it watches its other signals."
        advice = f"{learn}. If it never repeats itself, as a counter does not, take it out of `signals`."
        yield BlindSpot(Cause.NOT_LEARNED, unlearned, (), why, advice)
    if footing.run is not None and footing.run.blind_share >= _OFTEN_BLIND:
        why = f"It does not judge in full in {footing.run.blind_share:.0%} of this history. {footing.run.blind_reason}."
        advice = "Remove that reason. If the history is healthy and usual, learn from it."
        yield BlindSpot(Cause.NOT_JUDGING, watcher.assets, (), why, advice)


def without_data(names: Sequence[str]) -> BlindSpot:
    why = "The history has no good value of it where faults could be injected."
    return BlindSpot(Cause.NO_DATA, names, (), why, "Check its `column` or `node`, or give history that has it.")


def not_configured(columns: Sequence[str]) -> BlindSpot:
    why = "The history has this column, and the configuration does not name it."
    return BlindSpot(Cause.NOT_CONFIGURED, columns, (), why, f"If it matters, watch it. {_JOIN}")


def of_signal(signal: SignalCoverage, mends: Sequence[Mend], taken: frozenset[str]) -> Iterator[BlindSpot]:
    mend_of = {outcome.fault: mend for mend in mends for outcome in mend.outcomes}
    if not signal.watchers:
        advice = f"{_JOIN} These alarms find gross faults without that:" if mends else _JOIN
        toml = [table for mend in mends for table in as_toml(mend.tables)]
        yield BlindSpot(
            Cause.UNWATCHED, [signal.name], (), f"No {any_kind_text()} or alarm watches it.", advice, toml, mends
        )
        return
    spots: dict[object, BlindSpot] = {}
    for fault, outcome in signal.outcomes.items():
        # A signal that never makes a change cannot be late with it.
        if not outcome.is_blind or (fault in LATE and not outcome.places):
            continue
        spot = _of_fault(signal.name, outcome, mend_of.get(fault), taken)
        key = _likeness(spot)
        spots[key] = _joined(spots[key], spot) if key in spots else spot
    yield from spots.values()


def in_order(spots: Iterable[BlindSpot]) -> list[BlindSpot]:
    """The gravest first. Those that differ only in their names become one."""
    alike: dict[object, list[BlindSpot]] = defaultdict(list)
    for spot in spots:
        alike[_likeness(spot), tuple(spot.faults)].append(spot)
    return sorted((_joined(*each) for each in alike.values()), key=lambda spot: list(Cause).index(spot.cause))


def _of_fault(name: str, outcome: Outcome, mend: Mend | None, taken: frozenset[str]) -> BlindSpot:
    fault = outcome.fault
    if not outcome.places:
        why = "It never leaves that value in the history that was tried, so the fault looks just like health."
        advice = (
            "Give history in which it changes. If it is a guard that seldom acts, test it by hand each week, "
            "and let this alarm tell when no test has got through:"
        )
        table = {"alarms": {free_name(f"{name}_Untested", taken): {"tag": name, "frozen": _PROOF_TEST}}}
        return BlindSpot(Cause.NEVER_CHANGES, [name], [fault], why, advice, as_toml(table))
    if outcome.masked_by:
        why = f"The healthy history itself has {listing(outcome.masked_by)} there, so the fault adds no alarm."
        advice = "If the plant was healthy, learn from this history, or move that limit. If not, give healthy history."
        spot = BlindSpot(Cause.MASKED, [name], [fault], why, advice)
    elif outcome.is_gross:
        why = f"{outcome.alarm} finds it only once it is longer than a cycle, and far longer than any healthy wait."
        advice = "If this step has a fixed length, name it under `timed`; otherwise set `stopped_after`."
        spot = BlindSpot(Cause.GROSS, [name], [fault], why, advice)
    else:
        why = "It is missed at most of the places that were tried."
        spot = BlindSpot(Cause.MISSED, [name], [fault], why, _TIME_IT if fault in LATE else _PLANT_MUST_CHANGE)
    if mend is None:
        return spot
    advice = _ADD if "alarms" in mend.tables else _SET
    proof = replace(mend, outcomes=[each for each in mend.outcomes if each.fault is fault])
    return replace(spot, advice=advice, toml=as_toml(mend.tables), proofs=[proof])


def _likeness(spot: BlindSpot) -> object:
    """New tables can stand together, but two changes to one table could not."""
    return spot.cause, spot.why, spot.advice, tuple(spot.toml) if spot.advice == _SET else ()


def _joined(first: BlindSpot, *others: BlindSpot) -> BlindSpot:
    spots = (first, *others)
    return replace(
        first,
        names=list(dict.fromkeys(name for spot in spots for name in spot.names)),
        faults=list(dict.fromkeys(fault for spot in spots for fault in spot.faults)),
        toml=list(dict.fromkeys(table for spot in spots for table in spot.toml)),
        proofs=[proof for spot in spots for proof in spot.proofs],
    )
