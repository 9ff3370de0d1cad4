"""Prints every figure in docs/benchmarks.md."""

import argparse
from pathlib import Path

from benchmarks import (
    conveyor,
    coverage,
    damadics,
    downtime,
    first_alarm,
    floods,
    gate,
    learning_speed,
    life,
    limits,
    line,
    live,
    names,
    notifications,
    plc,
    process_speed,
    processes,
    pronto,
    proposals,
    recorder,
    regulators,
    replay,
    skab,
    soak,
    speed,
    startup,
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder with the real data; docs/benchmarks.md lists it")
    parser.add_argument("--first-seed", type=int, default=2000, help="the default seeds were not used in development")
    parser.add_argument("--rounds", type=int, default=3, help="of the sections in which packages or clients take turns")
    parser.add_argument("--soak-minutes", type=float, default=20)
    parser.add_argument("sections", nargs="*", help="default: all")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + 10)
    sections = {
        "gate": lambda: gate.report(seeds),
        "line": lambda: line.report(seeds),
        "life": lambda: life.report(seeds),
        "mixes": lambda: life.report_mixes(seeds),
        "names": lambda: names.report(seeds),
        "slowing": lambda: line.report_slowing(seeds),
        "regulators": lambda: regulators.report(seeds),
        "seasons": lambda: processes.report_seasons(seeds),
        "transmitters": lambda: processes.report_transmitters(seeds),
        "dirty-process": lambda: processes.report_dirty_history(seeds),
        "process-live": process_speed.report_live,
        "process-alone": lambda: process_speed.report_live(1),
        "process-learning": process_speed.report_learning,
        "valve-faults": lambda: regulators.report_faults(seeds),
        "valve-baselines": lambda: regulators.report_baselines(seeds),
        "plc": lambda: plc.report(seeds),
        "routine": lambda: speed.routine(seeds),
        "classifier-speed": speed.classifier,
        "learning": learning_speed.report_learning,
        "stalls-one": lambda: learning_speed.report_stalls(1),
        "stalls-many": lambda: learning_speed.report_stalls(28, with_levels=True),
        "pair-search": speed.pair_search,
        "cell-memory": speed.cell_memory,
        "timers": lambda: limits.report_timers(seeds[0]),
        "limit-speed": limits.report_speed,
        "flood-speed": floods.report_speed,
        "start-up": startup.report,
        "replay": replay.report,
        "replay-line": lambda: replay.report_line(options.rounds),
        "live": lambda: live.report(options.rounds),
        "live-lighter": lambda: live.report_lighter(options.rounds),
        "live-lines": lambda: live.report_cycling(options.rounds, 4, with_peers=True),
        "live-stations": lambda: live.report_cycling(options.rounds, 1, with_peers=False),
        "first-alarm": first_alarm.report,
        "batches": lambda: proposals.report_batches(seeds[0]),
        "notifications": notifications.report,
        "recorder-replay": lambda: recorder.report_replay(seeds[0]),
        "recorder-kills": lambda: recorder.report_kills(seeds[0]),
        "recorder-cost": recorder.report_cost,
        "recorder-sizes": lambda: recorder.report_sizes(seeds[0]),
        "downtime": lambda: downtime.report(seeds),
        "coverage-speed": lambda: coverage.report_speed(seeds[0]),
        "coverage": lambda: coverage.report_line(seeds),
        "coverage-heater": lambda: coverage.report_heater(seeds),
        "kills": lambda: soak.report_kills(seeds[0]),
        "soak": lambda: soak.report(options.soak_minutes),
    }
    with_data = {
        "eastman": lambda: processes.report_eastman(options.data / "eastman"),
        "skab-process": lambda: skab.report(options.data / "skab" / "valve1", processes.skab_outcomes),
        "skab-healthy": lambda: processes.report_short_histories(
            options.data / "skab" / "anomaly-free" / "anomaly-free.csv"
        ),
        "pronto": lambda: pronto.report(options.data / "pronto"),
        "skab": lambda: skab.report(options.data / "skab" / "valve1"),
        "proposals": lambda: proposals.report(options.data, seeds[0]),
        "floods": lambda: floods.report(options.data),
        "conveyor": lambda: conveyor.report(options.data / "conveyor", seeds[0]),
        "damadics": lambda: damadics.report(options.data / "damadics" / "actuator3_one_hour_normal.csv"),
    }
    sections |= with_data
    if unknown := set(options.sections) - sections.keys():
        parser.error(f"no section {', '.join(unknown)}; there are {', '.join(sections)}")
    for name in options.sections or sections:
        print(f"\n== {name}", flush=True)
        if name in with_data and options.data is None:
            print("skipped: it needs --data")
        else:
            sections[name]()


if __name__ == "__main__":
    main()
