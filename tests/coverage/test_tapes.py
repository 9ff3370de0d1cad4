"""History in memory, and the faults that are put into it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.config.plan import Plan
from agent.config.settings import Settings
from agent.core.batch import Batch, Quality
from agent.core.stream import Gap, SamplingPace
from agent.coverage import study, taping
from agent.coverage.false_alarms import upper_bound
from agent.coverage.faults import Fault, hold_up, inject
from agent.coverage.signals import Signal
from agent.coverage.trials import lowest_rung
from agent.coverage.watchers import find_watchers

MACHINE = {"machines": {"M": {"signals": ["a", "b"], "analog": ["x"]}}}


def watchers_of(document):
    return list(find_watchers(Plan(Settings.model_validate(document))))


def taped(*items, document=MACHINE, tags=("a", "b", "x")):
    batches = [Batch.of((*row, 0)[:4] for row in item) if isinstance(item, list) else item for item in items]
    return taping.make_tapes(batches, tags, watchers_of(document)[:1])[0]


def trace(tape, tag):
    own = tape.trace(tag)
    return list(zip(own.time.round(6).tolist(), own.value.tolist(), strict=True))


def signal(tape, name, document=MACHINE):
    return Signal(name, Settings.model_validate(document), tape)


def test_a_window_begins_with_the_values_that_hold_but_none_from_before_a_gap():
    tape = taped([(0, 0, 1), (1, 0, 1), (0, 5, 0)], Gap("lost"), [(0, 20, 1), (0, 30, 0)]).tape
    assert trace(tape.window(2, 6), "a") == [(2, 1), (5, 0)]
    assert trace(tape.window(2, 6), "b") == [(2, 1)]
    assert trace(tape.window(25, 30), "b") == []
    assert tape.seconds == 15


def test_history_whose_time_steps_back_goes_on_and_is_told_in_its_own_time():
    result = taped([(0, 100, 1), (0, 110, 0)], Gap("the clock"), [(0, 50, 1), (0, 60, 0)])
    assert (np.diff(result.tape.samples.time) > 0).all()
    assert [result.history_time(each) for each in result.tape.samples.time] == [100, 110, 50, 60]


@pytest.mark.parametrize("rows_at_once", [7, 1000])
def test_a_long_history_is_thinned_to_stretches_that_each_begin_with_every_value(monkeypatch, rows_at_once):
    monkeypatch.setattr(taping, "MOST_INSTANTS_EACH", 80)
    monkeypatch.setattr(taping, "_ROWS_AT_ONCE", 1)
    rows = [(0, 0, 1), *((2, second, second) for second in range(1000))]
    result = taped(*(rows[at : at + rows_at_once] for at in range(0, len(rows), rows_at_once)))
    tape = result.tape
    assert 40 <= len(tape.instants) <= 80
    assert result.share == pytest.approx(len(tape.instants) / 1000, abs=0.002)
    assert tape.end > 800
    assert tape.seconds == pytest.approx(len(tape.instants) - len(tape.gaps) - 1)
    assert [value for _, value in trace(tape, "a")] == [1] * (len(tape.gaps) + 1)


def test_each_bit_of_a_word_is_a_signal_of_its_own():
    tags = {"a": {"expression": "bit(word, 0)"}, "b": {"expression": "bit('word', 15)"}}
    document = {"tags": tags, "machines": {"M": {"signals": ["a", "b"]}}}
    tape = taped([(0, 0, 1), (0, 1, -32767), (0, 2, -32768)], document=document, tags=["word"]).tape
    assert (trace(tape, "a"), trace(tape, "b")) == ([(0, 1), (2, 0)], [(0, 0), (1, 1)])
    assert len(watchers_of(document)) == 1


def test_a_watcher_has_the_tags_that_it_computes_from_and_that_suppress_it():
    tags = {"dp": {"expression": "p1 - p2"}, "spare": {"unit": "bar"}}
    alarms = {"Drop": {"tag": "dp", "high": 2.0, "enable": "pump"}, "Other": {"tag": "p1", "high": 9.0}}
    watchers = watchers_of({"tags": tags, "alarms": alarms})
    assert [(each.name, each.signals_behind()) for each in watchers] == [
        ("Drop", ["p1", "p2"]),
        ("Other", ["p1"]),
        ("", ["spare"]),
        ("", ["pump"]),
    ]
    assert set(watchers[0].engine().tags) == {"p1", "p2", "pump"}


def test_a_big_plant_is_cut_short_and_says_so():
    tags = {f"t{number}": {} for number in range(study.MOST_SIGNALS + 2)}
    watchers = watchers_of({"tags": tags, "alarms": {"High": {"tag": "t*", "high": 1.0}}})
    choice = study.choose(watchers)
    assert (len(choice.chosen), choice.places) == (1000, 3)
    assert "and not t1000, t1001; choose those with --only" in choice.notes[0]
    assert [names for _, names in study.choose(watchers, ["t100?"]).chosen] == [["t1000"], ["t1001"]]


CYCLES = [(0, 0, 0), (1, 0, 0), (0, 10, 1), (1, 10, 1), (1, 14, 0), (0, 15, 0), (0, 20, 1), (1, 20, 1), (1, 24, 0)]


@pytest.mark.parametrize(
    ("fault", "onset", "expected"),
    [
        (Fault.STUCK_OFF, 10, [(0, 0), (10, 0), (15, 0), (20, 0)]),
        (Fault.STUCK_ON, 15, [(0, 0), (10, 1), (15, 1), (20, 1)]),
        (Fault.LATE_ON, 10, [(0, 0), (10, 0), (11, 1), (15, 0), (20, 0), (21, 1)]),
        (Fault.LATE_OFF, 10, [(0, 0), (10, 1), (15, 1), (16, 0), (20, 1)]),
    ],
)
def test_a_discrete_fault_changes_only_its_signal(fault, onset, expected):
    tape = taped(CYCLES).tape
    faulty = inject(tape, signal(tape, "a"), fault, onset, 1.0, 0.0)
    assert trace(faulty, "a") == expected
    assert trace(faulty, "b") == trace(tape, "b")


@pytest.mark.parametrize(("causes", "times"), [([], [0, 13, 17, 26, 30]), (["b"], [0, 10, 17, 23, 30])])
def test_a_cycle_waits_for_a_late_signal_but_its_cause_does_not(causes, times):
    tape = taped(CYCLES).tape
    faulty = hold_up(tape, signal(tape, "a"), Fault.LATE_ON, 10, 3.0, causes)
    assert [time for time, _ in trace(faulty, "a")] == [0, 13, 18, 26]
    assert [time for time, _ in trace(faulty, "b")] == times


@pytest.mark.parametrize(
    ("fault", "expected"),
    [(Fault.FROZEN, [1, 2, 2, 4, 2]), (Fault.BIASED_DOWN, [1, 0, 1, 4, 3]), (Fault.DRIFTING_UP, [1, 2, 4, 4, 7])],
)
def test_a_measurement_goes_wrong_from_the_onset_and_a_bad_value_stays_as_it_is(fault, expected):
    rows = [(2, second, second + 1, Quality.BAD * (second == 3)) for second in range(5)]
    tape = taped(SamplingPace(1, 1, rows_are_records=True), rows).tape
    assert inject(tape, signal(tape, "x"), fault, 1, 2.0, 2.0).trace("x").value.tolist() == expected


@given(st.integers(1, 30), st.integers(0, 31), st.integers(0, 35))
def test_the_search_finds_the_smallest_size_wherever_it_begins(count, smallest, guess):
    assert lowest_rung(lambda size: size >= smallest, range(count), guess) == min(smallest, count)


@pytest.mark.parametrize(("count", "bound"), [(0, 2.996), (1, 4.744), (10, 16.962), (100, 118.079)])
def test_the_upper_bound_is_that_of_the_tables_of_poisson_limits(count, bound):
    assert upper_bound(count) == pytest.approx(bound, abs=0.001)
