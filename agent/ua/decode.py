"""Turns publish results into columns."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
from asyncua import ua

from agent.core.batch import Batch, Flags, Floats, Quality
from agent.ua.wire import OVERFLOW


class Decoded(NamedTuple):
    samples: Batch
    server_time: Floats
    overflow: Flags
    problems: dict[int, str | None]
    """For each tag in the message, what is wrong with its last value."""


def seconds(moment: datetime | None) -> float:
    """NaN for a missing time, which OPC UA writes as the year 1601."""
    if moment is None or not 1601 < moment.year < 9999:
        return math.nan
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def decode(notifications: Sequence[ua.MonitoredItemNotification], holds_time: Sequence[bool]) -> Decoded:
    """Client handles are tag numbers plus 1. `holds_time` says for each tag whether it is a date and time."""
    rows, server_times, overflows = [], [], []
    problems: dict[int, str | None] = {}
    for notification in notifications:
        tag, data = notification.ClientHandle - 1, notification.Value
        if not 0 <= tag < len(holds_time):
            continue
        status = data.StatusCode or ua.StatusCode()
        # The two top bits are the severity: 0 good, 1 uncertain, 2 bad.
        quality = min(status.value >> 30, Quality.BAD)
        value = data.Value.Value if data.Value else None
        problems[tag] = status.name if quality else None
        number = value
        if holds_time[tag]:
            number = seconds(value) if isinstance(value, datetime) else None
        if not isinstance(number, int | float) or not math.isfinite(number):
            kind = "an array" if isinstance(value, list) else "text" if isinstance(value, str) else str(value)[:20]
            problems[tag] = problems[tag] or f"{kind}, not {'a time' if holds_time[tag] else 'a number'}"
            number, quality = math.nan, Quality.BAD
        rows.append((tag, seconds(data.SourceTimestamp), number, quality))
        server_times.append(seconds(data.ServerTimestamp))
        overflows.append(status.value & OVERFLOW == OVERFLOW)
    return Decoded(Batch.of(rows), np.array(server_times), np.array(overflows, dtype=bool), problems)
