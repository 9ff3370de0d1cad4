"""What the field does to a link, against node-opcua. `finish` checks that none of it is taken for a machine's fault."""

import re
import time

import pytest

from testbed import field
from testbed.peers.node import wait_for

LOST, DATA_LOST, STOPPED, BAD_TAGS = (f"System.{name}" for name in ("SourceLost", "DataLost", "PlcStopped", "BadTags"))


def counts_every_pulse(site, trouble, pulses=10):
    before = site.value("Tags.pulses.Value")
    site.plc.pulse(pulses)
    time.sleep(0.5)
    trouble()
    site.until("Tags.pulses.Value", before + pulses)


def trust_the_plc(site, plantwatch):
    site.configure("")
    plantwatch("trust", "plant.toml", site.plc.greeting["certificate"])


def test_the_same_plant_does_alarm_when_it_really_stands_still_or_the_valve_is_off(site):
    site.start()
    site.settle()
    site.plc.wear(1.3)
    site.until_raised("R0.Deviation")
    site.plc.run(False)
    assert site.until_raised("M0.Abnormal")[1].split()[1:3] == ["did", "not"]


@pytest.mark.parametrize("encrypted", [False, True])
def test_a_cut_of_3_s_loses_no_sample(site, plantwatch, encrypted):
    site.start_plc()
    if encrypted:
        trust_the_plc(site, plantwatch)
    site.start("" if encrypted else 'security = "none"')
    site.settle()
    counts_every_pulse(site, lambda: site.proxy.cut(3))
    assert site.plc.republished() > 0
    counts_every_pulse(site, lambda: site.proxy.hold(3))
    assert len(site.plc.sessions()) == 1
    site.finish(gaps=0)


def test_a_dead_link_is_flagged_and_what_happened_meanwhile_is_still_judged(site):
    site.start(queue=100, regulatorMs=500)
    site.settle()

    def go_dark():
        site.proxy.mode, began = "swallow", time.time()
        site.until_blind()
        assert site.until_raised(LOST)[0] - began < 10
        assert site.value("System.Connected") is False
        site.proxy.cut(0)

    counts_every_pulse(site, go_dark)
    site.finish(LOST, gaps=1)
    assert "the values came late" in site.gaps()[0]


@pytest.mark.parametrize("death", ["mute", "freeze", "kill"])
def test_a_dead_subscription_in_a_living_session_is_flagged_and_replaced(site, death):
    site.start()
    site.settle()
    began = time.time()
    getattr(site.plc, death)()
    assert site.until_raised(LOST)[0] - began < 10
    site.finish(LOST, gaps=1)
    assert site.plc.sessions() == []


def test_a_restart_with_a_shifted_namespace_a_smaller_call_and_a_late_tag_brings_every_tag_back(site):
    many = [f"t{n}" for n in range(250)]
    site.start_plc(noise=250, tags={"late": ["Float", 1]})
    site.start(tags=field.tag_lines([*many, "late"], ", publish = true"))
    site.plc.stop()
    site.until_blind()
    site.start_plc(noise=250, namespacesBefore=3, perCall=100, unstatedPerCall=40, fussy=True)
    site.until(f"Alarms.{BAD_TAGS}.Message", "1 tag cannot be used: late (BadNodeIdUnknown)")
    site.plc.add("late", "Float", 2)
    site.until("Tags.late.Value", 2)
    site.plc.load(2500)
    for name in many:
        site.until(f"Tags.{name}.Value", lambda value: value != 50)
    site.finish(LOST, BAD_TAGS, gaps=1)


def test_cycles_that_come_in_many_messages_keep_their_order(site):
    many = [f"t{n}" for n in range(300)]
    site.start_plc(noise=len(many))
    site.plc.perPublish(5)
    site.plc.load(1200)
    site.start(tags=field.tag_lines(many, ", limits.h = 100"))
    site.settle()
    counts_every_pulse(site, lambda: site.proxy.cut(3))
    counts_every_pulse(site, lambda: site.proxy.hold(3))
    site.finish(gaps=0)


