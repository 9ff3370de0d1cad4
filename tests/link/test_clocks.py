"""A server's clock at other speeds than ours, and source timestamps that do not follow it."""

import math
import random

import numpy as np
import pytest

from agent.core.batch import Batch
from agent.core.stream import Pause
from agent.link.speed import Speed
from agent.link.timeline import Notifications, Timeline

NOW = 1.8e9 + 0.013


class Server:
    """Times are seconds after NOW: `clock` is the server's, and `now` is ours."""

    def __init__(self, ahead=0.0, first_stamp=-50.0, **first):
        self.timeline = Timeline(3, sampling=0.1, reorder=0.0, keep_alive=0.1)
        self.clock = ahead
        self.now = 0.0
        self.steps = []
        self._value = 0
        self.publish(0, 0, *[(tag, first_stamp, ahead) for tag in range(3)], **first)

    def publish(self, passed, elapsed, *changes, **more):
        """A change is a tag, its source timestamp and its server timestamp. Returns the times given to them."""
        self.clock += passed
        self.now += elapsed
        self._value += 1
        samples = Batch.of((tag, NOW + source, self._value, 0) for tag, source, _ in changes)
        server_time = NOW + np.array([server for *_, server in changes])
        message = Notifications(NOW + self.clock, samples, server_time, np.zeros(len(changes), bool), **more)
        self.items = self.timeline.take(message, NOW + self.now, self.now)
        if self.timeline.stepped:
            self.steps.append(self.timeline.stepped)
        return (self.items[-2].time - NOW).tolist()

    def run(self, seconds, speed=1.0, every=0.25, **more):
        for _ in range(round(seconds / every)):
            self.publish(speed * every, every, **more)

    def finds_a_pause(self):
        for _ in range(50):
            self.publish(0.1, 0.1)
        self.publish(0.9, 0.9)
        return isinstance(self.items[0], Pause)


@pytest.mark.parametrize("ahead", [0, 90, -90])
@pytest.mark.parametrize(("seconds", "speed"), [(1, 3), (3, 1.5), (8, 2), (2, 9)])
def test_a_backlog_that_drains_at_the_start_switches_no_check_off(seconds, speed, ahead):
    server = Server(ahead - seconds * (speed - 1))
    server.run(seconds, speed, every=0.1 / speed)
    assert server.timeline.speed is None or ahead > 0  # only a clock that is wrong anyway can look like the future
    server.run(8)
    assert server.timeline.speed is None
    assert server.timeline.clock_error == pytest.approx(ahead, abs=0.1)
    assert server.finds_a_pause()
    server.publish(3600, 0.1)
    assert server.steps[-1] == "the PLC's clock has stepped"


@pytest.mark.parametrize("speed", [1.03, 1.5, 0.9, 0.0])
def test_a_real_clock_that_runs_fast_or_slow_is_told_and_does_not_take_our_time_with_it(speed):
    server = Server()
    server.run(1504, speed, every=4.0 if speed < 1.2 else 1.0)
    assert server.timeline.speed is None
    assert server.timeline.clock_error == pytest.approx(1504 * (speed - 1), rel=0.1)
    assert server.items[-1].time - NOW == pytest.approx(server.now, abs=16 if speed > 1 else 125)
    assert set(server.steps) == {"the PLC's clock has drifted too far"}


@pytest.mark.parametrize("speed", [2, 20, 1000])
def test_a_speed_is_proven_by_a_sustained_rate_and_withdrawn_when_that_ends(speed):
    server = Server()
    server.run(4, speed)
    assert server.timeline.speed is None
    server.run(4, speed)
    assert server.timeline.speed == Speed(pytest.approx(speed), declared=False)
    server.steps.clear()
    server.run(2)  # a busy host holds the simulator up
    server.run(8, speed)
    assert server.steps == []
    server.run(8)
    assert server.timeline.speed is None
    assert server.steps == ["the PLC's clock has returned to the speed of ours"]
    assert server.timeline.clock_error == pytest.approx(16 * (speed - 1), abs=0.1)
    assert server.items[-1].time - NOW == pytest.approx(server.now, abs=0.5)
    assert server.finds_a_pause()


