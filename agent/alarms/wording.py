"""The messages of limit alarms."""

import math

from agent.alarms.thresholds import Switch
from agent.config.plan import LimitRule
from agent.core.reports import Finding
from agent.core.text import duration_text


def description(rule: LimitRule) -> str:
    if rule.invalid or rule.frozen:
        return f"{rule.label} is {'invalid' if rule.invalid else 'frozen'}"
    return rule.text or f"{_subject(rule)} is beyond its limit"


def finding(rule: LimitRule, switch: Switch) -> Finding:
    time, _, present, value, limit = switch
    details: dict[str, object] = {
        "tag": rule.label,
        "value": value if math.isfinite(value) else None,
        "unit": rule.unit,
    }
    unit = f" {rule.unit}" if rule.unit and not (rule.filter and rule.filter.kind == "variance") else ""
    if rule.invalid:
        message = f"{rule.label} is invalid" if present else f"{rule.label} is valid again"
    elif rule.frozen:
        stays = f"has stayed at {value:.6g}{unit} for {duration_text(rule.frozen)}"
        message = f"{rule.label} {stays if present else 'moves again'}"
    elif rule.text:
        message = rule.text if present else f"No longer: {rule.text}"
    else:
        details["limit"] = limit if math.isfinite(limit) else None
        side = "at or above the high" if value > limit or (value == limit != rule.low) else "at or below the low"
        where = f"{side} limit of {limit:.6g}{unit}" if present else "back to normal"
        message = f"{_subject(rule)} is {value:.6g}{unit}, {where}"
    return Finding(time, rule.name, present, message, details)


def _subject(rule: LimitRule) -> str:
    subject = rule.label
    if rule.filter is not None:
        subject = f"The variance of {subject}" if rule.filter.kind == "variance" else f"{subject}, filtered,"
    return f"The change of {rule.label} in {duration_text(rule.rate)}" if rule.rate else subject
