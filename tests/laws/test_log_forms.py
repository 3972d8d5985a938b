"""Logarithms of the laws, against the laws themselves and against mpmath where those underflow."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smchain as smc
from smchain.laws.log_forms import log_form

LAWS = [
    smc.Geometric(0.3),
    smc.Geometric(1e-5),
    smc.DiscreteWeibull(0.3, 0.5),
    smc.DiscreteWeibull(scale=700, beta=6),
    smc.DiscreteWeibull(scale=1e5, beta=0.7),
    smc.Poisson(0.4),
    smc.Poisson(900),
    smc.NegativeBinomial(0.3, 0.001),
    smc.NegativeBinomial(40, 0.6),
    smc.Uniform(800),
    smc.Uniform(3, 9),
    smc.Discretised(stats.lognorm(1.2, scale=3)),
    smc.Discretised(stats.lognorm(0.4, scale=5e4), step=0.5),
]


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_they_are_the_logarithms(law):
    form, k = (
        log_form(law),
        np.unique(np.rint([1, 2, 5, 511, 512, 513, *(law.mean() * np.array([0.5, 1, 1.2]))]).clip(1)),
    )
    assert_allclose(np.exp(form.pmf(k)), law.pmf(k), rtol=1e-8, atol=1e-290)
    k = np.append(0, k)
    assert_allclose(np.exp(form.sf(k)), law.sf(k), rtol=1e-9, atol=1e-290)
    assert_allclose(np.exp(form.overshoot(k)), [law.overshoot(after) for after in k], rtol=1e-7, atol=1e-290)


def test_they_reach_past_underflow():
    k = np.array([5000.0])
    poisson = mpmath.log(mpmath.gammainc(5000, 0, 1000, regularized=True))
    assert_allclose(log_form(smc.Poisson(1000)).sf(k), float(poisson), rtol=1e-12)
    counts = mpmath.log(mpmath.betainc(5000, 7.5, 0, 0.6, regularized=True))
    assert_allclose(log_form(smc.NegativeBinomial(7.5, 0.4)).sf(k), float(counts), rtol=1e-12)
    assert_allclose(log_form(smc.NegativeBinomial(7.5, 0.4)).pmf(k), stats.nbinom.logpmf(4999, 7.5, 0.4), rtol=1e-12)
    assert_allclose(
        log_form(smc.DiscreteWeibull(scale=1e5, beta=300)).pmf(k), 300 * np.log(0.05) + np.log1p(-(0.9998**300))
    )
    tail = mpmath.log(mpmath.nsum(lambda x: mpmath.exp(2500 - (x / 100) ** 2), [5000, 5100])) - 2500
    assert_allclose(log_form(smc.DiscreteWeibull(scale=100, beta=2)).overshoot(k), float(tail), atol=0.01)