def test_a_missing_message_is_republished_and_one_that_is_gone_is_a_gap(site):
    site.start()
    counts_every_pulse(site, lambda: site.plc.fault({"drop": 8}), pulses=4)
    assert (site.plc.republished(), site.raised()) == (8, [])
    site.plc.fault({"drop": 1, "forget": True})
    assert "cannot repeat it" in site.until_raised(DATA_LOST)[1]
    site.until(f"Alarms.{DATA_LOST}.Active", False)
    site.finish(DATA_LOST, gaps=1)


@pytest.mark.parametrize("queue", [1, 2])
def test_an_overflow_is_a_gap_whether_or_not_the_server_flags_it(site, queue):
    site.start(queue=queue, tags=field.tag_lines(["beat"], ", alarm_invalid = true"))
    site.settle()
    site.proxy.cut(3.5)
    assert re.search("overflowed|took no samples", site.until_raised(DATA_LOST)[1])
    site.finish(DATA_LOST)


def test_a_server_that_stalls_while_its_plc_runs_on_is_a_gap(site):
    site.start()
    site.settle()
    site.plc.stall(3000)
    assert "took no samples" in site.until_raised(DATA_LOST)[1]
    site.finish(DATA_LOST, gaps=1)


def test_a_stall_too_short_for_a_gap_is_no_fault_of_the_machine(site):
    site.start()
    site.settle()
    for _ in range(3):
        time.sleep(2.1 + (0.63 - time.time()) % 0.7)  # late in a step, so that the next goes unseen
        site.plc.stall(820)
    site.until_judging()
    time.sleep(2)
    assert set(site.raised()) <= {DATA_LOST}, site.entries()  # a busy test machine makes a stall longer


def test_a_server_that_keeps_stalling_is_told(site):
    site.start(regulatorMs=50)
    time.sleep(8)  # until its usual rhythm is known
    for _ in range(25):
        site.plc.stall(300)
        time.sleep(0.06)
    assert re.search("keeps pausing|took no samples", site.until_raised(DATA_LOST)[1])


@pytest.mark.parametrize("sign", ["level", "state", "heartbeat"])
def test_a_stopped_plc_is_no_stuck_machine(site, sign):
    site.start('security = "none"' + '\nheartbeat = "nsu=urn:plc;s=beat"' * (sign == "heartbeat"))
    site.settle()
    for running in (False, True):
        site.plc.run(running)
        if sign == "level":
            site.plc.fault({"level": 255 if running else 202})
        elif sign == "state":
            site.plc.state("Running" if running else "Suspended")
        if not running:
            site.until_raised(STOPPED)
            site.until_blind()
            time.sleep(3)
    site.until(f"Alarms.{STOPPED}.Active", False)
    site.finish(STOPPED, gaps=1)


def test_a_server_that_leaves_its_service_level_at_0_is_watched_all_the_same(site):
    site.start(level=0)
    site.finish(gaps=0)


def test_a_clock_that_resets_to_the_year_2000_and_missing_timestamps(site):
    site.start()
    site.settle()
    site.plc.fault({"shift": 1000 * (946_684_800 - time.time())})
    assert "d behind ours" in site.until_raised("System.ClockWrong")[1]
    assert site.value("System.Sources.plc.ClockError") < -8e8
    counts_every_pulse(site, lambda: site.plc.fault({"stamps": False}), pulses=4)
    assert abs(site.ask(site.observer.data("Tags.pulses.Value")).SourceTimestamp.timestamp() - time.time()) < 60
    site.plc.fault({"shift": 0, "stamps": True})
    site.until("Alarms.System.ClockWrong.Active", False)
    site.finish("System.ClockWrong", gaps=2)


def test_tags_that_a_download_removes_or_silences_come_back_by_themselves(site):
    site.start_plc(tags={"gone": ["Int16", 1], "deaf": ["Int16", 1]})
    site.start(tags=field.tag_lines(["gone", "deaf"], ", publish = true"))
    site.plc.remove("gone")
    site.plc.mute("deaf")
    site.plc.set("deaf", 2)
    site.until("Tags.gone.Value", 1, good=False)
    site.until("Tags.deaf.Value", 2)
    assert "had stopped reporting for 1 tag: deaf" in site.until_raised(DATA_LOST)[1]
    site.until(f"Alarms.{BAD_TAGS}.Message", lambda text: "gone (BadNodeId" in text)
    site.plc.add("gone", "Int16", 3)
    site.until("Tags.gone.Value", 3)
    assert site.plc.items() == len(field.plant_tags()) + 3 + 3
    site.finish(DATA_LOST, BAD_TAGS)


