"""From a subscription's messages to cycles and pauses, and what the server says of itself."""

import math

import numpy as np
import pytest
from asyncua import ua

from agent.config.link_settings import SourceSettings
from agent.core.batch import Batch
from agent.core.stream import Pause
from agent.link.assembly import CycleAssembler, Granted, Verdict
from agent.link.liveness import Failure, Liveness
from agent.link.rows import COLUMN_TYPES, ValueRows
from agent.link.timeline import Notifications, Timeline
from agent.link.vitals import SERVER_STATES, SIMULATOR_SPEED, Vitals
from agent.sim.m580 import NAMESPACE
from agent.ua.wire import OVERFLOW

TAG, CLOCK, STATE, LEVEL, HEARTBEAT = range(1, 6)


def rows(*notifications, time=0.0, status=0):
    table = np.array([(handle, value, 11, status, time, time) for handle, value in notifications]).reshape(-1, 6)
    return ValueRows._make(column.astype(kind) for column, kind in zip(table.T, COLUMN_TYPES, strict=True))


def vitals_of(**settings):
    return Vitals(SourceSettings(url="opc.tcp://plc:1", **settings), CLOCK, level_is_kept=False)


def as_samples(values):
    return Batch(values.handle - 1, values.source_time, values.value, np.zeros(len(values.handle), np.uint8))


class Server:
    """Publishes every 0.1 s, sends a keep-alive after two empty turns, and samples its clock once a second."""

    def __init__(self, queue=100, **settings):
        self._heartbeat = bool(settings)
        self._assembler = CycleAssembler(1, 1, vitals_of(**settings), as_samples, heartbeat=self._heartbeat)
        self._granted = Granted(0.1, 0.2, np.array([queue]))
        self._timeline = Timeline(1, 0.1, 0.0, keep_alive=0.2)
        self._turn = 0
        self._last_sent = 0
        self.pauses = []
        self.cycles = []
        self.run(10, changes=1)

    @property
    def now(self):
        return self._turn / 10

    def stall(self, seconds):
        self._turn += round(10 * seconds)

    def run(self, seconds, changes=0, read=None, ticks=True, status=0):
        """`read` is whether a read confirms a keep-alive. None is no read."""
        for _ in range(round(10 * seconds)):
            self._turn += 1
            notifications = [(TAG, self._turn + number / changes) for number in range(changes)]
            if ticks and self._turn % 10 == 0:
                notifications += [(CLOCK, self.now), *[(HEARTBEAT, self.now)] * self._heartbeat]
            if notifications or self._turn - self._last_sent >= 2:
                self._send(rows(*notifications, time=self.now, status=status), read)

    def _send(self, values, read):
        assembler = self._assembler
        now = self.now
        self._last_sent = self._turn
        assembler.note_delay(now, 0.2, requests=3)
        assembler.take(values, now, False, now)
        verdict = assembler.judge(now)
        if verdict is Verdict.VOUCHES_IF_CONFIRMED:
            verdict = assembler.judge_read(now, read)
        if verdict is Verdict.VOUCHES:
            self.cycles.append(cycle := assembler.cycle(now, now, self._granted))
            items = self._timeline.take(Notifications(*cycle[:6], cycle.signs_of_life), now, now)
            self.pauses += [item for item in items if isinstance(item, Pause)]


@pytest.mark.parametrize("settings", [{}, {"heartbeat": "ns=2;s=beat"}])
@pytest.mark.parametrize("read", [None, True])
@pytest.mark.parametrize("changes", [1, 300])
def test_a_plant_that_comes_to_rest_and_starts_again_is_no_pause(changes, read, settings):
    server = Server(**settings)
    for rest in (2.3, 5.0):
        server.run(1.4, changes)
        server.run(rest, read=read)
    server.run(2, changes)
    assert server.pauses == []


@pytest.mark.parametrize(("read", "vouched"), [(True, 10.8), (None, 10.0), (False, 10.0)])
def test_a_keep_alive_vouches_for_time_only_if_a_read_confirms_it(read, vouched):
    server = Server()
    server.run(0.9, read=read)
    assert server.cycles[-1].published == vouched


def test_after_a_read_has_found_an_unreported_change_no_keep_alive_vouches():
    server = Server()
    server.run(0.2, read=False, ticks=False)
    server.run(3, read=True, ticks=False)
    assert server.cycles[-1].published == 10.0


