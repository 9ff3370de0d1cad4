"""All the links to PLCs: one stream for the engine, and their troubles as findings."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from agent.config.settings import Settings
from agent.core import system_alarms
from agent.core.reports import AlarmSpec, Finding, Notice, Output, Report
from agent.core.stream import Gap, Item
from agent.core.text import counted, duration_text, listing
from agent.engine import Engine
from agent.link.merge import Merger
from agent.opcua_client import PlcLink, watched
from agent.security.keyring import Keyring

_LOSS_SHOWN_FOR = 10.0
_NAMED_TAGS = 10
_CLOCK_DEADBAND = 0.8


class Receiver(Protocol):
    def apply(self, items: Sequence[Item], arrived: float | None = None) -> None: ...

    def record(self, reports: Sequence[Report]) -> None: ...

    def doubt(self, names: frozenset[str]) -> None:
        """These assets and alarms wait for data that is overdue."""


@dataclass
class _Loss:
    text: str
    last: float


class Sources:
    def __init__(self, keyring: Keyring, receiver: Receiver) -> None:
        self.links: dict[str, PlcLink] = {}
        self._keyring, self._receiver = keyring, receiver
        self._merger = Merger((), {})
        self._dependants: dict[str, frozenset[str]] = {}
        self._losses: dict[str, _Loss] = {}
        self._times_lost = 0
        self._clocks: dict[str, str] = {}
        self._troubled: dict[str, set[str]] = {}

    @property
    def connected(self) -> bool:
        return all(link.connected for link in self.links.values())

    @property
    def flowing(self) -> bool:
        """Whether the engine's time is some source's."""
        return self._merger.flowing

    def arrange(self, settings: Settings, engine: Engine) -> tuple[list[PlcLink], list[PlcLink]]:
        """Returns the links to start and those to stop. One that the settings leave as it is goes on."""
        old, sources = self.links, settings.all_sources
        by_source = settings.tags_by_source(engine.tags)
        used = {name: tags for name, tags in by_source.items() if tags} or by_source
        self.links, ordered = {}, engine.wiring.ordered_tags(engine.book.entangled())
        for name, names in used.items():
            tags = watched({tag: settings.tag(tag) for tag in names}, ordered, settings.recipe_tags)
            link = PlcLink(name, sources[name], tags, self._keyring, self, shares_time=len(used) > 1)
            self.links[name] = link.in_place_of(old[name]) if name in old else link
        self._merger = Merger(engine.tags, {name: list(link.tags) for name, link in self.links.items()})
        needs = engine.wiring.needs()
        self._dependants = {
            name: frozenset(each for each, tags in needs.items() if not link.tags.keys().isdisjoint(tags))
            for name, link in self.links.items()
        }
        started = [link for name, link in self.links.items() if old.get(name) is not link]
        return started, [link for name, link in old.items() if self.links.get(name) is not link]

    def deliver(self, link: PlcLink, items: Sequence[Item], arrived: float | None = None) -> None:
        if self.links.get(link.name) is link:
            # While nothing flowed, the engine ran on our clock.
            restart = [] if self.flowing else [Gap("waiting for the first values")]
            self._receiver.apply([*restart, *self._merger.take(link.name, items)], arrived)

    def note_gap(self, link: PlcLink, text: str) -> None:
        self._receiver.record([Notice(time.time(), "System", f"gap in the data from {self._called(link)} {text}")])

    def note_loss(self, link: PlcLink, text: str) -> None:
        self._times_lost += 1
        if link.name in self._losses:
            self._losses[link.name].last = time.monotonic()
        else:
            self._losses[link.name] = _Loss(f"Values from {self._called(link)} are lost: {text}", time.monotonic())
            self.review()

    def review(self) -> None:
        links = self.links.values()
        overdue = (self._dependants[link.name] for link in links if link.judging and not link.connected)
        self._receiver.doubt(frozenset().union(*overdue))
        self._receiver.record(list(self._findings()))

    def outputs(self) -> dict[str, Mapping[str, Output]]:
        return {name: self._outputs_of(link) for name, link in self.links.items()}

    def _outputs_of(self, link: PlcLink) -> Mapping[str, Output]:
        return {
            "Connected": Output(link.connected),
            "Url": Output(link.url),
            "ServiceLevel": Output(link.service_level, link.connected),
            "ClockError": Output(link.clock_error, link.connected),
            "BadTagCount": Output(link.bad_tags(0)[0], link.connected),
            "GapCount": Output(link.gaps % 2**32),
        }

    def _called(self, link: PlcLink) -> str:
        return link.url if len(self.links) == 1 else f"{link.name} at {link.url}"

    def _findings(self) -> Iterator[Finding]:
        links, called, connected = self.links.values(), self._called, self.connected
        addresses = listing([called(link) for link in links])
        yield from self._finding(
            system_alarms.SOURCE_LOST,
            lambda link: link.lost and f"No data from {called(link)}: {link.lost}",
            f"Connected to {addresses}" if connected else None,
        )
        yield from self._finding(
            system_alarms.PLC_STOPPED,
            lambda link: link.stopped and f"Nothing of {called(link)} is watched: {link.stopped}",
            "The PLC runs" if connected else None,
        )
        yield from self._finding(
            system_alarms.REDUNDANCY_LOST,
            lambda link: link.modules.problem,
            "Both modules are usable" if all(link.modules.known for link in links) else None,
        )
        yield from self._finding(
            system_alarms.CLOCK_WRONG,
            self._clock_problem,
            "The clocks agree" if all(link.clock_error is not None for link in links) else None,
        )
        yield from self._bad_tags()
        since = time.monotonic() - _LOSS_SHOWN_FOR
        self._losses = {name: loss for name, loss in self._losses.items() if loss.last > since}
        yield from self._finding(
            system_alarms.DATA_LOST,
            lambda link: self._losses[link.name].text if link.name in self._losses else None,
            f"Nothing is lost any more; it happened {counted(self._times_lost or 1, 'time')}",
        )
        self._times_lost *= bool(self._losses)

    def _finding(
        self, alarm: AlarmSpec, problem_of: Callable[[PlcLink], str | None], all_is_well: str | None
    ) -> Iterator[Finding]:
        """`all_is_well` is None while it is too early to say that."""
        problems = {name: problem for name, link in self.links.items() if (problem := problem_of(link))}
        before, self._troubled[alarm.name] = self._troubled.get(alarm.name), set(problems)
        if problems:
            anew = bool(before and problems.keys() - before)
            yield Finding(time.time(), alarm.name, True, "; ".join(problems.values()), anew=anew)
        elif all_is_well is not None:
            yield Finding(time.time(), alarm.name, False, all_is_well)

    def _clock_problem(self, link: PlcLink) -> str | None:
        """Its words stay as they were first, so that a drifting clock is no stream of updates."""
        if (error := link.clock_error) is not None:
            if abs(error) <= _CLOCK_DEADBAND * link.source.clock_tolerance:
                self._clocks.pop(link.name, None)
            elif abs(error) > link.source.clock_tolerance:
                how = f"{duration_text(abs(error))} {'ahead of' if error > 0 else 'behind'} ours"
                self._clocks.setdefault(link.name, f"The clock of {self._called(link)} is {how}")
        return self._clocks.get(link.name)

    def _bad_tags(self) -> Iterator[Finding]:
        def problem_of(link: PlcLink) -> str | None:
            count, named = link.bad_tags(_NAMED_TAGS) if link.judging else (0, [])
            more = f" and {count - len(named):,} more" if count > len(named) else ""
            where = f" of {link.name}" if len(self.links) > 1 else ""
            return f"{counted(count, 'tag')}{where} cannot be used: {', '.join(named)}{more}" if count else None

        settled = all(link.judging and link.subscription and link.subscription.settled for link in self.links.values())
        yield from self._finding(system_alarms.BAD_TAGS, problem_of, "Every tag is good" if settled else None)
