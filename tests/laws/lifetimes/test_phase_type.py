import numpy as np
import pytest
from scipy import stats

import smchain as smc
from smchain import PhaseType

ERLANG = PhaseType([1, 0, 0], [[-2, 2, 0], [0, -2, 2], [0, 0, -2]])


@pytest.mark.parametrize("function", ["sf", "cdf", "pdf"])
def test_erlang_matches_scipy_far_into_both_tails(function):
    times, gamma = np.array([[-1, 0, 1e-9], [0.7, 40, 200]]), stats.gamma(3, scale=0.5)
    np.testing.assert_allclose(getattr(ERLANG, function)(times), getattr(gamma, function)(times), rtol=1e-10)
    assert isinstance(getattr(ERLANG, function)(1), float)


def test_mixed_start_mean_and_samples():
    law = PhaseType([0.3, 0.7], [[-1, 0], [0, -10]])
    assert law.sf([0.5, np.inf]) == pytest.approx([0.3 * np.exp(-0.5) + 0.7 * np.exp(-5), 0])
    assert (law.mean(), ERLANG.mean()) == pytest.approx((0.37, 1.5))
    for each in law, ERLANG:
        assert stats.kstest(each.rvs(2000, random_state=0), each.cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("law", "phases", "most"),
    [
        (stats.weibull_min(2, scale=1e5), 6, 0.01),
        (stats.weibull_min(0.5, scale=1e-3), 4, 0.01),
        (stats.lognorm(1), 3, 0.01),
        (stats.gamma(3), 3, 1e-4),
        (stats.uniform(1, 1), 2, 0.4),
        (stats.expon(scale=7), 1, 1e-12),
    ],
)
def test_a_fit_keeps_the_mean_and_reports_its_true_error(law, phases, most):
    fitted = PhaseType.fit(law, phases)
    times = np.append(law.ppf(np.linspace(0, 0.9999, 3000)), np.linspace(0, 4 * law.mean(), 1000))
    assert np.abs(fitted.cdf(times) - law.cdf(times)).max() == pytest.approx(fitted.error, rel=1e-3, abs=1e-13)
    assert fitted.error < most
    assert (fitted.phases, fitted.mean()) == (phases, pytest.approx(law.mean(), rel=1e-9))


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (lambda: PhaseType([0.5], [[-1]]), "sum to 1"),
        (lambda: PhaseType([1, 0], [[-1]]), "shapes"),
        (lambda: PhaseType([1, 0], [[-1, 2], [0, -1]]), "Row 0"),
        (lambda: PhaseType([1, 0], [[-1, -1], [0, -1]]), "not negative"),
        (lambda: PhaseType([1, 0], [[-1, 1], [1, -1]]), "never ends"),
        (lambda: PhaseType.fit(stats.expon(), 0), "phases"),
        (lambda: PhaseType.fit(stats.norm(1), 2), "positive"),
        (lambda: PhaseType.fit(stats.poisson(3), 2), "continuous"),
        (lambda: PhaseType.fit(stats.lomax(0.5), 2), "finite mean"),
    ],
)
def test_bad_input_is_named(job, message):
    with pytest.raises(smc.SmchainError, match=message):
        job()
