"""What a finished baseline leaves behind: the frozen curve, and how a healthy valve scattered around it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from agent.workpoint.baseline import FEWEST_RECORDS, BaselinePool
from agent.workpoint.characteristic import Characteristic, as_columns
from agent.workpoint.deviation import noise_bounds
from agent.workpoint.fitting import fit_characteristic, unproven_error
from agent.workpoint.ranges import Ranges, ranges_from_history
from agent.workpoint.record import Record
from agent.workpoint.settings import RegulatorSettings

_PROBES = 48
_DISTRUST_PER_MARGIN, _MOST_DISTRUST = 3.0, 2.5
_HOUR, _DAY = 3600.0, 86400.0


@dataclass(frozen=True)
class Reference:
    curve: Characteristic
    records: int
    record_period: float
    began: float
    ended: float
    scatter: float
    """The typical standard deviation of one record, in percent."""
    noise_bounds: Mapping[int, float]
    block_seconds: float
    """Drift is followed in blocks of this length; `block_scatter` is how healthy ones varied, in percent."""
    block_scatter: float
    ranges: Ranges
    probes: tuple[Record, ...]
    """Operating points spread over the baseline, at which twins are compared."""
    margin: float = 0.0
    """Percent by which the curve may be off beyond its own doubt. It is large after a short baseline."""
    added: tuple[Record, ...] = ()
    """Later records that continued the curve, less the drift of their time."""
    extension: Characteristic | None = None
    """The curve continued through them. It serves only where `curve` is in doubt."""

    @property
    def distrust(self) -> float:
        """A curve that is unproven where it has been is more so where it has hardly been, so its doubt is scaled."""
        return min(1 + _DISTRUST_PER_MARGIN * self.margin, _MOST_DISTRUST)


def make_reference(pool: BaselinePool, settings: RegulatorSettings, record_period: float) -> Reference | None:
    """None if the pool has too few good records."""
    numbered = pool.trustworthy()
    spread = [record for number, record in numbered.items() if number % pool.stride == 0]
    if len(spread) < FEWEST_RECORDS:
        return None
    curve = fit_characteristic(spread, settings.fluid == "gas")

    columns = as_columns(list(numbered.values()))
    expected, noise, _ = curve.predict(columns)
    percent = 100 * (columns.position - expected) / columns.position
    runs = np.split(percent / noise, np.flatnonzero(np.diff(list(numbered)) != 1) + 1)

    block_seconds = min(max(pool.seconds / 45, _HOUR), 2 * _DAY)
    block = np.asarray(columns.time) // block_seconds
    blocks = [np.median(part) for part in np.split(percent, np.flatnonzero(np.diff(block)) + 1) if len(part) >= 5]
    return Reference(
        curve,
        records=pool.offered,
        record_period=record_period,
        began=spread[0].time,
        ended=spread[-1].time,
        scatter=float(np.median(noise)),
        noise_bounds=noise_bounds(runs),
        block_seconds=block_seconds,
        block_scatter=float(1.4826 * np.median(np.abs(blocks))) if len(blocks) >= 5 else 0.0,
        ranges=ranges_from_history(spread, settings),
        probes=tuple(spread[:: -(-len(spread) // _PROBES)]),
        margin=unproven_error(spread, curve),
    )


def difference_between(own: Reference, twin: Reference, most_doubt: float) -> np.ndarray:
    """Percent by which this curve lies above the twin's, at the operating points that both have covered."""
    probes = as_columns([*own.probes, *twin.probes])
    position, _, doubt = own.curve.predict(probes)
    twin_position, _, twin_doubt = twin.curve.predict(probes)
    return np.asarray(100 * (position / twin_position - 1))[np.maximum(doubt, twin_doubt) <= most_doubt]
