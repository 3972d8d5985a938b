"""A chain's log-likelihood and life quantiles."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import smchain as smc
from tests.chains import random_kernel, three_state


def alternating(up, **options):
    return smc.SemiMarkovChain({("u", "d"): (1, up), ("d", "u"): (1, smc.Geometric(0.5))}, "u", "d", **options)


def test_the_likelihoods_of_all_paths_add_up_to_one():
    model = smc.SemiMarkovChain.from_kernel(random_kernel(0, states=3, absorbing=[2]))
    paths = (smc.Trajectories.from_sequences([[0, *rest]]) for rest in itertools.product(range(3), repeat=4))
    assert sum(np.exp(model.loglikelihood(each)) for each in paths) == pytest.approx(1)


@pytest.mark.parametrize("age", [2, None])
def test_the_ways_an_ongoing_sojourn_can_go_on_add_up_to_one(age):
    model = smc.SemiMarkovChain.from_kernel(random_kernel(1, states=3, longest=6))

    def chance(following, duration):
        rows = [(0, following, duration, age), *[(following, None, 0, 0)] * (following is not None)]
        table = pd.DataFrame(rows, columns=["state", "next_state", "duration", "age"], dtype=object)
        return np.exp(model.loglikelihood(smc.Trajectories.from_sojourns(table)))

    assert chance(None, 2) + sum(chance(j, d) for j in (1, 2) for d in (1, 2)) == pytest.approx(1)


def test_an_unlikely_log_keeps_a_finite_likelihood():
    paths = smc.Trajectories.from_sequences([["u"] * 2000 + ["d"]])
    assert alternating(smc.Poisson(3)).loglikelihood(paths) == pytest.approx(stats.poisson.logpmf(1999, 3))
    assert alternating(smc.Uniform(5)).loglikelihood(paths) == -np.inf


def test_a_log_that_does_not_suit_the_chain_is_refused():
    with pytest.raises(smc.SmchainError, match="Unknown state 'x'"):
        three_state().loglikelihood(smc.Trajectories.from_sequences([["1", "x"]]))
    with pytest.raises(smc.SmchainError, match="step"):
        alternating(smc.Poisson(3), step=2).loglikelihood(smc.Trajectories.from_sequences([["u", "d"]]))


@given(st.floats(1e-9, 0.999), st.integers(0, 5))
def test_a_quantile_is_the_first_time_that_the_fraction_has_failed(fraction, age):
    model = three_state()
    life = model.life_quantile(fraction, start="2", age=age)
    before, at = model.unreliability([life - 1, life], start="2", age=age)
    assert before < fraction <= at * (1 + 1e-9)


def test_quantiles_are_in_the_units_of_the_clock():
    lives = alternating(smc.Geometric(1e-5), step="1h").life_quantile([0.1, 0.5])
    assert list(lives) == list(pd.to_timedelta(stats.geom.ppf([0.1, 0.5], 1e-5), unit="h"))
    assert list(lives.index) == [0.1, 0.5]


def test_a_fraction_that_never_fails_has_an_infinite_life():
    model = smc.SemiMarkovChain({("u", "d"): (0.3, smc.Uniform(4)), ("u", "retired"): (0.7, smc.Uniform(4))}, "u", "d")
    assert list(model.life_quantile([0.15, 0.3, 0.31])) == [2, 4, np.inf]
    for bad in 10, 0, [], "B10":
        with pytest.raises(smc.SmchainError, match="between 0 and 1"):
            model.life_quantile(bad)
