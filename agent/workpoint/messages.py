"""The regulator alarms' texts."""

from agent.core.reports import Details
from agent.workpoint.drift import DriftHistory
from agent.workpoint.record import Record

MONTH_DAYS = 30


def _side(percent: float) -> str:
    return f"{abs(percent):.1f}% {'above' if percent > 0 else 'below'}"


def conditions(record: Record) -> Details:
    return {name: getattr(record, name) for name in ("position", "flow", "inlet", "outlet")}


def deviation(record: Record, expected: float, percent: float, watched: str = "position") -> tuple[str, Details]:
    digits = 6 if expected >= 1000 else 4
    message = (
        f"The {watched} is {_side(percent)} its work point: {getattr(record, watched):.{digits}g} where "
        f"{expected:.{digits}g} is normal "
        f"(flow {record.flow:.6g}, inlet {record.inlet:.5g}, outlet {record.outlet:.5g})"
    )
    return message, {"percent": round(percent, 3), "expected": expected, **conditions(record)}


def stuck(record: Record) -> tuple[str, Details]:
    message = (
        f"The position stays at {record.position:.4g} while the work point keeps moving: "
        "the stem sticks, or its transmitter is frozen"
    )
    return message, {"stuck": True, **conditions(record)}


def wear(history: DriftHistory, level: float, limit: float, twin_alike: str | None) -> tuple[str, Details]:
    message = f"The position has drifted to {_side(level)} its baseline"
    details: dict[str, object] = {"drift": round(level, 3), "limit": round(limit, 3)}
    if history.rate is not None:
        rate, doubt = (MONTH_DAYS * each for each in history.rate)
        message += f", at {rate:+.2f} +/- {doubt:.2f}% a month"
        details["rate_per_month"] = round(rate, 4)
    if (forecast := history.forecast(limit)) is not None:
        message += (
            f"; it will reach {abs(forecast.level):.1f}% in about {forecast.days:.0f} days "
            f"({forecast.earliest:.0f} to {forecast.latest:.0f})"
        )
        details["forecast"] = {name: round(value, 1) for name, value in forecast._asdict().items()}
    if twin_alike:
        message += f". {twin_alike} has drifted alike, so a shared transmitter is the likelier cause"
    return message, details


def twin_mismatch(percent: float, twin: str) -> tuple[str, Details]:
    return f"Under the same conditions the position is {_side(percent)} {twin}'s", {"percent": round(percent, 3)}


def tracking(position: float, command: float) -> tuple[str, Details]:
    message = f"The position, {position:.4g}, does not follow its command, {command:.4g}"
    return message, {"position": position, "command": command}
