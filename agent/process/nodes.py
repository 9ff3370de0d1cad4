"""The alarms and the values that a process publishes."""

import math
from collections.abc import Sequence

from agent.core.reports import AlarmKind, AlarmSpec, Output, OutputSpec
from agent.process.supervisor import Supervisor

_ABNORMAL_ADVICE = (
    "Look at the signal that is named first: compare its transmitter with a local gauge, then check the equipment "
    "around it. If the process is healthy, accept the upset as normal."
)
_UNWATCHED_ADVICE = "Mend what the message names. Until then, the silence of Abnormal says nothing about it."
_OUTPUTS = (
    OutputSpec("Score", float, "How far the worst signal is off, in its limit; over 1 is abnormal"),
    OutputSpec("Mode", str, "learning, watching or manual"),
    OutputSpec("Explanation", str, "What is wrong, and what is not judged"),
    OutputSpec("Suspect", str, "The signal that went wrong first; empty if no upset stands"),
    OutputSpec("Period", float, "The time between two records", "s"),
)


def alarm_specs(name: str) -> tuple[AlarmSpec, AlarmSpec]:
    return (
        AlarmSpec(f"{name}.Abnormal", 700, "Its measurements do not agree as they did", _ABNORMAL_ADVICE),
        AlarmSpec(
            f"{name}.Unwatched",
            300,
            "It has not been judged in full for long",
            _UNWATCHED_ADVICE,
            AlarmKind.MAINTENANCE,
        ),
    )


def output_specs(signals: Sequence[str]) -> tuple[OutputSpec, ...]:
    description = "What the other signals say that it should read"
    return (*_OUTPUTS, *(OutputSpec(f"Expected.{each}", float, description) for each in signals))


def outputs(
    supervisor: Supervisor, signals: Sequence[str], blind: str | None, *, is_manual: bool, is_fresh: bool
) -> dict[str, Output]:
    """`is_fresh`: nothing has interrupted the records since the last one."""
    watch = supervisor.watch
    has_looked = watch is not None and bool(watch.judge.looks) and is_fresh and supervisor.on_trial is None
    expected = dict(zip(watch.judge.names, watch.judge.expected.tolist(), strict=True)) if watch and has_looked else {}
    upset = supervisor.tracker.upset if supervisor.tracker.stands else None
    mode = "learning" if supervisor.recorder is not None else "watching"
    parts = [watch.message() if watch else "", blind, *(watch.reservations() if watch and has_looked else ())]
    return {
        "Score": Output(watch.score if watch and has_looked else None, blind is None),
        "Mode": Output("manual" if is_manual else mode),
        "Explanation": Output(". ".join(part.rstrip(".") for part in parts if part) or "Normal"),
        "Suspect": Output(upset.causes[0].signal if upset else "", blind is None),
        "Period": Output(supervisor.period or None),
        **{f"Expected.{name}": _known(expected.get(name, math.nan)) for name in signals},
    }


def _known(value: float) -> Output:
    return Output(value if math.isfinite(value) else None)
