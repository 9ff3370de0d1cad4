"""Prints the figures of the gate trials."""

from testbed.trials.gate import FAULTS, trial


def report(seeds: range) -> None:
    results = [trial(seed) for seed in seeds]
    print(f"agents {[each.agents for each in results]}")
    print(f"alarms in 1,000 healthy cycles {[each.false_alarms for each in results]}")
    for fault in FAULTS:
        print(f"{fault}: found {sum(each.found[fault] for each in results)} of {5 * len(results)}")
