"""The examples of Derode's thesis on pessimistic approximations (Lille, 2007), with the figures printed there."""

import numpy as np
import pytest

import smchain as smc
from smchain.datasets import deferred_repair
from tests.systems.examples import Graph, details

TIMES = [1e2, 1e3, 1e4, 1e5, 5e5, 1e6]


def test_sn_is_within_the_bracket_of_figure_7_2_whichever_times_are_asked_for():
    lower = [1.8112e-7, 4.0791e-6, 4.6079e-4, 1.0940e-3, 1.9659e-2, 4.2366e-2]
    upper = [1.8259e-7, 4.1542e-6, 4.5143e-3, 7.3474e-2, 3.6257e-1, 6.5233e-1]
    together = details(deferred_repair(), TIMES, "sn")
    assert (together.lower >= lower).all() and (together.value <= upper).all()
    assert details(deferred_repair(), 100, "sn").value == pytest.approx(together.value[100], rel=1e-10)


def test_sn_with_a_cut_off_does_not_depend_on_the_other_times():
    alone, together = (details(deferred_repair(), times, "sn", max_states=300) for times in (100, [100, 1e6]))
    assert (alone.lower, alone.value) == pytest.approx((together.lower[100], together.value[100]), rel=1e-12)


def test_the_srri_row_of_figure_7_2_takes_the_rate_of_one_component_for_the_largest_exit_rate():
    printed = [8.1108e-5, 7.2052e-4, 3.7181e-3, 2.2969e-2, 1.0399e-1, 1.9588e-1]
    result = details(deferred_repair(), TIMES, "srri")
    leaving = result.figures["initial_exit_rate"]
    failing = -np.log1p(-8.2243e-5) / 100 / leaving  # from the figure's SRI row
    assert result.figures["long_exit_rate"] == pytest.approx(3.2e-4)
    rates = {(0, "down"): leaving * failing, (0, "long"): leaving * (1 - failing) * 2 / 3, ("long", 0): 1e-4}
    np.testing.assert_allclose(smc.MarkovProcess(rates, down="down").unreliability(TIMES), printed, rtol=1e-4)


def four_components():
    """Section 8.8.1. A state counts the failures that are never repaired, and those that are."""
    rates = {}
    for lost in range(5):
        for out in range(5 - lost):
            sound = 4 - lost - out
            jumps = {(lost + 1, out): sound * 1e-5, (lost, out + 1): sound * 1e-3, (lost, out - 1): out * 0.1}
            rates |= {((lost, out), target): rate for target, rate in jumps.items() if rate}
    return smc.MarkovProcess(rates, (0, 0), [(lost, 4 - lost) for lost in range(5)])


def test_the_reduction_that_counts_its_loops_is_the_least_pessimistic_on_four_components():
    process, times = four_components(), [1e4, 5e4]
    comparison = smc.compare_approximations(process, times, ["slow_fast", "sri", "sria", "srri", "slow_fast_loop_free"])
    assert (comparison.tightest["upper_method"] == "slow_fast").all()
    assert (comparison.table["slow_fast"] / process.unreliability(times)).between(1, 1.1).all()
    loop_free = comparison.results["slow_fast_loop_free"]
    assert loop_free.figures["slow_states"] == 4
    assert loop_free.truncated[1e4] > 0.99 * loop_free.value[1e4]
    assert "slow_fast" in loop_free.warning


def test_slow_fast_gives_the_probability_of_slow_fast_and_down_states():
    process, times = four_components(), [1e4, 1e5]
    stopped = smc.MarkovProcess({pair: rate for pair, rate in process.rates.items() if not process.is_down(pair[0])})
    result = details(process, times, "slow_fast")
    for states in [(1, 0), [(0, 1), (1, 2)], [(2, 2)], [(1, 0), (1, 1), (3, 1)]]:
        np.testing.assert_allclose(result.probability_in(states), stopped.probability_in(times, states), rtol=0.12)
    np.testing.assert_allclose(result.probability_in(process.is_down), result.value)
    assert (result.probability_in((2, 2)) > stopped.probability_in(times, (2, 2))).iloc[0]


@pytest.mark.parametrize("method", ["slow_fast", "slow_fast_loop_free"])
def test_a_fast_state_holds_the_flow_into_it_times_its_stay(method):
    graph = Graph({(0, 1): 1e-3, (1, 0): 0.9, (1, "down"): 0.1})
    result = details(graph, 1e4, method)
    assert [result.probability_in(state) for state in (0, 1, "down")] == pytest.approx(
        [np.exp(-1), 1e-3 * np.exp(-1), 1 - np.exp(-1)]
    )
    with pytest.raises(smc.SmchainError, match="did not meet 2"):
        result.probability_in([1, 2])


def test_the_states_of_a_bdmp_are_chosen_by_name():
    system = deferred_repair()
    exact = system.to_process(stop_at_failure=True).probability_in(1e4, "B1 waiting")
    assert details(system, 1e4, "slow_fast").probability_in("B1 waiting") == pytest.approx(exact, rel=0.01)


def test_the_crossing_time_is_bracketed():
    pair = Graph({(0, 1): 2, (0, 2): 1, (1, "down"): 1, (2, "down"): 2})
    exact = smc.ageing(smc.MarkovProcess(pair.rates, down="down")).pessimistic_until
    low, high = details(pair, 1, "sn").crossing_time()
    assert low <= exact <= high < 1.001 * low
    repaired = Graph({(0, 1): 1, (1, 0): 1, (1, "down"): 1})
    exact = smc.ageing(smc.MarkovProcess(repaired.rates, down="down")).pessimistic_until
    low, high = details(repaired, 1, "sn", max_length=9).crossing_time(mttf=3)
    assert 0.5 * exact < low < exact < high
    assert details(Graph({(0, 1): 1, (0, "down"): 5, (1, "down"): 0.1}), 1, "bracket").crossing_time()[0] == 0
