"""The client's decisions that no real server can be made to show on demand."""

import asyncio
import math
from itertools import accumulate

import pytest
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import struct_to_binary

from agent.config.link_settings import SourceSettings
from agent.link.cycles import Gatherer
from agent.link.vitals import Vitals
from agent.ua.client.decode import Values
from agent.ua.client.publishing import Publisher, ValuesLostError
from agent.ua.wire import LAST_SEQUENCE_NUMBER as LAST
from testbed.plant import Plant

CHANGE = ua.DataChangeNotification([ua.MonitoredItemNotification(1, ua.DataValue(ua.Variant(1.0)))])


class Script:
    """Answers publish requests with these sequence numbers; one in a list is a keep-alive."""

    def __init__(self, numbers, repeats=True):
        self.numbers, self.repeats, self.acknowledged = list(numbers), repeats, []

    def publish(self, _subscription, acknowledged):
        self.acknowledged += acknowledged
        answer = asyncio.get_running_loop().create_future()
        if self.numbers:
            number = self.numbers.pop(0)
            message = ua.NotificationMessage(*number) if isinstance(number, list) else self._message(number)
            result = ua.PublishResult(1, [], False, message)
            answer.set_result(Buffer(struct_to_binary(ua.PublishResponse(Parameters=result))))
        return answer

    async def ask(self, request):
        message = (
            self._message(request.Parameters.RetransmitSequenceNumber) if self.repeats else ua.NotificationMessage()
        )
        return Buffer(struct_to_binary(ua.RepublishResponse(NotificationMessage=message)))

    def _message(self, number):
        return ua.NotificationMessage(number, NotificationData=[CHANGE])

    def received(self, count):
        async def take():
            publisher = Publisher(self, 1)
            publisher.start()
            async with asyncio.timeout(30):
                return [
                    each.sequence for each in [await publisher.next() for _ in range(count)] if not each.is_keep_alive
                ]

        return asyncio.run(take())


@pytest.mark.parametrize(
    ("sent", "count", "received"),
    [
        ([LAST - 1, 2, 3], 5, [LAST - 1, LAST, 1, 2, 3]),
        ([1, [4], 4], 4, [1, 2, 3, 4]),
        ([1, 3, 2, 3, 4], 4, [1, 2, 3, 4]),
        ([[0], 1, [1], [0], 2], 5, [1, 2]),
    ],
)
def test_messages_come_once_and_in_order_through_wraps_gaps_repeats_and_odd_keep_alives(sent, count, received):
    script = Script(sent)
    assert script.received(count) == received
    assert set(script.acknowledged) == set(received)


@pytest.mark.parametrize("script", [Script([1, 3], repeats=False), Script([500, 1])])
def test_an_empty_republish_and_a_restarted_sequence_are_losses(script):
    with pytest.raises(ValuesLostError):
        script.received(2)


def test_a_split_cycle_goes_ahead_only_past_the_ordered_tags_of_a_server_that_keeps_their_order():
    gatherer = Gatherer(ordered_tags=2)

    def after(*handles, more=True):
        gatherer.add(Values.of((handle, ua.DataValue(ua.Variant(1.0))) for handle in handles), 1.0, more)
        return gatherer.can_go_ahead

    for _ in range(2):
        assert not after(1, 3)
        after(4, more=False)
    assert [after(1, 2), after(3), after(1), after(5)] == [False, True, False, False]


def test_only_tags_of_plain_limit_alarms_are_free_of_order():
    engine = Plant("""
        machines.M.signals = ["m"]
        [alarms]
        Free = { tag = "free", high = 1 }
        Logic = { when = "a > b" }
        Cause = { tag = "cause", high = 1 }
        Effect = { tag = "effect", high = 1, parent = "Cause" }
    """).rig.engine
    assert set(engine.tags) - engine.wiring.ordered_tags(engine.book.entangled()) == {"free"}


def test_a_cycle_that_begins_with_a_recovered_message_vouches_for_no_new_time():
    gatherer = Gatherer(0)
    for sent, more in ((1.0, False), (math.nan, True), (5.0, True), (6.0, False)):
        gatherer.add(Values.of(()), sent, more)
    assert gatherer.first_sent == 1.0


def test_a_cycle_without_end_is_thinned_to_the_last_values():
    gatherer = Gatherer(0)
    for value in range(6000):
        gatherer.add(Values.of([(1 + value % 2, ua.DataValue(ua.Variant(float(value))))]), 1.0, True)
    assert gatherer.thinned
    assert gatherer.take().value.tolist() == [5000, 4999, *range(5001, 6000)]


@pytest.mark.parametrize(
    ("steps", "holes"),
    [([1, 1, 2.2, 1], []), ([1, 1, 3], [3]), ([0.125, 0.125, 1.25, 0.125, 0.125, 1.25], [1.25]), ([5] * 9, [])],
)
def test_a_hole_in_the_sampling_is_judged_by_the_servers_own_rhythm(steps, holes):
    vitals = Vitals(SourceSettings(url="opc.tcp://plc:1"), 1, level_is_kept=False)
    ticks = (Values.of([(1, ua.DataValue(ua.Variant(float(each))))]) for each in accumulate([0, *steps]))
    assert [hole for _, hole in map(vitals.take, ticks) if hole] == pytest.approx(holes)
