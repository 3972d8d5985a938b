import math

import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats

import smchain as smc
from smchain.datasets import ehrenfest
from smchain.models.semi_markov.semi_markov_chain import MEASURE_NAMES


def wear_chain():
    return smc.load(smc.datasets.path("wear_chain.toml"))


@st.composite
def matrices(draw, weights=(0, 0, 0.1, 1, 3)):
    size = draw(st.integers(2, 5))
    row = st.lists(st.sampled_from(weights), min_size=size, max_size=size)
    matrix = np.array(draw(st.lists(row, min_size=size, max_size=size)), dtype=float)
    matrix[draw(st.lists(st.integers(1, size - 1), max_size=2))] = 0
    matrix += np.diag(matrix.sum(axis=1) == 0)
    return matrix / matrix.sum(axis=1, keepdims=True)


def test_wear_chain_has_the_closed_form():
    chain, steps = wear_chain(), np.arange(1500)
    np.testing.assert_allclose(chain.reliability(steps), 3 * 0.7**steps - 2 * 0.6**steps, rtol=1e-11)
    np.testing.assert_allclose(chain.spectral_reliability(), [[0.7, 3], [0.6, -2]], rtol=1e-12)
    assert chain.mttf() == pytest.approx(3 / 0.3 - 2 / 0.4)
    assert chain.time_before_failure().to_dict() == pytest.approx({"new": 2, "used": 1, "worn": 2})
    assert chain.mean_residual_life(2.5) == pytest.approx((4.9 - 1.8) / 0.75 - 0.5)
    assert smc.ageing(chain).ifr


@pytest.mark.filterwarnings("ignore::smchain.SmchainWarning")
@settings(max_examples=12)
@given(matrices())
def test_geometric_sojourns_agree(matrix):
    last, times = len(matrix) - 1, [7, 0, 1, 2, 30]
    chain = smc.MarkovChain(matrix, initial={0: 0.75, last: 0.25}, down=[last], step=0.5)
    transitions = {
        (i, j): (min(matrix[i, j] / (1 - matrix[i, i]), 1), smc.Geometric(1 - matrix[i, i]))
        for i, j in np.argwhere(matrix).tolist()
        if i != j
    }
    semi = smc.SemiMarkovChain(transitions, chain.initial, [last], states=chain.states, step=0.5)
    costs = {0: 2, (0, last): 5}
    extra = {
        "expected_visits": [[0, last]],
        "expected_jumps": [0, [0, last]],
        "expected_time_in": [0],
        "probability_in": [0],
        "expected_reward": [{0: 2, last: -5}],
        "expected_cost": [costs],
        "cost_rate": [costs],
        "discounted_cost": [costs, 0.1],
    }
    for name in set(MEASURE_NAMES) - {"transition_matrix"}:
        timeless = name.startswith(("mt", "mean", "st", "failure_frequency", "absorption", "time", "cost", "disc"))
        timeless &= name not in ("mean_residual_life", "state_probabilities")
        arguments = extra.get(name, []) if timeless else [times, *extra.get(name, [])]
        for options in [{}, {"start": 0}]:
            try:
                expected = getattr(semi, name)(*arguments, **options)
            except smc.UndefinedError:
                with pytest.raises(smc.UndefinedError):
                    getattr(chain, name)(*arguments, **options)
                continue
            actual = getattr(chain, name)(*arguments, **options)
            np.testing.assert_allclose(actual, expected, rtol=1e-9, atol=1e-12, err_msg=name)
            assert type(actual) is type(expected)
            for ours, theirs in zip(getattr(actual, "axes", []), getattr(expected, "axes", []), strict=True):
                pd.testing.assert_index_equal(ours, theirs)
    np.testing.assert_allclose(chain.to_semi_markov().reliability(times), semi.reliability(times), atol=1e-12)


@pytest.mark.filterwarnings("ignore::smchain.SmchainWarning")
@given(matrices(weights=(0, 0, 1e-130, 1e-130, 1e-17, 0.3, 1)))
def test_probabilities_stay_in_range(matrix):
    chain, times = smc.MarkovChain(matrix, down=[len(matrix) - 1]), [0, 1, 5, 10**9, 10**15]
    timed = ["reliability", "unreliability", "availability", "unavailability", "transition_function", "renewal_density"]
    tables = [getattr(chain, name)(times) for name in timed]
    laws = [chain.absorption_probabilities(), chain.stationary_distributions(), chain.state_probabilities(times)]
    for values in map(np.asarray, [*tables, *laws, chain.failure_rate(times).dropna()]):
        assert np.all((values >= 0) & (values <= 1))
    for law in laws:
        np.testing.assert_allclose(law.sum(axis=1), 1, rtol=1e-12)
    assert 0 <= chain.steady_state_availability() <= 1
    assert chain.absorption_times().min() >= 0


