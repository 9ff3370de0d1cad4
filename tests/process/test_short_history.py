"""Minutes of history, in which a noisy level has wandered."""

import numpy as np
import pytest

from testbed.trials.process import Run, judged, judged_on, learned

pytestmark = pytest.mark.slow


def pump(seed, count):
    noise = np.random.default_rng(seed).normal(size=(count, 2))
    wander = 0.7 * np.sin(np.arange(count) / 12)
    return Run(["flow", "current"], 1.0, noise + np.outer(wander, [1, 0]) + np.array([50, 20]))


@pytest.fixture(scope="module")
def brief():
    return learned(pump(0, 400))


def test_a_small_fall_that_lasts_is_found_survives_a_restart_and_ends(brief):
    run = pump(1, 900)
    run.column("flow")[400:700] -= 2.8
    rig = brief.fork()
    before = judged_on(rig, run.rows(0, 500))
    assert not before.in_alarm[:400].any()
    (event,) = before.events
    assert (event.details["suspects"], event.details["symptom"]) == (["flow"], "low")
    # The limit of the smoothed miss alone could not have found it.
    assert rig.engine.assets["P"].supervisor.knowledge.model.general.behaviours["flow"].level.limit > 2.8

    restarted = brief.fork()
    restarted.engine.restore(rig.engine.snapshot())
    (cleared,) = judged_on(restarted, run.rows(500)).events
    assert not cleared.after.active and 700 < cleared.time < 800


def test_another_level_at_the_start_and_a_short_dip_are_no_fault(brief):
    run = pump(2, 600)
    run.column("flow")[:] -= 2.8
    run.column("flow")[450:465] -= 2.8
    assert not judged(brief, run).events
