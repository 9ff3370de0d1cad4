"""A flood as a SCADA sees it: through plain tags, and through conditions."""

from asyncua import ua

from agent.cli.alarm_list import alarm_lines
from agent.cli.reach import RunningDaemon
from agent.ua.overview import Follower
from testbed.processes import eventually
from tests.server.bench import call, subscribed

PLANT = """
[alarms]
P = { tag = "p", high = 1, flood = "Boiler", advice = "Vent" }
R = { tag = "r", high = 1, flood = "Boiler" }
S = { tag = "s", high = 1, flood = "Boiler", priority = "critical" }
"""
LINE = "Floods.Boiler.1"


async def read(observer, owner, names):
    return [await observer.node(f"{owner}{name}").read_value() for name in names.split()]


def test_plain_tags_show_a_flood_hide_its_members_and_acknowledge_it(bench):
    async def scenario():
        async with bench.client("engineer") as observer:
            assert await read(observer, LINE, ".Active .Count .FirstCause") == [False, 0, ""]
            bench.set(r=2)
            assert await read(observer, "Alarms.R", ".InFlood .Flood") == [False, ""]
            bench.set(p=2)
            tags = ".Active .Acked .Severity .Count .FirstCause .Members .InFlood"
            assert await read(observer, LINE, tags) == [True, False, 500, 2, "R", "R, P", False]
            assert await read(observer, "Alarms.R", ".Active .InFlood .Flood /FirstInGroupFlag") == [
                True,
                True,
                LINE,
                True,
            ]
            assert await read(observer, "Alarms.P", ".InFlood /FirstInGroupFlag") == [True, False]
            members = await observer.node(f"{LINE}.Group").get_referenced_nodes(ua.ObjectIds.AlarmGroupMember)
            assert [each.nodeid.Identifier for each in members] == ["Alarms.R", "Alarms.P"]

            await observer.write(f"{LINE}.AckCmd", True)
            assert [await read(observer, each, ".Acked") for each in (LINE, "Alarms.P", "Alarms.R")] == [[True]] * 3
            bench.set(s=2)
            assert await read(observer, LINE, "/LastSeverity") == [500]
            bench.reload()
            assert await read(observer, LINE, tags) == [True, False, 950, 3, "R", "R, P, S", False]

            assert await observer.is_good(f"{LINE}.Active")
            bench.set(p=float("nan"))
            assert not await observer.is_good(f"{LINE}.Active")

    bench.run(scenario, PLANT)


def test_a_flood_is_a_condition_that_is_acknowledged_by_its_latest_event(bench):
    async def scenario():
        async with subscribed(bench.client("engineer")) as (observer, subscriber):
            events = await subscriber.events("Floods")
            bench.set(r=2, p=2)
            bench.set(s=2)
            await eventually(lambda: len(events) == 2)
            assert [each["Message"][:18] for each in events] == ["2 alarms of Boiler", "3 alarms of Boiler"]
            method = ua.ObjectIds.AcknowledgeableConditionType_Acknowledge
            results = [await call(observer, LINE, method, each["EventId"], ua.LocalizedText("")) for each in events[:2]]
            assert results == ["BadEventIdUnknown", "Good"]
            bench.set(r=0, p=0, s=0)
            await eventually(lambda: len(events) == 4)
            states = [(each["ActiveState/Id"], each["AckedState/Id"], each["Retain"]) for each in events[1:]]
            assert states == [(True, False, True), (True, True, True), (False, True, False)]

    bench.run(scenario, PLANT)


def test_watch_follows_a_flood_as_it_forms_and_lists_its_members_below_it(bench):
    async def scenario():
        async with RunningDaemon(bench.url, None, None).reached() as remote:
            follower = Follower(remote)
            await follower.start()
            bench.set(r=2)
            await follower.update()
            bench.set(p=2)
            alarms = follower.overview.alarms
            await eventually(lambda: LINE in alarms)
            for most in (None, 10):
                lines = [line.plain for line in alarm_lines(alarms.values(), 120, most)]
                assert [line.split()[0] for line in lines if not line.startswith(" ")] == [LINE]
                assert lines[1].startswith("  2 alarms of Boiler. First was R")
                assert sorted(line.split()[0] for line in lines[2:] if "unacknowledged" in line) == ["P", "R"]

    bench.run(scenario, PLANT)
