"""Frailty, against plain integration over the factor, numerical derivatives, and R's survival package."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from statsmodels.tools.numdiff import approx_fprime

import smchain as smc
from benchmarks.accuracy_frailty import frail_fleet
from smchain.cli.main import main
from smchain.inference.fits.mixed_measures import MixedMeasures
from smchain.models.measures.interface import MeasuresOf
from smchain.models.measures.keywords import CHAIN_KEYWORDS
from tests.chains import flat, three_state


@pytest.fixture(scope="module")
def paths():
    return frail_fleet(np.random.default_rng(0), 0.5, 30)


@pytest.fixture(scope="module")
def fit(paths):
    return smc.fit(paths, family={"up": "weibull", "down": "geometric"}, frailty=True)


def estimates(fit):
    """The scale, the shape, the repair's p and the variance."""
    return *fit.parameter_table()["estimate"], fit.frailty.variance().estimate


def test_the_likelihood_and_the_factors_are_integrals_over_the_factor(fit, paths):
    scale, beta, p, variance = estimates(fit)
    rows, z = paths.arrays, np.linspace(1e-9, 12, 20_001)
    repairs, total, means = rows.take(rows.state == 1), 0, []
    total += (
        (repairs.duration - (repairs.next_state >= 0)) * np.log1p(-p) + (repairs.next_state >= 0) * np.log(p)
    ).sum()
    for unit in range(30):
        own = rows.take((rows.unit == unit) & (rows.state == 0))
        before, after = (np.exp(-np.outer(z, (np.maximum(own.duration - d, 0) / scale) ** beta)) for d in (1, 0))
        density = np.where(own.next_state >= 0, before - after, after).prod(axis=1)
        density *= stats.gamma(1 / variance, scale=variance).pdf(z)
        total += np.log(integrate.simpson(density, x=z))
        means.append(density @ z / density.sum())
    assert fit.llf == pytest.approx(total, abs=1e-3)
    assert_allclose(fit.frailty.factors().sort_index()["factor"], means, rtol=1e-3)


@pytest.mark.parametrize("baseline", ["piecewise", "weibull", "lognormal"])
def test_competing_hazards_with_covariates_have_the_right_derivatives(baseline):
    log = replace(three_state().simulate(80, 25, seed=0), covariates=pd.DataFrame({"x": np.linspace(-1, 1, 25)}))
    best = smc.fit_regression(log, "x", baseline=baseline, frailty=True).hazard_model.hazards.maxima.parts[-1]
    objective, theta = best.objective, np.append(best.theta[:-1] + 0.05, 0.7)
    score, information = objective.derivatives(theta)
    assert_allclose(score, approx_fprime(theta, objective.value, centered=True), rtol=1e-4, atol=1e-3)
    along = np.random.default_rng(0).normal(size=len(theta)) * 1e-4
    change = objective.derivatives(theta - along)[0] - objective.derivatives(theta + along)[0]
    assert_allclose(information @ along * 1e4, change * 1e4 / 2, rtol=1e-3, atol=0.02)
    assert_allclose(objective.scores(theta).sum(axis=0), score, atol=1e-8)


def test_measures_are_those_of_the_mixture(fit):
    scale, beta, p, variance = estimates(fit)

    def survival(time):
        return (1 + variance * (time / scale) ** beta) ** (-1 / variance)

    steps, law = np.arange(2_000_000), stats.gamma(1 / variance, scale=variance)
    assert_allclose(fit.reliability([5, 60, 400]).estimate, survival(np.array([5, 60, 400])), rtol=5e-4)
    assert fit.reliability(30, age=100).estimate == pytest.approx(survival(130) / survival(100), rel=2e-4)
    assert fit.failure_rate(100).estimate == pytest.approx(1 - survival(100) / survival(99), rel=1e-3)
    assert fit.mttf().estimate == pytest.approx(survival(steps).sum(), rel=1e-3)
    assert fit.mean_residual_life(200).estimate == pytest.approx(survival(steps[200:]).sum() / survival(200), rel=1e-3)
    assert fit.life_quantile(0.5).estimate == np.argmax(survival(steps) <= 0.5)
    assert fit.sojourn_cdf(60).estimate.loc["up", "down"] == pytest.approx(1 - survival(60), rel=5e-4)
    frequency = law.expect(lambda z: 1 / (stats.weibull_min.mean(beta, scale=scale * z ** (-1 / beta)) + 0.5 + 1 / p))
    assert fit.mtbf().estimate == pytest.approx(1 / frequency, rel=1e-3)
    assert fit.steady_state_unavailability().estimate == pytest.approx(frequency / p, rel=1e-3)
    assert fit.mttr().estimate == pytest.approx(1 / p)


