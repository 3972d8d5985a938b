"""The routes taken with many transitions give what the plain ones give."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import smchain as smc
from smchain.inference.forecasting import expectations
from smchain.laws.tabulated import Tabulated
from smchain.models.semi_markov import kernel as kernels
from smchain.models.semi_markov.solvers import transient_measures

STATES = 6


def falling_kernel(kept):
    """Every transition, with a few lengths each. Those out of two states have tails, which differ in one of them."""
    rng = np.random.default_rng(1)
    sources, targets = np.nonzero(1 - np.eye(STATES))
    laws = []
    for source, target in zip(sources, targets, strict=True):
        table = dict(zip(rng.choice(40, 4, replace=False) + 1, [0.1, 0.2, 0.3, 0.4 - 0.1 * (source < 2)], strict=True))
        laws.append(Tabulated(table, 0.3 + 0.1 * source * target, 45) if source < 2 else Tabulated(table))
    return kernels.Kernel(STATES, sources, targets, np.full(len(laws), kept / (STATES - 1)), laws)


@pytest.mark.parametrize("forwards", [False, True])
@pytest.mark.parametrize(("equations", "length"), [(1, 1), (1, 900), (3, 47), (60, 100)])
@pytest.mark.parametrize("kept", [1, 1e-6])
def test_the_solver_for_few_lags_matches_the_plain_recursion(kept, equations, length, forwards):
    kernel, running = falling_kernel(kept), np.arange(STATES) != 4
    q = np.zeros((length, STATES, STATES))
    for source, target, chance, law in zip(
        kernel.sources, kernel.targets, kernel.probabilities, kernel.laws, strict=True
    ):
        q[:, source, target] = chance * law.pmf(np.arange(length)) * running[source] * running[target]
    q = q.swapaxes(1, 2) if forwards else q
    free_terms = np.random.default_rng(2).random((equations, STATES, length)) * (np.arange(length) < 3)
    expected = free_terms.copy()
    for time in range(length):
        expected[:, :, time] += np.einsum("lij,ejl->ei", q[time:0:-1], expected[:, :, :time])
    assert kernel._masses is not None
    assert_allclose(kernel.solve(free_terms, running, forwards), expected, rtol=1e-11, atol=1e-290)


@pytest.mark.parametrize("horizon", [1, 2, 30, 450])
@pytest.mark.parametrize("options", [{}, {"cluster": True}])
def test_forecasts_by_unit_match_those_by_next_state(horizon, options, monkeypatch):
    rng = np.random.default_rng(4)
    visited, lengths = rng.integers(1, 4, (12, 20)).cumsum(axis=1) % 4, rng.geometric(0.02, (12, 20))
    paths = [np.repeat(*pair).tolist() for pair in zip(visited, lengths, strict=True)]
    fit = smc.fit(smc.Trajectories.from_sequences(paths, down=[1]))

    def figures():
        result = fit.forecast(horizon, rate="constant", **options)
        return np.append(result.units[["probability", "lower", "upper", "extrapolated"]], result.fleet).astype(float)

    with monkeypatch.context() as patch:
        patch.setattr(expectations.Expectation, "_by_output", expectations.Expectation._by_next_state)
        plain = figures()
    monkeypatch.setattr(expectations, "_MANY_EDGES", 1)
    monkeypatch.setattr(expectations, "_HELD_CELLS", 4 * 5 * horizon)  # Five units at a time.
    assert_allclose(figures(), plain, rtol=1e-9)


@pytest.mark.parametrize("options", [{}, {"start": 2, "age": 3}])
def test_intervals_match_those_from_whole_tables(options, monkeypatch):
    rng = np.random.default_rng(3)
    visited, lengths = rng.integers(1, STATES, 400).cumsum() % STATES, rng.integers(1, 12, 400)
    lengths[-1] = 15  # The longest is unfinished, which gives its state a tail.
    log = smc.Trajectories.from_sequences([np.repeat(visited, lengths).tolist()], down=[1])

    def figures():
        fit, times = smc.fit(log), [2, 60, 900]
        estimates = [
            measure(times, **options)
            for measure in (fit.reliability, fit.availability, fit.expected_failures, fit.failure_rate)
        ]
        estimates.append(fit.expected_time_in(times, [1, 3], **options))
        return np.array([[each.estimate, each.se, each.lower, each.upper] for each in estimates])

    quick = figures()
    assert quick[0, 0, -1] < 1e-10
    for module in (kernels, transient_measures):
        monkeypatch.setattr(module, "MANY_EDGES", 10**9)
    assert_allclose(quick, figures(), rtol=1e-8)
