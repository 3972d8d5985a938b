import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smchain as smc
from smchain.base.clock import Clock
from smchain.models.processes.examples import active_redundancy


def log(*rows, **options):
    return smc.Trajectories.from_sojourns(pd.DataFrame(rows, columns=["state", "next_state", "duration"]), **options)


# Three failures in 600 of up time, and three repairs in 30.
CYCLES = log(*[("up", "down", 150), ("down", "up", 10)] * 3, ("up", None, 150), down="down")


def test_rates_have_exact_poisson_intervals():
    rates = smc.fit_markov_process(CYCLES).rates(level=0.9)
    assert rates.estimate.to_dict() == pytest.approx({("up", "down"): 3 / 600, ("down", "up"): 0.1})
    limits = [rates.lower["up", "down"], rates.upper["up", "down"]]
    assert_allclose(limits, [stats.chi2.ppf(0.05, 6) / 1200, stats.chi2.ppf(0.95, 8) / 1200])


def test_standard_errors_have_their_closed_forms():
    fit, times = smc.fit_markov_process(CYCLES), np.array([0, 1e-10, 100, 5000])
    hazard = times / 200
    assert_allclose(fit.reliability(times).se, np.exp(-hazard) * hazard / np.sqrt(3), rtol=1e-5)
    assert_allclose([fit.mttf().se, fit.mttr().se], np.array([200, 10]) / np.sqrt(3), rtol=1e-6)
    assert fit.mttf().lower == pytest.approx(200 * np.exp(-stats.norm.isf(0.025) / np.sqrt(3)))
    assert_allclose(fit.stationary_distribution().se, 20 / 21**2 * np.sqrt(2 / 3), rtol=1e-6)
    assert fit.reliability(0).lower == 1
    assert fit.expected_time_in(100, "up").upper < 100


def test_a_log_without_failures_still_bounds_the_mttf():
    with pytest.warns(smc.SmchainWarning, match="never leaves 'up'"):
        fit = smc.fit_markov_process(log(("up", None, 1000), states=["up", "down"]), down="down")
    most = -np.log(0.025) / 1000
    assert (fit.mttf().estimate, fit.mttf().lower) == (np.inf, pytest.approx(1 / most))
    assert (fit.reliability(100).estimate, fit.reliability(100).lower) == (1, pytest.approx(np.exp(-100 * most)))
    assert np.isnan(fit.rates().estimate["down", "up"])
    with pytest.raises(smc.UndefinedError, match="no time there"):
        fit.availability(1, start="down")


def test_an_unfinished_repair_is_not_taken_for_certain_absorption():
    paths = log(("up", "down", 100), ("down", None, 5), down="down")
    with pytest.warns(smc.SmchainWarning, match="absorbing="):
        assert smc.fit_markov_process(paths).steady_state_availability().upper > 0.98
    assert smc.fit_markov_process(paths, absorbing="down").steady_state_availability().upper == 0


def test_timestamps_give_lengths_of_time():
    fit = smc.fit_markov_process(smc.Trajectories(CYCLES.arrays, CYCLES.states, [0], Clock("1h"), ("down",)))
    assert fit.mttf().estimate == pd.Timedelta(hours=200)
    assert fit.rates().estimate["down", "up"] == pytest.approx(2.4)
    assert fit.reliability(["200h"]).estimate[pd.Timedelta(hours=200)] == pytest.approx(np.exp(-1))


def test_estimates_of_a_simulated_fleet_are_near_the_truth():
    model = active_redundancy(0.05, 0.5)
    fit = smc.fit_markov_process(model.simulate(500, units=100, seed=0))
    for name, arguments in [
        *[(name, []) for name in ("mttf", "mean_up_time", "mean_down_time", "mtbf", "failure_frequency")],
        *[(name, [5]) for name in ("unreliability", "availability", "maintainability", "expected_failures")],
        ("unavailability", [5]),
        ("expected_visits", [5, 1]),
        ("expected_jumps", [5, 1, 0]),
    ]:
        estimate, truth = (getattr(each, name)(*arguments) for each in (fit, model))
        assert abs(estimate.estimate - truth) < 4 * estimate.se < 0.4 * truth


def test_a_coarse_step_is_reported():
    with pytest.warns(smc.SmchainWarning, match="'down' last one step"):
        smc.fit_markov_process(log(*[("up", "down", 50), ("down", "up", 1)] * 20, ("up", None, 1)))


def test_bad_input_is_named():
    with pytest.raises(smc.SmchainError, match="Trajectories"):
        smc.fit_markov_process([1, 2])
    with pytest.raises(smc.SmchainError, match="age="):
        smc.fit_markov_process(CYCLES).mttf(age=3)


def test_rewards_failure_rates_and_tables_have_their_closed_forms():
    fit = smc.fit_markov_process(CYCLES)
    cost, stay = fit.expected_reward([50, 900], {"down": -7}), fit.expected_time_in(times=[50, 900], states="down")
    assert_allclose([cost.estimate, cost.se], [-7 * stay.estimate, 7 * stay.se])
    assert (cost.lower < cost.estimate).all()
    rate = fit.failure_rate([0, 100])
    assert_allclose([rate.estimate, rate.se], [[1 / 200] * 2, [1 / 200 / np.sqrt(3)] * 2], rtol=1e-6)
    assert_allclose(fit.mean_holding_times().se[["up", "down"]], np.array([200, 10]) / np.sqrt(3), rtol=1e-6)
    assert fit.mean_first_passage_times().se.loc["up", "down"] == pytest.approx(fit.mttf().se)
    assert fit.state_probabilities(30).se["down"] == pytest.approx(fit.unavailability(30).se)
    assert fit.transition_function([5, 30]).se["down", "up"][30] == pytest.approx(fit.availability(30, start="down").se)
    assert fit.steady_state_unavailability().estimate == pytest.approx(1 / 21)
