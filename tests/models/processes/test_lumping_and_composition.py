import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import smchain as smc
from smchain.models.processes.examples import active_redundancy
from tests.models.processes.random_processes import processes

TIMES = [0, 0.5, 30, 1e4]


def unit(failure_rate, repair_rate=0.1):
    return smc.MarkovProcess({(0, 1): failure_rate, (1, 0): repair_rate}, down=[1])


def spelled_out(system):
    return smc.MarkovProcess(system.rates, system.initial, system.down, states=system.states)


def test_identical_units_lump_exactly_to_their_count():
    lumped = smc.MarkovProcess.parallel([unit(1e-4)] * 2).lump(sum)
    assert lumped.exact and repr(lumped).endswith("exact>")
    assert lumped.rates == pytest.approx(active_redundancy().rates)
    assert (lumped.initial, lumped.down) == ({0: 1}, (2,))


def test_an_approximate_lumping_is_flagged_and_keeps_the_long_run():
    system = smc.MarkovProcess.parallel([unit(0.01), unit(0.02, 0.5)])
    with pytest.warns(smc.SmchainWarning, match="approximate.*block 'one'"):
        lumped = system.lump({"one": [(0, 1), (1, 0)]})
    assert not lumped.exact and lumped.discrepancy == pytest.approx(0.8)
    assert lumped.states == ((0, 0), "one", (1, 1))
    for measure in ("steady_state_unavailability", "mean_up_time"):
        assert getattr(lumped, measure)() == pytest.approx(getattr(system, measure)(), rel=1e-12)


def test_lumping_states_that_are_left_for_good_keeps_the_mttf():
    process = smc.MarkovProcess({(0, 1): 1, (1, 2): 0.1, (1, 0): 2}, down=2)
    with pytest.warns(smc.SmchainWarning):
        assert process.lump({"up": [0, 1]}).mttf() == pytest.approx(process.mttf())


@settings(max_examples=15)
@given(st.lists(processes(most_states=3), min_size=3, max_size=3), st.integers(1, 3))
def test_shortcuts_agree_with_the_product_process(parts, k):
    system = smc.MarkovProcess.k_out_of_n(k, parts)
    plain = spelled_out(system)
    for start in (None, (1, 0, 1), {(0, 0, 0): 0.5, (1, 1, 0): 0.5}):
        for measure in ("unavailability", "unreliability"):
            assert_allclose(*(getattr(model, measure)(TIMES, start=start) for model in (system, plain)), rtol=1e-9)
        for measure in ("stationary_distribution", "failure_frequency", "steady_state_availability"):
            assert_allclose(*(getattr(model, measure)(start=start) for model in (system, plain)), rtol=1e-9)


def test_nested_systems():
    system = smc.MarkovProcess.series([smc.MarkovProcess.parallel([unit(0.01)] * 2), unit(0.001)])
    assert_allclose(system.failure_rate(TIMES), spelled_out(system).failure_rate(TIMES), rtol=1e-10)
    assert system.steady_state_availability() == pytest.approx((1 - 1 / 121) * 100 / 101)


def test_many_parts_need_no_product():
    system = smc.MarkovProcess.k_out_of_n(90, [unit(1e-5)] * 100)
    assert system.steady_state_unavailability() == pytest.approx(stats.binom.sf(10, 100, 1 / 10001), rel=1e-10, abs=0)
    assert smc.MarkovProcess.series(system.parts).reliability(50) == pytest.approx(np.exp(-0.05))
    with pytest.raises(smc.LimitError, match="Lump the parts"):
        system.mttf()


def test_a_large_product_has_the_mttf_of_its_lumping():
    system = smc.MarkovProcess.parallel([unit(1e-3)] * 13)
    assert system.mttf() == pytest.approx(system.lump(sum).mttf(), rel=1e-11)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: active_redundancy().lump({"x": [1, 2]}), "both up and down"),
        (lambda: active_redundancy().lump({"x": [0, 1], "y": [1]}), "two blocks"),
        (lambda: active_redundancy().lump({0: [1]}), "Rename"),
        (lambda: active_redundancy().lump([[0, 1]]), "must map"),
        (lambda: smc.MarkovProcess.series([]), "one or more"),
        (lambda: smc.MarkovProcess.k_out_of_n(3, [unit(1)] * 2), "only 2 parts"),
        (lambda: smc.MarkovProcess.series([smc.MarkovProcess({(0, 1): 1})]), "no down state"),
    ],
)
def test_bad_input_is_named(attempt, message):
    with pytest.raises(smc.ModelError, match=message):
        attempt()


def test_the_mttf_of_a_series_too_large_to_build():
    system = smc.MarkovProcess.series([unit(1e-4)] * 40 + [active_redundancy(1e-2, 0.1)])
    # The forty units act as one with the sum of their rates.
    small = smc.MarkovProcess.series([unit(40e-4), active_redundancy(1e-2, 0.1)])
    assert system.mttf() == pytest.approx(small.mttf(), rel=1e-9)
