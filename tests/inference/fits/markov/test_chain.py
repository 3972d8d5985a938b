import collections
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import smchain as smc
from smchain.trajectories.sojourns import Sojourns


def fit_of(*texts, **options):
    return smc.fit_markov_chain(smc.Trajectories.from_sequences([list(text) for text in texts]), **options)


runs = st.lists(st.tuples(st.sampled_from(["a", "a", "b", "b", "c", None]), st.integers(1, 6)), min_size=1, max_size=8)


@settings(max_examples=100)
@given(st.lists(runs, max_size=3), st.integers(1, 3), st.integers(0, 1))
def test_counts_match_the_expanded_sequences(units, order, extra):
    sequences = [["b", *(state for state, length in unit for _ in range(length))] for unit in units] + [list("abcab")]
    history, expected = order + extra, collections.Counter()
    for sequence in sequences:
        for end in range(history, len(sequence)):
            if None not in sequence[end - history : end + 1]:
                context = tuple(sequence[end - order : end])
                expected[context[0] if order == 1 else context, sequence[end]] += 1
    fit = smc.fit_markov_chain(smc.Trajectories.from_sequences(sequences), order=order, history=history)
    counts = {(row, to): n for to, column in fit.counts.items() for row, n in column.items() if n}
    assert counts == expected


def test_sojourns_are_never_expanded():
    columns = [0, 0, 0], [0, 1, 0], [1, 0, 1], [10**12, 5, 7], [0, 10**12, 10**12 + 5], [0, 0, 0]
    paths = smc.Trajectories(Sojourns(*map(np.array, columns)), ("up", "down"), [0], down=("down",))
    fit = smc.fit_markov_chain(paths)
    assert fit.counts.loc["up"].to_dict() == {"down": 2, "up": 10**12 + 5}
    assert fit.mttf().estimate == pytest.approx((10**12 + 7) / 2)
    assert fit.mttf().se == pytest.approx(fit.mttf().estimate / math.sqrt(2), rel=1e-6)
    assert smc.fit_markov_chain(paths, order=2).counts.to_numpy().sum() == 10**12 + 11


def test_standard_errors_have_the_closed_form():
    truth = smc.MarkovChain([[0.9, 0.1], [0.4, 0.6]], down=[1])
    fit = smc.fit_markov_chain(truth.simulate(2000, seed=1))
    totals = fit.counts.sum(axis=1).to_numpy()
    fails, mends = fit.counts.loc[0, 1] / totals[0], fit.counts.loc[1, 0] / totals[1]
    se = np.sqrt(np.array([fails * (1 - fails), mends * (1 - mends)]) / totals)
    np.testing.assert_allclose(fit.transition_matrix().se, np.column_stack([se, se]))
    times = np.array([0, 1, 20])
    np.testing.assert_allclose(fit.reliability(times).se, times * (1 - fails) ** (times - 1.0) * se[0], rtol=1e-6)
    assert fit.mttr().se == pytest.approx(se[1] / mends**2, rel=1e-6)
    expected = math.hypot(mends * se[0], fails * se[1]) / (fails + mends) ** 2
    assert fit.steady_state_availability().se == pytest.approx(expected, rel=1e-6)
    assert fit.steady_state_unavailability().se == pytest.approx(expected, rel=1e-6)
    assert fit.failure_frequency().estimate == pytest.approx(fails * mends / (fails + mends))
    assert fit.reliability(0).lower == 1
    assert fit.log_likelihood == pytest.approx(-totals @ stats.bernoulli([fails, mends]).entropy())


def test_intervals_cover_the_truth():
    truth = smc.MarkovChain([[0.8, 0.15, 0.05], [0.3, 0.5, 0.2], [0.5, 0.1, 0.4]], down=[2])
    covered = []
    for seed in range(150):
        fit = smc.fit_markov_chain(truth.simulate(30, units=20, seed=seed))
        estimate = fit.reliability(10)
        covered.append(estimate.lower < truth.reliability(10) < estimate.upper)
    assert stats.binomtest(sum(covered), len(covered), 0.95).pvalue > 0.01


def test_bic_finds_the_order_and_the_model_predicts():
    rng, sequence = np.random.default_rng(0), [0, 0]
    for _ in range(5000):
        sequence.append(int(rng.random() < (0.8 if sequence[-2] else 0.1)))
    paths = smc.Trajectories.from_sequences([sequence], down=[1])
    fits = [smc.fit_markov_chain(paths, order=order, history=3) for order in (1, 2, 3)]
    assert np.argmin([fit.bic for fit in fits]) == 1
    matrix = fits[1].transition_matrix(level=0.999)
    assert np.all((matrix.lower[1] < [0.1, 0.1, 0.8, 0.8]) & (matrix.upper[1] > [0.1, 0.1, 0.8, 0.8]))
    assert fits[1].model.down == ((0, 1), (1, 1))
    assert fits[1].steady_state_availability().estimate == pytest.approx(1 - np.mean(sequence), abs=2e-3)


def test_no_failure_seen_gives_a_bound_not_certainty():
    paths = smc.Trajectories.from_sequences([["up"] * 101], states=["up", "down"], down=["down"])
    fit, most = smc.fit_markov_chain(paths), 1 - 0.025 ** (1 / 100)
    assert fit.transition_matrix().upper.loc["up", "down"] == pytest.approx(most)
    assert fit.transition_matrix().estimate.loc["down"].isna().all()
    assert fit.reliability(10).lower == pytest.approx((1 - most) ** 10)
    assert (fit.mttf().estimate, fit.mttf().lower) == (math.inf, pytest.approx(1 / most))


def test_what_follows_a_state_never_seen_left_is_not_guessed():
    fit = fit_of("uud", "uuuud", down="d")
    assert fit.reliability(2).estimate == pytest.approx((4 / 6) ** 2)
    assert "No step from 'd'" in repr(fit)
    for question in (lambda: fit.model, fit.mttr, lambda: fit.availability(5)):
        with pytest.raises(smc.UndefinedError, match="absorbing="):
            question()
    assert fit_of("uud", "uuuud", down="d", absorbing="d").availability(2).estimate == pytest.approx((4 / 6) ** 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 0}, "order must be"),
        ({"order": 9}, "10 steps in a row"),
        ({"order": 2, "history": 1}, "history must be"),
        ({"absorbing": "a"}, "the log leaves it"),
        ({"down": "z"}, "Unknown state 'z'"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(smc.SmchainError, match=message):
        fit_of("aabba", **options)
