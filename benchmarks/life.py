"""Machines in ordinary plant life: whether faults are still told after each kind of upset.

Each trial learns 200 to 400 cycles, lives through one row's upset, and then meets 20 faults and a healthy stretch.
Faults that no observer could see are left out; `life_story` lists them.
"""

import argparse
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import cycle, islice, repeat
from typing import Any

from agent.core.reports import AlarmEvent
from agent.core.stream import SamplingPace
from agent.sim.sequencer import CYLINDER_FAULTS
from testbed.life_gate import OBSTACLE_SHARES, GateLifeResult, gate_trial
from testbed.life_rows import ROWS, Life, manual_sessions
from testbed.life_score import LifeResult, findings, score, suspects
from testbed.life_story import PERIOD, PLANTS, Script, Story
from testbed.rig import Rig

_FAULTS = 20
_HEALTHY_CYCLES = 150
_SLIGHTLY_SLOW = 1.4
_KEY_SIGNALS = {"automatic": "auto", "recipe": "recipe"}
_ALL_PLANTS = (*PLANTS, "gate")


def document(story: Story, keys: Sequence[str] = ()) -> dict[str, Any]:
    """A configuration with default settings, for one machine named Cell or Line."""
    declared = {key: story.tag(_KEY_SIGNALS[key]) for key in keys}
    return {"machines": {story.machine.panel.name: {"signals": story.machine.signals, **declared}}}


def batches(story: Story, recipes: Sequence[int], cycles: int) -> Script:
    """Healthy cycles, in which the recipes take turns."""
    for recipe in cycle(recipes):
        count = min(cycles, story.random.randint(25, 50))
        if not count:
            return
        story.select(recipe)
        yield from story.cycles(count)
        cycles -= count


def _history(story: Story, life: Life) -> Script:
    pieces = life.learned_sessions + 1
    cycles = story.random.randint(200, 400) // pieces
    for _ in range(life.learned_sessions):
        yield from batches(story, life.learned_recipes, cycles)
        yield from manual_sessions(1, story)
    yield from batches(story, life.learned_recipes, cycles)


def _mend(story: Story) -> Script:
    """Ends the faults that a dirty history left on, and lets their cycles finish within it."""
    for name, on in story.plant.faults.items():
        if on:
            story.plant.set_fault(name, False)
    yield from story.cycles(2)


def _shift(story: Story, life: Life) -> Script:
    yield from story.cycles(5)
    yield from life.upset(story)
    recipes = cycle(life.later_recipes)
    for number, kind in enumerate(islice(cycle(CYLINDER_FAULTS), _FAULTS)):
        if number % 5 == 0:
            story.select(next(recipes))
        yield from story.cycles(story.random.randint(4, 7))
        yield from story.inject(story.pick(kind))
    yield from batches(story, life.later_recipes, _HEALTHY_CYCLES)


def learned(plant_kind: str, row: str, seed: int) -> tuple[Rig, Story]:
    """An engine that has learned the row's history, and the story at the end of that history."""
    life, story = ROWS[row], Story(plant_kind, seed)
    stations = story.machine.stations
    if life.has_recipes:
        for station in stations:
            station.slow_factor = _SLIGHTLY_SLOW
    dirt = [story.dirt(station, life.dirty_share) for station in stations if life.dirty_share]
    rig = Rig(document(story, life.keys), SamplingPace(PERIOD, PERIOD))
    rig.learn(story.play(_history(story, life), *dirt) + story.play(_mend(story)))
    return rig, story


def trial(plant_kind: str, row: str, seed: int) -> LifeResult:
    rig, story = learned(plant_kind, row, seed)
    story.spells.clear()
    rig.changes = 0
    events = rig.feed(story.play(_shift(story, ROWS[row])), story.now)
    return score(events, story.spells, rig.changes, quiet=ROWS[row].quiet)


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
