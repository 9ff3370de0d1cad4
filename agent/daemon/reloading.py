"""Builds the engine for a changed configuration, and hands it what the old one knows."""

from collections.abc import Callable, Collection
from typing import NamedTuple

from agent.config.load import store_place
from agent.config.settings import Settings
from agent.core.errors import InputError
from agent.core.reports import AlarmState, Event
from agent.engine import Engine, Snapshot
from agent.store.store import read_snapshot


class Coming(NamedTuple):
    settings: Settings
    engine: Engine
    stored: Snapshot
    """For the assets that the old engine lacks."""


def prepare(reread: Callable[[], Settings], old: Settings, running: Collection[str]) -> Coming | None:
    """It blocks. None if nothing has changed."""
    if (settings := reread()) == old:
        return None
    fixed = {
        "[server]": settings.server != old.server,
        "[security]": settings.security != old.security,
        "the address in [store]": store_place(settings) != store_place(old),
    }
    if changed := [name for name, differs in fixed.items() if differs]:
        raise InputError(f"a change to {' or '.join(changed)} needs a restart")
    try:
        engine = Engine.from_settings(settings)
    except (ValueError, LookupError, ArithmeticError, MemoryError) as error:  # one that the checks did not foresee
        raise InputError(f"the configuration cannot be used: {error!r}") from None
    newcomers = any(name not in running for name in engine.assets)
    return Coming(settings, engine, read_snapshot(store_place(settings)) if newcomers else Snapshot())


def take_over(coming: Coming, old: Engine) -> list[Event]:
    """As a restart would, but from the old engine itself: the store may be behind, or failing."""
    present = old.snapshot()
    stored = {key: memory for key, memory in coming.stored.assets.items() if key[1] not in old.assets}
    coming.engine.now = old.now
    untouched = AlarmState()
    alarms = {name: state for name, state in present.alarms.items() if state != untouched}
    return coming.engine.restore(Snapshot({**stored, **present.assets}, alarms))
