"""Expands the settings into what the engine builds: patterns into alarms, and shorthand into rules."""

import math
from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import dataclass, field, replace

from agent.config.alarm_settings import AlarmSettings, FilterSettings, Limits, Smoothing, TimerSettings
from agent.config.patterns import is_pattern as is_pattern
from agent.config.patterns import pattern_of as pattern_of
from agent.config.settings import Settings
from agent.config.tag_settings import TOTAL_PARTS, TagSettings
from agent.core.expression import Expression
from agent.core.system_alarms import SYSTEM_ALARMS
from agent.kinds import all_kinds

SEVERITIES = {"low": 250, "medium": 500, "high": 750, "critical": 950}
PRESETS = {"flow": (0.05, 15.0), "level": (0.05, 60.0), "pressure": (0.02, 15.0), "temperature": (0.01, 60.0)}
"""EEMUA 191's starting values: the deadband as a share of the range, and the delay in seconds."""
LEARNED_ALARMS = {kind.table: tuple(alarm.suffix for alarm in kind.alarms) for kind in all_kinds()}

Key = tuple[str | int, ...]


@dataclass(frozen=True, slots=True)
class LimitRule:
    """One alarm on one tag. The tag may be the hidden one of an expression."""

    name: str
    key: Key
    """Where it was configured."""
    tag: str
    label: str
    unit: str = ""
    severity: int = SEVERITIES["medium"]
    high: float = math.inf
    low: float = -math.inf
    equals: float = math.nan
    text: str = ""
    """For a state or a logic alarm: what is the matter."""
    invalid: bool = False
    frozen: float | None = None
    rate: float | None = None
    deadband: float = 0.0
    filter: FilterSettings | None = None
    timer: TimerSettings | None = None
    scan: float | None = None
    on_delay: float = 0.0
    off_delay: float = 0.0
    state: str | None = None
    state_limits: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    """(high, low) by the state's number."""
    source: str = ""
    """The tag that it is about, which is never a hidden one."""
    reference: str | None = None
    outer: bool = False
    """It is a tag's HH or LL limit."""


@dataclass(frozen=True, slots=True)
class Policy:
    """How one alarm, of any kind, goes through its life cycle."""

    severity: int | None = None
    advice: str | None = None
    latch: bool = False
    confirm: bool = False
    parent: str | None = None
    first_out: str | None = None
    auto_shelve: float | None = None
    gates: Mapping[str, str] = field(default_factory=dict)
    """The cause of a suppression, and the hidden tag that is 0 while it applies."""
    flood: bool | str = True
    """Whether it can be in a flood, or the name of the area in whose floods it can be."""
    flood_gap: float | None = None


def produced_by(name: str, tag: TagSettings) -> list[str]:
    return [name, *(f"{name}.{part}" for part in TOTAL_PARTS if tag.kind in ("total", "orifice"))]


