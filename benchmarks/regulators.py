"""Prints the figures of the trials on years of hourly regulator history."""

from agent.sim.hourly import Ageing
from testbed.rig import raised
from testbed.trials.regulators import WEARING, trial


def report(seeds: range) -> None:
    healthy = [trial(seed, Ageing()) for seed in seeds]
    print(f"healthy: judged % {[round(100 * each.judged / each.steady, 1) for each in healthy]}")
    print(f"  scatter % {[round(each.scatter, 2) for each in healthy]}")
    for alarm in ("Deviation", "Wear", "TwinMismatch"):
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
