import itertools
import math

import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import smchain as smc
from smchain.datasets import deferred_repair
from smchain.systems.approximations import problem, slow_fast
from smchain.systems.approximations.problem import METHODS
from tests.systems.examples import APPROXIMATIONS, CASES, Graph, details, exact_unreliability, stiff_process

ROUNDING = 1e-9


@pytest.mark.parametrize("method", ["sri", "sria", "slow_fast"])
@pytest.mark.parametrize("name", CASES)
def test_reference_values(name, method):
    values = smc.approximate(stiff_process(name), CASES[name]["times"], method=method, threshold=0.01)
    np.testing.assert_allclose(values, APPROXIMATIONS[name][method], rtol=1e-8)


@pytest.mark.parametrize("name", CASES)
def test_the_default_threshold_the_bracket_and_the_error_bound_on_the_reference_cases(name):
    process, times, exact = stiff_process(name), CASES[name]["times"], np.array(CASES[name]["unreliability"])
    bracket, reduced = details(process, times, "bracket"), details(process, times, "slow_fast")
    np.testing.assert_allclose([bracket.lower, bracket.value], [exact, exact], rtol=1e-9)
    np.testing.assert_allclose(reduced.value, APPROXIMATIONS[name]["slow_fast"], rtol=1e-8)
    ratios = reduced.error_bound / (reduced.value - exact)
    assert 1 <= ratios.min() < 1.3
    assert details(process, 1, "mttf").figures["mttf"] == pytest.approx(CASES[name]["mttf"], rel=1e-10)


def test_with_deferred_repair_sri_is_far_too_pessimistic_and_slow_fast_is_close():
    system, times = deferred_repair(), [1e4, 3e4, 1e5, 1e6, 1e7, 1e8]
    exact = system.to_process().unreliability(times)
    assert (smc.approximate(system, times, "sri") / exact)[:4].min() > 6
    excess = smc.approximate(system, times, "slow_fast") / exact - 1
    assert excess.between(0, 0.01).all()


@st.composite
def stiff_rates(draw):
    """Slow and fast jumps at random, so that traps, forced loops, a fast start and equal rates all occur."""
    size = draw(st.integers(2, 6))
    slow, fast = st.sampled_from([1e-6, 1e-4, 1e-4, 3e-3]), st.sampled_from([0.1, 0.1, 2.0, 30.0])
    rates = {pair: draw(slow) for pair in itertools.pairwise([*range(size), "down"])}
    pairs = [(i, j) for i in range(size) for j in [*range(size), "down", "trap"] if i != j]
    extra = st.dictionaries(st.sampled_from(pairs), slow | fast, min_size=2, max_size=2 * size)
    return rates | draw(extra)


@settings(max_examples=80)
@given(
    stiff_rates(),
    st.sampled_from([0.01, 3.0, 500.0, 1e5, 1e8]),
    st.sampled_from([None, 1e-5, 0.01, 1.0, 100.0]),
    st.sampled_from([0, 0, 1e-12, 1e-6, 1e-3, 0.5, 1]),
    st.sampled_from([None, None, 1, 2, 3, 8]),
    st.sampled_from([1, 2, 4, 200, 200]),
)
def test_every_bound_holds_at_any_cut_off(rates, time, threshold, cutoff, max_length, max_states):
    exact = exact_unreliability(rates, time)
    options = {"threshold": threshold, "cutoff": cutoff, "max_length": max_length, "max_states": max_states}
    comparison = smc.compare_approximations(Graph(rates), time, **options)
    for method, result in comparison.results.items():
        assert 0 <= result.truncated <= result.value <= 1
        if result.guaranteed or "checked to be so" in result.notes[0]:
            assert result.value >= exact * (1 - ROUNDING), method
        if result.lower is not None:
            assert result.lower <= exact * (1 + ROUNDING), method
        if method.startswith("slow_fast"):
            assert result.value - result.error_bound <= exact + ROUNDING * result.value, method
    [best] = comparison.tightest.itertuples()
    assert best.lower * (1 - ROUNDING) <= exact <= best.upper * (1 + ROUNDING)
    assert comparison.sequences()["unreliability"].sum() <= exact * (1 + ROUNDING)


