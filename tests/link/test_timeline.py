import math

import numpy as np
import pytest

from agent.core.batch import Batch, Quality
from agent.core.stream import Advance, Pause
from agent.link.timeline import Notifications, Timeline

NOW = 1.8e9
YEAR_2000 = 946_684_800.0


class Link:
    """Times in and out are seconds after NOW."""

    def __init__(self, server_clock=NOW, source_clock=None, reorder=0.0, keep_alive=0.1):
        self.server_clock, self.source_clock = server_clock, source_clock or server_clock
        self.timeline = Timeline(2, sampling=0.1, reorder=reorder, keep_alive=keep_alive)
        self.first = self.publish(0.0, (0, -5000.0, 0.0), (1, -70.0, 0.0))

    def publish(self, time, *samples, arrives=None, overflow=False, our_clock=NOW, **sent):
        batch = Batch.of((tag, self.source_clock + stamp, value, 0) for tag, stamp, value in samples)
        flags = np.full(len(batch), overflow)
        message = Notifications(self.server_clock + time, batch, np.full(len(batch), np.nan), flags, **sent)
        arrives = time if arrives is None else arrives
        self.items = self.timeline.take(message, our_clock + arrives, arrives)
        self.batch = self.items[-2]
        return [
            (tag, round(t - NOW, 3), v)
            for tag, t, v in zip(*map(list, (self.batch.tag, self.batch.time, self.batch.value)), strict=True)
        ]

    @property
    def had_gap(self):
        return self.timeline.stepped is not None


def test_first_values_count_from_the_subscription_and_not_from_their_last_change():
    assert Link().first == [(0, 0.0, 0.0), (1, 0.0, 0.0)]


def test_samples_come_out_in_source_time_order():
    assert Link().publish(0.5, (0, 0.1, 1), (0, 0.4, 0), (1, 0.2, 1)) == [(0, 0.1, 1), (1, 0.2, 1), (0, 0.4, 0)]


def test_a_keep_alive_advances_time():
    link = Link()
    assert link.publish(0.5) == []
    assert link.items[-1] == Advance(pytest.approx(NOW + 0.3))


def test_one_tags_values_are_never_reordered():
    assert [value for _, _, value in Link().publish(0.5, (0, 0.4, 1), (0, 0.1, 2), (0, 0.2, 3))] == [1, 2, 3]


@pytest.mark.parametrize("clocks", [(YEAR_2000, YEAR_2000), (NOW, YEAR_2000), (NOW, NOW + 3600)])
def test_a_wrong_clock_keeps_the_distances_between_samples(clocks):
    (_, first, _), (_, second, _) = Link(*clocks).publish(0.5, (0, 0.15, 1), (1, 0.45, 1))
    assert second - first == pytest.approx(0.3)
    assert 0 < first < second <= 0.5


def test_a_missing_timestamp_falls_back_on_the_publish_time():
    assert Link().publish(0.5, (0, math.nan, 1)) == [(0, 0.5, 1)]


def test_a_missing_publish_time_falls_back_on_our_clock():
    assert Link().publish(math.nan, (0, 0.3, 1), arrives=0.5) == [(0, 0.3, 1)]


@pytest.mark.parametrize("step", [3600.0, -3600.0])
def test_a_clock_step_is_a_gap_after_which_time_and_values_go_on(step):
    link = Link()
    link.publish(0.5, (0, 0.4, 7))
    samples = link.publish(1.0 + step, (1, 0.9 + step, 8), arrives=1.0)
    assert link.had_gap
    assert samples == [(0, 1.0, 7), (1, 1.0, 8)]


def test_a_delayed_message_is_no_clock_step():
    link = Link()
    link.publish(0.5, arrives=4.0)
    assert link.publish(4.1, (0, 2.0, 1), arrives=4.1) == [(0, 2.0, 1)]
    assert not link.had_gap


def test_a_sped_up_clock_is_followed():
    link = Link()
    for cycle in range(1, 8):
        samples = link.publish(50.0 * cycle, (0, 50.0 * cycle - 40, 1), (1, 50.0 * cycle - 10, 1), arrives=cycle / 4)
    assert not link.had_gap
    assert samples[1][1] - samples[0][1] == pytest.approx(30)


def test_an_overflow_makes_the_tag_unknown_until_the_first_value_kept():
    link = Link()
    link.publish(0.5, (0, 0.4, 1), overflow=True)
    assert link.batch.quality.tolist() == [Quality.UNKNOWN, Quality.GOOD]


def test_reorder_holds_samples_back_for_latecomers():
    link = Link(reorder=1.0)
    link.publish(0.5, (0, 0.4, 1))
    link.publish(1.0, (1, 0.1, 1))
    assert link.publish(1.5) == [(1, 0.1, 1), (0, 0.4, 1)]


@pytest.mark.parametrize("clocks", [(NOW - 90, NOW - 90), (NOW, NOW - 90)])
def test_the_error_of_either_clock_is_told_once_it_is_sure(clocks):
    link = Link(*clocks)
    assert link.timeline.clock_error is None
    for step in range(1, 9):
        link.publish(step / 2, (0, step / 2, step))
    assert link.timeline.clock_error == pytest.approx(-90)


