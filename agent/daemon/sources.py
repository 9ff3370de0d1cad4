"""All the links to PLCs: one stream for the engine, and their troubles as findings."""

import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from agent.config.settings import Settings
from agent.core.reports import Notice, Output, Report
from agent.core.stream import Gap, Item
from agent.daemon.sampling import Sampled, SamplingCheck
from agent.engine import Engine
from agent.link.merge import Merger
from agent.link.troubles import LinkStatus, Troubles
from agent.opcua_client import PlcLink, watched
from agent.security.keyring import Keyring

_NAMED_TAGS = 10


class Receiver(Protocol):
    """Whoever runs the engine for the sources."""

    def apply(self, items: Sequence[Item], arrived: float | None = None) -> None: ...

    def record(self, reports: Sequence[Report]) -> None: ...

    def doubt(self, names: frozenset[str]) -> None:
        """These assets and alarms wait for data that is overdue."""


class Arrangement(NamedTuple):
    """The links that an engine needs, none of which runs yet, and what depends on each."""

    links: dict[str, PlcLink]
    merger: Merger
    dependants: dict[str, frozenset[str]]
    sampling: SamplingCheck


class Sources:
    """Every link of the daemon, and the sink that they share."""

    def __init__(self, keyring: Keyring, receiver: Receiver) -> None:
        self.links: dict[str, PlcLink] = {}
        self._keyring = keyring
        self._receiver = receiver
        self._merger = Merger((), {})
        self._troubles = Troubles()
        self._dependants: dict[str, frozenset[str]] = {}
        self._engine: Engine
        self._sampling: SamplingCheck

    @property
    def connected(self) -> bool:
        return all(link.connected for link in self.links.values())

    @property
    def flowing(self) -> bool:
        """Whether the engine's time is some source's."""
        return self._merger.flowing

    def plan(self, settings: Settings, engine: Engine) -> Arrangement:
        """The long part of `arrange`. It changes nothing, so another thread may do it."""
        by_source = settings.tags_by_source(engine.tags)
        used = {name: tags for name, tags in by_source.items() if tags} or by_source
        ordered = engine.wiring.ordered_tags(engine.book.entangled())
        links = {}
        for name, names in used.items():
            tags = watched({tag: settings.tag(tag) for tag in names}, ordered, settings.recipe_tags)
            links[name] = PlcLink(
                name,
                settings.all_sources[name],
                tags,
                self._keyring,
                self,
                shares_time=len(used) > 1,
                next_deadline=lambda: self._engine.next_deadline,
            )
        merger = Merger(engine.tags, {name: list(link.tags) for name, link in links.items()})
        needs = engine.wiring.needs()
        dependants = {
            name: frozenset(each for each, tags in needs.items() if not link.tags.keys().isdisjoint(tags))
            for name, link in links.items()
        }
        signals = {name: engine.wiring.sources_behind(own.discrete_tags) for name, own in settings.assets.items()}
        return Arrangement(links, merger, dependants, SamplingCheck(engine, signals))

    def arrange(
        self, settings: Settings, engine: Engine, planned: Arrangement | None = None
    ) -> tuple[list[PlcLink], list[PlcLink]]:
        """Returns the links to start and those to stop. One that the settings leave as it is goes on."""
        old = self.links
        self._engine = engine
        links, self._merger, self._dependants, self._sampling = planned or self.plan(settings, engine)
        self.links = {name: link.in_place_of(old[name]) if name in old else link for name, link in links.items()}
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
        if self._troubles.note_loss(link.name, self._called(link), text, time.monotonic()):
            self.review()

    def review(self) -> None:
        links = self.links.values()
        overdue = (self._dependants[link.name] for link in links if link.judging and not link.connected)
        self._receiver.doubt(frozenset().union(*overdue))
        statuses = [self._status_of(link) for link in links]
        self._receiver.record(self._troubles.review(statuses, time.time(), time.monotonic()))
        # On a simulator's fast clock, the interval says nothing about the steps.
        sampled = [Sampled(self._called(link), link.source.sampling, link.granted) for link in links if not link.speed]
        self._receiver.record(self._sampling.review(sampled, time.time()))

    def outputs(self) -> dict[str, Mapping[str, Output]]:
        return {name: self._outputs_of(link) for name, link in self.links.items()}

    def _outputs_of(self, link: PlcLink) -> Mapping[str, Output]:
        return {
            "Connected": Output(link.connected),
            "Url": Output(link.url),
            "ServiceLevel": Output(link.service_level, link.connected),
            "ClockError": Output(link.clock_error, link.connected and link.speed is None),
            "ClockSpeed": Output(link.speed.factor if link.speed else 1.0, link.connected),
            "BadTagCount": Output(link.bad_tags(0)[0], link.connected),
            "GapCount": Output(link.gaps % 2**32),
            "SamplingInterval": Output(link.longest_granted, link.connected),
            "SamplingAdvice": Output(link.slow_sampling or "", link.connected),
        }

    def _called(self, link: PlcLink) -> str:
        return link.url if len(self.links) == 1 else f"{link.name} at {link.url}"

    def _status_of(self, link: PlcLink) -> LinkStatus:
        subscription = link.subscription
        # After a changeover, the last level is not that of the module in use.
        degraded = link.timeline is not None and subscription is not None and subscription.vitals.degraded
        bad_tag_count, named_bad_tags = link.bad_tags(_NAMED_TAGS) if link.judging else (0, [])
        return LinkStatus(
            name=link.name,
            called=self._called(link),
            connected=link.connected,
            lost=link.lost,
            stopped=link.stopped,
            degraded_level=link.service_level if degraded else None,
            other_url=link.modules.other_url,
            other_problem=link.modules.problem,
            other_is_known=link.modules.known,
            other_is_better=link.modules.other_outranks(link.service_level) is not None,
            clock_error=link.clock_error,
            clock_tolerance=link.source.clock_tolerance,
            speed=link.speed,
            doubted_stamps=link.doubted_stamps,
            bad_tag_count=bad_tag_count,
            named_bad_tags=named_bad_tags,
            tags_are_settled=link.judging and subscription is not None and subscription.settled,
        )
