"""What the System alarms and the journal say of a link."""

from agent.core.reports import Finding, Notice
from agent.link.speed import Speed
from agent.link.troubles import LinkStatus, Troubles

DEGRADED, REDUNDANCY, CLOCK = (f"System.{name}" for name in ("ServerDegraded", "RedundancyLost", "ClockWrong"))
HEALTHY = {"name": "plc", "called": "P", "connected": True, "clock_error": 0.0, "clock_tolerance": 30.0}


class Screen:
    """The active alarms with their messages, and the notices so far."""

    def __init__(self):
        self.troubles = Troubles()
        self.active = {}
        self.notices = []
        self.now = 0.0

    def after(self, seconds, **status):
        for _ in range(seconds):
            self.now += 1
            for report in self.troubles.review([LinkStatus(**HEALTHY | status)], self.now, self.now):
                match report:
                    case Notice():
                        self.notices.append(report.message)
                    case Finding(present=True):
                        self.active[report.alarm] = report.message
                    case Finding():
                        self.active.pop(report.alarm, None)
        return self.active


def test_a_degraded_server_is_an_alarm_once_it_lasts_and_until_it_is_healthy():
    screen = Screen()
    assert screen.after(1, degraded_level=150) == screen.after(1) == {}
    assert screen.after(3, degraded_level=150) == {
        DEGRADED: "The server P says that it is not healthy (ServiceLevel 150)"
    }
    assert DEGRADED in screen.after(5, connected=False)
    assert DEGRADED in screen.after(1, degraded_level=150)
    assert screen.after(1) == {}


def test_a_stop_with_a_low_service_level_is_one_alarm():
    assert list(Screen().after(5, degraded_level=120, stopped="STOP")) == ["System.PlcStopped"]


def test_a_degraded_module_of_two_is_lost_redundancy_unless_the_other_is_about_to_take_over():
    screen = Screen()
    assert screen.after(5, degraded_level=150, other_url="Q", other_is_better=True) == {}
    assert screen.after(1, degraded_level=150, other_url="Q", other_is_known=False) == {}
    assert screen.after(1, degraded_level=150, other_url="Q") == {
        REDUNDANCY: "The module Q could not take over; the one in use says that it is not healthy (ServiceLevel 150)"
    }
    assert screen.after(1, other_url="Q") == {}


def test_a_speed_that_nobody_has_declared_is_an_alarm_while_it_holds():
    screen = Screen()
    screen.after(1, speed=Speed(20.04, declared=False))
    assert "runs at 20 times our speed" in screen.after(1, speed=Speed(21, declared=False))[CLOCK]
    assert "ahead of ours" in screen.after(1, clock_error=400.0)[CLOCK]
    assert screen.after(1) == {}


def test_a_declared_speed_is_journalled_at_each_change():
    screen = Screen()
    for speed in (400, 400, 0.5):
        assert screen.after(2, speed=Speed(speed, declared=True)) == {}
        screen.after(1, connected=False)
    screen.after(2)
    assert [text.partition("runs at ")[2][:9] for text in screen.notices] == ["400 times", "0.5 times", "the speed"]


def test_doubted_timestamps_are_journalled_and_an_alarm_when_they_are_far_off():
    screen = Screen()
    assert screen.after(5, doubted_stamps=["a"], clock_error=-0.8) == {}
    assert screen.after(5, doubted_stamps=["a"], clock_error=-60.0)[CLOCK].endswith("too coarse for 1 tag: a")
    assert len(screen.notices) == 1


def test_a_loss_shows_until_10_s_after_the_last_one():
    screen = Screen()
    assert screen.troubles.note_loss("plc", "P", "first", screen.now)
    screen.after(6)
    assert not screen.troubles.note_loss("plc", "P", "second", screen.now)
    assert screen.after(9) == {"System.DataLost": "Values from P are lost: first"}
    assert screen.after(1) == {}
