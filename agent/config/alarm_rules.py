"""Mistakes among tags, states and alarms that no single value shows. Each rule yields (key, problem)."""

import math
from collections.abc import Iterable, Iterator, Mapping
from graphlib import CycleError, TopologicalSorter

from agent.config.alarm_settings import LONGEST_WINDOW, AlarmSettings, Smoothing
from agent.config.plan import LimitRule, Plan, is_pattern
from agent.config.problems import Problem, repeated, suggestion
from agent.config.tag_settings import pascals_per_unit
from agent.config.units import to_absolute_bar, to_kelvin

_SUPPRESSION = {"state", "suppress_in", "enable", "parent", "first_out", "auto_shelve"}
_LIFE_CYCLE = {*_SUPPRESSION, "latch", "confirm", "priority", "advice", "flood", "flood_gap"}
_VARIABLES = ("Active", "Acked", "Message", "Severity", "State", "Advice")
_TIMING = {"timer", "scan", "on_delay", "off_delay"}
_LIMIT = {"high", "low", "reference", "rate", "range", "limits", *Smoothing.model_fields}


def alarm_inconsistencies(plan: Plan, patterns_may_fit_columns: bool) -> Iterator[Problem]:
    yield from _tags_and_states(plan)
    for name, alarm in plan.settings.alarms.items():
        yield from ((("alarms", name, *key), problem) for key, problem in _alarm(name, alarm, plan))
    for name in plan.unmatched:
        if (pattern := plan.settings.alarms[name].tag) is None:
            hint = suggestion(name, plan.alarm_names) or "; give it a `tag` or a `when`"
            yield ("alarms", name), f"it has no condition of its own, and fits no other alarm's name{hint}"
        elif not patterns_may_fit_columns:
            yield ("alarms", name, "tag"), f"{pattern!r} fits no tag"
    for rule in plan.limits:
        yield from ((rule.key, problem) for problem in _limit(rule))
    for name in repeated(plan.alarm_names):
        yield ("alarms", name), "two alarms would have this name; rename one"
    known = set(plan.alarm_names)
    for name in known:
        owner, _, last = name.rpartition(".")
        if owner in known and (last in _VARIABLES or last.endswith("Cmd")):
            yield ("alarms", name), f"this is also the node id of a variable of {owner}; rename one"
    parents = {name: [policy.parent] for name, policy in plan.policies.items() if policy.parent}
    for name, (parent,) in parents.items():
        if parent not in known:
            yield ("alarms", name, "parent"), f"there is no alarm named {parent!r}{suggestion(parent, known)}"
    if cycle := _cycle(parents):
        yield ("alarms", cycle[0], "parent"), f"these alarms are each other's parents: {' -> '.join(cycle)}"


def _cycle(inputs: Mapping[str, Iterable[str]]) -> list[str]:
    try:
        TopologicalSorter(inputs).prepare()
    except CycleError as error:
        return list(reversed(error.args[1]))
    return []


def _tags_and_states(plan: Plan) -> Iterator[Problem]:
    settings = plan.settings
    if cycle := _cycle(plan.computed):
        table = "states" if cycle[0] in settings.states else "tags"
        yield (table, cycle[0]), f"these tags are computed from each other: {' -> '.join(cycle)}"
    with_nodes = [name for name, tag in settings.tags.items() if tag.stands_alone or name in settings.states]
    for name in repeated([*settings.assets, *with_nodes, *settings.states]):
        yield ("tags" if name in settings.tags else "states", name), "something else has this name too; rename one"
    for name, tag in settings.tags.items():
        owner = name.rpartition(".")[0]
        if owner in settings.tags and settings.tags[owner].stands_alone and (tag.stands_alone or name in plan.computed):
            yield ("tags", name), f"its nodes would lie among those of the tag {owner}; rename one"
        if tag.kind == "orifice":
            for key, convert in (("dp", pascals_per_unit), ("pressure", to_absolute_bar), ("temperature", to_kelvin)):
                try:
                    convert(settings.tag(getattr(tag, key)).unit)
                except ValueError as error:
                    yield ("tags", name, key), str(error)
    for name, state in settings.states.items():
        if (state.tag and state.when) or (state.confirm and not (state.tag or state.when)):
            yield ("states", name), "give either `tag` or `when`; `confirm` needs one of them"
        for wrong in (*repeated(state.names), *(each for each in state.when if each not in state.names)):
            yield ("states", name), f"{wrong!r} must be in `names`, once"


def _alarm(name: str, alarm: AlarmSettings, plan: Plan) -> Iterator[Problem]:
    what, allowed = "a table without `tag` or `when`, which only sets another alarm's handling,", set[str]()
    if alarm.when is not None:
        what, allowed = "a logic alarm", {"when", *_TIMING}
    elif alarm.tag is not None and alarm.frozen is not None:
        what, allowed = "a frozen-value alarm", {"tag", "frozen"}
    elif alarm.tag is not None and alarm.equals is not None:
        what, allowed = "a state alarm", {"tag", "equals", *_TIMING}
    elif alarm.tag is not None:
        what, allowed = "a limit alarm", {"tag", *_LIMIT}
        if alarm.high is None and alarm.low is None and not alarm.limits:
            yield (), "give it `high`, `low`, `equals` or `frozen`"
    if extra := alarm.model_fields_set - allowed - _LIFE_CYCLE:
        yield (), f"{what} takes no {', '.join(sorted(extra))}"
    if allowed and (is_pattern(name) or name.startswith("System.") or not name.isprintable()):
        yield (), "an alarm's own name is printable, has no * or ?, and does not begin with `System.`"

    states = plan.settings.states
    if alarm.state is None:
        if alarm.limits or alarm.suppress_in:
            yield ("state",), "missing; `limits` and `suppress_in` need the name of a [states] table"
    elif alarm.state not in states:
        yield ("state",), f"there is no [states.{alarm.state}]{suggestion(alarm.state, states)}"
    else:
        for state in (*alarm.limits, *alarm.suppress_in):
            if state not in states[alarm.state].names:
                yield ("state",), f"{alarm.state} has no state {state!r}; it has {', '.join(states[alarm.state].names)}"


def _limit(rule: LimitRule) -> Iterator[str]:
    if math.isnan(rule.deadband):
        yield "a preset's deadband is a share of the range; give `range`, or a `deadband`"
    for high, low in ((rule.high, rule.low), *rule.state_limits.values()):
        if not rule.text and low + 2 * rule.deadband >= high:
            yield f"the limits are inconsistent: low ({low:g}) and two deadbands must fit below high ({high:g})"
        if rule.timer is not None and rule.timer.above and rule.timer.below:
            if math.isfinite(high) == math.isfinite(low):
                yield "a zones timer needs either `high` or `low`"
            elif not rule.timer.below[0] < (high if math.isfinite(high) else low) < rule.timer.above[0]:
                yield "the zones are inconsistent: the limit must lie between `below` and `above`"
    if rule.rate is not None and rule.scan is not None and not 1 <= rule.rate / rule.scan <= LONGEST_WINDOW:
        yield f"`rate` must be 1 to {LONGEST_WINDOW:,} times `scan`"
