import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from smchain.convolution import solve_renewal
from smchain.numerics import products, renewal


def plain_solve(kernel, source):
    values = np.zeros(source.shape)
    unmix = np.linalg.inv(np.eye(kernel.shape[1]) - kernel[0])
    for k in range(len(source)):
        values[k] = unmix @ (source[k] + np.einsum("lij,lj->i", kernel[k:0:-1], values[:k]))
    return values


LENGTH = 13_000  # Past two of the solver's largest direct blocks.
TIME = np.arange(LENGTH)
SHAPES = {
    "exponential": np.exp(-TIME / 40),
    "stretched": 0.3 ** np.sqrt(TIME),
    "power": (1.0 + TIME) ** -2.5,
    "bell": np.exp(-(((TIME - 2500) / 150) ** 2)),
    "even lags": np.exp(-TIME / 900) * (TIME % 2 == 0),
    "spikes": 1.0 * np.isin(TIME, [3, 700, 2900]),
    "rising": (TIME / LENGTH) ** 9,
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kept", [1, 0.02])
def test_long_horizons_keep_relative_accuracy(shape, kept):
    lags = SHAPES[shape] * (TIME > 0)
    kernel = np.zeros((LENGTH, 2, 2))
    kernel[:, 0, 1] = lags / lags.sum() * kept
    kernel[1:, 1, 0] = 0.01 * 0.99 ** TIME[:-1]
    source = np.stack([SHAPES[shape] * 1e-15, np.zeros(LENGTH)], axis=1)
    expected = np.zeros((2, LENGTH))
    forth, back = kernel[:, 0, 1].copy(), kernel[:, 1, 0].copy()
    for k in range(LENGTH):
        expected[:, k] = source[k, 0] + forth[k:0:-1] @ expected[1, :k], back[k:0:-1] @ expected[0, :k]
    assert_allclose(solve_renewal(kernel, source), expected.T, rtol=1e-9, atol=1e-290)


@pytest.mark.parametrize("first", SHAPES)
def test_products_keep_relative_accuracy(first, monkeypatch):
    others = np.array(list(SHAPES.values()))
    expected = [np.convolve(SHAPES[first], other)[:LENGTH] for other in others * (others > renewal.FLOOR)]
    for block_cost in (products._BLOCK_COST, 10):
        monkeypatch.setattr(products, "_BLOCK_COST", block_cost)
        result = products.convolve(SHAPES[first][None], others, np.zeros(len(others), dtype=int))
        assert_allclose(result, expected, rtol=1e-9, atol=1e-285)


@pytest.mark.parametrize(("end", "width"), [(0, 1), (5, 30), (29, 30), (3000, 1), (3071, 64), (5000, 201)])
def test_products_near_one_time_keep_relative_accuracy(end, width):
    shapes = np.array([*SHAPES.values(), np.zeros(LENGTH), np.exp(-TIME / 8)])[:, : end + 1]
    shapes *= shapes > renewal.FLOOR
    left, right = np.divmod(np.arange(len(shapes) ** 2), len(shapes))
    whole = np.array([np.convolve(shapes[i], shapes[j])[end::-1] for i, j in zip(left, right, strict=True)])
    expected = np.pad(whole, ((0, 0), (0, width)))[:, :width]
    assert_allclose(products.convolve_near(shapes, shapes, left, right, end, width), expected, rtol=1e-9, atol=1e-285)


@given(st.integers(0, 2**32), st.integers(1, 7), st.sampled_from([1, 2, 3, 30, 301, 1100]), st.booleans())
def test_solver_matches_the_plain_recursion(seed, states, length, at_lag_zero):
    rng = np.random.default_rng(seed)
    kernel = rng.random((length, states, states)) * (rng.random((states, states)) < 0.8) / length / states
    kernel[0] *= 0.9 * at_lag_zero
    source = rng.normal(size=(length, states))
    assert_allclose(solve_renewal(kernel, source), plain_solve(kernel, source), rtol=1e-8, atol=1e-11)
