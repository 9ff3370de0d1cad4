"""Finds the few lengths or levels of one step that do not belong with the rest."""

from collections.abc import Callable, Sequence

import numpy as np

from agent.core.backlog import give_way
from agent.core.batch import Flags, Floats
from agent.core.series import Series
from agent.mas.timing import Tolerances, Window

ENOUGH_TO_SCREEN = 12
RARE = 0.1
"""What happens more often than this is the machine's way, and no fault."""
_CORE_SIGMAS = 3.5
_GROSS = 6.0
_CALM = 0.02


def quantiles(values: Floats, *shares: float) -> list[float]:
    """As `np.quantile` gives them, which takes ten times as long for the lengths of one step."""
    give_way()
    ordered, found = np.sort(values), []
    for share in shares:
        below, part = divmod((len(ordered) - 1) * share, 1)
        low, high = float(ordered[int(below)]), float(ordered[min(int(below) + 1, len(ordered) - 1)])
        found.append(low + (high - low) * part if part < 0.5 else high - (high - low) * (1 - part))
    return found


def robust_spread(values: Floats) -> tuple[float, float]:
    """The median, and a standard deviation that a tenth of wild values on either side does not move."""
    low, middle, high = quantiles(values, 0.12, 0.5, 0.88)
    return middle, (high - low) / 2.35


def robust_series(values: Floats) -> Series:
    """What the bulk of the values is like."""
    middle, spread = robust_spread(values)
    return Series(len(values), middle, middle, middle, spread**2 * (len(values) - 1))


def is_rare(count: int, total: int) -> bool:
    return count <= max(RARE * total, 1)


def _beyond_core(values: Floats, blur: float, window_of: Callable[[Series], Window]) -> Flags:
    """The values that would raise an alarm, had only the bulk of them been learned."""
    middle, spread = robust_spread(values)
    in_core = np.abs(values - middle) <= max(_CORE_SIGMAS * spread, blur)
    if in_core.all():
        return ~in_core
    window = window_of(Series().plus_all(values[in_core]))
    return (values < window.low) | (values > window.high)


def odd_lengths(seconds: Sequence[float] | Floats, tolerances: Tolerances) -> Flags:
    values = np.array(seconds)
    odd = np.zeros(len(values), dtype=bool)
    if len(values) < ENOUGH_TO_SCREEN:
        return odd
    core = robust_series(values)
    if tolerances.is_steady(core):
        odd = _beyond_core(values, 1.6 * tolerances.resolution, tolerances.steady_window)
    elif (long := quantiles(values, 0.88)[0]) <= 3 * core.mean:
        # Irregular, but with no long tail as a wait has.
        odd = values > _GROSS * long + tolerances.grace
    return odd & is_rare(int(odd.sum()), len(values))


def odd_levels(levels: Sequence[float], whole_range: float) -> Flags:
    """Healthy drives have wild moments too, so only what is far from a level that is otherwise calm counts."""
    values = np.array(levels)
    if len(values) < ENOUGH_TO_SCREEN or robust_spread(values)[1] > _CALM * whole_range:
        return np.zeros(len(values), dtype=bool)
    margin = 0.15 * whole_range

    def window_of(core: Series) -> Window:
        return Window(core.floor(margin), core.least, core.most, core.ceiling(margin))

    odd = _beyond_core(values, 0.05 * whole_range, window_of)
    return odd & is_rare(int(odd.sum()), len(values))
