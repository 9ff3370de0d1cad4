"""Patterns that stand for several tags."""

import re
from fnmatch import translate
from functools import cache


def is_pattern(text: str) -> bool:
    return "*" in text or "?" in text


@cache
def pattern_of(text: str) -> re.Pattern[str]:
    """Only * and ? are special, because tag names hold brackets."""
    return re.compile(translate(text.replace("[", "[[]")))
