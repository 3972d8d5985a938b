import numpy as np
import pytest
from scipy import integrate, stats

import smchain as smc

MATRIX = np.array([[0.9, 0.07, 0.03], [0.05, 0.8, 0.15], [0.4, 0.0, 0.6]])
RATES = {(0, 1): 0.07, (0, 2): 0.03, (1, 0): 0.05, (1, 2): 0.15, (2, 0): 0.4}
COSTS = {1: 2.0, 2: 10.0, (0, 2): 50.0, (1, 2): 30.0}
PER_TIME, PER_JUMP = np.array([0, 2, 10.0]), np.array([[0, 0, 50], [0, 0, 30], [0, 0, 0.0]])


@pytest.mark.parametrize("step", [1, 0.5])
@pytest.mark.parametrize("as_semi_markov", [False, True])
def test_a_chains_costs_are_the_sums_over_its_steps(step, as_semi_markov):
    chain = smc.MarkovChain(MATRIX, down=2, step=step)
    model = chain.to_semi_markov() if as_semi_markov else chain
    laws = np.array([np.linalg.matrix_power(MATRIX, k)[0] for k in range(2000)])
    of_time, of_jumps = laws @ PER_TIME, laws @ (MATRIX * PER_JUMP).sum(axis=1)
    assert model.expected_cost(20 * step, COSTS) == pytest.approx((step * of_time + of_jumps)[:20].sum())
    assert model.cost_rate(COSTS) == pytest.approx(of_time[-1] + of_jumps[-1] / step)
    value = np.exp(-0.05 * step * np.arange(2001))
    assert model.discounted_cost(COSTS, 0.05) == pytest.approx(-np.diff(value) / 0.05 @ of_time + value[1:] @ of_jumps)


def test_a_processs_costs_follow_from_its_generator():
    process, generator = smc.MarkovProcess(RATES, down=2), MATRIX - np.eye(3)
    flow = PER_TIME + (MATRIX * PER_JUMP).sum(axis=1)
    assert process.discounted_cost(COSTS, 0.05) == pytest.approx(np.linalg.solve(0.05 * np.eye(3) - generator, flow)[0])
    assert process.cost_rate(COSTS) == pytest.approx(np.linalg.matrix_power(MATRIX, 999)[0] @ flow)
    assert process.expected_cost(30, COSTS) == pytest.approx(
        integrate.quad(lambda time: process.state_probabilities(time) @ flow, 0, 30)[0]
    )


def test_a_semi_markov_process_has_the_renewal_reward_costs():
    life, repair = stats.weibull_min(2.5, scale=100), stats.lognorm(0.7, scale=4)
    model = smc.SemiMarkovProcess({("up", "down"): (1, life), ("down", "up"): (1, repair)}, down="down")
    costs = {"down": 3.0, ("up", "down"): 40.0}
    assert model.cost_rate(costs) == pytest.approx((40 + 3 * repair.mean()) / (life.mean() + repair.mean()))
    failed, mended = (law.expect(lambda time: np.exp(-0.01 * time)) for law in (life, repair))
    exact = failed * (40 + 3 * (1 - mended) / 0.01) / (1 - failed * mended)
    assert model.discounted_cost(costs, 0.01) == pytest.approx(exact, rel=1e-6)


def test_an_absorbing_state_costs_for_ever():
    model = smc.SemiMarkovChain({("up", "down"): (1, smc.Geometric(0.5))}, down="down")
    assert model.discounted_cost({"down": 2}, 0.1, start="down") == pytest.approx(20)
    assert model.cost_rate({"down": 2, ("up", "down"): 9}) == 2


def test_costs_of_a_dated_log_are_by_the_day():
    fit = smc.fit(smc.datasets.pump_fleet())
    up = [state for state in fit.states if state not in fit.down]
    each_failure = {(state, down): 7.0 for state in up for down in fit.down}
    rate, frequency = fit.cost_rate(each_failure), fit.failure_frequency()
    assert (rate.estimate, rate.se) == pytest.approx((7 * frequency.estimate, 7 * frequency.se))
    assert fit.expected_cost("10d", dict.fromkeys(fit.states, 3.0)).estimate == pytest.approx(30)
    assert fit.discounted_cost(dict.fromkeys(fit.states, 3.0), 0.01).estimate == pytest.approx(300)


@pytest.mark.parametrize(
    ("costs", "message"),
    [
        ({2: -1}, "cost of 2 must be a finite number that is not negative"),
        ({(0, 2): np.nan}, "finite number"),
        ({7: 1}, "Unknown state 7"),
        ({(0, 7): 1}, "Unknown state 7"),
        ({(1, 1): 1}, "not a jump"),
        (5, "must map states"),
    ],
)
def test_bad_costs_are_named(costs, message):
    with pytest.raises(smc.SmchainError, match=message):
        smc.MarkovProcess(RATES).cost_rate(costs)


def test_discounting_needs_a_positive_rate():
    with pytest.raises(smc.SmchainError, match="discount_rate must be a positive"):
        smc.MarkovProcess(RATES).discounted_cost(COSTS, 0)
