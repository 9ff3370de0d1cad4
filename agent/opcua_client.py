"""The I/O of the link to one PLC: it subscribes, resumes and retries, and it never writes.

It decides nothing about time, gaps or pauses. It tells `agent.link` what has happened, and carries out the effects
that come back. The states and their transitions are in agent/link/states.py.
"""

import asyncio
import time
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from functools import partial
from typing import NoReturn, Protocol, assert_never

import structlog

from agent.config.link_settings import SourceSettings
from agent.config.tag_settings import TagSettings
from agent.core.stream import Item
from agent.link.cycles import Cycle
from agent.link.effects import Deliver, Effect, JournalGap, LogPause, ReportLoss, Review
from agent.link.liveness import LEAST_SILENCE
from agent.link.sampling import slower_than_asked
from agent.link.speed import Speed
from agent.link.supervisor import FIRST_RETRY, Supervisor, next_retry, patience_after
from agent.link.timeline import Timeline
from agent.security.keyring import Keyring
from agent.ua.client.modules import Modules
from agent.ua.client.publishing import SubscriptionDeadError, ValuesLostError
from agent.ua.client.subscription import Subscription, WatchedTag
from agent.ua.connection import LOGIN_PAUSE, Connection, LinkError, LoginRefusedError

log = structlog.get_logger()

_TICK = 0.25
_LONGEST_RESUME = 30.0


class Sink(Protocol):
    """Whoever receives a link's data and hears of its troubles."""

    def deliver(self, link: "PlcLink", items: Sequence[Item], arrived: float | None = None) -> None:
        """`arrived` is when the data came in, on the monotonic clock."""

    def note_gap(self, link: "PlcLink", text: str) -> None:
        """For the journal."""

    def note_loss(self, link: "PlcLink", text: str) -> None:
        """Values are lost, though the link is up or will be in a moment."""

    def review(self) -> None:
        """The state of some link has changed."""


def watched(tags: Mapping[str, TagSettings], ordered: Set[str], texts: Set[str] = frozenset()) -> dict[str, WatchedTag]:
    # The tags of one variable come together, so they share a place in the order.
    in_order = {tag.node for name, tag in tags.items() if name in ordered}
    made = {
        name: WatchedTag.of(tag, ordered=tag.node in in_order, is_recipe=name in texts) for name, tag in tags.items()
    }
    return dict(sorted(made.items(), key=lambda entry: not entry[1].ordered))