class Exact(MixedMeasures, MeasuresOf, keywords=CHAIN_KEYWORDS):
    def __init__(self, fit, theta):
        self.coded, self.clock, self._kernel = fit.coded, fit.clock, fit.parts.estimator.kernel_of(theta)

    def _answer(self, query):
        return np.hstack([answer.value for answer in query.evaluate(self._kernel)])


@pytest.mark.parametrize("family", [None, "weibull"])
def test_errors_are_those_of_a_numerical_delta_method(paths, family):
    fit = smc.fit(paths, family=family, frailty=True)
    maxima = fit.parts.estimator.maxima
    along = np.random.default_rng(0).normal(size=len(maxima.theta)) @ maxima.root.T * 1e-3
    for measure in (
        lambda each: each.reliability([10, 90], age=20),
        lambda each: each.mtbf(),
        lambda each: each.failure_rate(40),
        lambda each: each.expected_failures(100),
    ):
        asked = Exact(fit, maxima.theta)
        asked._answer = lambda query: query.evaluate(fit.parts.estimator.kernel)[0]
        change = (measure(Exact(fit, maxima.theta + along)) - measure(Exact(fit, maxima.theta - along))) / 2
        slopes = fit.parts.estimator.slopes(measure(asked))
        assert_allclose(slopes @ along, change, rtol=2e-3)
        assert_allclose(flat(measure(fit).se), np.linalg.norm(slopes @ maxima.root, axis=1), rtol=1e-6)


def test_the_mttf_is_infinite_where_the_sturdiest_units_make_it_so():
    fit = smc.fit(frail_fleet(np.random.default_rng(0), 3, 60), family="geometric", frailty=True)
    assert fit.frailty.variance().lower > 1 and fit.frailty.p_value < 1e-6
    assert fit.mttf().estimate == np.inf and 0 < fit.mttf().lower < np.inf and fit.mtbf().upper < np.inf


def test_a_forecast_follows_the_factors():
    fit = smc.fit(frail_fleet(np.random.default_rng(0), 1, 60), family="geometric", frailty=True)
    assert fit.forecast(100).units["expected_failures"].corr(fit.frailty.factors()["factor"]) > 0.8


def test_like_units_have_no_variance_and_the_plain_fits_figures():
    one = frail_fleet(np.random.default_rng(0), 0, 1).to_sequences()[0]
    log = smc.Trajectories.from_sequences([one] * 12, down="down")
    fit, plain = (smc.fit(log, family="geometric", frailty=frailty) for frailty in (True, False))
    variance = fit.frailty.variance()
    assert (variance.estimate, variance.lower, fit.frailty.p_value) == (0, 0, 1) and 0 < variance.upper < 0.5
    assert (fit.llf, fit.mtbf().estimate) == pytest.approx((plain.llf, plain.mtbf().estimate), rel=1e-5)


def test_a_named_unit_is_the_chain_at_its_factor(fit):
    scale, beta, *_ = estimates(fit)
    name, worst = next(fit.frailty.factors().iterrows())
    found, (value, lower, upper) = fit.for_unit(name).reliability(30), worst[["factor", "upper", "lower"]]
    hazard = (30 / scale) ** beta
    assert found.estimate == pytest.approx(np.exp(-value * hazard))
    assert found.lower <= np.exp(-lower * hazard) and np.exp(-upper * hazard) <= found.upper
    with pytest.raises(smc.SmchainError, match="Unknown unit 'x'"):
        fit.for_unit("x")
    with pytest.raises(smc.UndefinedError, match="for_unit"):
        fit.model  # noqa: B018


