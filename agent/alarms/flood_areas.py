"""Which alarms can be in one flood."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from agent.config.plan import Plan
from agent.core.reports import AlarmKind, AlarmSpec

RELATED_GAP = 300.0
UNRELATED_GAP = 10.0
_FEWEST_RELATED = 2
_FEWEST_UNRELATED = 5
_LINES = 3
_NEVER_GROUPED = (AlarmKind.SYSTEM, AlarmKind.MAINTENANCE)


class Area(NamedTuple):
    """Alarms that one upset can trip together. The area without a name has those that only time relates."""

    name: str
    alarms: frozenset[str]
    gap: float
    """The longest time from one alarm of a flood to the next."""
    fewest: int
    """So many alarms within one gap begin a flood."""

    @classmethod
    def of(cls, name: str, alarms: Iterable[str], gap: float | None = None) -> "Area":
        if name:
            return cls(name, frozenset(alarms), gap or RELATED_GAP, _FEWEST_RELATED)
        return cls(name, frozenset(alarms), gap or UNRELATED_GAP, _FEWEST_UNRELATED)

    @property
    def lines(self) -> list[str]:
        """The names under which its floods are shown. A SCADA binds to them, so they are few and fixed."""
        prefix = f"Floods.{self.name}" if self.name else "Floods"
        return [f"{prefix}.{number}" for number in range(1, _LINES + 1)]


def flood_areas(plan: Plan, specs: Iterable[AlarmSpec]) -> list[Area]:
    """The asset with the most tags comes first, so that a process takes a flood before a valve in it does."""
    tags = {name: set(own.tags) for name, own in plan.settings.assets.items()}
    owners: dict[str, list[str]] = defaultdict(list)
    for asset, own in tags.items():
        for tag in own:
            owners[tag].append(asset)
    watched = {rule.name: rule.source or rule.tag for rule in plan.limits}

    def areas_of(spec: AlarmSpec) -> set[str]:
        chosen = plan.policies[spec.name].flood if spec.name in plan.policies else True
        if chosen is False or spec.kind in _NEVER_GROUPED:
            return set()
        if isinstance(chosen, str):
            return {chosen}
        if spec.name not in watched and spec.source in tags:
            return {spec.source, *_with_most_of(tags[spec.source], owners)}
        return set(_nearest_owners(watched.get(spec.name, spec.source), owners, plan.computed)) or {""}

    alarms: dict[str, list[str]] = defaultdict(list)
    for spec in specs:
        for area in areas_of(spec):
            alarms[area].append(spec.name)
    gaps = {name: policy.flood_gap for name, policy in plan.policies.items() if policy.flood_gap}
    areas = [
        Area.of(name, own, max((gaps[alarm] for alarm in own if alarm in gaps), default=None))
        for name, own in alarms.items()
    ]
    return sorted(areas, key=lambda area: (-len(tags.get(area.name, ())), area.name))


def _with_most_of(tags: set[str], owners: Mapping[str, list[str]]) -> list[str]:
    shared = Counter(asset for tag in tags for asset in owners[tag])
    return [asset for asset, count in shared.items() if 2 * count > len(tags)]


def _nearest_owners(tag: str, owners: Mapping[str, list[str]], computed: Mapping[str, list[str]]) -> Iterator[str]:
    """A computed tag that is in no asset belongs where its inputs do."""
    waiting = [tag]
    seen = {tag}
    while waiting:
        tag = waiting.pop()
        if tag in owners:
            yield from owners[tag]
        else:
            inputs = set(computed.get(tag, ())) - seen
            seen |= inputs
            waiting += inputs