def test_sn_is_the_sum_over_sequences_of_hypoexponential_cdfs():
    rates = {(0, 1): 1e-3, (1, 0): 2.0, (1, 2): 1e-3, (2, 1): 1e-3, (2, "down"): 2.0, (0, "down"): 1e-9}
    graph, time, length = Graph(rates), 700.0, 5
    totals, sequences = {True: 0.0, False: 0.0}, [([0], 1.0, [])]
    for path, probability, exits in sequences:
        if path[-1] == "down" or len(exits) == length:
            line = dict(zip(itertools.pairwise([*range(len(exits)), "down"]), exits, strict=True))
            totals[path[-1] == "down"] += probability * exact_unreliability(line, time)
            continue
        total = sum(rate for _, rate in graph.successors(path[-1]))
        for target, rate in graph.successors(path[-1]):
            sequences.append(([*path, target], probability * rate / total, [*exits, total]))
    result = details(graph, time, "sn", max_length=length)
    np.testing.assert_allclose([result.lower, result.truncated], [totals[True], totals[False]], rtol=1e-11)


def test_sn_with_equal_rates_is_erlang_at_any_scale():
    line, times = Graph(dict.fromkeys(itertools.pairwise([*range(30), "down"]), 0.5)), [0, 1e-3, 1, 60, 1e12]
    result = details(line, times, "sn", max_length=100)
    np.testing.assert_allclose([result.lower, result.value], [stats.gamma(30, scale=2).cdf(times)] * 2, rtol=1e-11)


def test_srri_is_its_mixture_of_two_exponentials():
    rates = {(0, "fast"): 0.003, (0, "slow"): 0.001, ("fast", 0): 0.9, ("fast", "slow"): 0.06}
    rates |= {("fast", "down"): 0.04, ("slow", 0): 0.004, ("slow", "down"): 0.001}
    a0, a_long, via_slow = 0.004, 0.005, 0.25 + 0.75 * 0.06
    epsilon = 0.75 * 0.04 + 0.2 * via_slow
    r = 0.8 * via_slow / (1 - epsilon)
    # The poles of the Laplace transform a0·ε·(a_L + s) / ((s + s1)(s + s2)).
    s1, s2 = np.roots([1, -(a0 + a_long - a0 * (1 - epsilon) * (1 - r)), a0 * epsilon * a_long])
    weight, times = a0 * epsilon * (a_long - s1) / (s2 - s1) / s1, np.array([10, 1e3, 1e4])
    result = details(Graph(rates), times, "srri")
    np.testing.assert_allclose(result.value, 1 - weight * np.exp(-s1 * times) - (1 - weight) * np.exp(-s2 * times))
    assert result.figures["long_return_probability"] == pytest.approx(r)


def test_sria_counts_a_direct_jump_to_failure_in_full():
    rates, time = {(0, "down"): 1e-9, (0, 1): 1e-3, (1, "down"): 1e-6}, mpmath.mpf("0.01")
    with mpmath.workdps(50):
        expected = -mpmath.expm1(-1e-9 * time - 1e-3 * (time + mpmath.expm1(-1e-6 * time) / 1e-6))
    assert smc.approximate(Graph(rates), 0.01, "sria") == pytest.approx(float(expected), rel=1e-12, abs=0)


def test_loop_free_counts_the_looped_mass_as_failure():
    rates = {(0, 1): 1e-3, (1, 0): 0.7, (1, 2): 0.3, (2, 1): 0.4, (2, 0): 0.5, (2, "down"): 0.1}
    result = details(Graph(rates), 100, "slow_fast_loop_free")
    assert result.value == pytest.approx(-math.expm1(-100 * 1e-3 * 0.3 * (0.4 + 0.1)))
    assert result.truncated == pytest.approx(0.8 * result.value)


def test_the_error_bound_counts_the_fast_time_of_every_passage():
    """Six slow states each lead through a fast one: the error is 36τ/t, not the 6τ/t of a single passage."""
    line = dict(zip(itertools.pairwise([*range(12), "down"]), itertools.cycle([1e-6, 1.0]), strict=False))
    result = details(Graph(line), 2000, "slow_fast")
    error = result.value - exact_unreliability(line, 2000)
    assert error / result.value == pytest.approx(36 / 2000, rel=0.02)
    assert error <= result.error_bound <= 1.02 * error


