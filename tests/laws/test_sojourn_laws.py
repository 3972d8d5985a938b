import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import smchain as smc
from smchain.laws.base import Residual

K = np.arange(0, 4000)
WEAR = stats.weibull_min(2, scale=30)
LAWS = [
    (smc.Geometric(0.2), stats.geom(0.2).pmf(K)),
    (smc.Geometric(1), 1.0 * (K == 1)),
    (smc.DiscreteWeibull(0.5, 0.7), -np.diff(0.5 ** (K**0.7), prepend=1)),
    (smc.DiscreteWeibull(scale=30, beta=2), -np.diff(WEAR.sf(K), prepend=1)),
    (smc.Poisson(6.5), stats.poisson(6.5, loc=1).pmf(K)),
    (smc.Poisson(0), 1.0 * (K == 1)),
    (smc.NegativeBinomial(2.5, 0.1), stats.nbinom(2.5, 0.1, loc=1).pmf(K)),
    (smc.Uniform(7), stats.randint(1, 8).pmf(K)),
    (smc.Uniform(3, 9), stats.randint(3, 10).pmf(K)),
    (smc.Tabulated([0.5, 0, 0.5]), 0.5 * np.isin(K, [1, 3])),
    (smc.Tabulated({2: 0.4}, 0.1, 5), 0.4 * (K == 2) + 0.6 * stats.geom(0.1, loc=5).pmf(K)),
    (smc.Discretised(WEAR, step=2, rounding="up"), -np.diff(WEAR.sf(2 * K), prepend=1)),
    (smc.Discretised(WEAR), -np.diff(np.where(K > 0, WEAR.sf(K + 0.5), 1), prepend=1)),
    (Residual(smc.Poisson(6.5), 4), stats.poisson(6.5).pmf(K + 3) * (K > 0) / stats.poisson(6.5).sf(3)),
]


@pytest.mark.parametrize(("law", "pmf"), LAWS, ids=[repr(law) for law, _ in LAWS])
class TestEveryLaw:
    def test_functions_and_moments(self, law, pmf):
        assert_allclose(law.pmf(K), pmf, rtol=1e-9, atol=1e-290)
        assert_allclose(law.cdf(K), np.cumsum(pmf), rtol=1e-10)
        assert_allclose(law.sf(K[:60]), np.cumsum(pmf[::-1])[::-1][1:61], rtol=1e-10)
        assert law.mean() == pytest.approx(pmf @ K, rel=1e-11)
        assert law.var() == pytest.approx(pmf @ K**2 - (pmf @ K) ** 2, rel=1e-9)
        for after in (2, 8):
            for order in (1, 2):
                assert law.overshoot(after, order) == pytest.approx(pmf @ np.maximum(K - after, 0) ** order)

    def test_odd_arguments(self, law, pmf):
        assert isinstance(law.pmf(1), float)
        assert law.pmf([-1, 0, 1.5, np.inf]).tolist() == [0, 0, 0, 0]
        assert law.sf([-1, 0.5, np.inf]).tolist() == [1, 1, 0]
        assert law.cdf(2.5) == law.cdf(2)

    def test_draws_follow_the_law(self, law, pmf):
        observed = np.bincount(law.rvs(20_000, random_state=0), minlength=len(K)).cumsum() / 20_000
        # The Dvoretzky-Kiefer-Wolfowitz bound at 1e-6.
        assert np.abs(observed - np.cumsum(pmf)).max() < np.sqrt(np.log(2e6) / 40_000)

    def test_is_rebuilt_from_its_parameters(self, law, pmf):
        assert type(law)(**law.parameters) == law == pickle.loads(pickle.dumps(law))


@pytest.mark.parametrize(
    ("law", "mean"),
    [
        (smc.Discretised(stats.lomax(1.01), rounding="up"), special.zeta(1.01)),
        (smc.Discretised(stats.lomax(1.5), rounding="up"), special.zeta(1.5)),
        (smc.Discretised(stats.expon(scale=1e7), rounding="up"), -1 / np.expm1(-1e-7)),
        (smc.Discretised(stats.norm(1e6 + 0.3, 3)), 1e6 + 0.3),
        (smc.Discretised(stats.norm(65532, 2)), 65532),
        (smc.Discretised(stats.uniform(1e5, 3e6)), 1.6e6),
        (smc.Discretised(stats.lognorm(4, scale=1e7)), 1e7 * np.exp(8)),
        (smc.Discretised(stats.fisk(1.2, scale=1e6)), stats.fisk(1.2, scale=1e6).mean()),
        (smc.DiscreteWeibull(scale=1e5, beta=4), 1e5 * special.gamma(1.25) + 0.5),
        (smc.DiscreteWeibull(0.9, 0.1), special.gamma(11) / np.log(1 / 0.9) ** 10),
        (smc.Discretised(stats.pareto(1)), np.inf),
        (smc.Discretised(stats.halfcauchy()), np.inf),
        (smc.Discretised(stats.invweibull(0.7)), np.inf),
        (smc.Discretised(stats.invweibull(0.4)), np.inf),
        (smc.Discretised(stats.fisk(0.9)), np.inf),
    ],
    ids=repr,
)
def test_no_cut_off_changes_a_mean(law, mean):
    assert law.mean() == pytest.approx(mean, rel=1e-9)


def test_variance_can_be_infinite_beside_a_finite_mean():
    assert smc.Discretised(stats.lomax(1.5)).var() == np.inf


def test_laws_are_immutable():
    with pytest.raises(AttributeError):
        smc.Geometric(0.5).p = 0.1


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: smc.Geometric(0), "p must"),
        (lambda: smc.Geometric("0.5"), "p must"),
        (lambda: smc.DiscreteWeibull(1.2, 1), "q must"),
        (lambda: smc.DiscreteWeibull(beta=1), "either q or scale"),
        (lambda: smc.Poisson(np.nan), "lam must"),
        (lambda: smc.Uniform(5, 2), "high must"),
        (lambda: smc.Tabulated([0.5, 0.4]), "sum to 0.9"),
        (lambda: smc.Tabulated([1.5, -0.5]), "length 2"),
        (lambda: smc.Tabulated({0: 1}), "from 1"),
        (lambda: smc.Discretised(stats.norm(1)), "negative"),
        (lambda: smc.Discretised(stats.weibull_min(-1)), "not valid"),
        (lambda: smc.Discretised(stats.poisson(3)), "continuous"),
        (lambda: smc.Discretised(stats.weibull_min), "frozen"),
    ],
)
def test_bad_parameters_are_named(build, message):
    with pytest.raises(smc.ModelError, match=message):
        build()
