"""Writes values as TOML, for configurations that people go on to edit."""

import json
import re
from collections.abc import Mapping, Sequence

_LINE = 100


def key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else value(name)


def value(given: object) -> str:
    if isinstance(given, Mapping):
        return f"{{ {', '.join(f'{key(name)} = {value(inner)}' for name, inner in given.items())} }}"
    if isinstance(given, list | tuple):
        return f"[{', '.join(map(value, given))}]"
    return json.dumps(given, ensure_ascii=False).replace("\x7f", "\\u007f")


def entry(name: str, given: object, remark: str = "") -> str:
    line = f"{key(name)} = {value(given)}"
    if len(line) > _LINE and isinstance(given, Sequence) and not isinstance(given, str):
        line = "\n".join([f"{key(name)} = [", *(f"    {value(each)}," for each in given), "]"])
    return f"{line}  # {remark}" if remark else line