def test_it_saves_pickles_resamples_and_runs_in_a_study(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    for again in smc.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit)):
        assert isinstance(again, smc.FrailtyFit) and again.mtbf().upper == pytest.approx(fit.mtbf().upper)
    assert fit.reliability(30, method="bootstrap", resamples=39).se == pytest.approx(fit.reliability(30).se, rel=0.4)
    study = smc.study(three_state(), 100, 20, times=[10], replications=2, seed=1, frailty=True, family="geometric")
    assert abs(study.table["bias"].item()) < 0.15


def test_the_command_shows_the_spread(paths, tmp_path, capsys):
    paths.to_intervals().to_csv(tmp_path / "log.csv", index=False)
    assert main(["fit", str(tmp_path / "log.csv"), "--frailty", "--family", "weibull", "--json"]) == 0
    text = capsys.readouterr().out
    assert len(json.loads(text)["frailty"]["units"]) == 30


def test_logs_that_cannot_tell_units_apart_are_refused(paths):
    lives = pd.DataFrame({"unit": range(20), "state": "up", "next_state": "down", "duration": range(1, 21)})
    for log, options, words in [
        (smc.Trajectories.from_sojourns(lives, down="down"), {}, "at risk again"),
        (paths.select([0]), {}, "only one"),
        (paths, {"censoring": "drop"}, "goes only with"),
        (paths, {"family": "uniform"}, "no factor can scale"),
    ]:
        with pytest.raises(smc.SmchainError, match=words):
            smc.fit(log, frailty=True, **options)


def test_cgd_against_coxph(field_data):
    """The values are those of R's coxph(Surv(tstop - tstart, status) ~ treat + frailty(id))."""
    rows = pd.read_csv(field_data / "cgd.csv")
    lives = rows.assign(
        state="up", next_state=np.where(rows["status"], "down", None), duration=rows["tstop"] - rows["tstart"]
    )
    repairs = lives[lives["status"] == 1].assign(state="down", next_state="up", duration=1)
    table = pd.concat([lives, repairs]).sort_index(kind="stable").rename(columns={"id": "unit"})
    log = smc.read_log(table[["unit", "state", "next_state", "duration", "treat"]], covariates=["treat"])
    regression = smc.fit_regression(log, "treat", transitions=("up", "down"), frailty=True)
    assert regression.frailty.variance().estimate == pytest.approx(1.3827, rel=0.15)
    assert regression.params.item() == pytest.approx(-1.1378, rel=0.15)
    treated, placebo = (regression.given(treat=treat) for treat in ("rIFN-g", "placebo"))
    assert treated.difference(placebo).reliability(200).lower > 0


def test_lanl_system_20_agrees_with_what_was_observed(real_logs):
    """Nodes 256 to 511 fail 354 times up to 14 June 2002 and never again, so their observation ends there."""
    columns = {"unit": "nodenumz", "start": "Prob Started", "end": "Prob Fixed", "on_error": "skip"}
    roster = pd.DataFrame({"nodenumz": range(512), "exit": np.repeat(["2005-09-10", "2002-06-15"], 256)})
    fleet = {"where": {"System": 20}, "roster": roster, "exit": "exit", "window": ("2001-12-20", "2005-09-10")}
    log = smc.read_log(real_logs / "lanl_failures.csv.xz", **fleet, **columns)
    fit = smc.fit(log, frailty=True)
    seen, mtbf = fit.observed.mtbf, fit.mtbf()
    assert seen.lower < mtbf.lower < mtbf.upper < seen.upper
    assert 256 * fit.expected_failures(["177d", "1360d"]).estimate.sum() == pytest.approx(fit.failures, rel=0.05)