def test_mttf_says_where_it_is_not_pessimistic():
    ageing = Graph({(0, 1): 1.0, (1, "down"): 1.0})
    assert "checked" in smc.approximate(ageing, [1], "mttf").attrs["notes"][0]
    with pytest.warns(smc.SmchainWarning, match=r"optimistic at t = 9\.0"):
        assert smc.approximate(ageing, [1, 9], "mttf")[9] == pytest.approx(-math.expm1(-4.5))


class Queue:
    """Infinitely many states, and overload only at length 60."""

    initial_state = 0

    def successors(self, length):
        return {length + 1: 1.0, max(length - 1, 0): 2.0, -1: 0.0}

    def is_down(self, length):
        return length == 60


@pytest.mark.parametrize(("limit", "states"), [({"max_length": 7}, 7), ({"max_states": 9}, 9), ({"cutoff": 0.01}, 6)])
def test_each_cut_off_stops_where_it_says(limit, states):
    result = details(Queue(), 10, "bracket", **limit)
    assert (result.explored, result.is_complete, result.lower) == (states, False, 0)
    line = {(k, k + 1 if k < states - 1 else "down"): 1 for k in range(states)}
    assert result.truncated == pytest.approx(exact_unreliability(line | {(k, k - 1): 2 for k in range(1, states)}, 10))


def test_a_short_way_found_late_still_counts_for_the_length_cut_off():
    rates = {(0, 1): 1.0, (1, 2): 1.0, (2, 3): 1.0, (3, 4): 1.0, (4, "down"): 1.0, (0, 5): 1e-6, (5, 3): 1.0}
    assert details(Graph(rates), 10, "bracket", max_length=4).is_complete


def test_the_default_cut_off_warns_when_it_makes_the_answer(monkeypatch):
    monkeypatch.setattr(problem, "DEFAULT_MAX_STATES", 20)
    with pytest.warns(smc.SmchainWarning, match="cut off after 20 states"):
        smc.approximate(Queue(), 100, "sn")


def test_past_a_solvers_limit_fewer_states_are_used_and_it_says_so(monkeypatch):
    monkeypatch.setattr(slow_fast, "_MAX_DENSE_ENTRIES", 1000)
    result = details(deferred_repair(), 1e4, "slow_fast")
    assert "could not solve" in result.notes[0]
    assert result.value == pytest.approx(details(deferred_repair(), 1e4, "slow_fast", max_states=result.explored).value)


def test_a_very_long_mission_is_bracketed_on_fewer_states_unless_asked(monkeypatch):
    monkeypatch.setattr(problem, "_QUICK_STATES", 100)
    quick, full = (details(deferred_repair(), 1e8, "bracket", max_states=most) for most in (None, 5000))
    assert (quick.explored, full.is_complete) == (100, True)
    assert quick.lower < full.value < quick.value


@pytest.mark.parametrize(
    ("graph", "expected"),
    [(Graph({}), 0), (Graph({(0, 1): 1e-3, (1, 2): 1, (2, 1): 1}), 0), (Graph({("down", 0): 1}, "down"), 1)],
)
def test_systems_that_cannot_fail_or_start_down(graph, expected):
    comparison = smc.compare_approximations(graph, [0, 1e-6], [method for method in METHODS if method != "sn"])
    assert (comparison.table == expected).all(axis=None)
    assert details(graph, 1e6, "sn").lower == expected
    assert comparison.results["slow_fast"].error_bound.eq(0).all()
    assert comparison.sequences().empty


@pytest.mark.parametrize("method", METHODS)
def test_shapes_follow_the_times(method):
    graph = Graph({(0, 1): 1e-3, (1, 0): 1.0, (1, "down"): 1e-3})
    series = details(graph, iter([5, 0, 5, 1e300]), method).value
    assert isinstance(series, pd.Series) and series.index.name == "time"
    assert series.tolist() == pytest.approx([details(graph, 5, method).value, 0, series.iloc[0], 1], rel=1e-9)
    assert details(graph, [], method).value.empty


def test_sequence_shares_are_exact():
    rates = {(0, "a"): 1e-3, (0, "b"): 2e-3, ("a", 0): 1.0, ("b", 0): 0.5, ("a", "down"): 4e-3, ("b", "down"): 3e-3}
    table = details(Graph(rates), 5000).sequences()
    assert table["sequence"].tolist() == ["0 -> b -> down", "0 -> a -> down"]
    assert table["probability"][1] == pytest.approx(2 / 3 * 3e-3 / 0.503)
    through_b = {(i, "other" if (i, j) == ("a", "down") else j): rate for (i, j), rate in rates.items()}
    assert table["unreliability"][1] == pytest.approx(exact_unreliability(through_b, 5000), rel=1e-10)
    assert table["share"].sum() == pytest.approx(1)


