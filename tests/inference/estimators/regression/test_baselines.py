"""Regressions with few failures, and with Weibull and lognormal baselines."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import smchain as smc
from benchmarks.accuracy_frailty import stressed_lives
from smchain.laws.stepwise import competing_laws
from tests.chains import three_state


def cox_effect(log):
    time, x = log.arrays.duration, log.covariates["stress"].to_numpy()
    failed = log.arrays.next_state >= 0
    at_risk = time >= time[failed, None]

    def loss(effect):
        return special.logsumexp(effect * x, b=at_risk, axis=1).sum() - effect * x[failed].sum()

    return optimize.minimize_scalar(loss, bounds=(0, 30)).x


def test_twenty_failures_give_coxs_effect():
    ratios = []
    for rng in np.random.default_rng(1).spawn(15):
        log = stressed_lives(rng)
        ratios.append(smc.fit_regression(log, "stress", absorbing="failed").params.item() / cox_effect(log))
    assert np.median(ratios) == pytest.approx(1, abs=0.1)


def test_imotor_against_survreg(field_data):
    """The values are those of R's survreg(Surv(time, status) ~ temp, imotor)."""
    rows = pd.read_csv(field_data / "imotor.csv")
    table = {"unit": rows.index, "state": "up", "next_state": np.where(rows["status"], "failed", None)}
    log = smc.read_log(pd.DataFrame(table | {"duration": rows["time"], "temp": rows["temp"]}), covariates=["temp"])
    regression = smc.fit_regression(log, "temp", absorbing="failed", baseline="weibull")
    assert regression.params.item() == pytest.approx(0.135518, rel=0.01)
    assert regression.parameter_table()["estimate"][1] == pytest.approx(2.99110, rel=0.01)
    medians = [regression.given(temp=temp).life_quantile(0.5).estimate for temp in (130, 170, 220)]
    assert_allclose(medians, [29913.6, 4884.32, 506.96], rtol=0.01)


@pytest.mark.parametrize("family", ["weibull", "lognormal"])
def test_with_no_term_it_is_the_parametric_fit(family):
    log = stressed_lives(np.random.default_rng(0))
    regression = smc.fit_regression(log, "1", absorbing="failed", baseline=family)
    plain = smc.fit(log, absorbing="failed", family=family)
    assert regression.llf == pytest.approx(plain.llf)
    assert_allclose(regression.parameter_table()[["estimate", "se"]], plain.parameter_table()[["estimate", "se"]], 1e-3)
    assert regression.given().reliability(2000).se == pytest.approx(plain.reliability(2000).se, rel=1e-3)


def test_a_lognormal_baseline_is_least_squares_on_the_logarithms():
    rng, stress = np.random.default_rng(0), np.linspace(0, 3, 50)
    life = np.rint(1e5 * np.exp(-0.7 * stress + 0.4 * rng.normal(size=50)))
    table = pd.DataFrame({"unit": range(50), "state": "up", "next_state": "failed", "duration": life, "x": stress})
    regression = smc.fit_regression(
        smc.read_log(table, covariates=["x"]), "x", absorbing="failed", baseline="lognormal"
    )
    slope, intercept = np.polyfit(stress, np.log(life), 1)
    assert regression.coefficients["acceleration_factor"].item() == pytest.approx(np.exp(-slope), rel=1e-4)
    assert regression.given(x=1).reliability(np.exp(intercept + slope)).estimate == pytest.approx(0.5, abs=1e-3)


def test_competing_weibull_hazards_give_the_chain_of_their_likelihood():
    log = replace(three_state().simulate(60, 40, seed=0), covariates=pd.DataFrame({"kind": np.resize(["a", "b"], 40)}))
    regression = smc.fit_regression(log, "kind", baseline="weibull")
    parts = [regression.given(kind=kind).model.loglikelihood(own) for kind, own in log.groupby("kind").items()]
    assert regression.llf == pytest.approx(sum(parts))


def test_stepwise_laws_against_a_table():
    starts, rates = np.array([0, 1, 5, 40]), np.array([[0.1, 1e-9, 0.02, 0.01], [0.3, 1e-8, 0.0, 0.05]])
    chances, laws = competing_laws(starts, rates)
    by_step = np.repeat(rates, [1, 4, 35, 960], axis=1)
    total = by_step.sum(axis=0)
    masses = by_step / total * -np.expm1(-total) * np.exp(total - total.cumsum())
    assert_allclose(chances, masses.sum(axis=1))
    for law, own in zip(laws, masses / chances[:, None], strict=True):
        assert_allclose(law.pmf(np.arange(1, 101)), own[:100], atol=1e-100)
        assert_allclose([law.cdf(np.arange(1, 101)), 1 - law.sf(np.arange(1, 101))], [own.cumsum()[:100]] * 2)
        assert_allclose(
            [law.overshoot(age) for age in (0, 3, 60)],
            [own @ np.maximum(np.arange(1, 1001) - age, 0) for age in (0, 3, 60)],
        )
