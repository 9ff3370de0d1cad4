"""Turns the state of all links into the findings behind the System alarms, and into notices for the journal."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from agent.core import system_alarms
from agent.core.reports import AlarmSpec, Finding, Notice, Report
from agent.core.text import counted, duration_text, listing
from agent.link.speed import Speed

_LOSS_SHOWN_FOR = 10.0
_DEGRADED_FOR = 2.0
"""A level that only passes through, as in a changeover, is no alarm."""
_CLOCK_DEADBAND = 0.8
_STAMPS_NOTICE_EVERY = 3600.0


@dataclass(frozen=True, slots=True, kw_only=True)
class LinkStatus:
    """All that the alarms need to know of one link at one moment."""

    name: str
    called: str
    """How messages refer to it."""
    connected: bool = False
    lost: str | None = None
    stopped: str | None = None
    degraded_level: int | None = None
    """The ServiceLevel, while it is below the healthy range."""
    other_url: str | None = None
    other_problem: str | None = None
    other_is_known: bool = True
    other_is_better: bool = False
    clock_error: float | None = None
    clock_tolerance: float
    speed: Speed | None = None
    doubted_stamps: Sequence[str] = ()
    bad_tag_count: int = 0
    named_bad_tags: Sequence[str] = ()
    tags_are_settled: bool = False


@dataclass(slots=True)
class _Loss:
    text: str
    last: float


class Troubles:
    """What has been said about each link, so that it is said once and taken back in time."""

    def __init__(self) -> None:
        self._troubled: dict[str, set[str]] = {}
        self._losses: dict[str, _Loss] = {}
        self._times_lost = 0
        self._degraded_since: dict[str, float] = {}
        self._clock_texts: dict[str, str] = {}
        self._speed_texts: dict[str, str] = {}
        self._declared_speeds: dict[str, float] = {}
        self._stamps_noticed: dict[str, float] = {}

    def note_loss(self, name: str, called: str, text: str, monotonic: float) -> bool:
        """Whether it is news."""
        self._times_lost += 1
        if name in self._losses:
            self._losses[name].last = monotonic
            return False
        self._losses[name] = _Loss(f"Values from {called} are lost: {text}", monotonic)
        return True

    def review(self, links: Sequence[LinkStatus], wall: float, monotonic: float) -> list[Report]:
        since = monotonic - _LOSS_SHOWN_FOR
        self._losses = {name: loss for name, loss in self._losses.items() if loss.last > since}
        self._degraded_since = {
            link.name: self._degraded_since.get(link.name, monotonic)
            for link in links
            if link.degraded_level is not None and not link.stopped
        }
        reports: list[Report] = [*self._findings(links, wall, monotonic)]
        for link in links:
            texts = (self._speed_notice(link), self._stamps_notice(link, monotonic))
            reports += [Notice(wall, "System", text) for text in texts if text]
        if not self._losses:
            self._times_lost = 0
        return reports

    def _findings(self, links: Sequence[LinkStatus], wall: float, monotonic: float) -> Iterator[Finding]:
        def finding(
            alarm: AlarmSpec, problem_of: Callable[[LinkStatus], str | None], all_is_well: str, sure: bool
        ) -> Iterator[Finding]:
            """Unless `sure`, it is too early to say that all is well."""
            problems = {link.name: problem for link in links if (problem := problem_of(link))}
            before = self._troubled.get(alarm.name)
            self._troubled[alarm.name] = set(problems)
            if problems:
                anew = bool(before and problems.keys() - before)
                yield Finding(wall, alarm.name, True, "; ".join(problems.values()), anew=anew)
            elif sure:
                yield Finding(wall, alarm.name, False, all_is_well)

        connected = all(link.connected for link in links)
        degraded = {name for name, since in self._degraded_since.items() if monotonic - since >= _DEGRADED_FOR}
        yield from finding(
            system_alarms.SOURCE_LOST,
            lambda link: link.lost and f"No data from {link.called}: {link.lost}",
            f"Connected to {listing([link.called for link in links])}",
            connected,
        )
        yield from finding(
            system_alarms.PLC_STOPPED,
            lambda link: link.stopped and f"Nothing of {link.called} is watched: {link.stopped}",
            "The PLC runs",
            connected,
        )
        yield from finding(
            system_alarms.SERVER_DEGRADED,
            lambda link: _degraded_alone(link) if link.name in degraded else None,
            "The server is healthy",
            connected and all(link.degraded_level is None or link.other_url for link in links),
        )
        yield from finding(
            system_alarms.REDUNDANCY_LOST,
            lambda link: _redundancy_problem(link, link.name in degraded),
            "Both modules are usable",
            all(link.other_is_known and not (link.other_url and link.degraded_level is not None) for link in links),
        )
        yield from finding(
            system_alarms.CLOCK_WRONG,
            self._clock_problem,
            "The clocks agree",
            all(link.clock_error is not None for link in links),
        )
        yield from finding(
            system_alarms.BAD_TAGS,
            lambda link: _bad_tags(link, several=len(links) > 1),
            "Every tag is good",
            all(link.tags_are_settled for link in links),
        )
        yield from finding(
            system_alarms.DATA_LOST,
            lambda link: self._losses[link.name].text if link.name in self._losses else None,
            f"Nothing is lost any more; it happened {counted(self._times_lost or 1, 'time')}",
            True,
        )

    def _clock_problem(self, link: LinkStatus) -> str | None:
        """Its words stay as they were first, so that a drifting clock is no stream of updates."""
        if link.speed is not None and not link.speed.declared:
            return self._speed_texts.setdefault(link.name, f"The {_speed_text(link.called, link.speed.factor)}")
        if (error := link.clock_error) is not None:
            self._speed_texts.pop(link.name, None)
            if abs(error) <= _CLOCK_DEADBAND * link.clock_tolerance:
                self._clock_texts.pop(link.name, None)
            elif abs(error) > link.clock_tolerance:
                self._clock_texts.setdefault(link.name, _clock_text(link, error))
        return self._clock_texts.get(link.name)

    def _speed_notice(self, link: LinkStatus) -> str | None:
        if not link.connected:
            return None
        factor = link.speed.factor if link.speed and link.speed.declared else 1.0
        if factor == self._declared_speeds.get(link.name, 1.0):
            return None
        self._declared_speeds[link.name] = factor
        if factor == 1:
            return f"the clock of {link.called} runs at the speed of ours again, and is checked"
        return f"the simulator says that the {_speed_text(link.called, factor)}"

    def _stamps_notice(self, link: LinkStatus, monotonic: float) -> str | None:
        last = self._stamps_noticed.get(link.name)
        if not link.doubted_stamps or (last is not None and monotonic - last < _STAMPS_NOTICE_EVERY):
            return None
        self._stamps_noticed[link.name] = monotonic
        return f"{link.called} gives {_stamps_text(link)}; the server's times are used for them"


def _speed_text(called: str, factor: float) -> str:
    how_fast = f"{factor:,.0f}" if factor >= 100 else f"{factor:.3g}"
    return f"clock of {called} runs at {how_fast} times our speed; it is followed, and pauses are not looked for"


def _stamps_text(link: LinkStatus) -> str:
    tags = link.doubted_stamps
    return f"source timestamps that stand still or are too coarse for {counted(len(tags), 'tag')}: {listing(tags)}"


def _clock_text(link: LinkStatus, error: float) -> str:
    direction = "ahead of" if error > 0 else "behind"
    text = f"The clock of {link.called} is {duration_text(abs(error))} {direction} ours"
    return f"{text}, with {_stamps_text(link)}" if link.doubted_stamps else text


def _degraded_alone(link: LinkStatus) -> str | None:
    if link.other_url is not None:
        return None
    return f"The server {link.called} says that it is not healthy (ServiceLevel {link.degraded_level})"


def _redundancy_problem(link: LinkStatus, degraded: bool) -> str | None:
    """One of two modules is degraded by design, as the standby. It is a fault when that is the one in use."""
    if not degraded or link.other_url is None or link.other_is_better or not link.other_is_known:
        return link.other_problem
    problem = link.other_problem or f"The module {link.other_url} could not take over"
    return f"{problem}; the one in use says that it is not healthy (ServiceLevel {link.degraded_level})"


def _bad_tags(link: LinkStatus, *, several: bool) -> str | None:
    if not link.bad_tag_count:
        return None
    unnamed = link.bad_tag_count - len(link.named_bad_tags)
    more = f" and {unnamed:,} more" if unnamed else ""
    where = f" of {link.name}" if several else ""
    return f"{counted(link.bad_tag_count, 'tag')}{where} cannot be used: {', '.join(link.named_bad_tags)}{more}"
