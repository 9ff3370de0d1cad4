"""The simulator's server. These also fail if an asyncua upgrade changes the internals that it builds on."""

import asyncio
from itertools import pairwise
from statistics import median

import pytest
from asyncua import Client, ua

from agent.sim.m580 import NAMESPACE
from testbed.processes import PATIENCE, free_url, observe, stop_cleanly


async def monitor(plc, path, sampling, queue, publishing=100):
    results = asyncio.Queue()
    request = ua.CreateSubscriptionParameters(publishing, 10**6, 1, PublishingEnabled=True)
    subscription = await plc.client.uaclient.create_subscription(request, results.put_nowait)
    target = ua.ReadValueId(plc.node(path).nodeid, ua.AttributeIds.Value)
    wanted = ua.MonitoredItemCreateRequest(
        target, ua.MonitoringMode.Reporting, ua.MonitoringParameters(1, sampling, QueueSize=queue)
    )
    call = ua.CreateMonitoredItemsParameters(subscription.SubscriptionId, ua.TimestampsToReturn.Both, [wanted])
    (item,) = await plc.client.uaclient.create_monitored_items(call)
    return subscription, item, results


async def values(results, count):
    found = []
    async with asyncio.timeout(PATIENCE):
        while len(found) < count:
            data = (await results.get()).NotificationMessage.NotificationData
            found += [item.Value for each in data for item in each.MonitoredItems]
    return found


def test_the_module_revises_samples_and_overflows_as_documented(processes):
    url = free_url()
    simulator = processes.start("sim", "--url", url, "--speed", 200)

    async def scenario():
        async with observe(url, NAMESPACE) as plc:
            assert plc.namespace == 2
            subscription, item, _ = await monitor(plc, "Gate.Open", sampling=10, queue=5000)
            assert (subscription.RevisedPublishingInterval, subscription.RevisedLifetimeCount) == (250, 1200)
            assert (item.RevisedSamplingInterval, item.RevisedQueueSize) == (125, 100)

            slow = await values((await monitor(plc, "Station.Flow", sampling=20_000, queue=100))[2], 8)
            steps = [(b.SourceTimestamp - a.SourceTimestamp).total_seconds() for a, b in pairwise(slow[2:])]
            assert median(steps) == pytest.approx(20, abs=2)  # a sample that equals the last one is not reported

            flooded = await values((await monitor(plc, "Station.Flow", sampling=125, queue=3))[2], 12)
            assert 0x480 in {value.StatusCode.value for value in flooded}

            with pytest.raises(ua.uaerrors.BadUserAccessDenied):
                await plc.write("Gate.Open", True)

            others = [Client(url, timeout=30, watchdog_intervall=30) for _ in range(9)]
            for client in others:
                await client.connect()
            with pytest.raises((OSError, ua.UaError)):
                await Client(url, timeout=2).connect()
            for client in others:
                await client.disconnect()

    asyncio.run(scenario())
    stop_cleanly(simulator)
