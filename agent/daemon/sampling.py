"""The alarm for machines whose steps are too short for their PLC's sampling. It does no I/O."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from agent.core.reports import Finding, Notice, Report
from agent.core.system_alarms import SAMPLED_TOO_SLOWLY
from agent.engine import Engine
from agent.link.sampling import MEND, interval_text, is_slower
from agent.mas.machine import Machine
from agent.mas.step_lengths import StepLengths, share_shorter_than

_COARSE = 0.5
"""An interval from this on is looked into, even if it is the one that was asked for."""
_USUAL = 0.1
"""A lesson at this interval is not coarse, even beside a finer link."""
_ONE_SAMPLE = 1.5
_NOTABLE_SHARE = 0.1
_MOST_NAMED = 5
_LOOK_AT_ALL_EVERY = 30
"""Reviews. A machine may have left its pool and come back between two of them."""


class Sampled(NamedTuple):
    """How one link's tags are sampled. Intervals are in seconds."""

    called: str
    asked: float
    granted: Mapping[str, float]


class _Pace(NamedTuple):
    """How one machine is sampled, and how it was when it learned."""

    called: str
    asked: float
    interval: float
    learned: float

    @property
    def is_coarse(self) -> bool:
        return self.interval >= _COARSE or is_slower(self.interval, self.asked)

    @property
    def was_coarser(self) -> bool:
        return is_slower(self.learned, max(self.interval, _USUAL))


@dataclass(slots=True)
class _Case:
    """What is known of one machine at its present pace."""

    pace: _Pace
    has_learned_short_steps: bool
    evidence: str | None = None
    """It stays as it was first worded, so that each further signal is no update of the alarm."""
    is_noticed: bool = False


class SamplingCheck:
    """Holds each machine of an engine against the sampling of its signals."""

    def __init__(self, engine: Engine, signals: Mapping[str, frozenset[str]]) -> None:
        """`signals` has each machine's source tags, without the analog ones."""
        self._engine = engine
        self._signals = signals
        self._machines = [asset for asset in engine.assets.values() if isinstance(asset, Machine)]
        self._cases: dict[str, _Case] = {}
        self._well_sampled: set[Machine] = set()
        """They have nothing to look into, and that cannot change while a pool runs their routine."""
        self._reviews = 0
        self._links: list[Sampled] = []
        self._slowest: dict[str, tuple[Sampled, float]] = {}

    def review(self, links: list[Sampled], wall: float) -> list[Report]:
        """A link that has no subscription has nothing granted."""
        if links != self._links:
            self._links = links
            self._find_slowest()
        reports: list[Report] = []
        problems = []
        is_sure = True
        # Files are often coarser than a link, so a coarse lesson only keeps the alarm up, and does not raise it.
        is_standing = self._engine.book.states[SAMPLED_TOO_SLOWLY.name].present
        self._reviews += 1
        for machine in self._machines:
            if machine.seat is not None and machine in self._well_sampled and self._reviews % _LOOK_AT_ALL_EVERY:
                continue
            case = self._case_of(machine)
            too_short = case and _judge(machine, case)
            is_sure &= too_short is not None
            if case is not None and too_short is False and not _limit(case.pace):
                self._well_sampled.add(machine)
            else:
                self._well_sampled.discard(machine)
            if case is None or not too_short:
                continue
            text = _problem(machine.name, case)
            if is_standing or not case.pace.was_coarser:
                problems.append(text)
            elif not case.is_noticed:
                case.is_noticed = True
                reports.append(Notice(wall, "System", text))
        if problems:
            more = [f"And {len(problems) - _MOST_NAMED} more"] if len(problems) > _MOST_NAMED else []
            reports.append(Finding(wall, SAMPLED_TOO_SLOWLY.name, True, ". ".join(problems[:_MOST_NAMED] + more)))
        elif is_sure:
            reports.append(Finding(wall, SAMPLED_TOO_SLOWLY.name, False, "Every machine is sampled often enough"))
        return reports

    def _find_slowest(self) -> None:
        self._slowest = {}
        self._well_sampled = set()
        for name, tags in self._signals.items():
            found = [(link, link.granted[tag]) for link in self._links for tag in tags if tag in link.granted]
            if found:
                self._slowest[name] = max(found, key=lambda entry: entry[1])

    def _case_of(self, machine: Machine) -> _Case | None:
        """While its link is down, a machine's case stays as it is."""
        case = self._cases.get(machine.name)
        if machine.name not in self._slowest:
            return case
        link, interval = self._slowest[machine.name]
        pace = _Pace(link.called, link.asked, interval, machine.learned_resolution)
        if case is not None and _limit(case.pace) == _limit(pace) and case.pace.interval == interval:
            case.pace = pace
            return case
        machine.step_lengths = StepLengths(_limit(pace), interval)
        agents = (agent for group in machine.groups for agent in group.population.agents.values())
        knows_better = pace.is_coarse and is_slower(interval, pace.learned)
        case = _Case(pace, knows_better and share_shorter_than(interval, agents) >= _NOTABLE_SHARE)
        self._cases[machine.name] = case
        return case


def _limit(pace: _Pace) -> float:
    """Steps under this are too short. It is 0 if there is nothing to look into."""
    if pace.was_coarser:
        return pace.learned
    return _ONE_SAMPLE * pace.interval if pace.is_coarse else 0.0


def _judge(machine: Machine, case: _Case) -> bool | None:
    """Whether its steps are too short. None while it is too early to say."""
    lengths = machine.step_lengths
    if case.has_learned_short_steps and machine.learned_resolution < case.pace.interval:
        case.evidence = "it has learned steps that are shorter"
        return True
    too_short = lengths.are_too_short if lengths.limit else False
    if not too_short:
        case.evidence = None
    elif case.evidence is None:
        brief = lengths.brief_signals
        what = f"a state of the signal {brief[0]} lasts" if brief else "most of its steps last"
        case.evidence = f"{what} no longer than that"
    return too_short


def _problem(name: str, case: _Case) -> str:
    pace = case.pace
    if pace.was_coarser:
        return (
            f"{name} was learned from a sample every {interval_text(pace.learned)}, and {case.evidence}, so it does "
            f"not know all its steps; it is sampled every {interval_text(pace.interval)}, so have it learn afresh "
            f"with `plantwatch teach CONFIG {name} relearn`"
        )
    mend = MEND if is_slower(pace.interval, pace.asked) else "ask for a shorter `sampling` in the configuration"
    return (
        f"{pace.called} samples {name} only every {interval_text(pace.interval)}, and {case.evidence}, "
        f"so some steps are missed; {mend}"
    )
