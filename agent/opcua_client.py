"""The link to one PLC: subscribes, keeps order, quality and source time, recovers, and tells of every loss.

It never writes. A broken channel is first only an interruption: the session moves to a new one, and Republish brings
back what was under way. It becomes a loss when that takes too long, or when the server has nothing to give back.
"""

import asyncio
import math
import time
from collections.abc import Mapping, Sequence, Set
from functools import partial
from typing import NoReturn, Protocol

import numpy as np
import structlog

from agent.config.link_settings import SourceSettings
from agent.config.tag_settings import TagSettings
from agent.config.values import parse_node
from agent.core.stream import Gap, Item, Pause
from agent.core.text import counted, listing, span_text
from agent.link.timeline import Notifications, Timeline
from agent.security.keyring import Keyring
from agent.ua.client.cycles import Cycle
from agent.ua.client.modules import Modules
from agent.ua.client.publishing import SubscriptionDeadError, ValuesLostError
from agent.ua.client.subscription import LEAST_SILENCE, Subscription, WatchedTag
from agent.ua.connection import LOGIN_PAUSE, Connection, LinkError, LoginRefusedError

log = structlog.get_logger()

_TICK = 0.25
_FIRST_RETRY, _LONGEST_RETRY = 0.25, 3.0
_TIME_TO_RECOVER = 3.0
"""On top of the silence that it takes to notice a dead channel."""
_LONGEST_RESUME = 30.0
_TELL_OVERFLOW_EVERY = 60.0
_LEAST_STAY = 5.0
"""With one module, so that levels which waver are no string of gaps."""


class Sink(Protocol):
    def deliver(self, link: "PlcLink", items: Sequence[Item], arrived: float | None = None) -> None:
        """`arrived` is when the data came in, on the monotonic clock."""

    def note_gap(self, link: "PlcLink", text: str) -> None:
        """For the journal."""

    def note_loss(self, link: "PlcLink", text: str) -> None:
        """Values are lost, though the link is up or will be in a moment."""

    def review(self) -> None:
        """The state of some link has changed."""


def watched(tags: Mapping[str, TagSettings], ordered: Set[str], texts: Set[str] = frozenset()) -> dict[str, WatchedTag]:
    made = {
        name: WatchedTag(parse_node(tag.node or ""), tag.kind == "datetime", name in ordered, name in texts)
        for name, tag in tags.items()
    }
    return dict(sorted(made.items(), key=lambda entry: not entry[1].ordered))


