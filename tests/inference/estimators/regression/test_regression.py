"""The hazard regression, against statsmodels on one row a step and against numerical derivatives."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime

import smchain as smc
from benchmarks.fleets import loaded_fleet, loaded_machine, unequal_fleet, watched_from
from tests.chains import flat, three_state


@pytest.fixture(scope="module")
def paths():
    return loaded_fleet(np.random.default_rng(0), 60, 200)


@pytest.fixture(scope="module")
def competing():
    paths = three_state().simulate(60, 120, seed=0)
    covariates = pd.DataFrame({"x": np.random.default_rng(0).normal(size=120)})
    return smc.fit_regression(replace(paths, covariates=covariates), "x")


def one_row_a_step(paths, starts):
    rows = paths.arrays.take(paths.arrays.state == 0)
    sojourn = np.repeat(np.arange(len(rows)), rows.duration)
    step = np.concatenate([np.arange(1, length + 1) for length in rows.duration])
    return paths.covariates.iloc[rows.unit[sojourn]].assign(
        failed=1.0 * ((step == rows.duration[sojourn]) & (rows.next_state[sojourn] >= 0)),
        piece=np.searchsorted(starts, step + rows.entry_age[sojourn]),
        unit=rows.unit[sojourn],
    )


@pytest.mark.parametrize("cluster", [False, True])
def test_it_is_the_complementary_log_log_model(paths, cluster):
    paths = watched_from(paths, 20, ages_known=True)
    regression = smc.fit_regression(paths, "model + np.log(load)", transitions=("up", "down"), cluster=cluster)
    steps = one_row_a_step(paths, regression._hazards.risk_sets[0].starts).reset_index(drop=True)
    glm = smf.glm(
        "failed ~ C(piece) + model + np.log(load)", steps, family=sm.families.Binomial(sm.families.links.CLogLog())
    )
    robust = {"cov_type": "cluster", "cov_kwds": {"groups": steps["unit"]}} if cluster else {}
    expected, table = glm.fit(glm.fit().params, method="newton", **robust), regression.coefficients.loc["up -> down"]
    assert_allclose(table["estimate"], expected.params[table.index], rtol=1e-5)
    assert_allclose(table["se"], expected.bse[table.index], rtol=5e-3 if cluster else 1e-4)
    assert (table["p_value"] >= 0.999 * expected.pvalues[table.index] - 1e-4).all()
    assert_allclose(table["hazard_ratio"], np.exp(table["estimate"]))
    assert_allclose(regression.params["up -> down"], expected.params[table.index], rtol=1e-5)
    assert_allclose(regression.bse["up -> down"], table["se"])
    if not cluster:
        assert_allclose(regression.conf_int(0.1).loc["up -> down"], expected.conf_int(0.1).loc[table.index], atol=1e-4)
    assert "np.log(load)" in str(regression.summary())


def test_it_recovers_effects_and_measures():
    regression = smc.fit_regression(loaded_fleet(np.random.default_rng(1), 1500), "~ model + load")
    table = regression.coefficients
    assert (abs(table["estimate"] - [0.7, 0.05, 0, 0]) < 3.5 * table["se"]).all() and not regression.warnings
    estimate, truth = regression.given(model="b", load=45).reliability([10, 50, 100]), loaded_machine("b", 45)
    assert (abs(estimate.estimate - truth.reliability([10, 50, 100])) < 3.5 * estimate.se).all()


def test_competing_hazards_have_the_right_derivatives(competing):
    part = competing._hazards.maxima.parts[1]
    objective, theta = part.objective, part.theta + 0.1
    score, information = objective.derivatives(theta)
    assert_allclose(score, approx_fprime(theta, objective.value, centered=True), rtol=1e-5, atol=1e-5)
    assert_allclose(-information, approx_fprime(theta, lambda x: objective.derivatives(x)[0], centered=True), atol=1e-4)
    assert_allclose(objective.counts.count @ objective.scores(theta), score, atol=1e-8)


def test_the_likelihood_is_that_of_the_chain(paths):
    regression = smc.fit_regression(paths, "model")
    groups = paths.groupby("model").items()
    assert regression.llf == pytest.approx(sum(regression.given(model=m).model.loglikelihood(log) for m, log in groups))
    assert regression.aic < smc.fit_regression(paths, "1").aic
    constant = smc.fit_regression(paths, "1", baseline="constant")
    geometric = smc.fit(paths, family="geometric")
    assert (constant.bic, constant.given().mttf().se) == pytest.approx((geometric.bic, geometric.mttf().se), rel=1e-5)


def test_measures_and_differences_get_their_errors_from_the_covariance(competing):
    fits = competing.given(x=1.0), competing.given({"x": -0.5})
    best, directions = fits[0]._estimator.parameters, np.linalg.cholesky(competing._hazards.maxima.covariance).T

    def measures(chain):
        return chain.reliability([3, 40], start="2", age=2), chain.mttf(), chain.steady_state_availability()

    def values(fit, theta):
        chain = smc.SemiMarkovChain.from_coded(fit._estimator.kernel_at(theta), fit.coded, fit.clock)
        return np.hstack([flat(each) for each in measures(chain)])

    first, second = (
        np.array([(values(fit, best + 1e-4 * d) - values(fit, best - 1e-4 * d)) / 2e-4 for d in directions])
        for fit in fits
    )
    assert_allclose(np.hstack([flat(each.se) for each in measures(fits[0])]), np.linalg.norm(first, axis=0), rtol=1e-5)
    difference = np.hstack([flat(each.se) for each in measures(fits[0].difference(fits[1]))])
    assert_allclose(difference, np.linalg.norm(first - second, axis=0), rtol=1e-4)
    close = fits[0].difference(competing.given(x=1.01)).mttf()
    assert close.upper - close.lower == pytest.approx(3.92 * close.se, rel=0.05)
    assert fits[0].mttf(method="bootstrap", resamples=39).se == pytest.approx(fits[0].mttf().se, rel=0.35)
    lives = fits[0].difference(fits[1]).life_quantile([0.1, 0.5], start="2")
    assert (lives.lower <= 0).all() and (lives.upper >= 0).all()


@pytest.mark.parametrize("safe", ["a", "b"])
def test_separation_is_reported_and_bounded(safe):
    model = np.repeat(["a", "b"], 20)
    paths = unequal_fleet(np.random.default_rng(0), np.where(model == safe, 1e-12, 0.02), 200)
    regression = smc.fit_regression(replace(paths, covariates=pd.DataFrame({"model": model})), "model")
    row = regression.coefficients.loc["up -> down"].iloc[0]
    assert np.isnan(row["se"]) and any("separation" in text for text in regression.warnings)
    assert (
        (row["upper"] == np.inf and row["lower"] > 2)
        if safe == "a"
        else (row["lower"] == -np.inf and row["upper"] < -2)
    )
    # With no failure in 20 units of 200 steps, at most 3 are to be expected.
    fit = regression.given(model=safe)
    assert fit.reliability(100).lower == pytest.approx(np.exp(-3 / 40), abs=0.03) and fit.mttf().upper == np.inf
    assert 300 < fit.mttf().lower < 3000
    other = regression.given(model="b" if safe == "a" else "a").mttf()
    alone = smc.fit_regression(
        replace(paths, covariates=pd.DataFrame(index=range(40))).select(list(model != safe)), "1"
    )
    expected = alone.given().mttf()
    assert (other.lower, other.upper) == pytest.approx((expected.lower, expected.upper), rel=0.1)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("colour", "'colour' is not defined.*covariates are 'model', 'load'"),
        ("failed ~ load", "nothing left of"),
        ("load +", "cannot be evaluated"),
        ("0 + model", "intercept"),
        ("load + I(2 * load)", "follows from 'load'"),
        ("I(0 * load)", "same for every unit"),
        ("np.log(load - 50)", "no finite value"),
    ],
)
def test_bad_formulas_are_named(paths, formula, words):
    with pytest.raises(smc.SmchainError, match=words):
        smc.fit_regression(paths, formula)


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_no_unit_is_dropped_for_a_missing_value(paths, dtype):
    covariates = paths.covariates.astype({"model": dtype, "load": "Float64"})
    assert smc.fit_regression(replace(paths, covariates=covariates), "model + load").converged
    for column in covariates:
        lacking = replace(
            paths, covariates=covariates.assign(**{column: covariates[column].mask(covariates.index == 7)})
        )
        with pytest.raises(smc.SmchainError, match="such as 7"):
            smc.fit_regression(lacking, "model + load")


def test_given_values_are_checked(paths):
    regression = smc.fit_regression(paths, "model + load")
    for values, words in [
        ({"model": "a"}, "needed for 'load'"),
        ({"model": "c", "load": 50}, "do not suit"),
        ({"model": "a", "load": "high"}, "must be one number"),
        ({"model": "a", "load": 50, "laod": 1}, "'laod' is not a covariate"),
    ]:
        with pytest.raises(smc.SmchainError, match=words):
            regression.given(values)
    fit = regression.given(model="a", load=90)
    assert any("outside the log's range" in text for text in fit.warnings) and "load = 90" in str(fit.summary())
    with pytest.raises(smc.SmchainError, match="no covariates"):
        smc.fit_regression(replace(paths, covariates=None), "load")
