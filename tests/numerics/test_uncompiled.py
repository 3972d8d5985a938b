"""NumPy's stand-ins give what the compiled loops give."""

import math

import numpy as np
import pytest

import smchain as smc
from smchain.numerics import jit, renewal
from smchain.numerics.products import convolve


@pytest.fixture(autouse=True)
def endless_allowance(monkeypatch):
    monkeypatch.setattr(jit, "SPARE_SECONDS", math.inf)


def sequences(rng, rows, length):
    """Each is dense, mostly zeros or empty, ends anywhere, and may fall through hundreds of decades."""
    table = rng.random((rows, length)) * (rng.random((rows, length)) < rng.choice([0, 0.02, 1, 1], (rows, 1)))
    table *= rng.choice([1, 0.99, 0.5], (rows, 1)) ** np.arange(length)
    return table * (np.arange(length) < rng.integers(1, 2 * length, (rows, 1)))


@pytest.mark.parametrize("length", [1, 2, 7, 128, 129, 1500])
@pytest.mark.parametrize("states", [1, 2, 5])
def test_renewal_equations(states, length):
    rng = np.random.default_rng([states, length])
    sources, targets = rng.integers(states, size=(2, 3 * states))
    kernel = sequences(rng, len(sources), length)
    kernel[targets >= sources, 0] = 0
    kernel /= np.maximum(np.bincount(sources, kernel.sum(axis=1))[sources, None], 1)
    problem = sources, targets, kernel, sequences(rng, states, length)
    with jit.sparing():
        spared = renewal.solve(*problem)
    np.testing.assert_allclose(spared, renewal.solve(*problem), rtol=1e-9, atol=1e-290)


@pytest.mark.parametrize("length", [1, 2, 50, 1500])
def test_convolutions(length):
    rng = np.random.default_rng(length)
    left, right = sequences(rng, 40, length), sequences(rng, 40, length)
    with jit.sparing():
        spared = convolve(left, right)
    direct = [np.convolve(*pair)[:length] for pair in zip(left, right, strict=True)]
    np.testing.assert_allclose(spared, direct, rtol=1e-9, atol=1e-290)


@pytest.mark.parametrize("horizon", [15, 300])
def test_intervals(horizon):
    rng = np.random.default_rng(horizon)
    paths = [np.repeat(rng.choice(["a", "b", "c"], horizon), rng.geometric(0.2, horizon))[:horizon] for _ in range(6)]

    log = smc.Trajectories.from_sequences([path.tolist() for path in paths])

    def figures():
        fit, times = smc.fit(log, down=["c"]), np.arange(60)
        estimates = fit.mttf(), fit.reliability(times), fit.availability(times), fit.expected_failures(times)
        return np.concatenate([[each.numbers.se, each.numbers.lower, each.numbers.upper] for each in estimates], axis=1)

    with jit.sparing():
        spared = figures()
    np.testing.assert_allclose(spared, figures(), rtol=1e-9, atol=1e-14)


def test_the_allowance_runs_out_and_exists_only_when_asked_for(monkeypatch):
    monkeypatch.setattr(jit, "SPARE_SECONDS", 1.0)
    with jit.sparing():
        assert [jit.is_spared(lambda cost=cost: cost) for cost in (0.6, 0.6, 0)] == [True, False, False]
    assert not jit.is_spared(lambda: 0)
