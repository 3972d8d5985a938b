import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from smchain.numerics.markov import elimination
from smchain.numerics.markov.m_matrix import Elimination


def birth_death(size, birth, death):
    return sparse.csr_array(sparse.diags([np.full(size - 1, birth), np.full(size - 1, death)], [1, -1]))


def precise_inverse(weights, exits):
    with mpmath.workdps(1500):
        matrix = -mpmath.matrix(weights.tolist())
        for state, leak in enumerate(exits):
            matrix[state, state] = mpmath.fsum(np.delete(weights[state], state)) + leak
        return matrix**-1


@given(st.integers(0, 10**6), st.integers(1, 6), st.sampled_from([3, 30, 130]))
def test_solves_keep_relative_accuracy(seed, size, orders):
    rng = np.random.default_rng(seed)
    weights = 10 ** rng.uniform(-orders, 0, (size, size))
    exits = 10 ** rng.uniform(-orders, 0, size) * (np.arange(size) == size - 1)
    exact = np.array(precise_inverse(weights, exits).tolist(), dtype=float)
    system = Elimination(weights, exits)
    assert_allclose(system.solve(np.eye(size)), exact, rtol=1e-11)
    assert_allclose(system.solve_left(np.eye(size)), exact, rtol=1e-11)


@pytest.mark.parametrize(("size", "density"), [(90, 1.0), (900, 0.003)])
def test_blocked_and_sparse_solves_match_lapack(size, density):
    rng = np.random.default_rng(0)
    weights = rng.random((size, size)) * (rng.random((size, size)) < density) * (1 - np.eye(size))
    exits, right = rng.random(size), rng.normal(size=(size, 2))
    matrix = np.diag(weights.sum(axis=1) + exits) - weights
    system = Elimination(sparse.csr_array(weights), exits)
    assert_allclose(system.solve(right), np.linalg.solve(matrix, right), atol=1e-10)
    assert_allclose(system.solve_left(right.T), np.linalg.solve(matrix.T, right).T, atol=1e-10)


@pytest.mark.parametrize(("size", "ratio"), [(40, 1e-6), (300, 1e6), (20_000, 0.99), (20_000, 1e-3), (20_000, 2.0)])
def test_stationary_law_of_a_queue_is_geometric(size, ratio):
    logs = np.arange(size) * np.log(ratio)
    exact = np.exp(logs - logs.max())
    law = elimination.stationary_law(birth_death(size, ratio, 1.0))
    assert_allclose(law, exact / exact.sum(), rtol=1e-9, atol=1e-290)


def test_a_large_model_that_would_fill_in_is_solved_over_its_cycles():
    # Fourteen independent components: the stationary law is a product.
    rates, law = sparse.csr_array((1, 1)), np.ones(1)
    for failure_rate in np.geomspace(1e-6, 1e-2, 14):
        rates = sparse.kronsum(birth_death(2, failure_rate, 1.0), rates)
        law = np.kron(law, [1, failure_rate]) / (1 + failure_rate)
    assert_allclose(elimination.stationary_law(rates), law, rtol=1e-12)


@given(st.integers(0, 10**6), st.integers(1, 40))
def test_small_and_large_graph_searches_agree(seed, size):
    rng = np.random.default_rng(seed)
    small = 1e-130 * (rng.random((size, size)) < 1.5 / size)
    large = np.pad(small, (0, 41))
    sources, through = rng.random((2, size)) < [[0.2], [0.8]]
    found = elimination.reachable(large, np.pad(sources, (0, 41)), np.pad(through, (0, 41)))
    assert np.array_equal(elimination.reachable(small, sources, through), found[:size])
    for classes in (elimination.communicating_classes, elimination.closed_classes):
        assert [list(each) for each in classes(small)] == [list(each) for each in classes(large)[:-41]]


def test_absorption_along_paths_rarer_than_a_float():
    weights = birth_death(7, 1e-130, 1.0).toarray()
    weights[4] = [0, 0, 0, 1, 0, 1e-130, 3e-130]
    weights[5:] = 0
    assert_allclose(elimination.absorption_probabilities(weights, [[5], [6]])[0], [0.25, 0.75], rtol=1e-11)
    assert_allclose(elimination.limiting_law(weights, np.eye(7)[0])[5:], [0.25, 0.75], rtol=1e-11)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_reducible_model(form):
    # 0 leads to the absorbing state 1 or, rarely, to the closed class {2, 3}.
    weights = form(np.array([[0, 3, 1e-20, 0], [0, 0, 0, 0], [0, 0, 0, 1], [0, 0, 4, 0]]))
    start, states = np.eye(4)[0], np.arange(4)
    assert [list(each) for each in elimination.communicating_classes(weights)] == [[0], [1], [2, 3]]
    assert [list(each) for each in elimination.closed_classes(weights)] == [[1], [2, 3]]
    assert_allclose(elimination.limiting_law(weights, start), [0, 1, 0.8e-20 / 3, 0.2e-20 / 3])
    assert_allclose(elimination.mean_time_to(weights, states == 1), [np.inf, 0, np.inf, np.inf])
    assert_allclose(elimination.mean_time_to(weights, states % 2 == 1), [1 / 3, 0, 1, 0])
    assert_allclose(elimination.occupation(weights, start, states != 1), [1 / 3, 0, np.inf, np.inf])
    assert_allclose(elimination.entry_law(weights, start, states == 3), [0, 0, 0, 1e-20 / 3])
    assert_allclose(elimination.entry_law(weights, start, states == 0), start)
