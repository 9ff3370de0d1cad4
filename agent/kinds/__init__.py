"""The registry of detector kinds. docs/architecture.md says how to add one."""

from functools import cache
from importlib import import_module

from agent.kinds.kind import AnyKind

# Named as text, so that no layer imports a kind, and a kind's adapter may use any layer.
ADAPTERS = (
    "agent.mas.adapter",
    "agent.workpoint.adapter",
    "agent.process.adapter",
)


@cache
def all_kinds() -> tuple[AnyKind, ...]:
    """In the order in which they are shown."""
    return tuple(import_module(adapter).KIND for adapter in ADAPTERS)


def kind_of(family: str) -> AnyKind | None:
    """None for the families that learn nothing, such as Tags."""
    return next((kind for kind in all_kinds() if kind.family == family), None)


def any_kind_text() -> str:
    """Such as "machine or regulator"."""
    *others, last = (kind.noun for kind in all_kinds())
    return f"{', '.join(others)} or {last}"
