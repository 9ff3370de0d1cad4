"""The faults, and what each does to a window of healthy history."""

from collections.abc import Collection
from dataclasses import replace
from enum import StrEnum

import numpy as np

from agent.core.batch import Batch, Floats, Quality
from agent.core.stream import Pause
from agent.coverage.signals import Signal
from agent.coverage.tape import Mark, Tape

_FLICKER_PHASES = np.array([0.0, 0.23, 0.61])
"""Shares of the window. They are uneven, so that the pulses fall into different steps of a cycle."""
_DRIFT_STEPS = 100


class Fault(StrEnum):
    """A way in which a signal can go wrong."""

    STUCK_ON = "stuck on"
    STUCK_OFF = "stuck off"
    LATE_ON = "late on"
    LATE_OFF = "late off"
    FLICKERING = "flickering"
    FROZEN = "frozen"
    BIASED_UP = "biased up"
    BIASED_DOWN = "biased down"
    DRIFTING_UP = "drifting up"
    DRIFTING_DOWN = "drifting down"


STUCK = (Fault.STUCK_ON, Fault.STUCK_OFF)
LATE = (Fault.LATE_ON, Fault.LATE_OFF)
BIASED = (Fault.BIASED_UP, Fault.BIASED_DOWN)
DRIFTING = (Fault.DRIFTING_UP, Fault.DRIFTING_DOWN)
HOLDING = (*STUCK, Fault.FROZEN)
"""These keep one value, and so have no size."""
OF_DISCRETE = (*STUCK, *LATE, Fault.FLICKERING)
OF_MEASUREMENT = (Fault.FROZEN, *BIASED, *DRIFTING)


def faults_of(signal: Signal) -> tuple[Fault, ...]:
    return OF_DISCRETE if signal.is_discrete else OF_MEASUREMENT


def stuck_value(signal: Signal, fault: Fault) -> float:
    return signal.states[fault is Fault.STUCK_ON]


def edges(signal: Signal, fault: Fault) -> Floats:
    """The times of the changes that a stuck signal fails to make, or that a late one makes late."""
    if fault in STUCK:
        struck = signal.values[:-1] == stuck_value(signal, fault)
    else:
        struck = (signal.values[1:] == signal.states[0]) == (fault is Fault.LATE_OFF)
    return signal.times[1:][struck]  # type: ignore[no-any-return]


def inject(window: Tape, signal: Signal, fault: Fault, onset: float, size: float, ramp: float) -> Tape:
    """Only this signal goes wrong. `size` is in seconds or in the tag's unit, and a drift takes `ramp` to reach it."""
    starts = np.array([onset])
    if fault in HOLDING:
        held = np.array([stuck_value(signal, fault)]) if fault in STUCK else signal.value_at(starts)
        return _overwritten(window, signal, starts, np.inf, held)
    if fault in LATE:
        starts = _edges_from(onset, signal, fault, window)
        return _overwritten(window, signal, starts, size, signal.value_at(np.nextafter(starts, -np.inf)))
    if fault is Fault.FLICKERING:
        starts = onset + _FLICKER_PHASES * (window.end - onset)
        off, on = signal.states
        return _overwritten(window, signal, starts, size, np.where(signal.value_at(starts) == off, on, off))
    if fault in DRIFTING and not window.pace.rows_are_records:
        starts = np.linspace(onset, window.end, _DRIFT_STEPS)  # a source that reports changes would report these
    samples, own = _with_samples_at(window, signal, starts)
    grown = np.clip((samples.time - onset) / ramp, 0, 1) if fault in DRIFTING else samples.time >= onset
    error = (size if fault in (Fault.BIASED_UP, Fault.DRIFTING_UP) else -size) / signal.gain
    faulty = np.clip(samples.value + grown * error, *signal.plausible)
    return replace(window, samples=replace(samples, value=np.where(own & (grown > 0), faulty, samples.value)))


def hold_up(window: Tape, signal: Signal, fault: Fault, onset: float, size: float, causes: Collection[str]) -> Tape:
    """The signal is late, and its cycle waits for it. `causes` are not held up if they change in the same scan."""
    late = _edges_from(onset, signal, fault, window)
    scan = 1.01 * window.pace.skew
    # What answers a sensor in the same scan may even be reported before it.
    earlier_change = signal.times[np.searchsorted(signal.times, late) - 1]
    cuts = np.maximum(late - scan, np.nextafter(earlier_change, np.inf))
    # Sampling shows a delay as whole samples, so one of 2.5 comes as 3 and 2 by turns.
    sample = window.pace.resolution
    behind = np.floor(np.arange(len(late) + 1) * size / sample + 0.501) * sample

    def delayed(time: float) -> float:
        return time + float(behind[np.searchsorted(cuts, time, side="right")])

    samples = window.samples
    is_cause = np.isin(window.tags, list(causes))[samples.tag]
    delays = np.where(is_cause, np.searchsorted(late + scan, samples.time), cuts.searchsorted(samples.time, "right"))
    samples = replace(samples, time=samples.time + behind[delays])
    marks = [
        Mark(delayed(time), Pause(delayed(item.start), delayed(item.end)) if isinstance(item, Pause) else item)
        for time, item in window.marks
    ]
    ordered = samples[np.argsort(samples.time, kind="stable")]
    return replace(window, samples=ordered, marks=marks, end=delayed(window.end))


def _edges_from(onset: float, signal: Signal, fault: Fault, window: Tape) -> Floats:
    times = edges(signal, fault)
    return times[(times >= onset) & (times <= window.end)]


def _overwritten(window: Tape, signal: Signal, starts: Floats, seconds: float, values: Floats) -> Tape:
    """The signal has each of `values` for `seconds` from its start."""
    starts = _on_rows(window, starts)
    ends = _on_rows(window, starts + seconds)
    samples, own = _with_samples_at(window, signal, np.concatenate([starts, ends]))
    span = np.searchsorted(starts, samples.time, side="right") - 1
    is_wrong = own & (span >= 0) & (samples.time < ends[span])
    return replace(window, samples=replace(samples, value=np.where(is_wrong, values[span], samples.value)))


def _on_rows(window: Tape, times: Floats) -> Floats:
    """A time that is all but that of a row becomes it, so that it makes no row of its own."""
    near = window.pace.resolution / 2
    rows = np.append(window.instants, np.inf)[np.searchsorted(window.instants, times - near)]
    return np.where(rows <= times + near, rows, times)


def _with_samples_at(window: Tape, signal: Signal, times: Floats) -> tuple[Batch, np.ndarray]:
    """The window's samples, with the signal's value restated at these times, and which are good ones of it."""
    trace = window.trace(signal.name)
    times = np.setdiff1d(times[times <= window.end], trace.time)
    rows = np.searchsorted(trace.time, times) - 1
    times, rows = times[rows >= 0], rows[rows >= 0]
    is_known = np.searchsorted(window.gaps, trace.time[rows]) == np.searchsorted(window.gaps, times)
    samples = Batch.join([window.samples, replace(trace[rows[is_known]], time=times[is_known])])
    samples = samples[np.argsort(samples.time, kind="stable")]
    return samples, (samples.tag == window.tags.index(signal.name)) & (samples.quality == Quality.GOOD)
