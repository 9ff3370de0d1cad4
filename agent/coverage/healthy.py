"""Runs a watcher through the untouched history: what it knows, where it sees, and which alarms it raises."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from agent.config.plan import LimitRule
from agent.core.batch import Floats
from agent.core.errors import CommandRefusedError
from agent.core.reports import AlarmEvent, Event
from agent.core.stream import HealthyHistory, Item
from agent.coverage.cycles import in_signals
from agent.coverage.tape import Tape
from agent.coverage.watchers import Watcher
from agent.engine import Engine, Snapshot
from agent.kinds.kind import Cycle

_FEWEST_LOOKS, _MOST_LOOKS, _INSTANTS_PER_LOOK = 15, 300, 100
"""How often it is asked whether it sees."""
_SNAPSHOTS = 15


class Stand(NamedTuple):
    """A time in which an alarm was active."""

    alarm: str
    start: float
    end: float
    message: str


@dataclass
class HealthyRun:
    """What a watcher made of a tape without faults."""

    snapshots: list[tuple[float, Snapshot]]
    """At the start, and at times without an alarm."""
    stands: list[Stand] = field(default_factory=list)
    blind: list[tuple[float, float]] = field(default_factory=list)
    """Times in which none of its assets may have judged."""
    blind_share: float = 0.0
    blind_reason: str = ""
    cycles: Sequence[Cycle] = ()
    response: float = 0.0
    """The seconds that it takes to settle, or to find a fault."""

    @property
    def unlearned(self) -> list[str]:
        """The signals that it is still learning, though it watches the others."""
        return [tag for cycle in self.cycles if not cycle.is_learned for tag in cycle.tags]

    def snapshot_before(self, time: float) -> Snapshot:
        return next((each for taken, each in reversed(self.snapshots) if taken <= time), self.snapshots[0][1])


def apply(engine: Engine, items: Sequence[Item]) -> Iterator[Event]:
    for item in items:
        with suppress(CommandRefusedError):  # a recorded command, which does not apply to this configuration
            yield from engine.apply(item)


def why_not_watching(watcher: Watcher, knowledge: Snapshot) -> str | None:
    """With this knowledge, before any data."""
    if (kind := watcher.kind) is None:
        return None
    engine = watcher.engine()
    engine.restore(knowledge, standing=False)
    for asset in (engine.assets[name] for name in watcher.assets):
        if (asset.family, asset.name) not in knowledge.assets:
            return f"The store has nothing for {asset.name}."
        for concern in kind.concerns(asset, 0.0, set()):
            if concern.level == "blind":
                return f"{concern.title}. {concern.text}"
    return None


def learn(watcher: Watcher, stored: Snapshot, tape: Tape) -> Snapshot | str:
    """What its assets learn from nothing but this tape; or else why they cannot."""
    assert watcher.kind is not None
    engine = watcher.engine(tape.start)
    entered = {key: memory for key, memory in stored.assets.items() if key[1] not in watcher.assets}
    engine.restore(Snapshot(entered), standing=False)
    (items,) = tape.only(engine.tags).play()
    list(apply(engine, [HealthyHistory(begins=True), *items, HealthyHistory(begins=False)]))
    assets = [engine.assets[name] for name in watcher.assets]
    for reason in filter(None, map(watcher.kind.why_unlearned, assets)):
        return f"{reason}."
    knowledge = Snapshot({**entered, **engine.snapshot(assets).assets})
    return why_not_watching(watcher, knowledge) or knowledge


def run_healthy(watcher: Watcher, knowledge: Snapshot, tape: Tape) -> HealthyRun:
    engine = watcher.engine(tape.start)
    events = engine.restore(knowledge, standing=False)
    assets = [engine.assets[name] for name in watcher.assets]
    run = HealthyRun([(tape.start, engine.snapshot())])
    kind = watcher.kind
    run.cycles = in_signals((cycle for asset in assets for cycle in kind.cycles(asset)), watcher) if kind else []
    count = min(max(len(tape.instants) // _INSTANTS_PER_LOOK, _FEWEST_LOOKS), _MOST_LOOKS) if kind else _FEWEST_LOOKS
    looks = _evenly(tape.instants, count)
    times = [tape.start, *looks.tolist(), tape.end, tape.end]
    reasons: Counter[str] = Counter()
    for number, items in enumerate(tape.only(engine.tags).play(looks), start=1):
        events += (event for event in apply(engine, items) if _is_switch(event))
        if assets and all(asset.blind for asset in assets):
            run.blind.append((times[number - 1], times[number + 1]))
            reasons[assets[0].blind or ""] += 1
        if number % (count // _SNAPSHOTS) == 0 and not engine.book.active:
            run.snapshots.append((engine.now, engine.snapshot()))
    run.stands = _stands(events, tape.end)
    if reasons:
        run.blind_share = reasons.total() / (len(looks) + 1)
        run.blind_reason = reasons.most_common(1)[0][0]
    if kind is None:
        run.response = 50 * tape.step + max((_delay(rule, tape) for rule in watcher.plan.limits), default=0.0)
    else:
        run.response = max(kind.response_time(asset, tape.step) for asset in assets)
    return run


def _evenly(times: Floats, count: int) -> Floats:
    return times[np.unique(np.linspace(0, len(times) - 1, count + 1).astype(np.intp))[1:-1]]


def _is_switch(event: Event) -> bool:
    return isinstance(event, AlarmEvent) and event.before.active != event.after.active


def _stands(events: Sequence[Event], end: float) -> list[Stand]:
    stands: list[Stand] = []
    latest: dict[str, int] = {}
    for event in filter(_is_switch, events):
        assert isinstance(event, AlarmEvent)
        if event.after.active:
            latest[event.alarm] = len(stands)
            stands.append(Stand(event.alarm, event.time, end, event.message))
        else:
            stands[latest[event.alarm]] = stands[latest[event.alarm]]._replace(end=event.time)
    return stands


def _delay(rule: LimitRule, tape: Tape) -> float:
    """The seconds for which a limit alarm may hold back."""
    samples = rule.timer.n + 2 if rule.timer else 0.0
    seconds = rule.on_delay + (rule.frozen or 0.0) + (rule.rate or 0.0)
    if (smoothing := rule.filter) is not None:
        samples += 3 * max(smoothing.window, 1 / (smoothing.alpha or 1))
        seconds += 3 * smoothing.lag * (smoothing.kind == "lag")
    return seconds + samples * (rule.scan or tape.pace.row_period or 1.0)
