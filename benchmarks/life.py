"""Machines in ordinary plant life: whether faults are still told after each kind of upset.

Each trial learns 200 to 400 cycles, lives through one row's upset, and then meets 20 faults and a healthy stretch.
Faults that no observer could see are left out; `testbed/trials/life/story.py` lists them.
"""

import argparse
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import product, repeat

from agent.core.reports import AlarmEvent
from testbed.trials.life.gate import OBSTACLE_SHARES, GateLifeResult, gate_trial
from testbed.trials.life.mix import DECLARED, check_mix, random_mix
from testbed.trials.life.rows import ROWS
from testbed.trials.life.score import LifeResult, findings, suspects
from testbed.trials.life.story import PLANTS
from testbed.trials.life.trial import trial

_ALL_PLANTS = (*PLANTS, "gate")


def _summary(results: Sequence[LifeResult]) -> str:
    def total(field: str) -> int:
        values = [getattr(each, field) for each in results]
        return sum(len(value) if isinstance(value, list) else value for value in values)

    false, changes, messages = total("false"), total("changes"), total("messages")
    parts = [
        f"told {total('told')} of {total('faults')}",
        f"false {false} in {changes:,} changes ({10_000 * false / changes:.2f} in 10,000)",
        f"named first {1 - total('misnamed') / messages:.1%} of {messages}" if messages else "no messages",
    ]
    if total("sessions"):
        parts.append(f"raises a session {total('session_raises') / total('sessions'):.2f}")
    if total("rests"):
        parts.append(f"Stopped in {total('rests_told')} of {total('rests')} rests")
    if total("stray_stops"):
        parts.append(f"stray Stopped {total('stray_stops')}")
    return "; ".join(parts)


def _line(event: AlarmEvent) -> str:
    return f"{event.time:.3f} {event.alarm} {event.state.value} {suspects(event)}: {event.message[:200]}"


def _cases(result: LifeResult, verbosity: int) -> list[str]:
    lines = []
    for fault in result.missed:
        lines.append(f"missed {fault.name}, {fault.start:.3f} to {fault.end:.3f}")
        lines += [f"  instead {_line(event)}" for event in findings(result.events) if event.time in fault]
    lines += [f"false {_line(event)}" for event in result.false + result.stray_stops]
    if verbosity > 1:
        lines += [f"upset {each.name}, {each.start:.3f} to {each.end:.3f}" for each in result.upsets]
        lines += [f"misnamed {fault.name}: {_line(event)}" for fault, event in result.misnamed]
    if verbosity > 2:
        lines += [f"event {_line(event)}" for event in result.events]
    return lines


def _print_gate(share: float, results: Sequence[GateLifeResult], verbosity: int) -> None:
    false = [event for each in results for event in each.false]
    stops = [event for each in results for event in each.stops]
    obstacles, waits = sum(each.obstacles for each in results), sum(each.waits for each in results)
    print(
        f"gate, obstacle in 1 of {1 / share:.0f} learned cycles: {len(false)} findings with {obstacles:,} obstacles; "
        f"Stopped in {len(stops)} of {waits:,} waits ({500 * len(stops) / waits:.2f} in 500)"
    )
    for event in false + stops if verbosity else ():
        print(f"    {_line(event)}")


def report(
    seeds: range,
    rows: Sequence[str] = tuple(ROWS),
    plants: Sequence[str] = _ALL_PLANTS,
    verbosity: int = 0,
    jobs: int = 2,
) -> None:
    with ProcessPoolExecutor(jobs) as pool:
        run = pool.map if jobs > 1 else map
        # All trials are handed out before the first is awaited, so that no worker idles at the end of a row.
        table = {
            (plant, row): run(trial, repeat(plant), repeat(row), seeds)
            for plant in plants
            if plant in PLANTS
            for row in rows
        }
        for (plant, row), coming in table.items():
            results = list(coming)
            print(f"{plant} {row:<26}{_summary(results)}", flush=True)
            for seed, result in zip(seeds, results, strict=True):
                for line in _cases(result, verbosity) if verbosity else ():
                    print(f"    seed {seed}: {line}")
        for share in OBSTACLE_SHARES if "gate" in plants else ():
            _print_gate(share, list(run(gate_trial, repeat(share), seeds)), verbosity)


def report_mixes(seeds: range) -> None:
    """Upsets in any order, overlapping, with gaps and restarts among them."""
    for plant, keys in product(PLANTS, ((), DECLARED)):
        cases = [(4 * seed + number, number // 2, bool(number % 2)) for seed in seeds for number in range(4)]
        wrong = []
        for seed, machine_seed, mended in cases:
            try:
                check_mix(plant, keys, random_mix(seed), seed, machine_seed=machine_seed, mended=mended)
            except AssertionError as error:
                wrong.append(f"    mix {seed}, {' '.join(random_mix(seed))}: {error}")
        name = f"{plant}, {'declared' if keys else 'undeclared'}"
        print(f"{name}: right after {len(cases) - len(wrong)} of {len(cases)} mixes", *wrong, sep="\n", flush=True)


def _seeds(text: str) -> range:
    first, _, last = text.partition("-")
    return range(int(first), int(last or first) + 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", default=",".join(ROWS), help=f"any of {', '.join(ROWS)}")
    parser.add_argument("--plants", default=",".join(_ALL_PLANTS), help=f"any of {', '.join(_ALL_PLANTS)}")
    parser.add_argument("--seeds", type=_seeds, default="0-2", help="one seed, or FIRST-LAST")
    parser.add_argument("--jobs", type=int, default=2, help="with 1, the trials run in this process")
    parser.add_argument(
        "-v", action="count", default=0, help="missed faults and false events; -vv also misnamed ones; -vvv all events"
    )
    options = parser.parse_args()
    rows, plants = options.rows.split(","), options.plants.split(",")
    if unknown := (set(rows) - ROWS.keys()) | (set(plants) - set(_ALL_PLANTS)):
        parser.error(f"there is no row or plant {', '.join(sorted(unknown))}; --help lists them")
    if not options.seeds or options.jobs < 1:
        parser.error("at least one seed and one job are needed")
    report(options.seeds, rows, plants, options.v, options.jobs)


if __name__ == "__main__":
    main()
