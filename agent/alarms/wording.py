"""How limit alarms describe themselves and their findings."""

import math

from agent.alarms.thresholds import Switch
from agent.config.plan import LimitRule
from agent.core.reports import AlarmKind, AlarmSpec, Finding
from agent.core.text import duration_text


def spec(rule: LimitRule) -> AlarmSpec:
    if rule.invalid or rule.frozen or rule.text:
        description = rule.text or f"{rule.label} is {'invalid' if rule.invalid else 'frozen'}"
        return AlarmSpec(rule.name, rule.severity, description, source=rule.source)
    kind = AlarmKind.RATE if rule.rate else AlarmKind.DEVIATION if rule.reference else AlarmKind.LEVEL
    bounds = (("High", rule.high), ("Low", rule.low))
    limits = tuple((side * (1 + rule.outer), limit) for side, limit in bounds if math.isfinite(limit))
    return AlarmSpec(rule.name, rule.severity, f"{_subject(rule)} is beyond its limit", "", kind, rule.source, limits)


def finding(rule: LimitRule, switch: Switch) -> Finding:
    time, _, present, value, limit = switch
    details: dict[str, object] = {
        "tag": rule.label,
        "value": value if math.isfinite(value) else None,
        "unit": rule.unit,
    }
    unit = f" {rule.unit}" if rule.unit and not (rule.filter and rule.filter.kind == "variance") else ""
    side = ""
    if rule.invalid:
        message = f"{rule.label} is invalid" if present else f"{rule.label} is valid again"
    elif rule.frozen:
        stays = f"has stayed at {value:.6g}{unit} for {duration_text(rule.frozen)}"
        message = f"{rule.label} {stays if present else 'moves again'}"
    elif rule.text:
        message = rule.text if present else f"No longer: {rule.text}"
    else:
        details["limit"] = limit if math.isfinite(limit) else None
        high = value > limit or (value == limit != rule.low)
        side = "" if not present else "High" if high else "Low"
        where = f"at or {'above' if high else 'below'} the {side.lower()} limit of {limit:.6g}{unit}"
        message = f"{_subject(rule)} is {value:.6g}{unit}, {where if present else 'back to normal'}"
    return Finding(time, rule.name, present, message, details, side)


def _subject(rule: LimitRule) -> str:
    subject = rule.label
    if rule.filter is not None:
        subject = f"The variance of {subject}" if rule.filter.kind == "variance" else f"{subject}, filtered,"
    return f"The change of {rule.label} in {duration_text(rule.rate)}" if rule.rate else subject
