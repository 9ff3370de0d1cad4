"""Prints the figures of the trials on regulators: years of hourly history, sudden faults, and poor baselines."""

from collections import Counter, defaultdict

from agent.sim.hourly import HOUR, Ageing
from testbed.rig import raised
from testbed.trials.baselines import DAY, after_a_short_baseline, falling_well, well_rig
from testbed.trials.regulators import WEARING, trial
from testbed.trials.valve_faults import CASES, WITHIN, HourlyTrial, LoopTrial, told


def report(seeds: range) -> None:
    healthy = [trial(seed, Ageing()) for seed in seeds]
    print(f"healthy: judged % {[round(100 * each.judged / each.steady, 1) for each in healthy]}")
    print(f"  scatter % {[round(each.scatter, 2) for each in healthy]}")
    for alarm in ("Deviation", "Wear", "TwinMismatch", "Implausible", "Unwatched"):
        print(f"  {alarm} {[each.count(alarm) for each in healthy]}")
    print(f"  cells judged {[each.cells_judged for each in healthy]} of {[each.steady for each in healthy]}")

    worn = [trial(seed, WEARING) for seed in seeds]
    first = [raised(each.events, "RV32.Wear")[:1] for each in worn]
    print(f"wearing: RV32.Wear {[each.count('RV32.Wear') for each in worn]}")
    print(f"  true drift then, % {[round(WEARING.drift_at(alarm.time), 2) for each in first for alarm in each]}")
    print(f"  rate, % a month (true 0.211) {[alarm.details['rate_per_month'] for each in first for alarm in each]}")
    truth = WEARING.starts + WEARING.takes * 2 / 3
    forecasts = [(alarm.details.get("forecast"), (truth - alarm.time) / 86400) for each in first for alarm in each]
    held = sum(bool(each) and each["earliest"] <= days <= each["latest"] for each, days in forecasts)
    print(f"  forecasts whose interval held the true date: {held} of {len(forecasts)}")
    print(f"  RV35.Wear {[each.count('RV35.Wear') for each in worn]}")
    print(f"  Deviation {[each.count('Deviation') for each in worn]}")

    unequal = [trial(seed, Ageing(twin_offset=5.0), years=1.0) for seed in seeds]
    print(f"twins 5% apart: TwinMismatch {[each.count('TwinMismatch') for each in unequal]}")

    widest = {"flow": 2000.0, "inlet": 0.2, "outlet": 0.2}
    for label, ageing in (("healthy", Ageing()), ("wearing", WEARING)):
        cells = [trial(seed, ageing, method="cells", limit=1.0, tolerances=widest) for seed in seeds]
        print(f"the cell method at the thesis's widest tolerances, {label}:")
        print(f"  judged {[each.cells_judged for each in cells]}, events {[each.cell_events for each in cells]}")


def report_faults(seeds: range) -> None:
    delays = defaultdict(list)
    for seed in seeds:
        station = HourlyTrial(seed)
        for case in CASES:
            alarm = told(station.events(*case))
            delays[case].append(alarm and round(alarm.time / HOUR))
    print("the hourly station: records to the alarm")
    _print_delays(delays)

    delays, wrong, left = defaultdict(list), Counter(), 0
    for seed in seeds:
        loop = LoopTrial(seed)
        for outcome in loop.healthy_steps():
            wrong[outcome.step] += len(outcome.alarms)
            left += bool(outcome.left)
        for case in CASES:
            outcome = loop.fault(*case)
            delays[case].append(outcome.delay and round(outcome.delay))
            left += bool(outcome.left)
    print("the water loop, one upset after another: records to the alarm")
    _print_delays(delays)
    print(f"  false alarms: {dict(wrong)}; steps after which an alarm still stood: {left}")


def report_baselines(seeds: range) -> None:
    for label, ageing in (("healthy", Ageing()), ("wearing to 5%", Ageing(drift=5.0))):
        judged, first = [], []
        for seed in seeds:
            rig = well_rig()
            alarms = raised(rig.feed(falling_well(seed, ageing)))
            judged.append(rig.engine.assets["V"].outputs(0)["Judged"].value)
            first += [
                (each.alarm[2:], round(ageing.drift_at(each.time), 1), round(each.time / DAY)) for each in alarms[:1]
            ]
        print(f"a falling well, {label}: days judged closely of about 975 {judged}")
        print(f"  first alarm, true drift, day {first}")
    for minutes in (10, 30):
        counts = [len(raised(after_a_short_baseline(seed, 60 * minutes, 7200))) for seed in seeds]
        print(f"the water loop, a baseline of {minutes} min: alarms in two healthy hours {counts}")


def _print_delays(delays: dict) -> None:
    for (fault, size), each in delays.items():
        print(f"  {fault} {size:g}: {each}")
    every = [delay for each in delays.values() for delay in each]
    print(f"  within {WITHIN} records: {sum(bool(delay) and delay <= WITHIN for delay in every)} of {len(every)}")
