"""Cuts a configuration into parts that can be tried one by one, each in a small engine of its own."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from agent.config.plan import LimitRule, Plan, pattern_of, produced_by
from agent.config.settings import Settings
from agent.config.tag_settings import TagSettings
from agent.core.expression import Expression
from agent.core.text import listing
from agent.engine import Engine
from agent.kinds import all_kinds
from agent.kinds.kind import AnyKind

_ONE_BIT = re.compile(r"""\s*bit\(\s*(?:'[^']*'|"[^"]*"|[\w.]+)\s*,\s*(\d+)\s*\)\s*""")


class Bit(NamedTuple):
    """Where a signal lies in a packed word."""

    word: str
    number: int


@dataclass(frozen=True)
class Watcher:
    """The assets of one detector, or the limit alarms on the same tags. With neither, it is a tag that none watches."""

    settings: Settings
    """Only what it needs. A bit of a word is a plain tag here, so that it can fail by itself."""
    table: str
    """That of its assets' kind, if it has assets."""
    assets: Sequence[str]
    limits: Sequence[str]
    tags: Sequence[str]
    """What its engine must be fed."""
    signals: Mapping[str, Sequence[str]]
    """Those of `tags` that lie behind each tag that it watches."""
    bits: Mapping[str, Bit]

    @property
    def name(self) -> str:
        return listing([*self.assets, *self.limits], 4)

    @property
    def kind(self) -> AnyKind | None:
        return next((kind for kind in all_kinds() if kind.table == self.table), None)

    @property
    def sources(self) -> list[str]:
        """For each of `tags`, the tag of the history that holds it."""
        return [self.bits[tag].word if tag in self.bits else tag for tag in self.tags]

    @property
    def tags_and_states(self) -> set[str]:
        return {*self.settings.tags, *self.settings.states}

    def signals_behind(self, tags: Iterable[str] | None = None) -> list[str]:
        chosen = self.signals if tags is None else tags
        return list(dict.fromkeys(signal for tag in chosen for signal in self.signals.get(tag, ())))

    @cached_property
    def plan(self) -> Plan:
        plan = Plan(self.settings)
        plan.limits = [rule for rule in plan.limits if rule.name in self.limits]
        own = {*self.limits, *_alarms_of(self.kind, self.assets)}
        # An alarm of another watcher is quiet in healthy history, so it suppresses nothing.
        plan.policies = {
            name: policy if policy.parent in own else replace(policy, parent=None)
            for name, policy in plan.policies.items()
            if name in own
        }
        return plan

    def engine(self, now: float = 0.0) -> Engine:
        return Engine(self.plan, now)

    def with_keys(self, keys: Mapping[str, object]) -> "Watcher":
        """With these keys, written as in a configuration, in the table of each of its assets."""
        kind = self.kind
        assert kind is not None
        needed = [name for name, field in kind.settings.model_fields.items() if field.is_required()]
        tables = {}
        for name, own in kind.configured(self.settings).items():
            parsed = kind.settings.model_validate({**{key: getattr(own, key) for key in needed}, **keys})
            tables[name] = own.model_copy(update={key: getattr(parsed, key) for key in keys})
        return replace(self, settings=self.settings.model_copy(update={kind.table: tables}))

    def narrowed(self, fed: Collection[str]) -> "Watcher":
        """For trials in which only these of its tags are fed. A large asset then starts much sooner."""
        if (kind := self.kind) is None:
            return self
        kept = {tag for tag, signals in self.signals.items() if all(signal in fed for signal in signals)}
        tables = {name: kind.narrowed(own, kept) for name, own in kind.configured(self.settings).items()}
        return replace(self, settings=self.settings.model_copy(update={kind.table: tables}))

    def __getstate__(self) -> dict[str, Any]:
        """A plan holds compiled expressions, which cannot go to another process."""
        return {name: value for name, value in vars(self).items() if name != "plan"}


class _Cutter:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._settings = settings = plan.settings
        self._owner = {part: name for name, tag in settings.tags.items() for part in produced_by(name, tag)}
        self._bits = {name: bit for name, tag in settings.tags.items() if (bit := self._bit_of(tag))}
        self._policy_tables = [
            (name, pattern_of(name)) for name, alarm in settings.alarms.items() if not (alarm.tag or alarm.when)
        ]
        self._table_order = {name: at for at, name in enumerate(settings.alarms)}

    def sources(self, tags: Iterable[str]) -> list[str]:
        return [tag for tag in self._with_inputs(tags) if tag in self._bits or tag not in self._plan.computed]

    def cut(
        self,
        watched: Sequence[str],
        kind: AnyKind | None = None,
        assets: Sequence[str] = (),
        rules: Sequence[LimitRule] = (),
    ) -> Watcher:
        settings = self._settings
        alarms = [*_alarms_of(kind, assets), *(rule.name for rule in rules)]
        tables = {str(rule.key[1]) for rule in rules if rule.key[0] == "alarms"}
        tables |= {name for name, pattern in self._policy_tables if any(map(pattern.match, alarms))}
        policies = (self._plan.policies[alarm] for alarm in alarms if alarm in self._plan.policies)
        gates = [tag for policy in policies for tag in policy.gates.values()]
        needed = self._with_inputs([*watched, *gates, *(rule.state for rule in rules if rule.state)])
        owners = [self._owner[tag] for tag in needed if tag in self._owner]
        update: dict[str, object] = {each.table: {} for each in all_kinds()} | {
            "tags": {name: self._plain(name) for name in owners},
            "states": {name: settings.states[name] for name in needed if name in settings.states},
            "alarms": {name: settings.alarms[name] for name in sorted(tables, key=self._table_order.__getitem__)},
            "recorder": None,
        }
        if kind is not None:
            update[kind.table] = {name: kind.configured(settings)[name] for name in assets}
        fed = self.sources(needed)
        return Watcher(
            Settings.model_construct(history=settings.history, totals=settings.totals).model_copy(update=update),
            kind.table if kind else "",
            assets,
            [rule.name for rule in rules],
            fed,
            {tag: self.sources([tag]) for tag in watched},
            {tag: self._bits[tag] for tag in fed if tag in self._bits},
        )

    def _with_inputs(self, tags: Iterable[str]) -> list[str]:
        found = list(dict.fromkeys(tags))
        for tag in found:
            if tag not in self._bits:
                found += (each for each in dict.fromkeys(self._plan.computed.get(tag, ())) if each not in found)
        return found

    def _plain(self, name: str) -> TagSettings:
        tag = self._settings.tags[name]
        return tag.model_copy(update={"kind": "analog", "expression": None}) if name in self._bits else tag

    def _bit_of(self, tag: TagSettings) -> Bit | None:
        if tag.expression is None or not (match := _ONE_BIT.fullmatch(tag.expression)):
            return None
        (word,) = Expression(tag.expression).tags
        is_raw = word not in self._plan.computed and self._settings.tag(word).linearise is None
        return Bit(word, int(match[1])) if is_raw else None


def _alarms_of(kind: AnyKind | None, assets: Iterable[str]) -> list[str]:
    return [f"{asset}.{alarm.suffix}" for asset in assets for alarm in kind.alarms] if kind else []


def find_watchers(plan: Plan) -> Iterator[Watcher]:
    """The assets, then the limit alarms, and then the tags that are left."""
    cutter = _Cutter(plan)
    watched: set[str] = set()

    def cut(tags: Sequence[str], *parts: Any, **rules: Any) -> Watcher:
        watcher = cutter.cut(tags, *parts, **rules)
        watched.update(watcher.signals_behind(), (bit.word for bit in watcher.bits.values()))
        return watcher

    for kind in all_kinds():
        for detector in kind.detectors(plan.settings):
            yield cut(detector.tags, kind, [asset.name for asset in detector.assets])
    by_signals: dict[frozenset[str], list[LimitRule]] = defaultdict(list)
    for rule in plan.limits:
        by_signals[frozenset(cutter.sources([rule.tag]))].append(rule)
    for rules in by_signals.values():
        yield cut(list(dict.fromkeys(rule.tag for rule in rules)), rules=rules)
    named: Collection[str] = [*plan.settings.tags, *plan.source_tags]
    for tag in cutter.sources(named):
        if tag not in watched and plan.settings.tag(tag).kind != "datetime":
            yield cut([tag])
