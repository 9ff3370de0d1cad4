"""What a service manager, a log collector and Prometheus see of the daemon."""

import json
import os
import signal
import socket
import subprocess
import time
from contextlib import suppress

from asyncua import ua
from prometheus_client.parser import text_string_to_metric_families

from testbed import field
from testbed.processes import exit_status, stop_cleanly, wait_for

RELOAD_FAILED = "Alarms.System.ReloadFailed"
NOISE = [f"t{n}" for n in range(400)]


def python_path(folder):
    return os.pathsep.join([str(folder), *filter(None, [os.environ.get("PYTHONPATH")])])


def reload(site, **configuration):
    site.configure(**configuration)
    site.daemon.send_signal(signal.SIGHUP)


def test_systemd_is_told_of_readiness_progress_reloads_and_the_stop(site, tmp_path_factory):
    site.start_plc()
    site.configure()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(address := str(tmp_path_factory.mktemp("sd") / "notify"))
        manager.settimeout(60)

        def until(prefix):
            def next_if_wanted():
                message = manager.recv(4096).decode()
                return message.startswith(prefix) and message

            return wait_for(next_if_wanted)

        site.start_daemon(env=os.environ | {"NOTIFY_SOCKET": address})
        assert until("") == "READY=1"
        until("WATCHDOG=1\nSTATUS=0 active alarms")
        site.daemon.send_signal(signal.SIGHUP)
        assert "MONOTONIC_USEC=" in until("RELOADING=1")
        until("READY=1")
        site.plc.stop()
        wait_for(lambda: "System.SourceLost" in until("WATCHDOG=1"))  # a lost PLC is no reason for a restart
        site.daemon.terminate()
        until("STOPPING=1")
    assert exit_status(site.daemon) == 0


def test_the_watchdog_and_the_heartbeat_stop_when_the_engine_gets_nothing_and_nobody_says_so(site, plantwatch):
    """A fault is planted: from the moment that a file appears, the link's output goes nowhere."""
    (site.folder / "sitecustomize.py").write_text(
        "import os\nfrom agent.daemon import daemon, sources\ndaemon._SPARE_STANDSTILL = -5\n"
        "deliver = sources.Sources.deliver\n"
        "sources.Sources.deliver = lambda *given: os.path.exists('planted') or deliver(*given)\n"
    )
    site.start_plc()
    site.configure()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0{(name := f'plantwatch-test-{os.getpid()}')}")
        site.start_daemon(env=os.environ | {"NOTIFY_SOCKET": f"@{name}", "PYTHONPATH": python_path(site.folder)})
        site.until_judging()
        assert plantwatch("health", "plant.toml", "--strict").stdout == "alive\n"
        (site.folder / "planted").touch()
        manager.settimeout(4)
        with suppress(TimeoutError):
            for _ in range(60):
                last = manager.recv(4096)
        assert last.startswith(b"WATCHDOG=1")
        assert "heartbeat has stopped" in plantwatch("health", "plant.toml", status=1).stderr
        manager.setblocking(False)
        with suppress(BlockingIOError):
            raise AssertionError(manager.recv(4096))


def test_a_reload_keeps_sessions_subscriptions_and_alarm_states_and_a_wrong_one_changes_nothing(site, plantwatch):
    def limits(x, y=None):
        return field.tag_lines("x", f", limits = {{ {x} }}") + (
            field.tag_lines("y", f", limits = {{ {y} }}") if y else ""
        )

    site.start_plc(tags={"x": ["Float", 7], "y": ["Float", 7]})
    site.start(tags=limits("h = 5, hh = 9"))
    seen = []

    class Handler:
        def datachange_notification(self, node, value, data):
            seen.append((value, data.monitored_item.Value.StatusCode.name))

    subscription = site.ask(site.observer.client.create_subscription(50, Handler()))
    site.ask(subscription.subscribe_data_change(site.observer.node("Alarms.x.HH.Active")))
    site.until("Alarms.x.H.Active", True)
    site.call("System", "Ack", "x.H")

    reload(site, tags=limits("h = 5, hh = 6"))
    wait_for(lambda: seen[-1:] == [(True, "Good")])
    assert (site.value("Alarms.x.H.State"), site.gaps()) == ("acknowledged", [])

    for wrong, cause in (
        ({"tags": limits("h = 'five'")}, "must be a number"),
        ({"tables": "[security]\nhosts = ['a']", "tags": limits("h = 8")}, "needs a restart"),
        ({"tables": "[writeback.plc.nodes]\nNope = 'ns=2;s=a'", "tags": limits("h = 8")}, "Nope"),
    ):
        reload(site, **wrong)
        site.until(f"{RELOAD_FAILED}.Message", lambda text, cause=cause: cause in text)
    assert "System.ReloadFailed" in plantwatch("health", site.url, "--strict", status=1).stdout
    site.plc.set("x", 5.5)
    wait_for(lambda: seen[-1] == (False, "Good"))

    reload(site, tags=limits("h = 5", "h = 5"))
    site.until(f"{RELOAD_FAILED}.Active", False)
    site.until("Alarms.y.H.Active", True)
    wait_for(lambda: seen[-1] == (None, ua.StatusCode(ua.StatusCodes.BadNodeIdUnknown).name))
    assert site.value("System.Metrics.Count") == 4
    site.finish("x.H", "x.HH", "y.H", "System.ReloadFailed", gaps=1)
    assert site.raised().count("x.H") == 1

    site.start_daemon()
    site.until("System.Metrics.Count", 4)
    wait_for(lambda: "the daemon was stopped" in site.gaps()[-1])