def test_a_declared_speed_counts_at_once_and_only_while_it_is_declared():
    server = Server(declared_speed=1.0)
    for speed in (400.0, 0.0, 0.5, 1.2, 80.0):
        server.run(3, speed, declared_speed=speed)
        assert (server.timeline.speed, server.timeline.clock_error) == (Speed(speed, declared=True), 0)
    assert server.steps == []
    server.run(4, declared_speed=1.0)
    assert (server.timeline.speed, len(server.steps)) == (None, 1)
    assert server.timeline.clock_error == pytest.approx(server.clock - server.now, abs=0.1)


def test_jitter_and_long_delays_are_neither_steps_nor_speed():
    rng = random.Random(0)
    server = Server()
    delay = 0.0
    for cycle in range(1200):
        wanted = 25.0 if cycle % 300 == 100 else rng.expovariate(10)
        elapsed = max(0.25 + wanted - delay, 0.001)
        delay += elapsed - 0.25
        server.publish(0.25, elapsed)
        assert server.timeline.speed is None
    assert server.steps == []
    assert server.timeline.clock_error == pytest.approx(0, abs=0.1)


STAMPS = {
    "stuck": lambda tag, time: -50.0,
    "stuck in the future": lambda tag, time: 900.0,
    "stuck for one tag": lambda tag, time: -50.0 if tag == 1 else time,
    "stuck from some time on": lambda tag, time: min(time, 3.1),
    "whole seconds": lambda tag, time: math.floor(NOW + time) - NOW,
    "a clock that is read each 2 s": lambda tag, time: (time - 0.37) // 2 * 2 + 0.37,
}


def errors_in_time(server, stamp, changes=60, cycle=0.1):
    """One tag after the other changes, every 0.4 s."""
    first = server.clock + 0.35
    times = [first + 0.4 * number for number in range(changes)]
    given = []
    while len(given) < changes:
        due = [(n % 3, time) for n, time in enumerate(times) if server.clock < time <= server.clock + cycle]
        given += server.publish(cycle, cycle, *[(tag, stamp(tag, time), time) for tag, time in due])
    return np.abs(np.array(given) - times)


@pytest.mark.parametrize("cycle", [0.1, 1.0])
@pytest.mark.parametrize("kind", STAMPS)
def test_source_timestamps_that_do_not_advance_give_way_to_the_servers(kind, cycle):
    server = Server(first_stamp=STAMPS[kind](1, -50.0))
    errors = errors_in_time(server, STAMPS[kind], cycle=cycle)
    assert errors.max() < 0.39  # no two changes merge, even before there is evidence
    assert errors[15:].max() < 1e-3
    assert server.timeline.doubted_stamps.tolist() == ([1] if kind == "stuck for one tag" else [0, 1, 2])
    assert (abs(server.timeline.clock_error) > 15) == ("stuck" in kind)

    assert errors_in_time(server, lambda tag, time: time, changes=66, cycle=cycle).max() < 1e-3
    assert (len(server.timeline.doubted_stamps), server.timeline.clock_error) == (0, pytest.approx(0, abs=0.01))


def test_stuck_source_timestamps_without_the_servers_give_way_to_the_time_of_publishing():
    server = Server()
    assert [server.publish(0.1, 0.1, (0, -50.0, math.nan))[0] for _ in range(3)] == pytest.approx([0.1, 0.2, 0.3])


def test_sound_source_timestamps_are_kept_when_the_server_stamps_a_backlog_as_it_sends_it():
    server = Server()
    assert server.publish(3, 3, (0, 0.5, 3), (1, 0.5, 3), (2, 1.7, 3)) == pytest.approx([0.5, 0.5, 1.7])
    assert len(server.timeline.doubted_stamps) == 0


def test_source_timestamps_from_another_clock_are_not_doubted():
    server = Server()
    assert errors_in_time(server, lambda tag, time: time - 3600).max() < 1e-3
    assert (len(server.timeline.doubted_stamps), server.timeline.clock_error) == (0, pytest.approx(-3600))
