"""Prints the figures of the trials on a line of four stations."""

from agent.sim.line import FAULTS
from testbed.trials.line import slowing_trial, trial


def report(seeds: range) -> None:
    for with_pulse in (False, True):
        results = [trial(seed, with_pulse=with_pulse) for seed in seeds]
        changes, alarms = sum(each.changes for each in results), [each.false_alarms for each in results]
        print("with a pulse that sampling can miss in each station:" if with_pulse else "36 signals:")
        print(f"  groups {[each.groups for each in results]}, agents {[each.agents for each in results]}")
        print(f"  false alarms {alarms} in {changes:,} changes: {10_000 * sum(alarms) / changes:.3f} in 10,000")
        for kind in FAULTS:
            injected, found, named = (sum(each[field][kind] for each in results) for field in (4, 5, 6))
            print(f"  {kind}: found {found} of {injected}, naming the cylinder in {named}")


def report_slowing(seeds: range) -> None:
    print(f"cycles to (Slowing, Abnormal): {[slowing_trial(seed) for seed in seeds]}")
