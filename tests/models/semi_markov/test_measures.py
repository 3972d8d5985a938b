"""Every measure against the Markov chain on (state, age), and against closed forms."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import smchain as smc
from smchain.models.semi_markov.semi_markov_chain import MEASURE_NAMES
from tests.chains import MEASURES, random_kernel, three_state

ONE_STEP = smc.Uniform(1)


def age_chain(q):
    """The transition matrix of (state, age), and the state of each of its rows."""
    longest, size = len(q) - 1, q.shape[1]
    matrix = np.zeros((size, longest, size, longest))
    for i in range(size):
        for age in range(longest):
            matrix[i, age, :, 0] = q[age + 1, i] / q[age + 1 :, i].sum()
            if age + 1 < longest:
                matrix[i, age, i, age + 1] = q[age + 2 :, i].sum() / q[age + 1 :, i].sum()
    return matrix.reshape(size * longest, -1), np.repeat(np.arange(size), longest)


def laws_over_time(start, matrix, count):
    return np.array([start @ np.linalg.matrix_power(matrix, k) for k in range(count)])


def test_the_shared_list_holds_every_measure():
    assert set(MEASURES) == set(MEASURE_NAMES)


@given(st.integers(0, 2**32), st.integers(0, 3), st.integers(0, 3))
def test_measures_match_the_chain_on_state_and_age(seed, start, age):
    q, times = random_kernel(seed), range(12)
    model, options = smc.SemiMarkovChain.from_kernel(q, down=[2, 3]), {"start": start, "age": age}
    matrix, state = age_chain(q)
    up, member, begin = state < 2, np.eye(4)[state], np.eye(16)[4 * start + age]
    jump = matrix * (state[:, None] != state)

    def check(measure, expected, *arguments):
        assert_allclose(getattr(model, measure)(*arguments, **options), expected, rtol=1e-9, atol=1e-14)

    def before(values):
        return np.cumsum(values, axis=0) - values

    def mean_exit(inside):
        return np.linalg.solve(np.eye(16) - matrix * inside * inside[:, None], 1.0 * inside)

    laws = laws_over_time(begin, matrix, 12)
    survival = laws_over_time(begin * up, matrix * up, 12).sum(axis=1)
    check("transition_function", laws @ member, times)
    check("availability", laws @ up, times)
    check("unavailability", laws @ ~up, times)
    check("reliability", survival, times)
    check("unreliability", 1 - survival, times)
    check("maintainability", 1 - laws_over_time(begin * ~up, matrix * ~up, 12).sum(axis=1), times)
    if start < 2:
        check("failure_rate", np.append(0, 1 - survival[1:] / survival[:-1]), times)
        check("failure_rate", np.append(0, np.log(survival[:-1] / survival[1:])), times, "rg")

    entries = np.vstack([begin @ member, laws[:-1] @ jump @ member])
    check("renewal_density", entries, times)
    check("renewal_function", entries.cumsum(axis=0), times)
    check("expected_visits", entries.cumsum(axis=0)[:, :2].sum(axis=1), times, [0, 1])
    check("expected_failures", before(laws * up @ jump @ ~up), times)
    check("expected_jumps", before(laws * (state == 1) @ jump @ (state == 0)), times, 1, 0)
    check("expected_time_in", before(laws @ ~up), times, [2, 3])
    check("expected_reward", before(laws @ member @ [2, 0, 0, -1]), times, {0: 2, 3: -1})

    rest = np.zeros((12, 4))
    rest[1 : 5 - age] = q[age + 1 :, start] / q[age + 1 :, start].sum()
    given_next = rest / np.maximum(rest.sum(axis=0), 1e-300)
    check("transition_matrix", rest.sum(axis=0))
    check("kernel", rest, times)
    check("cumulative_kernel", rest.cumsum(axis=0), times)
    check("sojourn_pmf", given_next, times)
    check("sojourn_cdf", given_next.cumsum(axis=0), times)
    check("holding_pmf", rest.sum(axis=1), times)
    check("holding_cdf", rest.sum(axis=1).cumsum(), times)
    check("holding_sf", 1 - rest.sum(axis=1).cumsum(), times)
    check("mean_holding_times", rest.sum(axis=1) @ times)

    limit = np.linalg.matrix_power(matrix, 4096)[0]
    frequency = limit * up @ matrix @ ~up
    check("mttf", begin @ mean_exit(up))
    check("state_probabilities", laws @ member, times)
    check("probability_in", laws @ (state % 2 == 0), times, [0, 2])
    check("time_before_failure", (begin * up @ np.linalg.inv(np.eye(16) - matrix * up) @ member)[:2])
    if start < 2:
        check("mean_residual_life", laws_over_time(begin, matrix * up, 12) @ mean_exit(up) / survival, times)
    check("mttr", begin @ mean_exit(~up))
    check("stationary_distribution", limit @ member)
    check("steady_state_availability", limit @ up)
    check("steady_state_unavailability", limit @ ~up)
    check("failure_frequency", frequency)
    check("mean_up_time", limit @ up / frequency)
    check("mean_down_time", limit @ ~up / frequency)
    check("mtbf", 1 / frequency)
    until_entry = [np.linalg.solve(np.eye(16) - matrix + jump * (state == j), np.ones(16)) for j in range(4)]
    check("mean_first_passage_times", np.array(until_entry) @ begin)


def test_repair_starts_in_the_first_down_state_entered():
    model = smc.SemiMarkovChain(
        {
            ("up", "minor"): (0.6, ONE_STEP),
            ("up", "major"): (0.2, ONE_STEP),
            ("up", "retired"): (0.2, ONE_STEP),
            ("minor", "up"): (1, smc.Geometric(0.5)),
            ("major", "up"): (1, smc.Geometric(0.1)),
        },
        down=["minor", "major"],
    )
    assert model.mttr() == pytest.approx(0.75 * 2 + 0.25 * 10)
    assert model.maintainability(1) == pytest.approx(0.75 * 0.5 + 0.25 * 0.1)
    assert model.mttf() == np.inf
    assert model.reliability(100) == pytest.approx(0.2)
    assert model.absorbing == ("retired",)


def test_periodic_chain():
    model = smc.SemiMarkovChain({("a", "b"): (1, smc.Uniform(3, 3)), ("b", "a"): (1, ONE_STEP)}, down="b")
    assert model.availability(range(5000)).tolist() == [1, 1, 1, 0] * 1250
    assert model.steady_state_availability() == 0.75
    with pytest.warns(smc.SmchainWarning, match="already failed"):
        assert_allclose(model.failure_rate([2, 3, 4]), [0, 1, np.nan])


def test_reducible_chain_averages_over_its_classes():
    model = smc.SemiMarkovChain(
        {
            ("new", "a"): (0.3, smc.Uniform(1)),
            ("new", "scrap"): (0.7, smc.Uniform(2)),
            ("a", "b"): (1, smc.Geometric(0.1)),
            ("b", "a"): (1, smc.Geometric(0.5)),
        },
        down=["b", "scrap"],
    )
    assert model.steady_state_availability() == pytest.approx(0.3 * 10 / 12)
    assert model.availability(2000) == pytest.approx(0.3 * 10 / 12)
    assert model.steady_state_availability(age=1) == 0
    assert model.mttr() == np.inf
    assert model.mean_up_time(start="a") == pytest.approx(10)
    with pytest.raises(smc.UndefinedError, match="mean up time"):
        model.mean_up_time()
    with pytest.raises(smc.UndefinedError, match="returning"):
        model.asymptotic_variance("reliability", 3)


def alternating(life, repair, **options):
    return smc.SemiMarkovChain({("up", "down"): (1, life), ("down", "up"): (1, repair)}, down="down", **options)


def test_heavy_tails():
    heavy, endless = (smc.Discretised(stats.lomax(shape), rounding="up") for shape in (1.5, 0.5))
    model = alternating(heavy, smc.Geometric(0.5))
    assert model.mttf() == pytest.approx(special.zeta(1.5), rel=1e-10)
    assert model.mttf(age=99) == pytest.approx(special.zeta(1.5, 100) * 100**1.5, rel=1e-10)
    assert model.asymptotic_variance("mttf") == np.inf
    assert model.asymptotic_variance("reliability", 3) == pytest.approx((special.zeta(1.5) + 2) * 7 / 64)
    model = alternating(endless, smc.Geometric(0.5))
    assert (model.mttf(), model.mean_down_time(), model.steady_state_availability()) == (np.inf, 2, 1)
    assert model.asymptotic_variance("reliability", [0, 3]).tolist() == [0, np.inf]
    with pytest.raises(smc.UndefinedError, match="infinite mean"):
        alternating(endless, endless).steady_state_availability()


def test_tiny_probabilities_at_long_horizons():
    times = np.arange(1, 60_000)
    model = alternating(smc.Geometric(1e-19), smc.Geometric(1e-3))
    assert_allclose(model.unreliability(times), 1e-19 * times, rtol=1e-9)
    assert_allclose(model.unavailability(times), -1e-16 * np.expm1(times * np.log1p(-1e-3)), rtol=1e-9)
    assert_allclose(model.failure_rate(times), 1e-19, rtol=1e-9)

    # Each step fails with probability 0.002 in either up state, so R is geometric down to 1e-52.
    law = smc.Geometric(0.004)
    model = smc.SemiMarkovChain({(i, j): (0.5, law) for i in "ab" for j in "abx" if i != j}, down="x")
    assert_allclose(model.reliability(times), 0.998**times, rtol=1e-9)
    assert_allclose(model.availability(times), 0.998**times, rtol=1e-9)


@pytest.mark.parametrize("measure", ["reliability", "availability"])
def test_variance_at_all_times_matches_the_direct_sum(measure):
    chosen = [7, 500, 4000, 12_345, 19_999]
    everywhere = three_state().asymptotic_variance(measure, range(20_000))
    assert everywhere.min() >= 0
    direct = [three_state().asymptotic_variance(measure, time) for time in chosen]
    assert_allclose(everywhere[chosen], direct, rtol=1e-6)


def test_shapes_and_labels():
    model = smc.SemiMarkovChain({((0, 1), None): (1, ONE_STEP), (None, (0, 1)): (1, ONE_STEP)}, down=[None])
    assert isinstance(model.reliability(np.int64(0)), float)
    assert model.reliability([1, 0, 0.5]).to_dict() == {1: 0, 0: 1, 0.5: 1}
    assert model.transition_function(1).to_numpy().tolist() == [[0, 1], [1, 0]]
    assert model.transition_function([1]).columns.names == ["from", "to"]
    assert three_state().transition_matrix().loc["2", "3"] == 0.05
    assert pickle.loads(pickle.dumps(model)).mttf() == 1


def test_answers_are_in_the_units_of_the_step():
    hours = alternating(stats.expon(scale=200), stats.lognorm(0.5, scale=8), step=0.1)
    assert hours.mttf() == pytest.approx(200, rel=1e-6)
    assert hours.failure_rate(50, kind="rg") == pytest.approx(1 / 200)
    assert hours.reliability(0.3) == pytest.approx(np.exp(-0.35 / 200))
    dated = alternating(smc.Geometric(1e-7), smc.Geometric(0.5), step="1h")
    assert dated.mttr() == pd.Timedelta("2h")
    assert dated.mttf().total_seconds() == pytest.approx(3.6e10)
    assert dated.reliability(["2d"]).to_dict() == {pd.Timedelta("48h"): pytest.approx((1 - 1e-7) ** 48)}
    assert dated.expected_time_in("3h", ["up", "down"]) == pd.Timedelta("3h")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: smc.SemiMarkovChain({("a", "b"): (0.9, ONE_STEP)}), "'a' sum to 0.9"),
        (lambda: smc.SemiMarkovChain({("a", "b"): (-1, ONE_STEP)}), "between 0 and 1"),
        (lambda: smc.SemiMarkovChain({("a", "a"): (1, ONE_STEP)}), "same state"),
        (lambda: smc.SemiMarkovChain({("a", "b"): ONE_STEP}), "probability, law"),
        (lambda: smc.SemiMarkovChain({("a", "b"): (1, 3)}), "'a' to 'b' has no valid law"),
        (lambda: smc.SemiMarkovChain({("a", "b"): (1, ONE_STEP)}, down=["c"]), "Unknown state 'c' in down"),
        (lambda: smc.SemiMarkovChain({("a", "b"): (1, ONE_STEP)}, {"a": 0.5}), "initial sum to 0.5"),
        (lambda: smc.SemiMarkovChain({("a", "b"): (1, ONE_STEP)}).mttf(), "which states are down"),
        (lambda: smc.SemiMarkovChain({}), "at least one state"),
        (lambda: smc.SemiMarkovChain.from_kernel(random_kernel(0)[:-1]), "state 0 sum to"),
        (lambda: smc.SemiMarkovChain.from_kernel(random_kernel(0)[1:]), r"q\[0\] must be 0"),
        (lambda: smc.SemiMarkovChain.from_kernel(random_kernel(0), states="ab"), "names 2 states"),
        (lambda: three_state().reliability(-1), "not negative"),
        (lambda: three_state().reliability(iter([1])), "not an iterator"),
        (lambda: three_state().reliability("3d"), "plain numbers"),
        (lambda: three_state().reliability(3, start=1), "Unknown state 1 in start"),
        (lambda: three_state().reliability(3, level=0.9), "level="),
        (lambda: three_state().reliability(10**9), "coarser step"),
        (lambda: three_state().asymptotic_variance("R", 3), "Unknown measure"),
        (lambda: alternating(ONE_STEP, ONE_STEP).reliability(3, age=1), "'up' lasts beyond age=1"),
        (lambda: alternating(ONE_STEP, ONE_STEP, step="1h").reliability(3), "Give it a unit"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(smc.SmchainError, match=message):
        call()
