"""Decides which alarms are one flood. It follows their life cycles, and changes none."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from agent.alarms.flood_areas import UNRELATED_GAP, Area
from agent.core.reports import AlarmState, Flood, Life

_LONGEST = 1800.0
_MOST_GAPS = 6
"""A flood takes in alarms for the longer of these seconds and this many gaps."""
_NUISANCE_RAISES = 3
"""An alarm that is raised so often within one gap is a poor guess for the cause of an upset."""


class Step(NamedTuple):
    """One event of one alarm, as far as floods are concerned."""

    alarm: str
    life: Life
    message: str = ""
    arrives: bool = False
    """It is raised, by a condition that has just come."""
    updates: bool = False
    """It stands, and has a further finding."""


@dataclass(slots=True)
class _Loner:
    """An alarm that is shown by itself, and may turn out to be the beginning of a flood."""

    time: float
    message: str
    is_nuisance: bool = False
    cleared: float | None = None

    def is_recent(self, now: float, gap: float) -> bool:
        stands = self.cleared is None or now - self.cleared <= UNRELATED_GAP
        return stands and abs(now - self.time) <= gap


@dataclass(slots=True, eq=False)
class Group:
    """A flood with its members: those of its alarms that are active or wait for an acknowledgement."""

    flood: Flood
    area: Area
    members: dict[str, float] = field(default_factory=dict)
    """Each with the time at which it first joined."""
    active: set[str] = field(default_factory=set)
    ever_joined: dict[str, float] = field(default_factory=dict)
    grown: float = -math.inf
    """When the last new alarm joined. One that comes again does not count, or chatter would keep a flood open."""
    cleared: float = -math.inf

    def is_open(self, now: float) -> bool:
        """Whether an alarm that comes at this time belongs to the same upset. One that waited for a fit comes late."""
        stands = bool(self.active) or now - self.cleared <= UNRELATED_GAP
        is_young = now - self.flood.began <= max(_LONGEST, _MOST_GAPS * self.area.gap)
        return stands and is_young and abs(now - self.grown) <= self.area.gap


class Floods:
    """The floods that stand, each on one of its area's lines."""

    def __init__(self, areas: Iterable[Area]) -> None:
        self.areas = [area for area in areas if len(area.alarms) >= area.fewest]
        self.lines = {line: area for area in self.areas for line in area.lines}
        self.groups: dict[str, Group] = {}
        """By line."""
        self._area_numbers: dict[str, list[int]] = defaultdict(list)
        for number, area in enumerate(self.areas):
            for alarm in area.alarms:
                self._area_numbers[alarm].append(number)
        self._group_of: dict[str, Group] = {}
        self._newest: dict[str, Group] = {}
        """By area."""
        self._loners: list[dict[str, _Loner]] = [{} for _ in self.areas]
        self._raises: dict[str, tuple[float, ...]] = {}
        self._moved: set[str] = set()

    def areas_of(self, alarm: str) -> list[Area]:
        return [self.areas[number] for number in self._area_numbers.get(alarm, ())]

    def membership(self, alarm: str) -> tuple[Flood | None, float | None]:
        """The flood that an alarm is in, and when it joined."""
        group = self._group_of.get(alarm)
        return (group.flood, group.members[alarm]) if group else (None, None)

    def take_moved(self) -> set[str]:
        """The alarms that have joined or left a flood since the last call."""
        moved, self._moved = self._moved, set()
        return moved

    def follow(self, now: float, steps: Sequence[Step]) -> list[Flood | None]:
        """Take all the steps of one instant. Returns for each the flood that it is a part of."""
        found = [self._take(now, step) if step.alarm in self._area_numbers else None for step in steps]
        arrivals = (step.alarm for step, flood in zip(steps, found, strict=True) if step.arrives and flood is None)
        for number in sorted({number for alarm in arrivals for number in self._area_numbers.get(alarm, ())}):
            self._begin_if_due(now, number)
        return [flood or self.membership(step.alarm)[0] for step, flood in zip(steps, found, strict=True)]

    def restore(self, states: Mapping[str, AlarmState]) -> None:
        """A member that the configuration has since put elsewhere is shown by itself."""
        members = [(state.flood, name, state) for name, state in states.items() if state.flood]
        for flood, name, state in sorted(members, key=lambda each: (each[0].began, each[2].joined or 0.0)):
            self._moved.add(name)
            area = self.lines.get(flood.line)
            if area is None or name not in area.alarms or not _is_listed(state.life):
                continue
            group = self.groups.get(flood.line)
            if group is None or group.flood != flood:
                group = self._open(flood, area)
            self._join(group, name, state.joined or flood.began)
            if state.life.active:
                group.active.add(name)
            else:
                group.cleared = max(group.cleared, state.switched or 0.0)
        standing = ((state.switched or 0.0, name) for name, state in states.items() if state.life.active)
        for time, name in sorted(standing):
            if name not in self._group_of:
                for number in self._area_numbers.get(name, ()):
                    self._loners[number][name] = _Loner(time, states[name].message)

    def _take(self, now: float, step: Step) -> Flood | None:
        alarm = step.alarm
        group = self._group_of.get(alarm)
        if group is not None and (step.arrives or step.updates) and not group.is_open(now):
            self._leave(alarm)
            group = None
        if step.arrives:
            self._raises[alarm] = (*self._raises.get(alarm, ()), now)[-_NUISANCE_RAISES:]
        if group is None and step.arrives and (group := self._open_group(now, alarm)) is not None:
            self._join(group, alarm, now)
        if group is None:
            self._take_loner(now, step)
            return None
        if step.life.active:
            group.active.add(alarm)
        elif not _is_listed(step.life) and step.life is not Life.NORMAL:
            group.active.discard(alarm)
        elif alarm in group.active:
            group.active.remove(alarm)
            group.cleared = now
        if not _is_listed(step.life):
            self._leave(alarm)
        return group.flood

    def _open_group(self, now: float, alarm: str) -> Group | None:
        newest = (self._newest.get(self.areas[number].name) for number in self._area_numbers[alarm])
        open_groups = (group for group in newest if group is not None and group.is_open(now))
        return max(open_groups, key=lambda group: group.grown, default=None)

    def _take_loner(self, now: float, step: Step) -> None:
        for number in self._area_numbers[step.alarm]:
            loners = self._loners[number]
            gap = self.areas[number].gap
            loner = loners.get(step.alarm)
            if not _is_listed(step.life):
                loners.pop(step.alarm, None)
            elif step.arrives and not (loner and loner.is_recent(now, gap)):
                raises = self._raises[step.alarm]
                is_nuisance = len(raises) == _NUISANCE_RAISES and now - raises[0] <= gap
                loners.pop(step.alarm, None)  # so that they stay in the order of their arrival
                loners[step.alarm] = _Loner(now, step.message, is_nuisance)
            elif loner is not None and step.life.active:
                loner.cleared = None
            elif loner is not None and loner.cleared is None:
                loner.cleared = now

    def _begin_if_due(self, now: float, number: int) -> None:
        area = self.areas[number]
        loners = {alarm: each for alarm, each in self._loners[number].items() if each.is_recent(now, area.gap)}
        self._loners[number] = dict(loners)
        if len(loners) < area.fewest:
            return
        first = min(loners, key=lambda alarm: loners[alarm].is_nuisance)
        began = loners[first].time
        earlier = tuple(alarm for alarm, each in loners.items() if each.time < now)
        tied = sum(each.time == began for each in loners.values()) - 1
        group = self._open(Flood(self._line_for(area), first, began, loners[first].message, earlier, tied), area)
        for alarm, loner in loners.items():
            self._join(group, alarm, loner.time)
            if loner.cleared is None:
                group.active.add(alarm)
            else:
                group.cleared = max(group.cleared, loner.cleared)

    def _line_for(self, area: Area) -> str:
        """A free one; or else that of the oldest flood, and rather of one that is over."""
        if free := [line for line in area.lines if line not in self.groups]:
            return free[0]
        return min(area.lines, key=lambda line: (bool(self.groups[line].active), self.groups[line].flood.began))

    def _open(self, flood: Flood, area: Area) -> Group:
        if flood.line in self.groups:
            for alarm in list(self.groups[flood.line].members):
                self._leave(alarm)
        self.groups[flood.line] = self._newest[area.name] = group = Group(flood, area)
        return group

    def _join(self, group: Group, alarm: str, time: float) -> None:
        group.members[alarm] = group.ever_joined.setdefault(alarm, time)
        group.grown = max(group.grown, group.members[alarm])
        self._group_of[alarm] = group
        self._moved.add(alarm)
        for number in self._area_numbers[alarm]:
            self._loners[number].pop(alarm, None)

    def _leave(self, alarm: str) -> None:
        group = self._group_of.pop(alarm)
        del group.members[alarm]
        group.active.discard(alarm)
        self._moved.add(alarm)
        if not group.members:
            del self.groups[group.flood.line]
            if self._newest.get(group.area.name) is group:
                del self._newest[group.area.name]


def _is_listed(life: Life) -> bool:
    return life.active or not life.acked