@pytest.mark.parametrize("rare", [1e-5, 1e-12, 1e-130])
def test_a_billion_steps_keep_relative_accuracy(rare):
    chain = smc.MarkovChain([[1 - rare, rare, 0], [0.1, 0.9 - rare, rare], [0.5, 0, 0.5]], down=[2])
    with mpmath.workdps(400):
        small, half, tenth = mpmath.mpf(rare), mpmath.mpf(0.5), mpmath.mpf(0.1)
        rows = [[1 - small, small, 0, 0], [tenth, 1 - tenth - small, small, small]]
        stopped = mpmath.matrix([*rows, [0, 0, 1, 0], [0, 0, 0, 1]]) ** 10**9
        free = mpmath.matrix([*rows, [half, 0, half, 0], [0, 0, 0, 1]]) ** 10**9  # The last column counts failures.
    expected = [stopped[0, 2], stopped[0, 0] + stopped[0, 1], free[0, 2], free[0, 3]]
    measures = [chain.unreliability, chain.reliability, chain.unavailability, chain.expected_failures]
    np.testing.assert_allclose([measure(10**9) for measure in measures], np.array(expected, dtype=float), rtol=1e-11)


def test_tiny_reliability_after_many_steps():
    chain = smc.MarkovChain({("up", "up"): 1 - 3e-7, ("up", "down"): 3e-7}, down="down")
    assert chain.reliability(10**9) == pytest.approx(math.exp(1e9 * math.log1p(-3e-7)), rel=1e-11, abs=0)
    assert chain.failure_rate(10**9, kind="rg") == pytest.approx(-math.log1p(-3e-7), rel=1e-11, abs=0)


def test_classes_periods_and_absorption():
    chain = smc.MarkovChain(
        {
            ("start", "wait"): 1,
            ("wait", "wait"): 0.5,
            ("wait", "a"): 0.125,
            ("wait", "end"): 0.375,
            ("a", "b"): 1,
            ("b", "c"): 1,
            ("c", "a"): 1,
        }
    )
    assert chain.communicating_classes() == [("start",), ("wait",), ("a", "b", "c"), ("end",)]
    assert chain.closed_classes() == [("a", "b", "c"), ("end",)]
    assert chain.absorbing == ("end",) and not chain.is_irreducible and not chain.is_ergodic
    table = chain.classify()
    assert table.period.to_dict() == {"start": 0, "wait": 1, "a": 3, "b": 3, "c": 3, "end": 1}
    assert list(table.index[table.recurrent]) == ["a", "end", "b", "c"]
    assert table.mean_return_time["b"] == pytest.approx(3)
    assert chain.absorption_probabilities(start="start").to_dict() == {("a", "b", "c"): 0.25, "end": 0.75}
    assert chain.absorption_times(start="start") == 3
    np.testing.assert_allclose(chain.stationary_distributions(), np.array([[0, 0, 1, 0, 1, 1], [0, 0, 0, 3, 0, 0]]) / 3)
    assert chain.stationary_distribution()["b"] == pytest.approx(1 / 12)
    with pytest.raises(smc.UndefinedError, match="Name a state"):
        chain.period()


@given(matrices())
def test_period_is_the_gcd_of_the_return_times(matrix):
    diagonals = [np.diag(np.linalg.matrix_power(matrix, n)) > 0 for n in range(1, 16)]
    expected = np.gcd.reduce(np.arange(1, 16)[:, None] * diagonals)
    assert list(smc.MarkovChain(matrix).classify().period) == list(expected)


@pytest.mark.parametrize("balls", [1, 6, 300])
def test_ehrenfest(balls):
    urn, counts = ehrenfest(balls), np.arange(balls + 1)
    binomial = stats.binom(balls, 0.5).pmf(counts)
    assert urn.period() == 2 and urn.is_irreducible and not urn.is_ergodic
    np.testing.assert_allclose(urn.stationary_distribution(), binomial, rtol=1e-11)
    assert urn.classify().mean_return_time[balls] == pytest.approx(2.0**balls, rel=1e-11)
    steps = np.arange(50)
    np.testing.assert_allclose(urn.state_probabilities(steps) @ counts, balls / 2 * (1 + (1 - 2 / balls) ** steps))
    odd = urn.state_probabilities(10**9 + 1)
    np.testing.assert_allclose(odd, 2 * binomial * ((counts + balls) % 2), rtol=1e-11)


def test_spectral_form_may_be_complex_or_not_exist():
    cycle = smc.MarkovChain([[0, 0.9, 0, 0.1], [0, 0, 1, 0], [0.5, 0, 0, 0.5], [0, 0, 0, 1]], down=[3])
    terms = cycle.spectral_reliability()
    assert len(terms) == 3
    assert terms.coefficient @ terms.eigenvalue**7 == pytest.approx(0.45**2 * 0.9)
    repeated = smc.MarkovChain([[0.5, 0.5, 0], [0, 0.5, 0.5], [0, 0, 1]], down=[2])
    with pytest.raises(smc.UndefinedError, match="not a sum of powers"):
        repeated.spectral_reliability()
    with pytest.raises(smc.UndefinedError, match="too close"):
        smc.MarkovChain([[1, 1e-30], [0, 1]], down=[1]).spectral_reliability()
    immortal = smc.MarkovChain([[0.5, 0.25, 0.25], [0, 1, 0], [0, 0, 1]], down=[2])
    np.testing.assert_allclose(immortal.spectral_reliability(), [[1, 0.5], [0.5, 0.5]])


