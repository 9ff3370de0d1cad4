"""The classifier on the simulated plants. The benchmarks run the same trials on more seeds."""

import pytest

from testbed.rig import raised
from testbed.trials import gate, line


@pytest.mark.parametrize("seed", [0, 1])
def test_the_gate_is_quiet_for_a_thousand_cycles_and_every_fault_is_found(seed):
    result = gate.trial(seed, repeats=2)
    assert result.false_alarms <= 2
    assert result.found == dict.fromkeys(gate.FAULTS, 2)


def test_an_overload_hidden_under_the_inrush_peak_is_found():
    rig = gate.learned_gate(0, cycles=40, with_current=True)
    alarms = raised(gate.run_fault(rig, 1, "Overload", with_current=True))
    assert "MotorCurrent averaged" in alarms[0].message


@pytest.mark.parametrize("with_pulse", [False, True])
def test_a_flat_list_of_four_stations_is_grouped_and_each_fault_names_its_cylinder(with_pulse):
    result = line.trial(0, healthy_seconds=3600, with_pulse=with_pulse)
    assert result.groups == 4
    assert result.false_alarms <= result.changes / 10_000
    assert result.named == result.found == result.injected


def test_a_slowing_cylinder_is_reported_before_it_is_abnormal():
    slowing, abnormal = line.slowing_trial(0)
    assert slowing < abnormal
