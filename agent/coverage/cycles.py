"""A watcher's cycles in terms of its signals. Each is tried without the others, which makes trials quick."""

from collections.abc import Iterable, Sequence

from agent.coverage.signals import Signal
from agent.coverage.tape import Tape
from agent.coverage.watchers import Watcher
from agent.kinds.kind import Cycle


def in_signals(cycles: Iterable[Cycle], watcher: Watcher) -> list[Cycle]:
    """Those that are computed from the same signal become one. The main one stays first."""
    joined: list[Cycle] = []
    for cycle in reversed(list(cycles)):
        tags = watcher.signals_behind(cycle.tags)
        commands = watcher.signals_behind(cycle.commands)
        own = set(tags)
        for other in [each for each in joined if not own.isdisjoint(each.tags)]:
            joined.remove(other)
            tags = list(dict.fromkeys([*tags, *other.tags]))
            commands += other.commands
        joined.insert(0, Cycle(tags, commands, cycle.is_learned))
    return joined


def cycle_for(cycles: Sequence[Cycle], name: str) -> Cycle:
    """The signal's own; or else the main one, beside which a door or a mode is tried."""
    own = (cycle for cycle in cycles if name in cycle.tags and len(cycle.tags) > 1)
    return next(own, cycles[0] if cycles else Cycle(()))


def tags_for(watcher: Watcher, cycles: Sequence[Cycle], name: str) -> list[str]:
    """What must be fed to try this signal."""
    others = {tag for cycle in cycles for tag in cycle.tags} - {name, *cycle_for(cycles, name).tags}
    return [tag for tag in watcher.tags if tag not in others]


def steps_of(cycle: Cycle, watcher: Watcher, tape: Tape) -> list[Signal]:
    """The signals whose changes are its steps. A switch by itself has none."""
    signals = (Signal(tag, watcher.settings, tape) for tag in cycle.tags)
    return [signal for signal in signals if signal.is_discrete] if len(cycle.tags) > 1 else []
