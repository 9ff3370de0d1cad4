import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from agent.core.batch import Batch, Quality
from agent.core.stream import Advance, Gap, Pause, SamplingPace
from agent.link.merge import Merger


def merger():
    made = Merger(["b", "a"], {"A": ["a"], "B": ["b"]})
    for source in "AB":
        made.take(source, [Advance(0.0)])
    return made


def cycle(until, *times):
    return [Batch.of((0, time, time, 0) for time in times), Advance(until)]


def samples(items):
    batches = [item for item in items if isinstance(item, Batch)]
    return [
        row
        for each in batches
        for row in zip(each.tag.tolist(), each.time.tolist(), each.quality.tolist(), strict=True)
    ]


@given(st.lists(st.tuples(st.sampled_from("AB"), st.floats(0.01, 0.3)), max_size=40))
def test_every_sample_comes_out_once_in_time_order_and_never_behind_an_advance(steps):
    made, clocks, items = merger(), {"A": 0.0, "B": 0.0}, []
    for source, step in steps:
        clocks[source] += step
        items += made.take(source, cycle(clocks[source], clocks[source] - step / 2))
    items += [item for source in "AB" for item in made.take(source, cycle(13.0))]
    times = [time for item in items for time in (item.time.tolist() if isinstance(item, Batch) else [item.time])]
    assert (len(samples(items)), times) == (len(steps), sorted(times))


def test_a_lost_source_makes_only_its_tags_unknown_and_the_last_one_is_a_gap():
    made = merger()
    assert samples(made.take("A", cycle(5.0, 1.0, 4.0))) == []
    assert samples(made.take("B", [Gap("cut")])) == [(0, 0.0, Quality.UNKNOWN), (1, 1.0, 0), (1, 4.0, 0)]
    assert (made.take("A", [Gap("cut too")])[-1], made.flowing) == (Gap("cut too"), False)


def test_a_source_that_lags_without_end_is_not_waited_for():
    assert len(samples(merger().take("A", cycle(100.0, *np.arange(100.0))))) > 80


def test_each_pace_names_its_tags_and_the_coarsest_comes_last():
    made = merger()
    made.take("A", [SamplingPace(1.0, 1.0)])
    assert [(pace.resolution, set(pace.tags)) for pace in made.take("B", [SamplingPace()])] == [
        (0.1, {"b"}),
        (1.0, {"a"}),
    ]


def test_a_pause_is_only_about_its_sources_tags():
    assert merger().take("A", [Pause(1.0, 2.0)]) == [Pause(1.0, 2.0, frozenset("a"))]
