import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import smchain as smc
from smchain.convolution import convolve, inverse, power, solve_renewal


def plain_product(left, right):
    return np.array([np.einsum("lij,ljk->ik", left[k::-1], right[: k + 1]) for k in range(len(left))])


@given(st.integers(0, 2**32), st.integers(1, 3), st.integers(1, 12), st.integers(0, 5))
def test_product_power_and_inverse(seed, states, length, n):
    rng = np.random.default_rng(seed)
    first, second = rng.random((length, states, states)), rng.normal(size=(length, states, 2))
    assert_allclose(convolve(first, second), plain_product(first, second), atol=1e-12)
    assert_allclose(convolve(first, second[:, :, 0]), plain_product(first, second)[:, :, 0], atol=1e-12)
    identity = np.zeros(first.shape)
    identity[0] = np.eye(states)
    expected = identity
    for _ in range(n):
        expected = plain_product(expected, first)
    assert_allclose(power(first, n), expected, rtol=1e-12)
    first[0] += 3 * np.eye(states)
    assert_allclose(plain_product(inverse(first), first), identity, atol=1e-10)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: inverse(np.zeros((3, 2, 2))), "singular"),
        (lambda: solve_renewal(np.ones((3, 1, 1)), np.ones((3, 1))), "singular"),
        (lambda: convolve(np.ones((3, 2, 2)), np.ones((4, 2, 2))), "same number of times"),
        (lambda: power(np.ones((3, 2, 2)), -1), "n must"),
        (lambda: power(np.ones((3, 2, 1)), 2), "square"),
        (lambda: inverse([[[np.nan]]]), "not finite"),
        (lambda: inverse([1, 2]), "shape"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(smc.SmchainError, match=message):
        call()
