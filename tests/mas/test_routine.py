"""The fast path for known steps gives what the general code gives. The benchmark `routine` tries many more streams."""

from unittest.mock import patch

import numpy as np
import pytest

from agent.core.batch import Batch
from agent.mas.machine import Machine
from agent.mas.routine.log import Log
from testbed.rig import raised
from testbed.trials.line import inject, learned_line
from testbed.trials.routine import compare


@pytest.mark.slow
@pytest.mark.parametrize(("plant_seed", "cell_cycles"), [(0, 0), (1, 0), (2, 0), (3, 0), (4, 0), (5, 0), (40, 260)])
def test_events_outputs_and_snapshots_are_the_same_however_the_stream_is_cut(plant_seed, cell_cycles):
    for seed in (100 * plant_seed, 100 * plant_seed + 1):
        result = compare(seed, plant_seed, cell_cycles=cell_cycles)
        assert result.events > 10
        assert result.by_lanes > result.samples / 2


@pytest.mark.slow
def test_a_healthy_line_hardly_needs_the_general_code_and_its_jam_is_told():
    rig, plant, stations = learned_line(0, 100)
    rig.run(plant, 600.0)
    with patch.object(Machine, "feed", autospec=True, side_effect=Machine.feed) as feed:
        rig.changes = 0
        assert not raised(rig.run(plant, 1800.0))
    assert sum(len(call.args[1]) for call in feed.call_args_list) < rig.changes / 10
    assert rig.engine.assets["Line"].seat is not None
    [alarm] = inject(rig, plant, stations[1], "St2.B_Stuck")
    assert alarm.message.startswith("St2.B_")


def test_a_log_that_has_made_room_keeps_each_machines_last_rows_in_order():
    log = Log(2, 1, np.array([3, 20_000]))
    for start in range(0, 30_000, 1000):
        numbers = np.arange(start, start + 1000)
        log.add(numbers % 2, numbers)
    assert log.take(0).tolist() == [[29_994, 29_996, 29_998]]
    assert log.take(1).tolist() == [list(range(1, 30_000, 2))]
    assert log.take(1).size == 0


@pytest.mark.parametrize("tags", [[0, 1, 2] * 40, [2, 0, 0, 1] * 30, [5] * 120, [70_000, 3, 1] * 39 + [1, 3, 70_000]])
def test_restated_samples_are_dropped_and_no_others(tags):
    random = np.random.default_rng(0)
    rows = [(tag, time, random.choice([0, 0, 0, 1]), random.choice([0, 0, 0, 2])) for time, tag in enumerate(tags)]
    last, expected = {}, []
    for tag, time, *sample in rows:
        if last.get(tag) != sample:
            expected.append(time)
        last[tag] = sample
    assert Batch.of(rows).without_restated().time.tolist() == expected
