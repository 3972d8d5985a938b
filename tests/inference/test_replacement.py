import json

import numpy as np
import pandas as pd
import pytest

import smchain as smc
from smchain.cli.main import main
from tests.models.replacement.test_policy import TERMS, lifetime, wear


@pytest.fixture(scope="module")
def log():
    return wear().simulate(400, units=60, seed=1)


@pytest.mark.parametrize(("rate", "age", "cost"), [(0, 33.348, 0.0423597), (0.04, 38.902, 0.0219318)])
def test_the_power_transformers_agree_with_relife(field_data, rate, age, cost):
    """The values are those of ReLife's age replacement policy on its own Weibull fit."""
    columns = {"duration": "time", "event": "event", "entry": "entry"}
    log = smc.read_log(field_data / "power_transformer.csv", layout="lifetimes", **columns)
    policy = smc.fit(log, family="weibull").replacement_policy(preventive_cost=1, failure_cost=10, discount_rate=rate)
    assert (policy.age.estimate, policy.cost_rate.estimate) == pytest.approx((age, cost), rel=0.005)
    assert policy.age.lower < age < policy.age.upper and not policy.age.extrapolated


@pytest.mark.parametrize("family", [None, "weibull"])
def test_running_to_failure_has_the_cost_and_the_error_of_the_cost_measures(log, family):
    fit, costs = smc.fit(log, family=family), {("new", "down"): 6, ("worn", "down"): 6, "down": 0.2}
    policy, direct = fit.replacement_policy(**TERMS), fit.cost_rate(costs)
    assert (policy.run_to_failure.estimate, policy.run_to_failure.se) == pytest.approx((direct.estimate, direct.se))
    policy, direct = fit.replacement_policy(**TERMS, discount_rate=0.01), fit.discounted_cost(costs, 0.01)
    assert (100 * policy.run_to_failure.estimate, 100 * policy.run_to_failure.se) == pytest.approx(
        (direct.estimate, direct.se)
    )


def test_the_error_of_the_cost_is_the_numerical_delta_method(log):
    fit = smc.fit(log, family="weibull")
    estimator, terms = fit.parts.estimator, {**TERMS, "discount_rate": 0.01}

    def cost(parameters):
        model = smc.SemiMarkovChain.from_coded(estimator.kernel_at(parameters), fit.coded, fit.clock)
        return model.replacement_policy(**terms).cost_rate

    nudges = 1e-5 * np.eye(len(estimator.parameters))
    slopes = np.array([cost(estimator.parameters + each) - cost(estimator.parameters - each) for each in nudges]) / 2e-5
    se = (slopes @ estimator.maxima.covariance @ slopes) ** 0.5
    assert fit.replacement_policy(**terms).cost_rate.se == pytest.approx(se, rel=1e-3)


@pytest.mark.parametrize("family", [None, "weibull"])
def test_the_saving_is_less_than_the_lowest_point_suggests(log, family):
    policy = smc.fit(log, family=family).replacement_policy(**TERMS)
    assert policy.replace and policy.cost_rate.estimate > policy.curve["cost_rate"].min()
    assert policy.saving.estimate == pytest.approx(policy.run_to_failure.estimate - policy.cost_rate.estimate)
    assert 0 < policy.saving.lower < wear().replacement_policy(**TERMS).saving < policy.saving.upper
    assert (policy.age.lower <= policy.age.estimate).all() and (policy.age.estimate <= policy.age.upper).all()


def test_the_units_due_are_those_past_their_states_age(log):
    policy, last = smc.fit(log, family="weibull").replacement_policy(**TERMS), log.sojourns.groupby("unit").tail(1)
    ages = last["state"].map(policy.age.estimate.to_dict()).astype(float)
    assert len(policy.due) and set(policy.due.index) == set(last["unit"][last["duration"] >= ages])
    assert policy.due["overdue"].is_monotonic_decreasing


@pytest.mark.parametrize("family", [None, "weibull"])
def test_an_apparent_saving_with_constant_hazards_is_called_noise(family):
    fits = [smc.fit(lifetime(beta=1).simulate(300, 60, seed), absorbing="down", family=family) for seed in range(8)]
    assert any(fit.model.replacement_policy(1, 50).replace for fit in fits)
    policies = [fit.replacement_policy(1, 50) for fit in fits]
    assert all(not each.replace and each.age.estimate == np.inf and each.saving.estimate == 0 for each in policies)
    assert any("may be noise" in each.notes[0] for each in policies) and all(each.due.empty for each in policies)


def test_a_best_age_beyond_the_log_is_marked():
    fit = smc.fit(lifetime(1000, 3).simulate(500, 20_000, seed=2), absorbing="down", family="weibull")
    policy = fit.replacement_policy(1, 3)
    assert (
        policy.age.estimate > 500 and policy.age.extrapolated and "beyond the ages observed" in " ".join(policy.notes)
    )


def test_the_best_availability_has_an_interval(log):
    policy = smc.fit(log).replacement_policy(objective="availability", preventive_duration=0.5)
    assert policy.availability.estimate == pytest.approx(1 - policy.cost_rate.estimate)
    assert policy.availability.lower == pytest.approx(1 - policy.cost_rate.upper)


@pytest.mark.parametrize("fitter", [smc.fit_markov_chain, smc.fit_markov_process])
def test_a_markov_fit_renews_a_unit_as_soon_as_it_is_worn(log, fitter):
    fit = fitter(log, initial="new")
    policy, exact = fit.replacement_policy(**TERMS), fit.model.replacement_policy(**TERMS)
    assert policy.age.estimate.to_dict() == exact.age.to_dict() == {"new": np.inf, "worn": 0}
    assert policy.cost_rate.estimate == pytest.approx(exact.cost_rate, rel=1e-5)
    direct = smc.fit_markov_chain(log).cost_rate({("new", "down"): 6, ("worn", "down"): 6, "down": 0.2})
    unplanned = policy.run_to_failure
    assert (unplanned.estimate, unplanned.se) == pytest.approx((direct.estimate, direct.se), rel=1e-4)
    assert not fitter(lifetime(beta=3).simulate(300, 60, seed=1), absorbing="down").replacement_policy(1, 50).replace


def test_the_plot_draws_each_curve_and_running_to_failure(log):
    policy = smc.fit(log).replacement_policy(**TERMS)
    ax = policy.plot()
    ax.figure.canvas.draw()
    heights = set(np.concatenate([line.get_ydata() for line in ax.lines]))
    assert {*policy.curve["cost_rate"], policy.run_to_failure.estimate} <= heights and len(ax.collections) == 2


def test_the_command_takes_the_costs(log, tmp_path, capsys):
    log.to_intervals().to_csv(tmp_path / "log.csv", index=False)
    flags = [text for name, value in TERMS.items() for text in ("--" + name.replace("_", "-"), str(value))]
    main(
        [
            "fit",
            str(tmp_path / "log.csv"),
            "--down",
            "down",
            "--step",
            "1",
            *flags,
            "--json",
            "--out",
            str(tmp_path / "out"),
        ]
    )
    printed, policy = capsys.readouterr().out, smc.fit(log).replacement_policy(**TERMS)
    record = json.loads(printed)
    record = record.get("replacement") or record["fits"][0]["replacement"]
    assert record["run_to_failure"]["estimate"] == pytest.approx(policy.run_to_failure.estimate)
    assert {row["state"]: row["estimate"] for row in record["age"]} == policy.age.estimate.to_dict()
    assert len(pd.read_csv(tmp_path / "out/replacement_due.csv")) == len(policy.due)
    assert "Replacement for the least cost" in (tmp_path / "out/report.html").read_text()
