"""Settles whether 01/02/2026 is in January or February, from evidence alone."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from agent.core.batch import Floats
from agent.history import stamps
from agent.history.problems import AmbiguousDatesError, option

ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_DAY = 86400.0
_NEAR = 10 * _DAY


def find_order(
    path: Path, sample: Sequence[str], serials: Floats | None, whole_file: Iterable[Sequence[str]]
) -> tuple[str, str]:
    """Also says how it is known, unless that is plain. `serials` are the sample's times from another column."""
    if serials is not None and (known := np.isfinite(serials)).any():
        for order in ORDER_NAMES:
            if np.all(np.abs(stamps.parse(sample, order).seconds - serials)[known] < _NEAR):
                return order, " (as Time_ms shows)"
    form = next(each for each in map(stamps.form_of, sample) if each and "c" in each)
    if form["mark"] == "." and not np.isnan(stamps.parse(sample, "dmy").seconds).any():
        return "dmy", ""  # no country writes the month first with points
    orders = ["dmy", "mdy", *["ymd"] * (len(form["a"]) == len(form["c"]) == 2)]
    longest, finest, differ = dict.fromkeys(orders, 0.0), np.inf, False
    for cells in whole_file:
        times = {order: stamps.parse(cells, order).seconds for order in orders}
        failures = {order: int(np.isnan(times[order]).sum()) for order in orders}
        orders = [order for order in orders if failures[order] == min(failures.values())]
        if len(orders) == 1:
            return orders[0], ""
        for order in orders:
            steps = np.abs(np.diff(times[order][np.isfinite(times[order])]))
            longest[order] = max(longest[order], steps.max(initial=0))
            finest = min(finest, steps[steps > 0].min(initial=np.inf))
        differ |= not np.array_equal(times[orders[0]], times[orders[1]], equal_nan=True)
    # A recording of seconds or hours goes on the next day, and not the next month or year.
    if len(smooth := [order for order in orders if longest[order] <= _NEAR]) == 1 and finest < _DAY / 2:
        return smooth[0], " (as the days follow on)"
    orders = [order for order in orders if order != "ymd" or form["mark"] == "-"]  # nobody means 2031 by 31/01/26
    if len(orders) == 1 or not (differ or "ymd" in orders):
        return orders[0], ""
    raise AmbiguousDatesError(
        f"{path}: a date such as {sample[0]!r} can be read {' or '.join(ORDER_NAMES[order] for order in orders)}; "
        f"say which with {option('date_order', '|'.join(orders))}"
    )
