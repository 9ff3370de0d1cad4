"""The alarms that load the operator most, each with a mend whose effect is counted on the log itself."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from agent.config import toml_text
from agent.core.batch import Floats
from agent.core.occurrence import Occurrence
from agent.core.text import counted, duration_text
from agent.kinds import all_kinds
from agent.tuning import rates

_DELAYS = (2, 5, 10, 15, 30, 60, 120)
_WORTHWHILE = 0.4
_FOLLOWS_WITHIN, _FOLLOWS_SHARE, _FEWEST_TO_TELL = 10.0, 0.8, 5
_LEARNED_MENDS = {alarm.suffix: alarm.mend for kind in all_kinds() for alarm in kind.alarms}


class Offender(NamedTuple):
    alarm: str
    raised: int
    share: float
    chatter_index: float
    """Kondaveeti's: the mean of 1 / r, with r the seconds between activations, at least 1."""
    repeats: bool
    """Over 3 times within a minute."""
    mend: str = ""

    @property
    def chatters(self) -> bool:
        return self.repeats or self.chatter_index >= rates.CHATTER_INDEX


def measured(alarm: str, own: Sequence[Occurrence], total: int) -> Offender:
    starts = np.array([each.start for each in own])
    index = float(np.mean(1 / np.maximum(np.diff(starts), 1))) if len(starts) > 1 else 0.0
    within = starts[rates.CHATTER_REPEATS :] - starts[: -rates.CHATTER_REPEATS]
    return Offender(alarm, len(own), len(own) / total, index, bool(np.any(within <= rates.CHATTER_SECONDS)))


def mend(offender: Offender, by_alarm: Mapping[str, Sequence[Occurrence]], leaders: Sequence[str], now: float) -> str:
    own = by_alarm[offender.alarm]
    if offender.alarm.startswith("System."):
        return "Mend the cause that its message names; it is about the daemon's own sight."
    asset, _, suffix = offender.alarm.rpartition(".")
    if asset and suffix in _LEARNED_MENDS:
        return _LEARNED_MENDS[suffix]
    starts = np.array([each.start for each in own])
    ends = np.array([np.nan if each.end is None else each.end for each in own])
    if len(own) >= _FEWEST_TO_TELL:
        for leader in leaders:
            if (
                leader != offender.alarm
                and (share := _follows(starts, by_alarm[leader], offender.alarm > leader)) >= _FOLLOWS_SHARE
            ):
                return (
                    f"{share:.0%} come within {_FOLLOWS_WITHIN:g} s of {leader}; make them one, "
                    f"with parent = {toml_text.value(leader)}."
                )
    if len(own) > 2 and (advice := _delay(ends - starts, starts[1:] - ends[:-1])):
        return advice
    longest = float(
        np.nanmax(
            np.append(ends - starts, now - starts[-1] if np.isfinite(ends[:-1]).any() and own[-1].end is None else 0)
        )
    )
    if longest > rates.STALE:
        return (
            f"It has stood for {duration_text(longest)}; suppress it in the plant state where it is normal, "
            "or take it out of service."
        )
    if offender.chatters:
        return "It repeats within a minute; `plantwatch tune` finds a deadband and a filter from its tag's history."
    if len(own) < _FEWEST_TO_TELL:
        return f"Nothing to mend, at {counted(len(own), 'alarm')}."
    return (
        "It neither chatters nor follows another. If the operator has nothing to do, make it an event; "
        "else move its limit with `plantwatch tune`."
    )


def _follows(starts: Floats, leader: Sequence[Occurrence], wins_ties: bool) -> float:
    """The share that come just after the leader, less what chance alone would give."""
    led = np.array([each.start for each in leader])
    before = np.searchsorted(led, starts, side="right" if wins_ties else "left") - 1
    chance = min(len(led) * _FOLLOWS_WITHIN / max(float(np.ptp(np.append(led, starts))), 1.0), 1.0)
    share = float(np.mean((before >= 0) & (starts - led[before] <= _FOLLOWS_WITHIN)))
    return share if chance < 0.3 else 0.0


def _delay(lengths: Floats, pauses: Floats) -> str | None:
    """The shortest delay that does nearly as much as the longest. Other things equal, an off-delay: it hides none."""
    options = []
    for key, spans, what in (
        ("off_delay", pauses, "It returns soon after clearing"),
        ("on_delay", lengths, "It is fleeting"),
    ):
        removed = [int(np.count_nonzero(spans < delay)) for delay in _DELAYS]
        at = next(at for at, count in enumerate(removed) if count >= 0.9 * removed[-1])
        text = f'{what}; {key} = "{_DELAYS[at]}s" would have removed {removed[at]:,} of {len(lengths):,}.'
        options.append((removed[at] * (1.1 if key == "off_delay" else 1) / _DELAYS[at] ** 0.1, removed[at], text))
    _, count, text = max(options)
    return text if count >= _WORTHWHILE * len(lengths) else None