@pytest.mark.parametrize("rest", [0, 2, 60])
def test_a_stall_is_a_pause_however_long_the_plant_has_rested(rest):
    server = Server()
    server.run(rest)
    server.stall(0.7)
    server.run(1, changes=1)
    ((start, end),) = [(pause.start, pause.end) for pause in server.pauses]
    assert start == 10 + rest
    assert 0.8 < end - start < 1.5


@pytest.mark.parametrize(("changes", "read"), [(300, None), (1, False)])
def test_keep_alives_do_not_excuse_a_server_that_has_been_seen_not_to_sample(changes, read):
    server = Server()
    server.run(0.1, changes)
    server.run(0.7, read=read)
    server.run(0.1, changes)
    assert len(server.pauses) == 1


def test_a_tag_that_always_reads_otherwise_than_reported_is_no_string_of_pauses():
    server = Server()
    server.run(5, read=False)
    assert server.pauses == []


def test_a_change_that_was_on_its_way_during_the_read_is_no_pause():
    server = Server()
    server.run(0.7, read=None)
    server.run(0.1, read=False)
    server.run(0.1, changes=1)
    assert server.pauses == []


@pytest.mark.parametrize(("queue", "status", "lost"), [(1, 0, True), (100, OVERFLOW, True), (100, 0, False)])
def test_a_full_queue_after_a_long_silence_is_an_overflow_whether_or_not_it_is_flagged(queue, status, lost):
    server = Server(queue)
    server.stall(3.5)
    server.run(0.4, changes=1, status=status)
    assert server.cycles[-1].overflow.any() == lost


@pytest.mark.parametrize(
    ("messages", "failure"),
    [
        ([], Failure("no data and no keep-alive for 20 s", final=True)),
        ([True], Failure("no data and no keep-alive for 4 s", final=False)),
        ([True] + [False] * 30, Failure("the server answers, but has stopped sampling", final=True)),
    ],
)
def test_a_silent_channel_is_replaced_and_a_subscription_that_does_not_sample_is_given_up(messages, failure):
    liveness = Liveness()
    liveness.open_channel()
    coming = iter(messages)
    while (found := liveness.pass_time(0.25, 0.0)) is None:
        if (shows_sampling := next(coming, None)) is not None:
            liveness.note_message(shows_sampling=shows_sampling)
    assert found == failure


@pytest.mark.parametrize("before", [0, 50, 255])
def test_every_service_level_below_the_healthy_range_shows_unless_the_server_never_left_0(before):
    for level in range(256):
        vitals = vitals_of()
        vitals.take(rows((LEVEL, before), (LEVEL, level)))
        assert vitals.degraded == (level < 200 and bool(before or level))
        assert bool(vitals.stopped) == (level in (202, 120) or (level <= 100 and before == 255))


def test_service_levels_can_be_declared_meaningless():
    vitals = vitals_of(service_level=False)
    vitals.take(rows((LEVEL, 255), (LEVEL, 120)))
    assert not (vitals.degraded or vitals.stopped)


def test_a_read_that_shows_a_stop_confirms_nothing():
    vitals = vitals_of()
    vitals.take(rows((STATE, 0), (LEVEL, 255)))
    reads = [rows((CLOCK, 5), (STATE, 0), (LEVEL, 255)), rows((STATE, 3)), rows((LEVEL, 202)), rows((LEVEL, math.nan))]
    assert [vitals.contradicted_by(each) for each in reads] == [False, True, True, False]


def test_the_numbers_are_the_standards_and_only_the_simulator_is_asked_for_its_speed():
    vitals = vitals_of()
    vitals.note_namespaces(["urn:plc"])
    names = ("Server_ServerStatus_CurrentTime", "Server_ServerStatus_State", "Server_ServiceLevel")
    assert [address.identifier for address in vitals.addresses] == [getattr(ua.ObjectIds, name) for name in names]
    assert dict(enumerate(SERVER_STATES)) == {state.value: state.name for state in ua.ServerState}
    vitals.note_namespaces([NAMESPACE])
    vitals.take(rows((CLOCK + vitals.addresses.index(SIMULATOR_SPEED), 40)))
    assert vitals.declared_speed == 40