class PlcLink:
    def __init__(
        self,
        name: str,
        source: SourceSettings,
        tags: Mapping[str, WatchedTag],
        keyring: Keyring,
        sink: Sink,
        *,
        shares_time: bool = False,
    ) -> None:
        """`tags` are in the order that its batches number them. `shares_time`: there are other sources."""
        self.name, self.source, self.tags = name, source, tags
        self.modules = Modules(source, self._connect)
        self.connected = False
        self.judging = False
        """What it has delivered since its last gap still holds, or will be brought up to date."""
        self.lost: str | None = None
        self.stopped: str | None = None
        self.subscription: Subscription | None = None
        self.timeline: Timeline | None = None
        self._shares_time = shares_time
        self.changes = self.gaps = self.pauses = self.recovered = self.resumes = 0
        self._keyring, self._sink = keyring, sink
        self._names = list(tags)
        self._trouble = ""
        self._quiet = self._stayed = 0.0
        self._last_data: float | None = None
        self._gap: tuple[float, str] | None = None
        self._level_is_kept = False
        self._told_overflow = -math.inf

    @property
    def patience(self) -> float:
        """The silence after which it counts as lost."""
        return (self.subscription.silence if self.subscription else LEAST_SILENCE) + _TIME_TO_RECOVER

    @property
    def clock_error(self) -> float | None:
        return self.timeline.clock_error if self.timeline else None

    @property
    def url(self) -> str:
        return self.modules.url

    @property
    def service_level(self) -> int | None:
        return self.subscription.vitals.level if self.subscription else None

    def in_place_of(self, old: "PlcLink") -> "PlcLink":
        """The old link itself, if it does the same job."""
        if (old.source, old.tags, old._shares_time) == (self.source, self.tags, self._shares_time):
            return old
        self._gap = (time.time(), "its configuration has changed") if old.judging else old._gap
        self.changes, self.gaps, self.recovered, self.resumes = old.changes, old.gaps, old.recovered, old.resumes
        self.pauses = old.pauses
        return self

    async def run(self) -> None:
        await self.modules.choose()
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._supervise())
            tasks.create_task(self._stay_subscribed())
            tasks.create_task(self.modules.run())

    def restate(self) -> None:
        """Deliver every value again, for a receiver that has forgotten them."""
        if self.judging and self.timeline is not None:
            self._sink.deliver(self, self.timeline.restated())

    def bad_tags(self, most: int) -> tuple[int, list[str]]:
        """How many tags are unusable, and the first of them with why."""
        if (subscription := self.subscription) is None:
            return 0, []
        bad = subscription.bad_tags()
        return len(bad), [f"{self._names[tag]} ({subscription.problem(tag)})" for tag in bad[:most].tolist()]

    def _connect(self, url: str) -> Connection:
        return Connection(url, self.source, self._keyring)

    async def _stay_subscribed(self) -> NoReturn:
        delay = _FIRST_RETRY
        while True:
            connection = self._connect(self.url)
            subscription = Subscription(connection, self.source, list(self.tags.values()), self._level_is_kept)
            self.subscription, self.timeline = subscription, None
            try:
                await subscription.open()
                await self._follow(subscription)
            except LinkError as error:
                delay = _FIRST_RETRY if subscription.age > _LEAST_STAY else min(2 * delay, _LONGEST_RETRY)
                moved = self._give_up(error)
                delay = LOGIN_PAUSE if isinstance(error, LoginRefusedError) else delay
            finally:
                await connection.close()
            self._level_is_kept = subscription.vitals.level_is_kept
            await asyncio.sleep(0 if moved else delay)

    def _give_up(self, error: LinkError) -> bool:
        """Whether the other module is tried next."""
        was_judging, reason, old = self.judging, str(error), self.url
        self.connected, self._trouble = False, reason
        if moves := self._is_time_to_move() or (self.modules.other_level is not None and self.timeline is None):
            self.modules.swap()
            self._stayed, reason = 0.0, f"changed over from {old} to {self.url}: {reason}"
        self._open_gap(reason)
        if was_judging and (moves or isinstance(error, ValuesLostError)):
            self._sink.note_loss(self, reason)
        elif not moves and (was_judging or self.source.standby is None or self._quiet > _TIME_TO_RECOVER):
            self.lost = reason
        self._sink.review()
        return moves

    async def _follow(self, subscription: Subscription) -> NoReturn:
        while True:
            subscription.start()
            upkeep = asyncio.create_task(subscription.keep_up())
            upkeep.add_done_callback(partial(_end_after_crash, subscription))
            try:
                while True:
                    cycle = await subscription.next_cycle()
                    self._quiet = self._quiet if subscription.quiet else 0.0
                    if cycle is not None:
                        self._take(subscription, cycle)
            except (SubscriptionDeadError, ValuesLostError):
                raise
            except LinkError as error:
                if not subscription.can_resume:
                    raise
                self.connected, self._trouble = False, str(error)
                self._sink.review()
                log.warning("the link is interrupted", url=self.url, cause=self._trouble)
            finally:
                upkeep.cancel()
            await self._resume(subscription.connection)

    async def _resume(self, connection: Connection) -> None:
        deadline = time.monotonic() + _LONGEST_RESUME
        while True:
            if self._is_time_to_move():
                raise LinkError(self._trouble)
            try:
                await connection.resume()
                self.resumes += 1
                return
            except LinkError as error:
                if error.code is not None:
                    raise LinkError(f"{self._trouble}, and the session has ended ({error})") from None
                if time.monotonic() > deadline:
                    raise
            await asyncio.sleep(_FIRST_RETRY)

    def _take(self, subscription: Subscription, cycle: Cycle) -> None:
        state, is_first = (self.connected, self.lost, self.stopped), self.timeline is None
        is_late = not is_first and self.lost is not None and self.stopped is None
        self.connected, self.lost, self.stopped, self._trouble = True, None, subscription.vitals.stopped, ""
        self.changes += len(cycle.samples)
        self.recovered += subscription.take_recovered()
        timeline = self.timeline = self.timeline or Timeline(
            len(self.tags),
            subscription.sampling,
            self.source.reorder,
            keep_alive=subscription.keep_alive,
            closely=self._shares_time,
        )
        before = timeline.restated() if is_late else []
        wall = time.time() - (time.monotonic() - cycle.arrived)
        items = timeline.take(Notifications(*cycle[:6]), wall, cycle.arrived)
        if self.stopped:
            self._open_gap(f"the PLC does not run: {self.stopped}")
        else:
            if broken := timeline.stepped or cycle.broken:
                if self.judging and not timeline.stepped:
                    self._sink.note_loss(self, broken)
                self._open_gap(broken)
            elif (self.judging or is_late) and cycle.overflow.any():
                self._tell_overflow(subscription, cycle)
            if not self.judging:
                items = [*before, *items] if is_late and not broken else timeline.restated()
                self._close_gap(recovered=is_late and not (broken or cycle.overflow.any()))
            if isinstance(pause := items[0], Pause):
                self.pauses += 1
                log.info("the server has paused its sampling", url=self.url, seconds=round(pause.end - pause.start, 1))
                if timeline.pauses.often:
                    self._sink.note_loss(self, "the server keeps pausing its sampling, and may be overloaded")
            self.judging, self._last_data = True, wall
            self._sink.deliver(self, items, cycle.began)
        if state != (self.connected, self.lost, self.stopped):
            self._sink.review()

    def _tell_overflow(self, subscription: Subscription, cycle: Cycle) -> None:
        tags = np.unique(cycle.samples.tag[cycle.overflow]).tolist()
        revived, subscription.revived = subscription.revived, set()
        cause = "the server's queue overflowed" if revived.isdisjoint(tags) else "the server had stopped reporting"
        if np.isnan(np.fmin(cycle.samples.time, cycle.server_time)[cycle.overflow]).all() and not revived:
            cause = "delayed values have no timestamps"
        names = listing([self._names[tag] for tag in tags])
        self._sink.note_loss(self, text := f"{cause} for {counted(len(tags), 'tag')}: {names}")
        if cycle.arrived - self._told_overflow > _TELL_OVERFLOW_EVERY:
            self._told_overflow = cycle.arrived
            self._sink.note_gap(self, f"{span_text(self._last_data or time.time(), time.time())}: {text}")

    def _open_gap(self, reason: str) -> None:
        if self.judging:
            self.judging, self.gaps = False, self.gaps + 1
            self._gap = (self._last_data or time.time(), reason)
            self._sink.deliver(self, [Gap(reason if self.stopped else "no connection to the PLC")])
        elif self._gap is None and self._last_data is None:
            self._gap = (time.time() - self._quiet, reason)

    def _close_gap(self, *, recovered: bool) -> None:
        if self._gap is not None:
            (since, reason), self._gap = self._gap, None
            late = "; the values came late" if recovered else ""
            self._sink.note_gap(self, f"{span_text(since, time.time())}: {reason}{late}")

    async def _supervise(self) -> NoReturn:
        last, calls = time.monotonic(), 0
        while True:
            await asyncio.sleep(_TICK)
            # While the daemon itself stands still, the PLC is not to blame for the silence.
            passed, last = min(time.monotonic() - last, 2 * _TICK), time.monotonic()
            self._quiet += passed
            self._stayed += passed
            if (subscription := self.subscription) is None:
                continue
            subscription.pass_time(passed)
            if subscription.items is not None and self.timeline is None and calls != subscription.items.calls:
                self._quiet, calls = 0.0, subscription.items.calls  # thousands of items take a while to make
            if self._quiet > self.patience and self.lost is None:
                self.connected, self.lost = False, self._trouble or f"nothing complete has come for {self._quiet:.0f} s"
                self._open_gap(self.lost)
                self._sink.review()
            if self.connected and self._is_time_to_move():
                subscription.interrupt(ValuesLostError(self.modules.other_outranks(self.service_level) or ""))

    def _is_time_to_move(self) -> bool:
        if self.modules.other_level is not None and not self.connected and self._quiet > LEAST_SILENCE:
            return True
        settled = self._stayed > _LEAST_STAY or self.stopped is not None
        return settled and self.modules.other_outranks(self.service_level) is not None


def _end_after_crash(subscription: Subscription, upkeep: "asyncio.Task[NoReturn]") -> None:
    if not upkeep.cancelled():
        log.error("the upkeep of a subscription has failed", exc_info=upkeep.exception())
        subscription.interrupt(ValuesLostError(f"the subscription could not be kept up: {upkeep.exception()}"))
