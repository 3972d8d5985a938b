"""What every kind of fit has in common: its members, its likelihood, its quantiles and its file."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smchain as smc

VERSION_2 = Path(__file__).parents[1] / "storage" / "saved" / "fit_version_2.json"
KINDS = {
    "product-limit": smc.fit,
    "parametric": lambda log: smc.fit(log, family="geometric"),
    "regression": lambda log: smc.fit_regression(log, "C(model) + np.log(load)", transitions=("up", "down")),
    "Markov chain": lambda log: smc.fit_markov_chain(log, order=2, history=3, initial=("up", "up")),
    "Markov process": smc.fit_markov_process,
}


def fleet(seed=1, units=24):
    model = smc.MarkovChain([[0.98, 0.02], [0.2, 0.8]], ["up", "down"], "up", ["down"])
    log = model.simulate(300, units=units, seed=seed)
    covariates = pd.DataFrame({"model": ["a", "b"] * (units // 2), "load": 1.0 + np.arange(units)}, list(log.units))
    return replace(log, covariates=covariates)


@pytest.fixture(scope="module")
def log():
    return fleet()


def answering(fit):
    return fit.given(model="b", load=5) if fit.kind == "regression" else fit


@pytest.mark.parametrize("kind", KINDS)
def test_every_fit_has_the_same_members(log, kind):
    fit = KINDS[kind](log)
    assert isinstance(fit, smc.BaseFit) and fit.kind == kind
    assert (fit.states, fit.down, fit.units, fit.step) == (("up", "down"), ("down",), 24, 1)
    assert fit.failures == log.transition_counts().loc["up", "down"]
    assert set(fit.warnings) <= set(fit.notes) and fit.notes == tuple(map(str, fit.note_records))
    life = answering(fit).life_quantile(0.5)
    assert life.lower < np.log(0.5) / np.log(0.98) < life.upper
    if kind == "product-limit":
        assert not hasattr(fit, "aic")
        with pytest.raises(smc.UndefinedError, match="family="):
            _ = fit.llf
    else:
        assert fit.aic == pytest.approx(2 * fit.df_model - 2 * fit.llf) and fit.bic > fit.aic


@pytest.mark.parametrize("kind", KINDS)
def test_every_fit_is_saved_and_refitted(log, kind, tmp_path):
    fit, other = KINDS[kind](log), fleet(seed=2)
    fit.save(tmp_path / "fit.json")
    loaded = smc.load(tmp_path / "fit.json")
    assert type(loaded) is type(fit) and (loaded.notes, loaded.initial) == (fit.notes, fit.initial)
    for first, second in ((loaded, fit), (loaded.refit(other), KINDS[kind](other))):
        assert first.own_settings == second.own_settings
        pd.testing.assert_frame_equal(*(answering(each).reliability([5, 50]).to_frame() for each in (first, second)))
    version = json.loads((tmp_path / "fit.json").read_text())["version"]
    assert version == (1 if isinstance(fit, smc.Fit) else 2)


CHOSEN = {
    "given": lambda log: KINDS["regression"](log).given(model="b", load=np.float64(5)),
    "average": lambda log: KINDS["regression"](log).average,
    "given with frailty": lambda log: smc.fit_regression(log, "load", baseline="constant", frailty=True).given(load=2),
    "unit of a regression": lambda log: smc.fit_regression(log, "load", baseline="constant", frailty=True).for_unit(3),
    "unit": lambda log: smc.fit(log, family="geometric", frailty=True).for_unit(3),
}


@pytest.mark.parametrize("choice", CHOSEN)
def test_the_fit_of_a_chosen_unit_is_saved_and_refitted(log, choice, tmp_path):
    fit, other = CHOSEN[choice](log), fleet(seed=2)
    fit.save(tmp_path / "fit.json")
    loaded = smc.load(tmp_path / "fit.json")
    for first, second in ((loaded, fit), (loaded.refit(other), CHOSEN[choice](other))):
        assert type(first) is type(second) and first.notes == second.notes
        pd.testing.assert_frame_equal(first.reliability(50).to_frame(), second.reliability(50).to_frame())


def test_a_file_of_version_2_opens():
    """The sequence uuuduuuuud: 8 steps from u, of which 2 fail."""
    fit = smc.load(VERSION_2)
    assert (fit.kind, fit.order, fit.mttf().estimate) == ("Markov chain", 1, pytest.approx(4))


@pytest.mark.parametrize("formula", ["I(print('run'))", "load.mean()", "I(load + 9**9)", "Q('np')", "np.load('x')"])
def test_a_formula_in_a_file_cannot_run_code(log, formula, tmp_path, capsys):
    KINDS["regression"](log).save(tmp_path / "fit.json")
    document = json.loads((tmp_path / "fit.json").read_text())
    document["own_settings"]["formula"] = formula
    (tmp_path / "fit.json").write_text(json.dumps(document))
    with pytest.raises(smc.ModelError, match="nothing from your program"):
        smc.load(tmp_path / "fit.json")
    assert not capsys.readouterr().out


@pytest.mark.parametrize("formula", ["halved(load)", "center(load)"])
def test_a_formula_that_needs_the_program_is_not_saved(log, formula, tmp_path):
    halved = center = np.sqrt  # noqa: F841
    with pytest.raises(smc.SmchainError, match="nothing from your program"):
        smc.fit_regression(log, formula).save(tmp_path / "fit.json")


def test_a_regression_says_that_its_measures_need_covariates(log):
    regression = KINDS["regression"](log)
    with pytest.raises(smc.UndefinedError, match=r"given\(\.\.\.\)\.mttf"):
        regression.mttf()
    with pytest.raises(smc.UndefinedError, match=r"given\(\.\.\.\)\.replacement_policy"):
        regression.replacement_policy(1, 10)
    assert answering(regression).aic == regression.aic


def test_the_likelihood_of_a_process_is_that_of_exponential_sojourns(log):
    fit, rows = smc.fit_markov_process(log), log.sojourns
    scale = rows["state"].map(fit.model.mean_holding_times()).astype(float)
    terms = np.where(
        rows["next_state"].isna(), *(f(rows["duration"], scale=scale) for f in (stats.expon.logsf, stats.expon.logpdf))
    )
    assert (fit.llf, fit.df_model) == (pytest.approx(terms.sum()), 2)


def test_the_quantiles_of_a_process_invert_its_unreliability(log):
    fit = smc.fit_markov_process(log)
    life = fit.life_quantile([0.1, 0.5])
    assert life.estimate.tolist() == pytest.approx(-np.log([0.9, 0.5]) * fit.mttf().estimate)
    assert fit.unreliability(life.lower).upper.tolist() == pytest.approx([0.1, 0.5], rel=2e-4)
    assert fit.unreliability(life.upper).lower.tolist() == pytest.approx([0.1, 0.5], rel=2e-4)


def test_the_quantiles_of_a_chain_invert_its_unreliability(log):
    fit = smc.fit_markov_chain(log)
    life, curve = fit.life_quantile(0.5), fit.unreliability(range(100))
    assert [life.lower, life.estimate, life.upper] == [
        (bound >= 0.5).idxmax() for bound in (curve.upper, curve.estimate, curve.lower)
    ]


@pytest.mark.filterwarnings("ignore:The log never leaves")
@pytest.mark.parametrize("fitter", [smc.fit_markov_chain, smc.fit_markov_process])
def test_with_no_failure_a_quantile_has_a_lower_bound(fitter):
    life = fitter(smc.Trajectories.from_sequences(["u"] * 1001, states=["u", "d"], down="d")).life_quantile(0.5)
    assert (life.estimate, life.upper) == (np.inf, np.inf)
    assert life.lower == pytest.approx(1000 * np.log(2) / -np.log(0.025), abs=1)


def test_markov_fits_are_checked_and_compared(log):
    fit, other = smc.fit_markov_process(log), smc.fit_markov_process(fleet(seed=2))
    assert str(fit.check()) == str(smc.fit(log).check())
    assert fit.difference(other).mttf().se == pytest.approx(np.hypot(fit.mttf().se, other.mttf().se))


def test_a_markov_fit_forecasts_from_each_units_last_state(log):
    fit, last = smc.fit_markov_chain(log), log.sojourns.groupby("unit")["state"].last()
    expected = sum(fit.model.expected_failures(10, start=state) for state in last)
    assert fit.forecast(10, rate="constant").fleet.loc["failures", "expected"] == pytest.approx(expected)
    with pytest.raises(smc.UndefinedError, match="order=1"):
        KINDS["Markov chain"](log).forecast(10)


def test_the_costs_of_a_chain_of_higher_order_fall_on_the_logs_states(log):
    fit, costs = smc.fit_markov_chain(replace(log, clock=replace(log.clock, step=0.5)), order=2), {("up", "down"): 10}
    rate = 10 * fit.failure_frequency().estimate + 3 * fit.steady_state_unavailability().estimate
    assert fit.cost_rate(costs | {"down": 3}).estimate == pytest.approx(rate)
    assert fit.expected_cost(20, costs).upper == pytest.approx(10 * fit.expected_failures(20).upper)