class Plan:
    """It takes inconsistent settings without failing; `agent.config.rules` reports those."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.limits: list[LimitRule] = []
        self.policies: dict[str, Policy] = {}
        self.expressions: dict[str, Expression] = {}
        """By hidden tag."""
        self.unmatched: list[str] = []
        """Alarm tables whose name or tag pattern fits nothing."""
        for name, tag in settings.tags.items():
            self.limits += self._rules_of_tag(name, tag)
        defined = {name: alarm for name, alarm in settings.alarms.items() if alarm.tag or alarm.when}
        for name, alarm in defined.items():
            rules = list(self._rules_of_alarm(name, alarm))
            self.limits += rules
            self._apply_policy(name, alarm, [rule.name for rule in rules])

        self.alarm_names = [*(spec.name for spec in SYSTEM_ALARMS), *(rule.name for rule in self.limits)]
        for table, suffixes in LEARNED_ALARMS.items():
            self.alarm_names += (f"{name}.{suffix}" for name in getattr(settings, table) for suffix in suffixes)
        self.alarm_names += (f"{name}.Preset" for name, tag in settings.tags.items() if tag.kind.endswith("counter"))
        for name, alarm in settings.alarms.items():
            if name not in defined:
                self._apply_policy(name, alarm, list(filter(pattern_of(name).match, self.alarm_names)))

        self.computed: dict[str, list[str]] = {name: each.tags for name, each in self.expressions.items()}
        """The inputs of each tag that no PLC or file supplies."""
        for name, tag in settings.tags.items():
            if not tag.from_source:
                inputs = Expression(tag.expression).tags if tag.expression else tag.inputs
                self.computed |= dict.fromkeys(produced_by(name, tag), inputs)
        for name, state in settings.states.items():
            tested = (tag for text in state.when.values() for tag in Expression(text).tags)
            self.computed[name] = [state.tag] if state.tag else list(tested)

    @property
    def source_tags(self) -> list[str]:
        """The tags that the PLC or a file must supply."""
        settings = self.settings
        names = [name for own in settings.assets.values() for name in own.tags]
        names += (rule.tag for rule in self.limits)
        names += (name for inputs in self.computed.values() for name in inputs)
        names += (name for name, tag in settings.tags.items() if tag.stands_alone)
        return [name for name in dict.fromkeys(names) if name not in self.computed]

    def without_alarms(self) -> "Plan":
        """For learning, in which limits and the handling of alarms play no part."""
        plan = copy(self)
        plan.limits, plan.policies, plan.expressions = [], {}, {}
        return plan

    def _hidden(self, text: str) -> str:
        name = f"({text})"
        if name not in self.expressions:
            self.expressions[name] = Expression(text)
        return name

    def _rules_of_tag(self, name: str, tag: TagSettings) -> Iterator[LimitRule]:
        if not (tag.limits or tag.alarm_invalid or tag.alarm_states):
            return
        base = LimitRule(name, ("tags", name), name, name, tag.unit or "", source=name)
        for level, limit in tag.limits.given.items() if tag.limits else ():
            rule = _smoothed(base, tag.limits or Smoothing(), tag.range or tag.plausible)
            outer = len(level) == 2
            rule = replace(
                rule, name=f"{name}.{level}", severity=SEVERITIES["high" if outer else "medium"], outer=outer
            )
            yield replace(rule, high=limit) if "H" in level else replace(rule, low=limit)
        if tag.alarm_invalid:
            yield replace(base, name=f"{name}.Invalid", invalid=True)
        for state in tag.alarm_states:
            text = tag.states.get(str(state), str(state))
            yield replace(base, name=f"{name}.{text}", equals=float(state), text=f"{name} is {text}")

    def _rules_of_alarm(self, name: str, alarm: AlarmSettings) -> Iterator[LimitRule]:
        key, tags = ("alarms", name), self.settings.tags
        if alarm.when is not None:
            # Anything but 0 is true.
            rule = LimitRule(name, key, self._hidden(alarm.when), alarm.when, high=5e-324, low=-5e-324, text=alarm.when)
            yield _smoothed(rule, alarm, None)
            return
        wanted = alarm.tag or ""
        many = is_pattern(wanted) and wanted not in tags
        states = self.settings.states[alarm.state].names if alarm.state in self.settings.states else []
        by_state = {states.index(state): _bounds(own, alarm) for state, own in alarm.limits.items() if state in states}
        for tag in filter(pattern_of(wanted).match, tags) if many else [wanted]:
            own = self.settings.tag(tag)
            rule = LimitRule(
                f"{name}.{tag}" if many else name,
                key,
                self._hidden(f"{tag!r} - {alarm.reference!r}") if alarm.reference else tag,
                f"{tag} - {alarm.reference}" if alarm.reference else tag,
                own.unit or "",
                SEVERITIES["medium"],
                *_bounds(alarm, alarm),
                frozen=alarm.frozen,
                rate=alarm.rate,
                state=alarm.state if by_state else None,
                state_limits=by_state,
                source=tag,
                reference=alarm.reference,
            )
            if alarm.equals is not None:
                value = f"{alarm.equals:g}"
                rule = replace(rule, equals=float(alarm.equals), text=f"{tag} is {own.states.get(value, value)}")
            yield _smoothed(rule, alarm, alarm.range or own.range or own.plausible)

    def _apply_policy(self, table: str, alarm: AlarmSettings, names: list[str]) -> None:
        if not names:
            self.unmatched.append(table)
        gates = {}
        if alarm.enable is not None:
            gates[f"not enabled ({alarm.enable})"] = self._hidden(alarm.enable)
        states = self.settings.states[alarm.state].names if alarm.state in self.settings.states else []
        for state in (state for state in alarm.suppress_in if state in states):
            gates[f"{alarm.state} is {state}"] = self._hidden(f"{alarm.state!r} != {states.index(state)}")
        keys = ("advice", "latch", "confirm", "parent", "first_out", "auto_shelve", "flood", "flood_gap")
        given = {key: getattr(alarm, key) for key in keys if key in alarm.model_fields_set}
        if alarm.priority is not None:
            given["severity"] = SEVERITIES[alarm.priority]
        for name in names if given or gates else ():
            old = self.policies.get(name, Policy())
            new = replace(old, **given, gates={**old.gates, **gates})
            # A pattern such as "Pump.*" may well cover the parent itself.
            self.policies[name] = replace(new, parent=old.parent) if new.parent == name != table else new


def _bounds(own: Limits, general: Limits) -> tuple[float, float]:
    high = next((each.high for each in (own, general) if each.high is not None), math.inf)
    return high, next((each.low for each in (own, general) if each.low is not None), -math.inf)


def _smoothed(rule: LimitRule, own: Smoothing, span: list[float] | None) -> LimitRule:
    """A preset fills in what is not given. Without a range it leaves a NaN deadband, which the rules refuse."""
    share, delay = PRESETS[own.preset] if own.preset else (0.0, 0.0)
    deadband = share and (share * (span[1] - span[0]) if span else math.nan)
    return replace(
        rule,
        deadband=deadband if own.deadband is None else own.deadband,
        filter=own.filter,
        timer=own.timer,
        scan=own.scan,
        on_delay=delay if own.on_delay is None else own.on_delay,
        off_delay=delay if own.off_delay is None else own.off_delay,
    )