def test_a_flood_of_alarms_is_no_flood_of_log_lines_and_prometheus_has_the_counts(site):
    site.start_plc(noise=len(NOISE))
    site.start(
        tables='[monitoring]\ntextfile = "a.prom"\nevery = "1s"', tags=field.tag_lines(NOISE, ", limits.h = 100")
    )
    site.plc.load(1000, 3)

    def figures():
        families = text_string_to_metric_families((site.folder / "a.prom").read_text())
        return {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}

    wait_for(lambda: figures().get(("plantwatch_events_total", "raised"), 0) > 1000)
    found = figures()
    assert found["plantwatch_source_connected", "plc"] == 1
    assert found["plantwatch_system_alarm", "System.SourceLost"] == 0
    assert found["plantwatch_source_changes_total", "plc"] > 2000 < found[("plantwatch_process_resident_memory_bytes",)]
    wait_for(lambda: figures()[("plantwatch_delay_seconds_count",)] > 10)
    stop_cleanly(site.daemon)
    lines = [json.loads(line) for line in site.daemon.log.read_text().splitlines()]
    shown = sum("alarm" in line for line in lines)
    left_out = sum(line["count"] for line in lines if "left out" in line["event"])
    journalled = sum(state != "notice" for _, state, *_ in site.entries())
    assert shown <= 600 < journalled <= shown + left_out
    # A busy host makes the PLC pause, and from the eleventh on the lines that say so are left out and counted too.
    if sum("has paused" in line["event"] for line in lines) < 10:
        assert shown + left_out == journalled


def test_a_log_that_nobody_reads_holds_nothing_up(site):
    site.start_plc(noise=len(NOISE))
    site.configure(tags=field.tag_lines(NOISE, ", limits.h = 100"))
    site.start_daemon(stderr=subprocess.PIPE, pipesize=4096)
    site.plc.load(1000, 3)
    wait_for(lambda: len(site.raised()) > 1000)
    site.daemon.terminate()
    assert exit_status(site.daemon) == 0
    site.daemon.stderr.close()


def test_a_daemon_that_stood_still_says_so_and_does_not_blame_the_plc(site):
    site.start()
    site.settle()
    site.plc.pulse(8)
    site.daemon.send_signal(signal.SIGSTOP)
    time.sleep(4.5)  # the standstill itself
    site.daemon.send_signal(signal.SIGCONT)
    assert "stood still" in site.until_raised("System.Overloaded")[1]
    site.until("Tags.pulses.Value", 8)
    site.finish("System.Overloaded", gaps=0)


def test_an_engine_that_is_too_slow_is_an_overload_and_the_backlog_stays_at_the_plc(site):
    (site.folder / "sitecustomize.py").write_text(
        "import os, time\nfrom agent.engine import Engine\napply = Engine.apply_all\n"
        "Engine.apply_all = lambda *given: time.sleep(0.3 * os.path.exists('slow')) or apply(*given)\n"
    )
    site.start_plc(regulatorMs=50)
    site.configure()
    site.start_daemon(env=os.environ | {"PYTHONPATH": python_path(site.folder)})
    site.until_judging()
    (site.folder / "slow").touch()
    site.plc.pulse(10)
    assert "busy all the time" in site.until_raised("System.Overloaded")[1]
    (site.folder / "slow").unlink()
    site.until("Tags.pulses.Value", 10)
    site.finish("System.Overloaded", gaps=0)