def test_one_stale_timestamp_and_a_sped_up_simulator_are_no_wrong_clock():
    stale, fast = Link(), Link()
    for step in range(1, 20):
        stale.publish(step / 2, *[(0, -900.0, 1)] * (step == 19))
        fast.publish(50.0 * step, arrives=step / 2)
    assert stale.timeline.clock_error == fast.timeline.clock_error == 0


@pytest.mark.parametrize("drift", [2e-4, -2e-4])
def test_a_drifting_clock_never_takes_our_time_far_with_it(drift):
    link = Link()
    for elapsed in range(600, 3 * 86400, 600):
        link.publish(elapsed * (1 + drift), arrives=elapsed)
        assert not link.had_gap
    assert link.items[-1].time - NOW == pytest.approx(elapsed, abs=5.5)
    assert link.timeline.clock_error == pytest.approx(elapsed * drift, abs=0.1)


def test_our_own_clock_being_set_is_a_gap_after_which_it_is_followed():
    link = Link(YEAR_2000)
    assert link.publish(0.5, our_clock=NOW + 3600) == [(0, 3600.5, 0), (1, 3600.5, 0)]
    assert link.had_gap


def test_a_cycle_that_took_long_to_send_vouches_only_for_its_beginning():
    link, nothing = Link(), Batch.of([])
    link.timeline.take(Notifications(NOW + 1.5, nothing, nothing.time, nothing.time > 0, sending=1.4), NOW + 1.5, 1.5)
    assert link.publish(1.6, (0, 0.9, 1), (1, 0.3, 1)) == [(1, 0.3, 1), (0, 0.9, 1)]


def test_a_value_that_is_sent_again_after_a_cut_does_not_move_the_changes_after_it():
    samples = Link().publish(5.0, (0, -5000.0, 0), (0, 2.0, 1), (1, 3.0, 1))
    assert samples[1:] == [(0, 2.0, 1), (1, 3.0, 1)]


def pauses(link):
    return [(round(item.start - NOW, 3), round(item.end - NOW, 3)) for item in link.items if isinstance(item, Pause)]


@pytest.mark.parametrize("clock", [NOW, YEAR_2000])
def test_a_silence_that_no_sample_fills_is_a_pause(clock):
    link = Link(clock)
    for time in (0.1, 0.2, 0.3):
        link.publish(time)
        assert pauses(link) == []
    link.publish(1.2, (0, 0.35, 1), (1, 1.15, 1))
    assert pauses(link) == [(0.35, 1.4)]
    link.publish(2.1, (0, 1.5, 2), (0, 1.8, 3))
    assert pauses(link) == []


@pytest.mark.parametrize("idle", [False, True])
def test_silences_that_are_the_servers_rhythm_are_no_pauses(idle):
    link, found, now = Link(), 0, 0.0
    for cycle in range(600):
        quick = idle and cycle % 100 < 85
        now += 0.1 if quick else 0.8
        link.publish(now, *[(0, now, cycle)] * (quick or not idle))
        found += len(pauses(link))
        assert not link.timeline.pauses.often
    assert found == 10
    link.publish(now + 1.5)
    assert len(pauses(link)) == 1


def crowd(*times):
    """200 changes at each time."""
    return [(0, time, time + count) for time in times for count in range(200)]


def test_coarse_sampling_in_a_late_cycle_is_a_pause_only_in_a_busy_plant():
    times = (0.1, 0.7, 1.3, 1.9, 2.5)
    busy, quiet = Link(), Link()
    busy.publish(3.0, *crowd(*times))
    quiet.publish(3.0, *[(0, time, time) for time in times])
    assert (pauses(busy), pauses(quiet)) == ([(0.1, 3.2)], [])


def test_a_pause_while_a_cycle_is_sent_shows_in_the_next():
    link = Link()
    link.publish(0.1, (0, 0.05, 1), unfinished=True)
    link.publish(1.0, sending=0.9)
    assert pauses(link) == []
    link.publish(1.05, (0, 1.0, 2), unfinished=True)
    assert pauses(link) == [(0.1, 1.25)]


def test_a_busy_server_has_no_excuse_in_slow_keep_alives():
    link = Link(keep_alive=0.3)
    link.publish(0.5)
    assert pauses(link) == []
    link.publish(1.0, *crowd(0.55))
    assert len(pauses(link)) == 1


def test_samples_that_a_slow_server_gathered_before_its_last_cycle_keep_their_order():
    link = Link(keep_alive=0.5)
    link.publish(1.0, (0, 0.2, 1))
    assert link.publish(2.0, (0, 0.6, 2), (1, 1.3, 1)) == [(0, 0.8, 2), (1, 1.3, 1)]


@pytest.mark.parametrize(("silences", "overloaded"), [([1.0], False), ([0.7, 1.3, 1.0, 1.6], True)])
def test_a_busy_server_that_is_always_slow_is_overloaded_unless_it_is_even(silences, overloaded):
    link, now = Link(), 0.0
    for cycle in range(60):
        now += silences[cycle % len(silences)]
        link.publish(now, *crowd(now))
    assert bool(pauses(link)) == link.timeline.pauses.often == overloaded


def test_a_spell_of_overload_is_all_pauses_and_is_told():
    link, now = Link(), 0.0
    for silence in [0.1] * 200 + [0.5] * 20:
        now += silence
        link.publish(now, (0, now, now))
        assert bool(pauses(link)) == (silence == 0.5)
    assert link.timeline.pauses.often
