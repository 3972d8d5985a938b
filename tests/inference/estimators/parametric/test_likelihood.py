"""Parametric fits against closed forms, another optimiser, and numerical derivatives of the exact model."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import smchain as smc
from benchmarks.fleets import PARAMETERS, serviced_machine, watched_from
from tests.chains import MEASURES, flat, random_kernel, three_state

REGULAR = [family for family in PARAMETERS if family != "uniform"]


def chain_at(fit, parameters):
    kernel = fit._estimator.kernel_at(np.asarray(parameters))
    return smc.SemiMarkovChain.from_coded(kernel, fit.coded, fit.clock)


def fleet(family, ages=None, seed=0, units=150):
    model, truth = serviced_machine(family)
    horizon = round(3 * model.mean_holding_times()["up"])
    if ages is None:
        return model.simulate(horizon, units, seed), truth
    return watched_from(model.simulate(8 * horizon, units, seed), 7 * horizon, ages), truth


@pytest.mark.parametrize("ages", [None, True, False])
@pytest.mark.parametrize("family", PARAMETERS)
def test_each_family_recovers_its_parameters(family, ages):
    paths, truth = fleet(family, ages)
    fit = smc.fit(paths, family=family)
    ends = fit.conf_int(1e-4).loc[truth.index]
    assert fit.converged and ((ends[0] <= truth) & (truth <= ends[1])).all()
    assert fit.llf == pytest.approx(fit.model.loglikelihood(paths), abs=1e-6)


@pytest.mark.parametrize("family", REGULAR)
def test_the_covariance_inverts_the_curvature_at_a_peak(family):
    paths, _ = fleet(family, ages=False, units=30)
    fit = smc.fit(paths, family=family, dependence="state")
    best, covariance = fit._estimator.parameters, fit.likelihood.cov_params().to_numpy()
    se = np.sqrt(np.diag(covariance))

    def llf(moves):
        return chain_at(fit, best + moves * se).loglikelihood(paths)

    assert abs(approx_fprime(0 * best, llf, 1e-3, centered=True)).max() < 1e-3
    assert_allclose(np.linalg.inv(-approx_hess(0 * best, llf, 1e-2)), covariance / np.outer(se, se), atol=2e-3)


def test_the_geometric_fit_is_jumps_over_exposure():
    paths = smc.Trajectories.from_sequences([list("uuuduudduuuuu"), list("uuuuudu")], down="d")
    fit, p = smc.fit(paths, family="geometric"), 3 / 14
    assert fit.params["u -> d: p"] == pytest.approx(p)
    assert fit.bse["u -> d: p"] == pytest.approx(np.sqrt(p * (1 - p) / 14), rel=1e-5)
    assert fit.mttf().se == pytest.approx(fit.bse["u -> d: p"] / p**2, rel=1e-5)


@pytest.mark.parametrize(("family", "scipy_law"), [("weibull", stats.weibull_min), ("lognormal", stats.lognorm)])
def test_a_mean_of_100_000_steps_agrees_with_a_continuous_fit(family, scipy_law):
    model = smc.SemiMarkovChain({("u", "d"): (1, scipy_law(1.3, scale=70))}, "u", "d", step="1min")
    paths = model.simulate("100d", 300, seed=1)
    rows = paths.arrays.take(paths.arrays.state == 0)
    days = stats.CensoredData.right_censored(rows.duration / 1440, rows.next_state < 0)
    shape, _, scale = scipy_law.fit(days, 1, floc=0, scale=50)
    fit = smc.fit(paths, family=family, absorbing="d")
    assert_allclose(fit.params, [scale, shape], rtol=1e-3)
    assert fit.mttf().estimate / pd.Timedelta("1D") == pytest.approx(scipy_law(shape, scale=scale).mean(), rel=3e-3)


def test_the_highest_peak_is_found_when_most_sojourns_are_censored():
    paths = serviced_machine("weibull")[0].simulate(25, 300, seed=3)
    fit = smc.fit(paths, family={"up": "weibull", "down": "geometric", "service": "geometric"})
    maximum = fit._estimator.maxima.parts[0]
    box = [(-3, 3), (1, 7), (-1, 2), (1, 7), (-1, 2)]
    search = optimize.differential_evolution(lambda x: -maximum.objective.value(x), box, seed=0, popsize=8, tol=1e-4)
    assert maximum.value >= -search.fun - 1e-6


@pytest.fixture(scope="module")
def nudged():
    paths = smc.SemiMarkovChain.from_kernel(random_kernel(2, longest=7)).simulate(40, 150, seed=0)
    families = {0: "weibull", 1: "poisson", 2: "geometric", 3: "negative_binomial"}
    fit = smc.fit(paths, [2, 3], initial={0: 0.7, 1: 0.3}, family=families, dependence="state")
    best, directions = fit._estimator.parameters, np.linalg.cholesky(fit._estimator.maxima.covariance).T
    return fit, [(chain_at(fit, best + 1e-3 * each), chain_at(fit, best - 1e-3 * each)) for each in directions]


@pytest.mark.parametrize("name", MEASURES)
def test_every_measure_gets_its_error_from_the_covariance(nudged, name):
    fit, pairs = nudged
    options = {"start": 0, "age": 2} if len(name) % 2 else {"start": 3 if name in ("mttr", "maintainability") else 1}

    def value(chain):
        return flat(getattr(chain, name)(*MEASURES[name], **options))

    expected = np.sqrt(sum(((value(up) - value(down)) / 2e-3) ** 2 for up, down in pairs))
    assert_allclose(flat(getattr(fit, name)(*MEASURES[name], **options).se), expected, rtol=1e-4, atol=1e-10)


def test_tiny_probabilities_keep_their_errors():
    model = smc.SemiMarkovChain({("u", "d"): (1, smc.DiscreteWeibull(scale=1000, beta=5))}, "u", "d")
    fit = smc.fit(model.simulate(5000, 500, seed=0), family="weibull", absorbing="d")
    (scale, beta), covariance = fit.params, fit.cov_params().to_numpy()
    for time, estimate in (1, fit.unreliability(1)), (2300, fit.reliability(2300)):
        hazard = (time / scale) ** beta
        slope = np.exp(-hazard) * hazard * np.array([-beta / scale, np.log(time / scale)])
        assert estimate.se == pytest.approx(np.sqrt(slope @ covariance @ slope), rel=1e-5, abs=0)
        assert 0 < estimate.lower < estimate.estimate < estimate.upper < 1e-12


@pytest.mark.parametrize(("dependence", "laws"), [("transition", 4), ("state", 3), ("next", 3), ("none", 1)])
def test_laws_are_shared_as_asked(dependence, laws):
    paths = three_state().simulate(30, 100, seed=0)
    fit = smc.fit(paths, family="weibull", dependence=dependence)
    assert len({law for _, law in fit.model.transitions.values()}) == laws and fit.df_model == 2 * laws + 1
    best = fit._estimator.parameters
    assert abs(approx_fprime(best, lambda x: chain_at(fit, x).loglikelihood(paths), 1e-5, centered=True)).max() < 2e-3
    assert smc.fit(paths, family=fit.families, dependence=dependence).llf == fit.llf


def test_statsmodels_reports_the_same_fit():
    fit = smc.fit(three_state().simulate(2000, seed=0), family="weibull")
    results = fit.likelihood
    assert (results.llf, results.aic, results.bic) == pytest.approx((fit.llf, fit.aic, fit.bic))
    assert_allclose(np.exp(results.conf_int().loc["2 -> 1: log beta"]), fit.conf_int().loc["2 -> 1: beta"])
    assert "2 -> 3: log odds" in str(results.summary())
    assert pickle.loads(pickle.dumps(fit)).params.equals(fit.params)


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_auto_finds_the_true_families(criterion):
    laws = smc.DiscreteWeibull(scale=40, beta=3), smc.Uniform(30), stats.lognorm(1, scale=9), smc.Poisson(6)
    pairs = {("a", "b"): 0.5, ("a", "c"): 0.5, ("b", "a"): 1, ("c", "a"): 1}
    model = smc.SemiMarkovChain({pair: (p, law) for (pair, p), law in zip(pairs.items(), laws, strict=True)})
    fit = smc.fit(model.simulate(300, 200, seed=0), family="auto", criterion=criterion)
    assert list(fit.families.values()) == ["weibull", "uniform", "lognormal", "poisson"]
    table = fit.selection
    assert_allclose(table[table["chosen"]][criterion], table[criterion].min())
    assert table[criterion].min() == pytest.approx(getattr(fit, criterion))


@settings(max_examples=12)
@given(
    st.sampled_from(list(PARAMETERS)), st.integers(0, 10**6), st.integers(1, 12), st.sampled_from(["new", "ongoing"])
)
def test_small_logs_converge_and_bracket_their_estimates(family, seed, units, first_sojourn):
    fit = smc.fit(three_state().simulate(25, units, seed), family=family, first_sojourn=first_sojourn)
    table, curve = fit.parameter_table(), fit.availability([0, 3, 10])
    assert fit.converged and (table["lower"] <= table["estimate"]).all() and (table["estimate"] <= table["upper"]).all()
    assert (
        (curve.lower >= 0) & (curve.lower <= curve.estimate) & (curve.estimate <= curve.upper) & (curve.upper <= 1)
    ).all()


def test_auto_converges_on_the_real_logs(real_logs):
    gpu = smc.read_log(real_logs / "gpu_fault_trace.json", fleet_size=400, window=(0, 349))
    options = {"unit": "nodenumz", "start": "Prob Started", "end": "Prob Fixed", "where": {"System": 19}}
    lanl = smc.read_log(
        real_logs / "lanl_failures.csv.xz", **options, fleet_size=1024, window=("2002-10-01", "2005-09-10")
    )
    # Kaplan and Meier's reliability at 180 days.
    for log, time, reliability in (gpu, 180, 0.452), (lanl, "180d", 0.546):
        fit = smc.fit(log, family="auto")
        assert fit.converged and fit.selection["aic"].notna().all()
        assert fit.reliability(time).estimate == pytest.approx(reliability, abs=0.03)
