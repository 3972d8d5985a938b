"""Every kind of SciPy law, wherever a law is taken."""

import math

import numpy as np
import pytest
from scipy import stats

import smchain as smc


def chain(law):
    return smc.SemiMarkovChain({("u", "d"): (1, law), ("d", "u"): (1, smc.Geometric(0.5))}, down="d")


def process(law):
    return smc.SemiMarkovProcess({("u", "d"): (1, law), ("d", "u"): (1, stats.expon())}, down="d")


def tree(law):
    return smc.FaultTree("top", {"top": smc.Or("a")}, {"a": law})


@pytest.mark.parametrize(
    "law", [stats.invweibull(0.4), stats.invweibull(0.8, scale=1e3), stats.burr12(0.5, 0.9), stats.fisk(1)]
)
def test_a_mean_that_diverges_is_infinite(law):
    assert process(law).mttf() == chain(law).mttf() == tree(law).mttf() == smc.ageing(law).mttf == math.inf


@pytest.mark.parametrize("law", [stats.invweibull(1.05), stats.lognorm(4), stats.weibull_min(0.2), stats.uniform(1, 2)])
def test_a_long_tail_with_a_mean_keeps_it(law):
    assert process(law).mttf() == pytest.approx(law.mean())


def test_a_variance_that_diverges_is_infinite():
    assert smc.Discretised(stats.invweibull(1.5)).var() == math.inf


@pytest.mark.skipif(not hasattr(stats, "make_distribution"), reason="needs SciPy 1.15")
def test_the_newer_distribution_classes():
    new, old = stats.make_distribution(stats.weibull_min)(c=2.0) * 100, stats.weibull_min(2, scale=100)
    for build in (chain, process, tree):
        assert build(new).mttf() == pytest.approx(build(old).mttf())
    assert smc.ageing(new).mttf == pytest.approx(50 * math.sqrt(math.pi))
    lives = process(new).simulate(20_000, seed=1, step=0.1).sojourns.query("state == 'u'").duration
    assert lives.mean() == pytest.approx(old.mean(), abs=4 * old.std() / math.sqrt(len(lives)))


@pytest.mark.parametrize(
    "law", [stats.geom(0.1), stats.poisson(40, loc=1), stats.nbinom(2, 0.01, loc=1), stats.randint(3, 9)]
)
def test_a_discrete_law_counts_steps(law):
    assert chain(law).mttf() == pytest.approx(law.mean())
    assert np.asarray(chain(law).reliability([1, 5, 50])) == pytest.approx(law.sf([1, 5, 50]), abs=1e-12)


@pytest.mark.parametrize(
    ("law", "message"),
    [(stats.poisson(3), "loc=1"), (stats.zipf(2), "too long a tail"), (stats.expon(scale=[1, 2]), "single numbers")],
)
def test_laws_that_cannot_be_used(law, message):
    with pytest.raises(smc.ModelError, match=message):
        chain(law)


def test_two_histograms_are_two_laws():
    short, long = (stats.rv_histogram(([1, 1], np.array([1, 3, 5]) * scale), density=False) for scale in (1, 100))
    assert smc.Discretised(short) != smc.Discretised(long)
    model = smc.SemiMarkovChain({("u", "d"): (1, long), ("d", "u"): (1, short)}, down="d")
    assert (model.mttf(), model.mttr()) == pytest.approx((300, 3))