def test_the_dominant_sequences_of_a_bdmp_change_with_the_mission_time():
    assert details(deferred_repair(), 100).sequences(2)["sequence"].tolist() == [
        "A1 fails -> A2 fails",
        "A2 fails -> A1 fails",
    ]
    assert details(deferred_repair(), 1e5).sequences(1)["sequence"][1].count("fails") == 4


def test_the_comparison_names_the_tightest_guaranteed_bracket():
    comparison = smc.compare_approximations(
        deferred_repair(), [10, 1e6], ["sn", "sri", "slow_fast", "mttf"], max_states=500
    )
    table, tightest = comparison.table, comparison.tightest
    assert tightest.loc[1e6].tolist() == [
        table["sn_lower"][1e6],
        table["slow_fast"][1e6],
        table["slow_fast"][1e6] / table["sn_lower"][1e6],
        "sn",
        "slow_fast",
    ]
    assert "Tightest guaranteed bracket" in repr(comparison)
    # At this time "mttf" is the lower of the two, but has no guarantee.
    assert smc.compare_approximations(deferred_repair(), 1e4, ["mttf", "sri"]).tightest["upper_method"].item() == "sri"


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (Queue(), {"method": "SRI"}, "Unknown method 'SRI'"),
        (Queue(), {"threshold": 0}, "threshold"),
        (Queue(), {"cutoff": 2}, "cutoff"),
        (Queue(), {"max_states": 0}, "max_states"),
        (Queue(), {"max_length": 1.5}, "max_length"),
        (Queue, {}, "instance of Queue"),
        (Graph({}, [0]), {}, "hashable"),
        (Graph({(0, 1): -1}), {}, r"successors\(0\) gave \(1, -1\)"),
        (Graph({(0, 1): math.nan}), {}, "finite rate"),
        (smc.MarkovProcess({(0, 1): 1}, initial=0), {}, "no down state"),
        (smc.FaultTree("a", {}, {"a": 1}), {}, "needs no approximation"),
    ],
)
def test_bad_input_is_named(system, options, message):
    with pytest.raises(smc.SmchainError, match=message):
        smc.approximate(system, 1, **options)


def test_exploration_counts_the_chances_that_repairs_give_a_deferred_failure():
    class Plant:
        """(faults that are never mended, place in a tree of harmless upsets that come often and are soon over)."""

        initial_state = (0, 0)

        def successors(self, state):
            faults, upset = state
            if upset:
                return {(faults, 0): 10.0, (faults, 2 * upset): 0.1, (faults, 2 * upset + 1): 0.1}
            return {(faults, 1): 1.0, (faults + 1, 0): 1e-3}

        def is_down(self, state):
            return state[0] == 6

    # The direct way to the last up state has a probability of 1e-15, like an upset of depth 8. Taking states in
    # that order would spend all 300 on upsets, and find no failure.
    result = details(Plant(), 1000, "bracket", max_states=300)
    assert result.lower < stats.poisson(1000 * 1e-3 / 1.1).sf(5) < result.value < 2 * result.lower


def test_sequences_from_several_initial_states_share_out_the_unreliability():
    leaves = {"a": smc.Leaf(0.01, on_demand=0.1), "b": smc.Leaf(0.02, on_demand=0.2)}
    pair = smc.BDMP("t", {"t": smc.And("a", "b")}, leaves)
    table = smc.approximate(pair, [10, 1], "bracket", full_output=True).sequences().set_index("sequence")
    a, b = 1 - np.exp([-0.1, -0.2])
    assert table.unreliability["down at time 0: a failed, b failed"] == pytest.approx(0.02)
    assert table.unreliability["from a failed: b fails"] == pytest.approx(0.08 * b)
    assert table.unreliability.sum() == pytest.approx((0.1 + 0.9 * a) * (0.2 + 0.8 * b))
    assert (table.share.sum(), table.probability.sum()) == pytest.approx((1, 1))
    assert smc.approximate(pair, 0, "sn", max_states=50) == pytest.approx(0.02)
