"""The worked values of the thesis and of IEC 60534-2-1."""

import numpy as np
import pytest
from fluids.control_valve import size_control_valve_g, size_control_valve_l
from hypothesis import given
from hypothesis import strategies as st

from agent.config.settings import RegulatorSettings
from agent.core.errors import InputError
from agent.signals.lag import LagFilter, lag_step
from agent.workpoint.cells import CellMap, CellResults
from agent.workpoint.pairs import compare_pairs, matching_pairs
from agent.workpoint.physics import gas_kv, liquid_kv
from agent.workpoint.ranges import PRINCIPLES, two_sigma_range
from agent.workpoint.record import Record
from testbed import oracle


def record(position=40.1, flow=80_040.0, inlet=35.74, outlet=31.96):
    return Record(0.0, position, flow, inlet, outlet, inlet - outlet, inlet + 1.01, outlet + 1.01, 288.0)


def cells_with(readings, **settings):
    tags = {"position": "x", "flow": "q", "inlet": "a", "outlet": "b"}
    cells = CellMap(RegulatorSettings(**tags, **{"limit": 1.0, **settings}), {}, CellResults())
    for each in readings:
        cells.take(each, in_baseline=True)
    return cells


@pytest.mark.parametrize(("reading", "mean", "error"), [(37.3, 36.6, 1.88), (37.6, 36.8, 2.13)])
def test_the_cell_error(reading, mean, error):
    cells = cells_with([record(mean)] * 5)
    judged = cells.take(record(reading), in_baseline=False)
    assert judged.error == pytest.approx(error, abs=0.005)
    assert judged.is_event
    assert cells.results.events["position"].mean == reading


def test_a_cell_judges_only_once_it_has_five_records():
    cells = cells_with([record(36.6)] * 4)
    assert cells.take(record(50.0), in_baseline=False) is None
    assert cells.take(record(50.0), in_baseline=False) is not None


def test_the_trend_is_the_mean_of_the_last_five_errors():
    cells = cells_with([record(30.0)] * 5 + [record(position) for position in (99, 40, 50, 60, 75, 20)])
    assert cells.results.trend == pytest.approx((25 + 40 + 50 + 60 + 50) / 5)


@pytest.mark.parametrize(("mean", "twin_mean", "difference"), [(33.5, 32.0, 4.6875), (22.6, 20.4, 10.784)])
def test_the_twin_comparison(mean, twin_mean, difference):
    own, twin = cells_with([record(mean)] * 5), cells_with([record(twin_mean)] * 5 + [record(flow=9.0)])
    assert own.differences_from(twin) == [pytest.approx(difference, abs=5e-4)]


@pytest.mark.parametrize("principle", PRINCIPLES)
def test_each_search_principle_watches_what_is_not_in_its_key(principle):
    cells = cells_with([record()] * 5, search=principle)
    watched = PRINCIPLES[principle][1]
    off = record()._replace(**{watched: getattr(record(), watched) * 1.25})
    assert cells.take(off, in_baseline=False).error == pytest.approx(20.0)


def test_a_tolerance_is_half_a_cell():
    cells = cells_with([], tolerances={"flow": 1200.0})
    keys = [cells.key_of(record(flow=flow)) for flow in (24_001.0, 26_399.0, 26_401.0)]
    assert keys[0] == keys[1] != keys[2]


def test_the_cap_on_cells_holds_and_spares_the_usable_ones():
    cells = cells_with([record()] * 5 + [record(flow=1.2**power) for power in range(50)], max_cells=10)
    assert len(cells.cells) <= 10
    assert cells.take(record(), in_baseline=False) is not None


def test_ranges_are_two_deviations_cut_by_the_process_limit():
    assert two_sigma_range(38.67, 3.457) == pytest.approx((31.76, 45.58), abs=0.005)
    assert two_sigma_range(43_565, 25_759, least=15_000)[0] == 15_000


def test_the_lag_filter():
    assert lag_step(output=10.0, old_input=10.0, new_input=20.0, dt=0.1, lag=0.1) == 12.5
    lag = LagFilter(0.1)
    lag.put(0.0, 10.0)
    lag.put(0.1, 20.0)
    assert (lag.at(0.1), lag.at(5.0)) == (12.5, 20.0)
    lag.put(3600.0, 40.0)
    assert lag.at(3600.0) == 40.0


@pytest.mark.parametrize(("outlet", "kv"), [(3.1, 62.652), (1.0, 62.639)])
def test_the_worked_kv(outlet, kv):
    assert gas_kv(3800, 6.8, outlet, 433, 0.6, 44.01, 0.988, 1.3) == pytest.approx(kv, abs=5e-4)


@given(st.floats(1e3, 3e5), st.floats(5, 60), st.floats(0.05, 0.98), st.floats(0.15, 0.9))
def test_kv_agrees_with_fluids(flow, inlet, ratio, xt):
    pascals = {"P1": inlet * 1e5, "P2": inlet * ratio * 1e5}
    gas = size_control_valve_g(T=283, MW=17, mu=1e-5, gamma=1.3, Z=0.9, Q=flow / 3600, xT=xt, **pascals)
    water = size_control_valve_l(999.1, 1.0, 2.2e7, 1e-3, Q=flow / 3600, FL=1.0, allow_choked=False, **pascals)
    assert gas_kv(flow, inlet, inlet * ratio, 283, xt, 17, 0.9, 1.3) == pytest.approx(gas, rel=1e-6)
    assert liquid_kv(flow, inlet, inlet * ratio) == pytest.approx(water, rel=1e-4)


@given(st.integers(0, 1000), st.integers(0, 300), st.sampled_from([0.01, 0.1, 0.3, 5.0]))
def test_the_pair_search_gives_the_brute_force_answer(seed, size, tolerance):
    keys = np.random.default_rng(seed).normal((38, 26, -4), 0.4, (size, 3)).round(1)
    tolerances = [tolerance, tolerance, 2 * tolerance]
    found = [pair for chunk in matching_pairs(keys, tolerances) for pair in zip(*map(list, chunk), strict=True)]
    assert sorted(found) == sorted(oracle.all_pairs(keys, tolerances))


def test_pair_errors_are_summed_against_time():
    errors = compare_pairs(np.zeros((3, 3)), np.array([36.6, 36.6, 37.3]), [1, 1, 1], limit=1.0)
    assert errors.events.tolist() == [0, 0, 2]
    assert errors.by_period(np.array([0.0, 1.0, 9.0]), 2)[1] == pytest.approx((4.5, 2, 1.877, 1.877), abs=1e-3)


def test_a_search_too_large_is_refused_before_it_starts():
    with pytest.raises(InputError, match="--every"):
        next(matching_pairs(np.zeros((40_000, 3)), [1, 1, 1]))