def test_every_form_of_matrix_gives_the_same_chain():
    matrix = [[0.9, 0.1], [0.6, 0.4]]
    shuffled = pd.DataFrame([[0.6, 0.4], [0.9, 0.1]], index=["b", "a"], columns=["a", "b"])
    for table in [matrix, sparse.csr_array(matrix), pd.DataFrame(matrix), shuffled]:
        chain = smc.MarkovChain(table, ["a", "b"])
        assert chain.transition_matrix().to_numpy().tolist() == matrix
    assert chain.transition_matrix(start="b").to_dict() == {"a": 0.6, "b": 0.4}


def test_times_follow_the_step():
    chain = smc.MarkovChain([[0.9, 0.1], [0.6, 0.4]], down=[1], step="2h")
    assert chain.reliability("5h") == pytest.approx(0.81)
    assert chain.mttf() == chain.mean_residual_life("4h") == pd.Timedelta(hours=20)
    assert smc.ageing(chain).mean_residual_life("3h") == pd.Timedelta(hours=19)


def test_simulated_paths_follow_the_n_step_law():
    chain = wear_chain()
    last = pd.Series([path[3] for path in chain.simulate(3, units=20_000, seed=1).to_sequences()])
    observed = last.value_counts()[list(chain.states)]
    assert stats.chisquare(observed, 20_000 * chain.state_probabilities(3)).pvalue > 1e-3


def test_plot_names_the_states():
    assert set(wear_chain().states) <= {text.get_text() for text in wear_chain().plot().texts}


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[0.5, 0.4], [0, 1]], "out of state 0 sum to 0.9"),
        ([[0.9, 0.6], [0.1, 0.4]], "transpose"),
        ([[-1, 1], [1, -1]], "MarkovProcess"),
        ([[np.nan, 1], [0, 1]], "is nan"),
        ([[1, 0]], "square"),
        ([[1], [0, 1]], "equal length"),
        ({("a", "b"): 0.1}, "probability of staying"),
        ({("a", "b"): "1"}, "must be a number"),
        (pd.DataFrame(np.eye(2), ["a", "b"], ["a", "c"]), "labelled with the states"),
        (sparse.identity(10**6), "at most 5,000 states"),
    ],
)
def test_bad_matrix(matrix, message):
    with pytest.raises(smc.SmchainError, match=message):
        smc.MarkovChain(matrix)


def test_bad_question():
    with pytest.raises(smc.SmchainError, match="not level="):
        wear_chain().reliability(1, level=0.9)
    with pytest.raises(smc.SmchainError, match="which states are down"):
        ehrenfest(3).reliability(1)
    with pytest.raises(smc.LimitError, match="9e15"):
        ehrenfest(3).state_probabilities(1e17)


def test_life_quantiles_and_the_log_likelihood():
    chain = smc.MarkovChain([[0.9, 0.1], [0.4, 0.6]], down=[1])
    assert chain.life_quantile([0.05, 0.5]).tolist() == stats.geom(0.1).ppf([0.05, 0.5]).tolist()
    assert smc.RenewalChain([10, 9, 4, 0]).life_quantile(0.5) == 2
    paths = smc.Trajectories.from_sequences([[0, 0, 1, 1, 0, 0]])
    assert chain.loglikelihood(paths) == pytest.approx(math.log(0.9 * 0.1 * 0.6 * 0.4 * 0.9))


def test_the_eigenvalues_of_a_leslie_matrix():
    failing = [0.035, 0.057, 0.089, 0.128, 0.231, 0.391, 0.493, 0.559, 0.773, 1]
    pairs = [0.484 + 0.625j, -0.298 + 0.6j, 0.101 + 0.602j, -0.525 + 0.245j]  # by Maple, to three digits
    expected = [1, *(value for pair in pairs for value in (pair, pair.conjugate())), -0.489]
    np.testing.assert_allclose(smc.RenewalChain.from_failure_probabilities(failing).eigenvalues(), expected, atol=2e-3)


def test_two_equal_components_lump_into_their_count():
    one = np.array([[0.9, 0.1], [0.5, 0.5]])
    chain = smc.MarkovChain(np.kron(one, one), ["00", "01", "10", "11"], down="11", step=2)
    lumped = chain.lump(lambda state: state.count("1"))
    np.testing.assert_allclose(lumped.transition_matrix(), [[0.81, 0.18, 0.01], [0.45, 0.5, 0.05], [0.25, 0.5, 0.25]])
    assert lumped.mttf() == pytest.approx(chain.mttf())
    assert lumped.most_probable_states(2).to_dict() == pytest.approx({0: 25 / 36, 1: 10 / 36})
    with pytest.warns(smc.SmchainWarning, match="approximate"):
        chain.lump({"up": ["00", "01", "10"]})