class PlcLink:
    """The link to one PLC, which keeps a subscription to its tags going."""

    def __init__(
        self,
        name: str,
        source: SourceSettings,
        tags: Mapping[str, WatchedTag],
        keyring: Keyring,
        sink: Sink,
        *,
        shares_time: bool = False,
        next_deadline: Callable[[], float] | None = None,
    ) -> None:
        """`tags` are in the order that its batches number them. `shares_time`: there are other sources.

        While no tag changes, it takes a read to advance time between two ticks of the server's clock.
        `next_deadline` tells when the sink next needs that, and so spares the PLC the other reads.
        """
        self.name = name
        self.source = source
        self.tags = tags
        self.modules = Modules(source, self._connect)
        self.subscription: Subscription | None = None
        self.granted: Mapping[str, float] = {}
        """How often the server samples each tag that it has accepted, in seconds."""
        self.longest_granted: float | None = None
        self.slow_sampling: str | None = None
        """In words and with the mend, if that is less often than it was asked to."""
        self._granted_after = 0
        self._names = list(tags)
        self._supervisor = Supervisor(source, self._names, self.modules, shares_time=shares_time)
        self._keyring = keyring
        self._sink = sink
        self._next_deadline = next_deadline

    @property
    def connected(self) -> bool:
        return self._supervisor.connected

    @property
    def judging(self) -> bool:
        """What it has delivered since its last gap still holds, or will be brought up to date."""
        return self._supervisor.judging

    @property
    def lost(self) -> str | None:
        return self._supervisor.lost

    @property
    def stopped(self) -> str | None:
        return self._supervisor.stopped

    @property
    def timeline(self) -> Timeline | None:
        return self._supervisor.timeline

    @property
    def changes(self) -> int:
        return self._supervisor.counts.changes

    @property
    def gaps(self) -> int:
        return self._supervisor.counts.gaps

    @property
    def pauses(self) -> int:
        return self._supervisor.counts.pauses

    @property
    def recovered(self) -> int:
        return self._supervisor.counts.recovered

    @property
    def resumes(self) -> int:
        return self._supervisor.counts.resumes

    @property
    def patience(self) -> float:
        """The silence after which it counts as lost."""
        return patience_after(self._silence)

    @property
    def clock_error(self) -> float | None:
        return self.timeline.clock_error if self.timeline else None

    @property
    def speed(self) -> Speed | None:
        """Set while the server's clock is followed as a simulator's."""
        return self.timeline.speed if self.timeline else None

    @property
    def doubted_stamps(self) -> list[str]:
        """The tags whose source timestamps are not used."""
        return [self._names[tag] for tag in self.timeline.doubted_stamps.tolist()] if self.timeline else []

    @property
    def url(self) -> str:
        return self.modules.url

    @property
    def service_level(self) -> int | None:
        return self.subscription.vitals.level if self.subscription else None

    @property
    def _silence(self) -> float:
        return self.subscription.silence if self.subscription else LEAST_SILENCE

    def in_place_of(self, old: "PlcLink") -> "PlcLink":
        """The old link itself, if it does the same job."""
        same_company = old._supervisor.shares_time == self._supervisor.shares_time
        if same_company and old.source == self.source and old.tags == self.tags:
            return old
        self._supervisor.take_over(old._supervisor, time.time())
        return self

    async def run(self) -> None:
        await self.modules.choose()
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._keep_time())
            tasks.create_task(self._stay_subscribed())
            tasks.create_task(self.modules.run())

    def restate(self) -> None:
        """Deliver every value again, for a receiver that has forgotten them."""
        self._carry_out(self._supervisor.restate())

    def bad_tags(self, most: int) -> tuple[int, list[str]]:
        """How many tags are unusable, and the first of them with why."""
        if (subscription := self.subscription) is None:
            return 0, []
        bad = subscription.bad_tags()
        return len(bad), [f"{self._names[tag]} ({subscription.problem(tag)})" for tag in bad[:most].tolist()]

    def _connect(self, url: str) -> Connection:
        return Connection(url, self.source, self._keyring)

    def _carry_out(self, effects: Iterable[Effect]) -> None:
        for effect in effects:
            match effect:
                case Deliver(items, arrived):
                    self._sink.deliver(self, items, arrived)
                case JournalGap(text):
                    self._sink.note_gap(self, text)
                case ReportLoss(text):
                    self._sink.note_loss(self, text)
                case LogPause(seconds):
                    log.info("the server has paused its sampling", url=self.url, seconds=round(seconds, 1))
                case Review():
                    self._sink.review()
                case _:
                    assert_never(effect)

    async def _stay_subscribed(self) -> NoReturn:
        retry = FIRST_RETRY
        while True:
            connection = self._connect(self.url)
            level_is_kept = self.subscription is not None and self.subscription.vitals.level_is_kept
            subscription = Subscription(connection, self.source, list(self.tags.values()), level_is_kept)
            self.subscription = subscription
            try:
                await subscription.open()
                await self._follow(subscription)
            except LinkError as error:
                self._give_up(error)
                retry = LOGIN_PAUSE if isinstance(error, LoginRefusedError) else next_retry(retry, subscription.age)
            finally:
                await connection.close()
            changed_over = self.url != connection.url
            await asyncio.sleep(0 if changed_over else retry)

    def _give_up(self, error: LinkError) -> None:
        works = isinstance(error, ValuesLostError)
        effects = self._supervisor.subscription_ended(str(error), time.time(), self.service_level, server_works=works)
        self._carry_out(effects)

    async def _follow(self, subscription: Subscription) -> NoReturn:
        while True:
            subscription.start()
            upkeep = asyncio.create_task(subscription.keep_up())
            upkeep.add_done_callback(partial(_end_after_crash, subscription))
            try:
                while True:
                    cycle = await subscription.next_cycle(self._is_awaited)
                    if cycle is not None:
                        self._take(subscription, cycle)
                    elif not subscription.quiet:
                        self._supervisor.heard()
            except (SubscriptionDeadError, ValuesLostError):
                raise
            except LinkError as error:
                if not subscription.can_resume:
                    raise
                self._carry_out(self._supervisor.channel_broke(str(error), time.time()))
                log.warning("the link is interrupted", url=self.url, cause=str(error))
            finally:
                upkeep.cancel()
            await self._resume(subscription.connection)

    def _is_awaited(self, published: float) -> bool:
        if self.timeline is None or not self.judging:
            return False
        return self._next_deadline is None or self.timeline.would_pass(self._next_deadline(), published)

    async def _resume(self, connection: Connection) -> None:
        supervisor = self._supervisor
        deadline = time.monotonic() + _LONGEST_RESUME
        while True:
            if supervisor.should_change_over(self.service_level):
                raise LinkError(supervisor.trouble)
            try:
                await connection.resume()
                supervisor.counts.resumes += 1
                return
            except LinkError as error:
                if error.code is not None:
                    raise LinkError(f"{supervisor.trouble}, and the session has ended ({error})") from None
                if time.monotonic() > deadline:
                    raise
            await asyncio.sleep(FIRST_RETRY)

    def _take(self, subscription: Subscription, cycle: Cycle) -> None:
        supervisor = self._supervisor
        if supervisor.timeline is None:
            supervisor.subscribed(subscription.sampling, subscription.keep_alive)
            self._granted_after = 0
        if subscription.items is not None and subscription.items.calls != self._granted_after:
            self._granted_after = subscription.items.calls
            self._note_sampling(subscription)
        supervisor.counts.recovered += subscription.take_recovered()
        wall = time.time() - (time.monotonic() - cycle.arrived)
        self._carry_out(supervisor.take_cycle(cycle, wall))

    def _note_sampling(self, subscription: Subscription) -> None:
        self.granted = {self._names[tag]: interval for tag, interval in subscription.intervals.items()}
        self.longest_granted = max(self.granted.values(), default=None)
        text = slower_than_asked(self.source.sampling, self.granted)
        if text and text != self.slow_sampling:
            log.warning(text, url=self.url)
        self.slow_sampling = text

    async def _keep_time(self) -> NoReturn:
        supervisor = self._supervisor
        while True:
            before = time.monotonic()
            await asyncio.sleep(_TICK)
            # While the daemon itself stands still, the PLC is not to blame for the silence.
            passed = min(time.monotonic() - before, 2 * _TICK)
            if (subscription := self.subscription) is None:
                continue
            subscription.pass_time(passed)
            if subscription.items is not None:
                supervisor.note_progress(subscription.items.calls)
            self._carry_out(supervisor.pass_time(passed, time.time(), self._silence))
            if self.connected and supervisor.should_change_over(self.service_level):
                subscription.interrupt(ValuesLostError(self.modules.other_outranks(self.service_level) or ""))


def _end_after_crash(subscription: Subscription, upkeep: "asyncio.Task[NoReturn]") -> None:
    if not upkeep.cancelled():
        log.error("the upkeep of a subscription has failed", exc_info=upkeep.exception())
        subscription.interrupt(ValuesLostError(f"the subscription could not be kept up: {upkeep.exception()}"))
