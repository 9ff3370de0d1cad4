"""An upset in words."""

import math
from collections.abc import Mapping, Sequence

from agent.config.tag_settings import TagSettings
from agent.core.text import duration_text, listing
from agent.process.model import Span
from agent.process.upset import Cause, Symptom, Upset

_MOST_IN_A_MESSAGE = 4


class Explainer:
    """Words findings with the descriptions and units of a process's tags."""

    def __init__(self, tags: Mapping[str, TagSettings]) -> None:
        self._tags = tags

    def upset(self, upset: Upset, remarks: Sequence[str] = ()) -> str:
        first, *followers = upset.causes
        sentences = [self._cause(first, is_first=True)]
        # The latest news must be in the message, however many came before it.
        news = followers[max(upset.latest - 1, 0) :][:_MOST_IN_A_MESSAGE]
        shown = [each for each in followers if each not in news][: _MOST_IN_A_MESSAGE - len(news)] + news
        for cause in shown:
            delay = cause.time - upset.began
            sentences.append(f"{f'{duration_text(delay)} later' if delay > 0 else 'Also'}, {self._cause(cause)}")
        if more := len(followers) - len(shown) + upset.left_out:
            sentences.append(f"{more} more followed")
        return ". ".join([*sentences, *remarks]) + "."

    def ending(self, upset: Upset, now: float) -> str:
        first = upset.causes[0]
        how = "The signals agree again"
        if first.symptom is Symptom.JUMPED:
            how = f"{first.signal} moves normally again, though it may have kept its new level"
        return f"{how}, after {duration_text(now - upset.began)}. It began with: {self._cause(first, is_first=True)}."

    def outside(self, name: str, value: float, span: Span) -> str:
        low, high, shown = (_number(each, span.high - span.low) for each in (span.low, span.high, value))
        return f"{name} is {shown}{self._unit(name)} (learned: {low} to {high})"

    def _cause(self, cause: Cause, *, is_first: bool = False) -> str:
        name, unit = cause.signal, self._unit(cause.signal)
        if is_first and name in self._tags and self._tags[name].description:
            name = f"{name} ({self._tags[name].description})"
        difference = 0.0 if cause.expected is None else cause.value - cause.expected
        value = _number(cause.value, difference) + unit
        expected = "" if cause.expected is None else _number(cause.expected, difference) + unit
        basis = f" from {listing(cause.basis, 3)}" if is_first and cause.basis else ""
        instead = f", where {expected} is expected{basis}" if expected else ""
        match cause.symptom:
            case Symptom.FROZEN:
                return f"{name} is frozen at {value}{instead}"
            case Symptom.JUMPED:
                return f"{name} jumped from {expected} to {value}"
            case Symptom.RESTLESS if not is_first:
                return f"{name} moves unusually: {value}{instead}"
            case Symptom.RESTLESS:
                return f"{name} moves faster or more unevenly than it did when healthy: {value}{instead}"
        return f"{name} is too {cause.symptom}: {value}{instead}"

    def _unit(self, name: str) -> str:
        return f" {unit}" if name in self._tags and (unit := self._tags[name].unit) else ""


def _number(value: float, difference: float) -> str:
    """With the digits that show a difference of this size."""
    scale = abs(difference) or abs(value) / 100 or 1.0
    if not 1e-6 < scale < 1e12 or abs(value) >= 1e12:
        return f"{value:.4g}"
    return f"{value:.{max(1 - math.floor(math.log10(scale)), 0)}f}"
