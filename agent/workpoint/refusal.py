"""Refuses a baseline whose curve explains nothing, since it would find nothing either."""

import numpy as np

from agent.core.batch import Floats
from agent.workpoint.characteristic import as_columns
from agent.workpoint.record import Record
from agent.workpoint.reference import Reference
from agent.workpoint.settings import RegulatorSettings

_USELESS_SCATTER, _HARMLESS_SCATTER = 20.0, 5.0
_MOST_UNEXPLAINED = 0.8
_SLOW_SHARE = 0.4


def _spread(values: Floats) -> float:
    """A standard deviation in percent that a few wild values cannot move."""
    low, high = np.quantile(values, [0.1, 0.9]).tolist()
    return float(100 * (high - low) / 2.563)


def refusal(reference: Reference, records: list[Record], settings: RegulatorSettings) -> str:
    """Why the baseline is of no use, with the likely causes. It is empty for a good one."""
    columns = as_columns(records)
    position = np.log(np.asarray(columns.position))
    residuals = position - np.log(reference.curve.predict(columns)[0])
    scatter = max(_spread(residuals), reference.scatter)
    explains_little = scatter > _MOST_UNEXPLAINED * _spread(position)
    if scatter <= max(_HARMLESS_SCATTER if explains_little else _USELESS_SCATTER, settings.limit or 0.0):
        return ""
    causes = [
        f"{settings.position}, {settings.flow}, {settings.inlet} and {settings.outlet} do not all belong to this valve",
        "the tags are not sampled at the same moments",
        f"the fluid is not a single {settings.fluid}, or a pressure's unit is wrong",
    ]
    lasting = [
        "a bypass or a parallel valve carries some of the flow at times",
        "the valve or a transmitter was faulty or changed during the baseline",
    ]
    is_slow = _spread(np.diff(residuals)) < _SLOW_SHARE * scatter
    causes = lasting + causes if is_slow and not explains_little else causes + lasting
    return (
        f"the baseline is refused, because the flow and the pressures do not explain the position "
        f"(a scatter of {scatter:.0f}% remains). Likely causes: {'; '.join(causes)}"
    )