def test_overload_statuses_are_good_and_bad_before_a_first_poll_is_no_alarm(site):
    site.start_plc(tags={"polled": ["Float", 0]})
    site.plc.set("polled", 0, "BadWaitingForInitialData")
    site.configure(tags=field.tag_lines(["polled"], ", alarm_invalid = true, publish = true"))
    site.start_daemon()
    site.until("System.Connected", True)
    time.sleep(1)
    site.plc.set("polled", 7, "GoodOverload")
    site.until("Tags.polled.Value", 7)
    site.finish(gaps=0)


def test_renewing_the_channel_loses_nothing_even_when_it_drops_the_link(site, plantwatch):
    site.start_plc(tokenLifetime=2000)
    trust_the_plc(site, plantwatch)
    site.start("")
    counts_every_pulse(site, lambda: None)
    site.proxy.renewals_to_break = 2
    counts_every_pulse(site, lambda: wait_for(lambda: not site.proxy.renewals_to_break))
    site.finish(gaps=0)


def test_the_module_with_the_higher_service_level_is_followed_and_written_to(site):
    spare = {"Alarm": ["Int16", 0]}
    first, second = site.start_plc(tags=spare), site.start_plc("other", level=199, tags=spare)
    site.proxies["plc"], site.proxies["other"] = site.proxies["other"], site.proxy  # the weaker one is named first
    site.start(f'security = "none"\nstandby = "{first}"', '[writeback.plc]\nheartbeat = "nsu=urn:plc;s=Alarm"')
    site.settle()
    assert (site.value("System.Sources.plc.Url"), site.plcs["other"].writes(), site.raised()) == (first, [], [])
    site.plc.fault({"level": 150})
    site.plcs["other"].fault({"level": 255})
    site.until("System.Sources.plc.Url", second)
    assert "ServiceLevel was 150" in site.until_raised(DATA_LOST)[1]
    wait_for(site.plcs["other"].writes)

    site.until_judging()
    site.plcs["other"].stop()
    site.until("System.Sources.plc.Url", first)
    assert second in site.until_raised("System.RedundancyLost")[1]
    site.finish(DATA_LOST, "System.RedundancyLost", "System.WriteBackFailing", gaps=2)


def test_one_source_is_lost_and_the_other_is_watched_on(site):
    other = site.start_plc("boiler", machines=0, regulators=0, tags={"p": ["Float", 1]}, shift=-20_000)
    tables = f"""
        [sources.boiler]\nurl = "{other}"\nsecurity = "none"
        [alarms.Both]\nwhen = "p > 5 and 'r0.flow' > 0"
    """
    site.start(tables=tables, tags=field.tag_lines(["p"], ', source = "boiler", alarm_invalid = true'))
    site.settle()
    counts_every_pulse(site, lambda: site.proxies["boiler"].cut(3))
    site.plcs["boiler"].set("p", 9)
    site.until("Alarms.Both.Active", True)
    counts_every_pulse(site, site.plcs["boiler"].stop)
    assert "boiler at" in site.until_raised(LOST)[1]
    site.until("Alarms.Both.Active", True, good=False)
    site.until("Alarms.M0.Abnormal.Active", False)
    assert (site.value("System.Sources.plc.Connected"), site.value("System.Connected")) == (True, False)

    site.call("System", "Ack", LOST)
    site.proxy.mode = "swallow"
    site.until(f"Alarms.{LOST}.Acked", False)
    site.proxy.cut(0)
    site.start_plc("boiler", machines=0, regulators=0, tags={"p": ["Float", 1]})
    site.until("Alarms.Both.Active", False)
    site.finish(LOST, "Both", gaps=2)
